"""The part of the day that a question is about."""

from bisect import bisect_left
from typing import NamedTuple

from rescheduler.dispatch import clock_span
from rescheduler.formats.io.cells import clock_text
from rescheduler.railway.errors import InputError
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import HOUR_S, MINUTE_S, Train, instant


class Window(NamedTuple):
    """A half-open span of the service date on which the scenario starts, by the local clock."""

    from_s: int
    until_s: int

    def instants(self, scenario: Scenario) -> tuple[int, int]:
        day, zone = scenario.layout.start.date(), scenario.zone
        return instant(day, self.from_s, zone), instant(day, self.until_s, zone)

    def __str__(self) -> str:
        return "from {} to {}".format(*(clock_text(time).removesuffix(":00") for time in self))

    def starts(self, train: Train) -> bool:
        """Whether a train is due to set off within the window."""
        return self.from_s <= departure_s(train) < self.until_s


def departure_s(train: Train) -> int:
    return train.calls[0].departure_s or 0


def running(scenario: Scenario) -> list[Train]:
    """The trains of the service date on which the scenario starts, in order of departure."""
    day = scenario.layout.start.date()
    trains = [train for train in scenario.trains if train.runs_on(day)]
    if not trains:
        raise InputError(f"no train runs on {day:%A %Y-%m-%d}, the day on which the layout starts")
    return sorted(trains, key=departure_s)


def whole_day(scenario: Scenario) -> Window:
    """From the timetable's first time to its last, in whole minutes."""
    firsts, lasts = zip(*map(clock_span, running(scenario)), strict=True)
    return Window(min(firsts) // MINUTE_S * MINUTE_S, (max(lasts) // MINUTE_S + 1) * MINUTE_S)


def busiest_hour(scenario: Scenario) -> Window:
    """The first hour in which most trains set off. It ends early if the timetable does."""
    times = [departure_s(train) for train in running(scenario)]
    start = max(
        (time // MINUTE_S * MINUTE_S for time in times),
        key=lambda start: bisect_left(times, start + HOUR_S) - bisect_left(times, start),
    )
    return Window(start, min(start + HOUR_S, whole_day(scenario).until_s))
