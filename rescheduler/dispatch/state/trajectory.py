"""A trajectory is where the plan has a unit at each moment, and what it locks."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from rescheduler.paths import Action, TrackState
from rescheduler.paths.kernels import traction
from rescheduler.paths.kernels.motion import KNOT, KNOTS_PER_PIECE, PIECE, passing, trace
from rescheduler.paths.options import pull_of
from rescheduler.paths.steps import section_of
from rescheduler.paths.tracks import EPSILON_M, SpeedLimits
from rescheduler.solver.graph import FOREVER, Records

# When each action is done at each visit, and on which section.
Times = Mapping[tuple[Action, int], tuple[int, int]]
BEFORE_ANY_MOVE = -1


class InitialState(NamedTuple):
    """A state that a unit is in at a time. Standing at a platform, it may leave once `ready`."""

    state: TrackState
    speed_mps: float
    time: int
    ready: int = 0


class BlockingTime(Struct, frozen=True, order=True, gc=False):
    """A lock on a resource, with the moves that take and free it, and the visits they serve."""

    resource: int
    since: int
    until: int
    taken: int
    freed: int
    visits: tuple[int, int]


class Point(Struct, frozen=True, gc=False):
    """A waypoint. `visit` and `limits` are those of the way on from it.

    A stop has two: the arrival, and then one that is `standing`.
    """

    distance_m: float
    arrival: int
    speed_mps: float
    visit: int
    limits: SpeedLimits
    departure: int = FOREVER
    cruise_mps: float = 0.0
    standing: bool = False
    ready: int = 0


@dataclass(frozen=True)
class TimedRun:
    """One service's run in one direction. `since` says when each step is locked."""

    steps: tuple[int, ...]
    since: tuple[int, ...]
    points: tuple[Point, ...]

    @cached_property
    def ends(self) -> list[float]:
        return self.points[0].limits.tracks.ends(self.steps)

    @cached_property
    def distances(self) -> list[float]:
        return [point.distance_m for point in self.points]

    @property
    def first_step(self) -> int:
        """The index of the step that the head starts in."""
        return self.step_at(self.distances[0])

    def span(self, index: int) -> tuple[float, float]:
        """Where a step begins and ends."""
        return self.ends[index - 1] if index else 0.0, self.ends[index]

    def step_at(self, distance_m: float) -> int:
        """The index of the step that the head is in, or at the end of."""
        return min(bisect_left(self.ends, distance_m - EPSILON_M), len(self.steps) - 1)

    def point_before(self, distance_m: float) -> int:
        """The index of the last point at or before a distance."""
        return max(bisect_right(self.distances, distance_m + EPSILON_M) - 1, 0)

    def passing(self, distance_m: float) -> tuple[float, float, float]:
        """When the head gets to a distance, when it leaves, and how fast it goes there."""
        index = self.point_before(distance_m)
        point = self.points[index]
        if distance_m <= point.distance_m + EPSILON_M or index == len(self.points) - 1:
            first = self.points[bisect_left(self.distances, point.distance_m - EPSILON_M)]
            return first.arrival, point.departure, point.speed_mps
        knots = self._profile(index)
        time_s, speed = passing(knots, len(knots), distance_m - point.distance_m)
        return point.departure + time_s, point.departure + time_s, speed

    def whereabouts(self, time: int) -> tuple[int, float, float]:
        """The point last reached at a time, and the head's distance and speed."""
        index = max(bisect_right(self.points, time, key=lambda point: point.arrival) - 1, 0)
        point = self.points[index]
        if time <= point.departure or index == len(self.points) - 1:
            return index, point.distance_m, point.speed_mps
        elapsed = time - point.departure
        knots = self._profile(index).tolist()
        for (at_m, speed, time_s), (_, onward, end_s) in pairwise(knots):
            if elapsed < end_s:
                reached = speed + (onward - speed) * (elapsed - time_s) / (end_s - time_s)
                gone_m = at_m + (speed + reached) / 2 * (elapsed - time_s)
                return index, point.distance_m + gone_m, reached
        return index, point.distance_m + knots[-1][0], knots[-1][1]

    def state(self, index: int, distance_m: float, locked_before: float) -> TrackState:
        """The state at or beyond a point, with the authority that is given before a time."""
        point = self.points[index]
        tracks, length_m = point.limits.tracks, point.limits.dynamics.length_m
        end = self.step_at(distance_m) + 1
        while end < len(self.steps) and self.since[end] < locked_before:
            end += 1
        releases = tracks.releases(self.steps[:end], self.ends[:end], length_m)
        first = next((n for n, at in enumerate(releases) if at > distance_m + EPSILON_M), end - 1)
        head_m = round(distance_m - self.span(first)[0], 9)
        standing = point.standing and distance_m <= point.distance_m + EPSILON_M
        return TrackState(point.visit, tuple(self.steps[first:end]), head_m, standing=int(standing))

    def _profile(self, index: int) -> Records:
        point, onward = self.points[index], self.points[index + 1]
        limits, dynamics = point.limits, point.limits.dynamics
        first = self.step_at(point.distance_m - dynamics.length_m)
        end = self.step_at(onward.distance_m) + 1
        zones = limits.zones(self.steps[first:end], self.ends[first:end])
        slopes = limits.slopes(self.steps[first:end], self.ends[first:end])
        pieces = np.array(limits.pieces(zones, slopes, point.distance_m, onward.distance_m), PIECE)
        speeds = float(point.speed_mps), float(point.cruise_mps), float(onward.speed_mps)
        rates = float(dynamics.acceleration_mps2), float(dynamics.braking_mps2)
        if dynamics.traction:
            pull = np.frombuffer(bytearray(pull_of(dynamics)))
            knots = np.empty(traction.most_knots(len(pieces), len(pull)), KNOT)
            return knots[: traction.trace(pieces, speeds, rates, pull, knots)]
        knots = np.empty(KNOTS_PER_PIECE * len(pieces) + 1, KNOT)
        trace(pieces, speeds, *rates, knots)
        return knots


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`moves` and `starts` lead from the root of the unit's tree. A stored plan has none."""

    runs: tuple[TimedRun, ...]
    locks: tuple[BlockingTime, ...]
    times: Times
    finished: bool
    moves: NDArray[np.int32] = field(default_factory=lambda: np.zeros(0, np.int32))
    starts: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))

    @cached_property
    def begin(self) -> int:
        """When the unit takes its first lock, or comes onto the track."""
        starts = [run.points[0].arrival for run in self.runs[:1]]
        return min(starts + [lock.since for lock in self.locks], default=FOREVER)

    @cached_property
    def end(self) -> int:
        """When the last lock is freed."""
        if not self.finished:
            return FOREVER
        ends = [lock.until for lock in self.locks] + [self.runs[-1].points[-1].arrival]
        return max(ends)

    @cached_property
    def sections(self) -> frozenset[int]:
        return frozenset([section_of(step) for run in self.runs for step in run.steps])

    @cached_property
    def spans(self) -> NDArray[np.int64]:
        """Each lock's resource, start and end: shape (locks, 3)."""
        locks = self.locks
        columns = [h.resource for h in locks], [h.since for h in locks], [h.until for h in locks]
        return np.array(columns, np.int64).T

    def state_at(self, time: int, locked_before: float | None = None) -> InitialState | None:
        """Where the unit is at a time, or at its start if that is later.

        None if it has no more to decide: it is over the boundary, or at the end of its run.
        """
        run = next((w for w in reversed(self.runs) if w.points[0].arrival <= time), self.runs[0])
        index, distance_m, speed = run.whereabouts(time)
        point = run.points[index]
        last = self.finished and run is self.runs[-1] and point is run.points[-1]
        if last or distance_m > run.ends[-1] + EPSILON_M:
            return None
        state = run.state(index, distance_m, time if locked_before is None else locked_before)
        ready = point.ready if state.standing else 0
        return InitialState(state, speed, max(time, point.arrival), ready)

    def leaving(self, number: int, index: int) -> tuple[int, InitialState] | None:
        """When the head is to leave a step of a run, and its state then. None if it never is."""
        if number >= len(self.runs):  # A train that is held has fewer runs, or a shorter one.
            return None
        run = self.runs[number]
        end_m = run.ends[min(index, len(run.ends) - 1)]
        if run.distances[-1] <= end_m + EPSILON_M:
            if number + 1 == len(self.runs):
                return None
            onward = self.runs[number + 1]
            return self.leaving(number + 1, onward.first_step)
        _, time, speed = run.passing(end_m)
        at = run.point_before(end_m)
        state = run.state(at, end_m, time + 1)
        return math.ceil(time), InitialState(state, speed, math.ceil(time), run.points[at].ready)
