"""Digitraffic, Finland's open rail feed: section occupation, and trains with their times."""

import datetime as dt
from collections import OrderedDict
from typing import Any, Literal, NamedTuple, TypeVar

import msgspec
from msgspec import Raw, Struct

from rescheduler.formats.feeds.adapter import Adapter, service_date
from rescheduler.formats.feeds.names import Names
from rescheduler.formats.native.events import YEARS
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import (
    Delay,
    Event,
    Instant,
    Position,
    StopSkipped,
    TrainCancelled,
    TrainLeft,
)
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Train

T = TypeVar("T")
REMEMBERED_RUNS = 10_000


class _Occupation(Struct, rename="camel"):
    train_number: str | int
    timestamp: Instant
    station: str
    track_section: str | int
    type: Literal["OCCUPY", "RELEASE"]
    id: int | str | None = None
    departure_date: str | None = None


class _Run(Struct, rename="camel"):
    """The rows, which are nearly all of a message, are decoded only for our own trains."""

    train_number: str | int
    time_table_rows: Raw = Raw(b"[]")
    departure_date: str | None = None
    version: int = 0
    cancelled: bool = False


class _Row(Struct, rename="camel"):
    station_short_code: str
    type: Literal["ARRIVAL", "DEPARTURE"]
    scheduled_time: Instant
    actual_time: Instant | None = None
    live_estimate_time: Instant | None = None
    cancelled: bool = False

    def __post_init__(self) -> None:
        times = (self.scheduled_time, self.actual_time, self.live_estimate_time)
        if any(time and time.year not in YEARS for time in times):
            raise ValueError("a time is out of range")


class _Version(NamedTuple):
    """The newest seen of a run, and how many came before it."""

    number: int
    rank: int


class DigitrafficTracking(Adapter):
    """`train-tracking`. Sections are named per station, so the table has `STATION/SECTION`."""

    topics = ("train-tracking/#",)
    has_positions = True

    def __init__(self, scenario: Scenario, names: Names) -> None:
        super().__init__(scenario, names)
        self._stations = {name.partition("/")[0] for name in names.sections if "/" in name}
        self._stations |= {name for name, place in names.stops.items() if place}
        self._boundaries = {
            track.section: place.id
            for place in scenario.layout.places
            if place.boundary
            for track in place.tracks
        }

    def translate(self, payload: bytes, now: dt.datetime) -> list[Event]:
        report = _decode(payload, _Occupation)
        if report.station not in self._stations:
            return []
        theirs, number = f"{report.station}/{report.track_section}", str(report.train_number)
        if theirs not in self.names.sections:
            raise EventError(f"unknown section {theirs!r}")
        if number in self.trains and number not in self.names.trains:
            raise EventError(f"unknown train {number!r}: ours of that name has another in the feed")
        # An unlisted train may have been added today: the dispatcher knows.
        section, train = self.names.sections[theirs], self.names.trains.get(number, number)
        if section is None or train is None:
            return []
        name = None if report.id is None else f"digitraffic-{report.id}"
        time, day = report.timestamp, service_date(report.departure_date)
        if report.type == "OCCUPY":
            return [Position(id=name, time=time, train=train, date=day, section=section)]
        if self._leaves_by(train, section):
            return [TrainLeft(id=name, time=time, train=train, date=day)]
        return []

    def _leaves_by(self, train: str, section: str) -> bool:
        """Where a train enters and leaves by one boundary, a release there could be either."""
        if train not in self.trains:
            return False
        calls = self.trains[train].calls
        return calls[0].place != calls[-1].place == self._boundaries.get(section)


class DigitrafficTrains(Adapter):
    """`trains`. Each message restates a whole run, and a higher `version` is newer."""

    topics = ("trains/#",)

    def __init__(self, scenario: Scenario, names: Names) -> None:
        super().__init__(scenario, names)
        self._newest: OrderedDict[tuple[str, dt.date | None], _Version] = OrderedDict()

    def translate(self, payload: bytes, now: dt.datetime) -> list[Event]:
        run = _decode(payload, _Run)
        train = self.trains.get(self.names.trains.get(str(run.train_number)) or "")
        if train is None:
            return []
        day, rows = service_date(run.departure_date), _decode(run.time_table_rows, list[_Row])
        ours = [row for row in rows if self._calls(train, row)]
        seen = [row.actual_time for row in ours if row.actual_time]
        time = self._time((train.id, day), run.version, max([now, *seen]))
        if time is None:
            return []
        name = f"digitraffic-{run.train_number}-{run.version}"
        about: dict[str, Any] = {"id": name, "time": time, "train": train.id, "date": day}
        served = {self._place(row) for row in ours if not row.cancelled}
        if run.cancelled or (ours and not served):
            return [TrainCancelled(**about)]
        called_off = {self._place(row) for row in ours} - served
        events: list[Event] = [
            StopSkipped(**about, place=call.place)
            for call in train.calls
            if call.stop and call.place in called_off
        ]
        if news := self._expectation(train, [row for row in rows if not row.cancelled]):
            (row, expected), place = news, self._place(news[0])
            late_s = self.lateness(train, day, place, expected, leaving=row.type == "DEPARTURE")
            if late_s is None:
                late_s = (expected - row.scheduled_time).total_seconds()
            events.append(Delay(**about, delay_s=late_s, place=place))
        return events

    def _place(self, row: _Row) -> str:
        return self.names.stops.get(row.station_short_code) or ""

    def _calls(self, train: Train, row: _Row) -> bool:
        return any(call.place == self._place(row) for call in train.calls)

    def _time(
        self, run: tuple[str, dt.date | None], version: int, earliest: dt.datetime
    ) -> dt.datetime | None:
        """None for an old version. Messages have no time, so versions are set apart in it."""
        known = self._newest.get(run)
        if known and version < known.number:
            return None
        if not known or version > known.number:
            self._newest[run] = known = _Version(version, known.rank + 1 if known else 0)
            if len(self._newest) > REMEMBERED_RUNS:
                self._newest.popitem(last=False)
        return earliest + dt.timedelta(microseconds=known.rank)

    def _expectation(self, train: Train, rows: list[_Row]) -> tuple[_Row, dt.datetime] | None:
        """Our next row and when the train is expected there, or else our last and when it was.

        A row without an estimate inherits the last lateness seen.
        """
        passed = max((count for count, row in enumerate(rows, 1) if row.actual_time), default=0)
        seen = [(row, row.actual_time) for row in rows if row.actual_time]
        ahead = [row for row in rows[passed:] if self._calls(train, row)]
        if not ahead:
            return next((pair for pair in reversed(seen) if self._calls(train, pair[0])), None)
        coming = ahead[0]
        if coming.type == "ARRIVAL" and ahead[1:] and self._place(coming) != train.calls[-1].place:
            coming = ahead[1]  # a delay at a place holds the departure
        if coming.live_estimate_time:
            return coming, coming.live_estimate_time
        if seen:
            row, actual = seen[-1]
            return coming, coming.scheduled_time + (actual - row.scheduled_time)
        return None


def _decode(payload: bytes | Raw, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(payload, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise EventError(f"not a Digitraffic message: {error}") from None
