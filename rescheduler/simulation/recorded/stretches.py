"""Recorded movements in stretches, each beside what the planner gives the train when alone."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby, pairwise
from math import inf
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from rescheduler.dispatch import Dispatcher, Settings
from rescheduler.railway.layout import Layout
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import HOUR_S, MINUTE_S, Train
from rescheduler.simulation.recorded.movements import (
    CLOSE_BEHIND_S,
    Entry,
    Movement,
    matched,
    planned_entries,
)
from rescheduler.solver import Limits

# Times are whole seconds, so entries that are closer than this say little.
SHORTEST_S = 15
# No figure is learnt from fewer trains.
LEAST_TRAINS = 5
LONE_WORK = 20


_End = tuple[Entry, int]  # a recorded entry, and its index in the lone run


class Stop(NamedTuple):
    """`booked_s` is how long the timetable keeps a train that has stood nowhere before."""

    place: str
    least_s: float
    booked_s: float


class Stretch(NamedTuple):
    """From a train's entry into the first of the sections to its leaving the last.

    `running_s` is the planner's time over them, without that at the stops.
    """

    sections: tuple[str, ...]
    taken_s: float
    running_s: float
    stops: tuple[Stop, ...]


class Journey(NamedTuple):
    """An unhindered part of a movement: as one stretch, and in the shortest ones."""

    whole: Stretch
    parts: list[Stretch]


class _LoneRun(NamedTuple):
    """Each of `stands` is a call's index, with the arrival and the departure."""

    entries: list[Entry]
    stands: list[tuple[int, float, float]]


def journeys(layout: Layout, movements: list[Movement]) -> Iterator[Journey]:
    """Only the entries on a train's own best route count, where no other train held it up."""
    lone_runs: dict[Train, _LoneRun] = {}
    zone = Scenario(layout, ()).zone
    for movement in movements:
        if (pattern := _pattern(movement.train, layout)) not in lone_runs:
            lone_runs[pattern] = _lone_run(layout, pattern)
        planned = lone_runs[pattern].entries
        ends: list[_End] = []
        for entry, index in matched(movement.entries, planned):
            if not ends or planned[index].time - planned[ends[-1][1]].time >= SHORTEST_S:
                ends.append((entry, index))
        between = partial(_stretch, movement, lone_runs[pattern], zone)
        parts = [(start, end, between(start, end)) for start, end in pairwise(ends)]
        for free, group in groupby(parts, partial(_runs_free, movement)):
            if free and (own := list(group)):
                yield Journey(between(own[0][0], own[-1][1]), [part for *_, part in own])


def _runs_free(movement: Movement, part: tuple[_End, _End, Stretch]) -> bool:
    """A train slows, or waits, some time before it comes onto track that was another's."""
    (entered, _), (left, _), stretch = part
    behind = any(entered.time < t <= left.time + CLOSE_BEHIND_S for t in movement.close_behind)
    return not behind and movement.meets_at.isdisjoint(stop.place for stop in stretch.stops)


def _stretch(
    movement: Movement,
    lone: _LoneRun,
    zone: ZoneInfo,
    start: _End,
    end: _End,
) -> Stretch:
    (entered, first), (left, last), train = start, end, movement.train
    since, until = lone.entries[first].time, lone.entries[last].time
    stops, stood_s = [], 0.0
    for index, arrival, departure in lone.stands:
        if since < arrival and departure <= until:
            call, arrives = train.calls[index], entered.time + arrival - since - stood_s
            due = call.departure_s and train.instant(movement.key.date, call.departure_s, zone)
            stops.append(Stop(call.place, departure - arrival, due - arrives if due else -inf))
            stood_s += departure - arrival
    sections = tuple(entry.section for entry in lone.entries[first:last])
    return Stretch(sections, left.time - entered.time, until - since - stood_s, tuple(stops))


def _pattern(train: Train, layout: Layout) -> Train:
    """The train with no times to keep and no other to wait for, soon after the layout's start."""
    calls = [replace(c, arrival_s=None, departure_s=None, connections=()) for c in train.calls]
    start_s = HOUR_S * layout.start.hour + MINUTE_S * (layout.start.minute + 2)
    calls[0] = replace(calls[0], departure_s=start_s, min_dwell_s=0)
    return Train("alone", train.type, tuple(calls), entry_speed_mps=train.entry_speed_mps)


def _lone_run(layout: Layout, train: Train) -> _LoneRun:
    dispatcher = Dispatcher(Scenario(layout, (train,)), Settings(expect_positions=False))
    plan = dispatcher.replan(Limits(work=LONE_WORK))
    for part in plan.trains if plan else ():
        stands = [
            (index, call.arrival.timestamp(), call.departure.timestamp())
            for index, call in enumerate(part.calls[1:-1], start=1)
            if call.stop and call.arrival and call.departure
        ]
        return _LoneRun(list(planned_entries(part, layout)), stands)
    return _LoneRun([], [])
