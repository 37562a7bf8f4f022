"""Which run of which train a feed means, by its times."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

from rescheduler.railway.timetable import Train


class Run(NamedTuple):
    """A train on one of our service dates. Times are Unix seconds."""

    train: Train
    date: dt.date
    zone: ZoneInfo

    @property
    def key(self) -> tuple[str, dt.date]:
        return self.train.id, self.date

    @property
    def is_timetabled(self) -> bool:
        return self.train.runs_on(self.date)

    def booked(self, index: int, *, leaving: bool) -> int | None:
        """A train does not arrive at its first call, or leave its last. Passing is leaving."""
        call, last = self.train.calls[index], index == len(self.train.calls) - 1
        if last:
            clocks = [] if leaving else [call.arrival_s, call.departure_s]
        elif leaving:
            clocks = [call.departure_s] if call.stop else [call.departure_s, call.arrival_s]
        else:
            clocks = [call.arrival_s] if index and call.stop else []
        return next((self._instant(s) for s in clocks if s is not None), None)

    def times(self) -> Iterator[tuple[int, bool, int]]:
        """The call's index, whether it is a departure, and the time, of all that is booked."""
        for index in range(len(self.train.calls)):
            for leaving in (False, True):
                if (time := self.booked(index, leaving=leaving)) is not None:
                    yield index, leaving, time

    @property
    def span(self) -> tuple[int, int]:
        first, last = clock_span(self.train)
        return self._instant(first), self._instant(last)

    def distance_s(self, time: float) -> float:
        start, end = self.span
        return max(start - time, time - end, 0)

    def _instant(self, clock_s: int) -> int:
        return self.train.instant(self.date, clock_s, self.zone)


def clock_span(train: Train) -> tuple[int, int]:
    clocks = [
        s for call in train.calls for s in (call.arrival_s, call.departure_s) if s is not None
    ]
    return min(clocks), max(clocks)


def runs_near(trains: Iterable[Train], time: float, zone: ZoneInfo) -> list[Run]:
    """The runs on the days around a time, timetabled or not, the nearest first."""
    runs = [
        Run(train, day + dt.timedelta(days), zone)
        for train in trains
        for day in [dt.datetime.fromtimestamp(time - clock_span(train)[0], zone).date()]
        for days in (-1, 0, 1)
    ]
    booked = {run.key for run in runs if run.is_timetabled}
    runs = [run for run in runs if run.is_timetabled or run.key not in booked]
    return sorted(runs, key=lambda run: (run.distance_s(time), not run.is_timetabled))
