"""Turns a path through a tree into a trajectory."""

from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from rescheduler.dispatch.state.trajectory import (
    BEFORE_ANY_MOVE,
    BlockingTime,
    Point,
    TimedRun,
    Trajectory,
)
from rescheduler.dispatch.state.unit import Unit
from rescheduler.paths import Action, TrackState, Tree
from rescheduler.paths.options import Option
from rescheduler.paths.steps import sections_of
from rescheduler.paths.tracks import SpeedLimits
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.problem import Path


class _GrowingRun(NamedTuple):
    steps: list[int]
    since: list[int]
    points: list[Point]

    def has_ignored(self, limits: SpeedLimits) -> bool:
        """Whether it came too fast to keep to one of the restrictions. A run states one set."""
        met = limits.restrictions.keys() & sections_of(self.steps)
        return any(all(n not in point.limits.restrictions for point in self.points) for n in met)


class Decoder:
    """Follows a tree from its root, where the unit is at `time` and locked each resource `since`.

    At the visits in `handovers`, the unit becomes another service.
    """

    def __init__(
        self, tree: Tree, time: int, since: Mapping[int, int], handovers: Container[int]
    ) -> None:
        self.tree = tree
        self.handovers = handovers
        self.runs: list[_GrowingRun] = []
        self.locks: list[BlockingTime] = []
        self.times: dict[tuple[Action, int], tuple[int, int]] = {}
        self.speed_mps = tree.speed_mps
        locks, root = tree.graph.locks, tree.root
        self._resources, self._begins, self._ends = (
            locks[name].data for name in ("resource", "begin", "end")
        )
        self.open = {
            resource: (since[resource], BEFORE_ANY_MOVE, root.visit)
            for resource in tree.legs[root.visit].locked(root)
        }
        if root.steps:
            self._new_run(root, time, [-FOREVER] * len(root.steps))

    def decode(self, moves: NDArray[np.int32], starts: NDArray[np.int64], ready: int) -> Trajectory:
        tree, graph = self.tree, self.tree.graph
        if self.runs:
            self._ready_at(ready)
        firsts, durations = graph.moves["first_lock"].data, graph.moves["duration"].data
        rows = zip(moves.tolist(), starts.tolist(), tree.drives.take(moves).tolist(), strict=True)
        for index, (move, start, (number, cruise, speed)) in enumerate(rows):
            option, first_lock, end = tree.options[number], firsts[move], start + durations[move]
            for action, visit, which in option.mark.labels:
                self.times[action, visit] = start, which
            if option.takes or option.mark.blocks:
                self._take(option, first_lock, index, start)
            for at in option.frees:
                until = start + self._ends[first_lock + at]
                self._free(self._resources[first_lock + at], until, index, option.during.visit)
            if option.shape.length_m:
                self._run(option, start, end, cruise, speed)
            elif option.after is None or option.after.visit > option.during.visit:
                self._stand(option, start, end)
            self.speed_mps = speed
        last_visit = self.runs[-1].points[-1].visit if self.runs else 0
        for resource in list(self.open):
            self._free(resource, FOREVER, FOREVER, last_visit)
        finished = bool(len(moves) and graph.nodes["final"][graph.moves["head"][moves[-1]]])
        runs = tuple(TimedRun(tuple(a), tuple(b), tuple(c)) for a, b, c in self.runs)
        return Trajectory(runs, tuple(self.locks), self.times, finished, moves, starts)

    def _take(self, option: Option, first_lock: int, index: int, start: int) -> None:
        stands = option.after is not None and not option.shape.length_m
        visit = option.after.visit if stands and option.after else option.during.visit
        begins = {}
        for at in option.takes:
            resource = self._resources[first_lock + at]
            begins[resource] = begin = start + self._begins[first_lock + at]
            self.open[resource] = begin, index, visit
        since: list[int] = []
        for block in option.mark.blocks:
            # Some of a block may have been locked sooner, as the overlap of the one before.
            own = (*sections_of(block.steps), *block.overlap)
            since += [max((begins[n] for n in own if n in begins), default=start)] * len(
                block.steps
            )
        if self.runs:
            self.runs[-1].steps.extend(step for block in option.mark.blocks for step in block.steps)
            self.runs[-1].since.extend(since)
        elif since:
            self._new_run(option.during, start, since)
            self._ready_at(start)

    def _free(self, resource: int, until: int, index: int, visit: int) -> None:
        since, taken, first_visit = self.open.pop(resource)
        self.locks.append(BlockingTime(resource, since, until, taken, index, (first_visit, visit)))

    def _run(self, option: Option, start: int, end: int, cruise: float, speed: float) -> None:
        points = self.runs[-1].points
        point = replace(points[-1], departure=start, cruise_mps=cruise, visit=option.during.visit)
        points[-1] = point
        distance_m = point.distance_m + option.shape.length_m
        departure = FOREVER if option.after else end
        points.append(Point(distance_m, end, speed, point.visit, point.limits, departure))

    def _stand(self, option: Option, start: int, end: int) -> None:
        run, after = self.runs[-1], option.after
        arrival = run.points[-1] = replace(run.points[-1], departure=start if after else end)
        if after is None:
            return
        legs, visit = self.tree.legs, option.during.visit
        refitted = legs[after.visit].dynamics.length_m != legs[visit].dynamics.length_m
        limits = legs[after.visit].limits
        turns = after.steps != option.during.steps or visit in self.handovers
        if refitted or turns or run.has_ignored(limits):
            self.speed_mps = 0.0
            self._new_run(after, start, [-FOREVER] * len(after.steps))
        else:
            point = Point(arrival.distance_m, start, 0.0, after.visit, limits, standing=True)
            run.points.append(point)
        self._ready_at(end)

    def _new_run(self, state: TrackState, time: int, since: list[int]) -> None:
        limits, standing = self.tree.legs[state.visit].limits, bool(state.standing)
        point = Point(state.head_m, time, self.speed_mps, state.visit, limits, standing=standing)
        self.runs.append(_GrowingRun(list(state.steps), since, [point]))

    def _ready_at(self, time: int) -> None:
        points = self.runs[-1].points
        points[-1] = replace(points[-1], ready=time)


def follow_path(unit: Unit, path: Path) -> None:
    """Give the unit the trajectory that goes on from its commitments by a path."""
    planned, moves, starts = unit.planned, path.moves, path.starts
    if planned.trajectory and planned.committed:
        moves = np.concatenate((planned.trajectory.moves[: planned.committed], moves))
        starts = np.concatenate((planned.trajectory.starts[: planned.committed], starts))
    unit.follow(decoded(unit, moves, starts))


def decoded(unit: Unit, moves: NDArray[np.int32], starts: NDArray[np.int64]) -> Trajectory:
    """The trajectory of moves that lead from the root of the unit's tree."""
    planned = unit.planned
    assert planned.tree is not None and planned.initial is not None
    handovers = {service.first for service in unit.working.services[1:]}
    decoder = Decoder(planned.tree, planned.initial.time, planned.since, handovers)
    return decoder.decode(moves, starts, planned.initial.ready)


def bring_to_a_stand(unit: Unit) -> None:
    """A unit that is to halt takes no track, so it needs no solver: it has one move at most."""
    tree, initial = unit.planned.tree, unit.planned.initial
    assert tree is not None and initial is not None
    root = tree.graph.nodes[0]
    durations = tree.graph.moves["duration"][root["first_move"] : root["end_move"]]
    moves = (root["first_move"] + np.argsort(durations, kind="stable")[:1]).astype(np.int32)
    unit.follow(decoded(unit, moves, np.full(len(moves), initial.time)))
