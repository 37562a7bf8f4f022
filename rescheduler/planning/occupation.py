"""A bound on the copies that fit, from the time that trains need on track they cannot avoid.

This is the set packing's LP with its rows added up over long spans of time: within any span, a
section is locked for no longer than the span lasts. It is weaker than the solver's dual, but it is
solved at once, where that one may not finish.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from rescheduler.dispatch import Unit
from rescheduler.paths import Tracks, Tree, VisitKind
from rescheduler.planning.lock_windows import Numbers, legs_of, ranges, reach
from rescheduler.planning.study import Study
from rescheduler.solver import Job
from rescheduler.solver.bound.master_lp import run

# Each stretch of track is tried over spans with this many beginnings, and as many ends.
SPAN_ENDS = 10
TOLERANCE = 1e-4


class Track(NamedTuple):
    """A resource that trains run over, or the `platforms` of which a standing train needs one."""

    resources: tuple[int, ...]
    platforms: bool = False


class Need(NamedTuple):
    """A job has some track for `seconds` in all, somewhere from `since` to `until`."""

    job: int
    seconds: int
    since: int
    until: int


class Ceiling(NamedTuple):
    """No more than `most` copies fit. `prices` are the LP's, summed for each resource."""

    most: int
    prices: Counter[int]


def occupation(study: Study, jobs: Sequence[Job], optional: int) -> Ceiling:
    """The last `optional` jobs are the copies. Each of the others runs, if it has any path."""
    needs: dict[Track, list[Need]] = defaultdict(list)
    least = cache(lambda tree: _least_locking(tree, len(study.area.tracks.resource_names)))
    for number, (unit, job) in enumerate(zip(study.units, jobs, strict=True)):
        for track, *rest in _needs(unit, job, least(unit.planned.tree), study.area.tracks):
            needs[track].append(Need(number, *rest))
    first = len(jobs) - optional
    rows = [
        (track, *row)
        for track in needs
        for row in _rows(_within(track, needs), len(track.resources), first, optional)
    ]
    return _solve(rows, optional)


def _solve(rows: list[tuple[Track, int, int, NDArray[np.float64]]], optional: int) -> Ceiling:
    program = highspy.Highs()  # type: ignore[no-untyped-call]
    program.silent()
    program.addVars(optional, np.zeros(optional), np.ones(optional))
    program.changeColsCost(optional, np.arange(optional, dtype=np.int32), -np.ones(optional))
    for _, _, room_s, seconds in rows:
        copies = np.flatnonzero(seconds).astype(np.int32)
        program.addRow(-math.inf, room_s, len(copies), copies, seconds[copies])
    run(program)
    prices: Counter[int] = Counter()
    if program.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return Ceiling(optional, prices)
    for (track, span_s, _, _), dual in zip(rows, program.getSolution().row_dual, strict=True):
        prices.update(dict.fromkeys(track.resources, -dual * span_s))
    return Ceiling(math.floor(TOLERANCE - program.getObjectiveValue()), prices)


def _within(track: Track, needs: dict[Track, list[Need]]) -> Numbers:
    """A row of platforms also has the trains that must stand at some of them."""
    if not track.platforms:
        return np.array(needs[track])
    parts = (part for part in needs if part.platforms and {*part.resources} <= {*track.resources})
    return np.array([need for part in parts for need in needs[part]])


def _rows(
    needs: Numbers, width: int, first: int, optional: int
) -> Iterator[tuple[int, int, NDArray[np.float64]]]:
    """For each span in which not all copies fit: its length, the time left, and each one's need."""
    job, seconds, since, until = needs.T
    copies = job >= first
    if not copies.any():
        return
    shares = np.linspace(0, 1, SPAN_ENDS)
    begins, ends = (np.quantile(times[copies], shares, method="lower") for times in (since, until))
    for begin, end in product(np.unique(begins).tolist(), np.unique(ends).tolist()):
        inside = np.maximum(seconds - (begin - since).clip(0) - (until - end).clip(0), 0)
        room_s = width * (end - begin) - int(inside[~copies].sum())
        if begin < end and inside[copies].sum() > room_s:
            wanted = np.bincount(job[copies] - first, inside[copies], optional)
            yield end - begin, room_s, wanted.astype(np.float64)


def _needs(
    unit: Unit, job: Job, least: Numbers, tracks: Tracks
) -> Iterator[tuple[Track, int, int, int]]:
    assert unit.planned.tree is not None
    found = reach(unit.planned.tree, job, least.shape[1])
    for leg in np.flatnonzero(found.departs <= found.arrives).tolist():
        origin = unit.schedule.itinerary.visits[leg - 1]
        # A train that turns at once may take again what it has not yet freed.
        twice_s = max(0, max(tracks.margin_s) + tracks.lead_s - origin.reversal_s) if leg > 1 else 0
        for resource in np.flatnonzero(least[leg] > twice_s).tolist():
            span = int(found.since[leg, resource]), int(found.until[leg, resource])
            yield Track((resource,)), int(least[leg, resource]) - twice_s, *span
        if leg > 1 and origin.kind is VisitKind.STOP:
            span = (
                int(found.arrives[unit.planned.tree.legs[leg - 1].first]),
                int(found.departs[leg]),
            )
            if span[0] < span[1]:
                yield Track(tuple(sorted(origin.sections)), True), span[1] - span[0], *span


def _least_locking(tree: Tree, resources: int) -> Numbers:
    """By leg and resource, the least time for which any path has it locked."""
    graph, legs = tree.graph, legs_of(tree)
    moves, pieces = ranges(graph.moves["first_lock"], graph.moves["end_lock"])
    locks = graph.locks[pieces]
    seconds = np.zeros((len(graph.moves), resources), np.int64)
    np.add.at(seconds, (moves, locks["resource"]), locks["end"] - locks["begin"])
    least = np.zeros((len(tree.legs), resources), np.int64)
    onward = np.zeros((len(graph.nodes), resources), np.int64)
    begins: dict[int, list[Numbers]] = defaultdict(list)
    entered = {0, *graph.moves["head"][_ends_leg(tree, legs)].tolist()}
    for node, (first, end) in reversed(
        [*enumerate(graph.nodes[["first_move", "end_move"]].tolist())]
    ):
        if first < end:
            ways = seconds[first:end] + onward[graph.moves["head"][first:end]]
            if node in entered:
                begins[int(legs[first])].append(ways.min(axis=0))
            else:
                onward[node] = ways.min(axis=0)
    for leg, totals in begins.items():
        least[leg] = np.min(totals, axis=0)
    return least


def _ends_leg(tree: Tree, legs: Numbers) -> NDArray[np.bool_]:
    """Whether each move leads to a node whose moves are of another leg."""
    onward = tree.graph.nodes["first_move"][tree.graph.moves["head"]]
    return np.asarray(legs[onward.clip(max=len(legs) - 1)] != legs)
