"""Turns a path through a tree into a course."""

from collections.abc import Container, Mapping

import numpy as np
from numpy.typing import NDArray

from rescheduler.dispatch.state.trajectory import (
    BEFORE_ANY_MOVE,
    BlockingTime,
    Point,
    TimedRun,
    Times,
    Trajectory,
)
from rescheduler.dispatch.state.unit import Unit
from rescheduler.paths import TrackState, Tree
from rescheduler.paths.options import Option
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.problem import Path


class Decoder:
    """Follows a tree from its root, where the unit is at `time` and locked each resource `since`.

    At the visits in `handovers`, the unit becomes another service.
    """

    def __init__(
        self, tree: Tree, time: int, since: Mapping[int, int], handovers: Container[int]
    ) -> None:
        self.tree = tree
        self.handovers = handovers
        self.ways: list[TimedRun] = []
        self.holds: list[BlockingTime] = []
        self.times: Times = {}
        self.speed_mps = tree.speed_mps
        locks, root = tree.graph.locks, tree.root
        self._resources, self._begins, self._ends = (
            locks[name].data for name in ("resource", "begin", "end")
        )
        self.open = {
            resource: (since[resource], BEFORE_ANY_MOVE, root.visit)
            for resource in tree.legs[root.visit].held(root)
        }
        if root.steps:
            self._new_way(root, time, [-FOREVER] * len(root.steps))

    def drive(self, moves: NDArray[np.int32], starts: NDArray[np.int64], ready: int) -> Trajectory:
        tree, graph = self.tree, self.tree.graph
        if self.ways:
            self.ways[0].points[0].ready = ready
        firsts, durations = graph.moves["first_lock"].data, graph.moves["duration"].data
        rows = zip(moves.tolist(), starts.tolist(), tree.drives.take(moves).tolist(), strict=True)
        for index, (move, start, (number, cruise, speed)) in enumerate(rows):
            option, first_lock, end = tree.options[number], firsts[move], start + durations[move]
            for act, visit, which in option.mark.labels:
                self.times[act, visit] = start, which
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
        last_visit = self.ways[-1].points[-1].visit if self.ways else 0
        for resource in list(self.open):
            self._free(resource, FOREVER, FOREVER, last_visit)
        finished = bool(len(moves) and graph.nodes["final"][graph.moves["head"][moves[-1]]])
        return Trajectory(self.ways, self.holds, self.times, finished, moves, starts)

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
            taken = [begins[step >> 1] for step in block.steps if step >> 1 in begins]
            since += [min(taken) if taken else start] * len(block.steps)
        if self.ways:
            self.ways[-1].steps += [step for block in option.mark.blocks for step in block.steps]
            self.ways[-1].since += since
        elif since:
            self._new_way(option.during, start, since)
            self.ways[0].points[0].ready = start

    def _free(self, resource: int, until: int, index: int, visit: int) -> None:
        since, taken, first_visit = self.open.pop(resource)
        self.holds.append(BlockingTime(resource, since, until, taken, index, (first_visit, visit)))

    def _run(self, option: Option, start: int, end: int, cruise: float, speed: float) -> None:
        points = self.ways[-1].points
        point = points[-1]
        point.departure, point.cruise_mps, point.visit = start, cruise, option.during.visit
        distance_m = point.distance_m + option.shape.length_m
        departure = FOREVER if option.after else end
        points.append(Point(distance_m, end, speed, point.visit, point.limits, departure))

    def _stand(self, option: Option, start: int, end: int) -> None:
        way, after = self.ways[-1], option.after
        arrival = way.points[-1]
        arrival.departure = start if after else end
        if after is None:
            return
        if after.steps != option.during.steps or option.during.visit in self.handovers:
            self.speed_mps = 0.0
            self._new_way(after, start, [-FOREVER] * len(after.steps))
        else:
            limits = self.tree.legs[after.visit].limits
            point = Point(arrival.distance_m, start, 0.0, after.visit, limits, standing=True)
            way.points.append(point)
        self.ways[-1].points[-1].ready = end

    def _new_way(self, state: TrackState, time: int, since: list[int]) -> None:
        limits, standing = self.tree.legs[state.visit].limits, bool(state.standing)
        point = Point(state.head_m, time, self.speed_mps, state.visit, limits, standing=standing)
        self.ways.append(TimedRun(list(state.steps), since, [point]))


def adopt(unit: Unit, path: Path) -> None:
    """Give the unit the course that goes on from its commitments by a path."""
    assert unit.tree is not None and unit.footing is not None
    moves, starts = path.moves, path.starts
    if unit.course and unit.committed:
        moves = np.concatenate((unit.course.moves[: unit.committed], moves))
        starts = np.concatenate((unit.course.starts[: unit.committed], starts))
    handovers = {service.first for service in unit.working.services[1:]}
    driver = Decoder(unit.tree, unit.footing.time, unit.since, handovers)
    unit.course, unit.loose = driver.drive(moves, starts, unit.footing.ready), False
