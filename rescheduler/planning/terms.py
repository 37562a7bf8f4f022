"""The terms on which a planner's question offers a unit to the solver. Each makes a new job."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from rescheduler.dispatch import HELD_COST, Service, Unit
from rescheduler.paths import Action, VisitKind
from rescheduler.paths.tree_cache import LASTING
from rescheduler.solver import FOREVER, NO_MARK, Graph, Job, Lateness, Path

# For each of a unit's services, by its last visit, the time by which it must have got there.
Exits = Mapping[int, int]


def marks_of(unit: Unit, action: Action, visit: int) -> list[int]:
    return list(unit.planned.tree.marks_of(action, visit)) if unit.planned.tree else []


def passing(job: Job, path: Path, marks: Iterable[int]) -> int | None:
    """When a path first passes one of the marks."""
    passed = set(marks)
    steps = zip(job.graph.moves["mark"][path.moves].tolist(), path.starts.tolist(), strict=True)
    return next((start for mark, start in steps if mark in passed), None)


def arrivals(unit: Unit, job: Job, path: Path) -> dict[int, int]:
    """When a whole path arrives at each visit that has a due time."""
    return {
        v: passing(job, path, marks_of(unit, Action.ARRIVE, v)) or 0 for v in unit.due_times or {}
    }


def overruns(unit: Unit, job: Job, path: Path, ends: Exits) -> dict[int, int]:
    """By how much a whole path misses each exit window that it misses."""
    times = arrivals(unit, job, path)
    return {end: times[end] - latest for end, latest in ends.items() if times[end] > latest}


def exits(unit: Unit, slack_s: int, zone: ZoneInfo) -> dict[int, int]:
    """The timetable's exit windows. A train that has none may be `slack_s` late."""
    return {s.last: _exit(unit, s, slack_s, zone) for s in unit.working.services}


def _exit(unit: Unit, service: Service, slack_s: int, zone: ZoneInfo) -> int:
    train, limits = service.train, []
    if train.leave_by_s is not None:
        limits.append(train.instant(service.date, train.leave_by_s, zone))
    if train.max_stay_s is not None:
        limits.append((unit.working.bookings[service.first].departure or 0) + train.max_stay_s)
    return min(limits, default=(unit.due_times or {}).get(service.last, unit.working.end) + slack_s)


def within(unit: Unit, job: Job, ends: Exits) -> Job:
    """Only paths that keep to the exit windows count."""
    for visit, latest in ends.items():
        job = no_later(job, marks_of(unit, Action.ARRIVE, visit), latest)
    return job


def no_later(job: Job, numbers: list[int], latest: int) -> Job:
    marks = job.marks.copy()
    marks["latest"][numbers] = np.minimum(marks["latest"][numbers], latest)
    return replace(job, marks=marks)


def no_earlier(job: Job, numbers: list[int], earliest: int) -> Job:
    marks = job.marks.copy()
    marks["earliest"][numbers] = np.maximum(marks["earliest"][numbers], earliest)
    return replace(job, marks=marks)


def barred(job: Job, numbers: Iterable[int]) -> Job:
    return no_later(job, list(numbers), -FOREVER)


def free(job: Job, stay: int) -> Job:
    """Every whole path costs nothing, and the null path costs `stay`."""
    marks = job.marks.copy()
    marks["cost"] = 0
    return replace(job, marks=marks, lateness=(), stay=stay)


def kept_out(unit: Unit, job: Job) -> Job:
    """Only the null path is left, and it costs nothing."""
    starts = marks_of(unit, Action.APPEAR, 0) + marks_of(unit, Action.DEPART, 0)
    return replace(barred(job, starts), stay=0)


def overrunning(unit: Unit, job: Job, ends: Exits) -> Job:
    """Each second beyond an exit window costs 1, and a whole path costs nothing else."""
    lateness = tuple(
        Lateness(mark, latest, 1)
        for visit, latest in ends.items()
        for mark in marks_of(unit, Action.ARRIVE, visit)
    )
    return replace(free(job, HELD_COST), lateness=lateness)


def as_routed(unit: Unit, job: Job, path: Path) -> Job:
    """The path costs nothing, and nothing is gained by arriving before it does."""
    passed = job.graph.moves["mark"][path.moves]
    marks = job.marks.copy()
    marks["cost"][passed[passed != NO_MARK]] = 0
    times = arrivals(unit, job, path).items()
    due_times = {
        mark: time for visit, time in times for mark in marks_of(unit, Action.ARRIVE, visit)
    }
    lateness = tuple(
        item._replace(due=max(item.due, due_times[item.mark])) for item in job.lateness
    )
    return replace(job, marks=marks, lateness=lateness)


def regulated(job: Job) -> Job:
    """The train may come in at speed at any time from its own, not only at that very second."""
    return replace(job, graph=_waiting_root(job.graph))


@lru_cache(LASTING)
def _waiting_root(graph: Graph) -> Graph:
    nodes = graph.nodes.copy()
    nodes["waits"][0] = True
    return replace(graph, nodes=nodes)


def entry_toll(unit: Unit, job: Job) -> Job:
    """Add 1 to the cost of every path that enters, and to that of the null path.

    A null path may end wherever a train can wait. The toll makes it end outside, in nobody's way.
    Where the root waits, it does so anyway, and the job is returned as it is.
    """
    if job.graph.nodes["waits"][job.root] or unit.working.visits[0].kind is not VisitKind.ENTRY:
        return job
    marks = job.marks.copy()
    marks["cost"][marks_of(unit, Action.DEPART, 0)] += 1
    return replace(job, marks=marks, stay=(job.stay or 0) + 1)
