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
from rescheduler.railway.events import Event, Position, TrainLeft
from rescheduler.railway.layout import Layout
from rescheduler.railway.plan import TrainPlan, Waypoint
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Train
from rescheduler.simulation.inputs.workings import ServiceKey

# A report with an offset tells the time of entry if, at its speed, that was no longer ago.
RECKONED_S = 10
TOUCHING_M = 0.01
CLOSE_BEHIND_S = 60


class Entry(NamedTuple):
    """The head of a train enters a section, at a Unix time."""

    section: str
    time: float


@dataclass
class Movement:
    """A recorded run of a train of the timetable.

    At the times in `close_behind`, it came onto track that another train had only just left.
    At the places in `meets_at`, it waits for passengers or for a train that it couples with.
    """

    key: ServiceKey
    train: Train
    first_report: datetime
    meets_at: frozenset[str]
    entries: list[Entry] = field(default_factory=list)
    close_behind: list[float] = field(default_factory=list)


def movements(scenario: Scenario, events: Iterable[Event]) -> list[Movement]:
    """In the order of their first reports."""
    area = Area(scenario, Settings())
    calendar, crossings = area.calendar, area.tracks.network.crossings
    found: dict[ServiceKey, Movement] = {}
    last: dict[ServiceKey, str] = {}
    # By the ids in the reports, so that trains that the timetable lacks count too.
    whereabouts: dict[str, str] = {}
    left: dict[str, tuple[int, str]] = {}
    for report in sorted(events, key=lambda event: event.time):
        if not isinstance(report, Position | TrainLeft):
            continue
        time = seconds(report.time)
        if section := whereabouts.pop(report.train, None):
            left[section] = time, report.train
        if isinstance(report, TrainLeft) or report.section not in crossings:
            continue
        whereabouts[report.train] = report.section
        runs = calendar.runs_of_number(report.train, report.date, time)
        name = runs[0].id if runs else report.train
        try:
            key = ServiceKey(name, calendar.run_date(name, report.date, time, {}))
        except EventError:
            continue
        if key not in found:
            working = calendar.find(*key)
            assert working is not None
            train = working.service(key.id).train
            meets = (c for c in train.calls if c.connections or calendar.hosts_at(key.id, c.place))
            found[key] = Movement(key, train, report.time, frozenset(c.place for c in meets))
        if last.get(key) != report.section and (ago_s := _since_entry_s(report)) <= RECKONED_S:
            found[key].entries.append(Entry(report.section, report.time.timestamp() - ago_s))
        before = (left.get(name) for name in (report.section, *crossings[report.section]))
        if any(b and b[1] != report.train and time - b[0] <= CLOSE_BEHIND_S for b in before):
            found[key].close_behind.append(time)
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
