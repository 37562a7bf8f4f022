"""When trains entered each section: by a recording, and by a plan."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from rescheduler.dispatch import Area, Settings
from rescheduler.dispatch.state.times import seconds
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event, Position
from rescheduler.railway.layout import Layout
from rescheduler.railway.plan import TrainPlan, Waypoint
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Train
from rescheduler.simulation.inputs.workings import ServiceKey

# A report with an offset tells the time of entry if, at its speed, that was no longer ago.
RECKONED_S = 10
TOUCHING_M = 0.01


class Entry(NamedTuple):
    """The head of a train enters a section, at a Unix time."""

    section: str
    time: float


@dataclass
class Movement:
    """A recorded run of a train of the timetable."""

    key: ServiceKey
    train: Train
    first_report: datetime
    entries: list[Entry] = field(default_factory=list)


def movements(scenario: Scenario, events: Iterable[Event]) -> list[Movement]:
    """In the order of their first reports."""
    calendar = Area(scenario, Settings()).calendar
    found: dict[ServiceKey, Movement] = {}
    last: dict[ServiceKey, str] = {}
    for report in sorted((e for e in events if isinstance(e, Position)), key=lambda e: e.time):
        time = seconds(report.time)
        runs = calendar.runs_of_number(report.train, report.date, time)
        name = runs[0].id if runs else report.train
        try:
            key = ServiceKey(name, calendar.run_date(name, report.date, time, {}))
        except EventError:
            continue
        if key not in found:
            working = calendar.find(*key)
            assert working is not None
            found[key] = Movement(key, working.service(key.id).train, report.time)
        if last.get(key) != report.section and (ago_s := _since_entry_s(report)) <= RECKONED_S:
            found[key].entries.append(Entry(report.section, report.time.timestamp() - ago_s))
        last[key] = report.section
    return list(found.values())


def _since_entry_s(report: Position) -> float:
    if report.offset_m is None:
        return math.inf if report.speed_mps == 0 else 0
    return report.offset_m / report.speed_mps if report.speed_mps else math.inf


def planned_entries(part: TrainPlan, layout: Layout) -> Iterator[Entry]:
    lengths_m = {section.id: section.length_m for section in layout.sections}
    for run in part.runs:
        distances, edge_m = [point.distance_m for point in run.points], 0.0
        for section in run.sections:
            index = bisect_right(distances, edge_m + TOUCHING_M) - 1
            if 0 <= index < len(distances) - 1:
                yield Entry(section, _passing(run.points[index], run.points[index + 1], edge_m))
            edge_m += lengths_m[section]


def _passing(point: Waypoint, onward: Waypoint, distance_m: float) -> float:
    """The speed is taken to change at one rate from a waypoint to the next."""
    share = max(distance_m - point.distance_m, 0) / (onward.distance_m - point.distance_m)
    first, last = point.speed_mps, onward.speed_mps
    if speed := math.sqrt((1 - share) * first**2 + share * last**2):
        share *= (first + last) / (first + speed)
    left = (point.departure or point.arrival).timestamp()
    return left + share * (onward.arrival.timestamp() - left)


def matched(recorded: list[Entry], planned: list[Entry]) -> Iterator[tuple[Entry, int]]:
    """The recorded entries that are planned too, in order, each with its index in the plan."""
    sections, start = [entry.section for entry in planned], 0
    for entry in recorded:
        if entry.section in sections[start:]:
            start = sections.index(entry.section, start) + 1
            yield entry, start - 1
