"""One run of a train, laid on the track and driven."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise

from rescheduler.railway.layout import TrainType
from rescheduler.railway.network import Network
from rescheduler.railway.plan import Run
from rescheduler.verify.line import fastest, laid_out
from rescheduler.verify.motion import TOLERANCE_M, TOLERANCE_MPS, Impossible, Phase, ceilings
from rescheduler.verify.times import NEVER, TOLERANCE_S, clock, seconds

# Rounded speeds move the end of a long braking curve by more than they move the train.
REACH_TOLERANCE_M = 0.5


class Course:
    """Section `i` lies from `edges[i]` to `edges[i + 1]`. Raises Impossible for a false run."""

    def __init__(
        self, network: Network, run: Run, kind: TrainType, restricted: Mapping[str, float]
    ) -> None:
        if not run.sections or not run.points:
            raise Impossible("has a run with no sections or no waypoints")
        self.network, self.kind, self.points = network, kind, run.points
        limits = (*restricted.items(), *run.restricted_mps.items())
        self.line = laid_out(network, run.sections, run.direction, kind, limits)
        self.steps, self.edges = self.line.steps, self.line.edges
        self._times = [(seconds(point.arrival), seconds(point.departure)) for point in run.points]
        self.start, self.end = self._times[0][0], self._times[-1][1]
        self.first_m, self.last_m = run.points[0].distance_m, run.points[-1].distance_m
        self.leaves = self.last_m > self.edges[-1] + TOLERANCE_M
        self._check_ends()
        for point, times in zip(run.points, self._times, strict=True):
            _check_wait(point.speed_mps, *times)
        # For each phase: when its move starts, where it ends, and the furthest stopping point yet.
        self._phases: list[Phase] = []
        self._starts: list[float] = []
        self._ends: list[float] = []
        self._reaches: list[float] = []
        for index in range(len(run.points) - 1):
            self._move_on(index)
        self._reaches = list(accumulate(self._reaches, max))

    def _check_ends(self) -> None:
        first, last = self.steps[0], self.steps[-1]
        if not 0 <= self.first_m <= self.edges[-1] + self.kind.length_m + TOLERANCE_M:
            raise Impossible("starts off its sections")
        overhangs = self.first_m < self.kind.length_m - TOLERANCE_M
        if overhangs and self.network.linked(first.reversed()):
            raise Impossible(f"has its tail behind {first.section}, where its run begins")
        if not self.leaves:
            if self.points[-1].speed_mps > 0:
                raise Impossible(f"is still moving where its run ends, on {last.section}")
        elif self.network.linked(last) or not _is_boundary(self.network, last.section):
            raise Impossible(f"runs off the end of {last.section}")
        elif self.last_m < self.edges[-1] + self.kind.length_m - TOLERANCE_M:
            raise Impossible(f"leaves its tail on {last.section}")

    def _move_on(self, index: int) -> None:
        """Drive from a waypoint to the next."""
        start, end, time = self.points[index], self.points[index + 1], self._times[index][1]
        speeds = start.speed_mps, start.cruise_mps, end.speed_mps
        try:
            move = fastest(self.line, start.distance_m, end.distance_m, *speeds)
            needed, given = move.duration_s, self._times[index + 1][0] - time
            if not needed - TOLERANCE_S <= given <= needed + 1 + TOLERANCE_S:
                raise Impossible(f"is given {given:g} s for a move that takes {needed:.1f} s")
        except Impossible as error:
            where = self.steps[self.index_at(start.distance_m)].section
            raise Impossible(f"{error}, from {where} at {clock(time)}") from None
        self._phases += move.phases
        self._starts += [time] * len(move.phases)
        self._ends += move.ends
        self._reaches += move.reaches

    def index_at(self, distance_m: float) -> int:
        """The section that the head is on. At a border, it is the one behind."""
        return min(max(bisect_left(self.edges, distance_m - TOLERANCE_M), 1), len(self.steps)) - 1

    def under(self, distance_m: float) -> list[str]:
        """The sections under the train when its head is there."""
        tail_m = distance_m - self.kind.length_m
        rear = max(bisect_right(self.edges, tail_m + TOLERANCE_M) - 1, 0)
        return [step.section for step in self.steps[rear : self.index_at(distance_m) + 1]]

    def ending_at(self, distance_m: float) -> list[str]:
        """The sections whose far end is there."""
        first = max(bisect_left(self.edges, distance_m - TOLERANCE_M), 1)
        last = bisect_right(self.edges, distance_m + TOLERANCE_M)
        return [step.section for step in self.steps[first - 1 : last - 1]]

    def reaches(self, distance_m: float) -> float:
        """When the head first gets there."""
        if distance_m <= self.first_m + TOLERANCE_M:
            return self.start
        index = bisect_left(self._ends, distance_m - TOLERANCE_M)
        if index == len(self._phases):
            return NEVER
        return self._starts[index] + self._phases[index].time_at(min(distance_m, self._ends[index]))

    def commits(self, distance_m: float) -> float:
        """From when the train can no longer stop short of there."""
        index = bisect_right(self._reaches, distance_m + REACH_TOLERANCE_M)
        if index == len(self._phases):
            return NEVER
        phase, braking = self._phases[index], self.kind.braking_mps2
        spare_m = distance_m + REACH_TOLERANCE_M - phase.reach_at(phase.start_m, braking)
        if (spare_m <= 2 * REACH_TOLERANCE_M and phase.speed_mps < TOLERANCE_MPS) or spare_m <= 0:
            return self._starts[index] + phase.time
        at_m = phase.start_m + spare_m / (1 + phase.rate_mps2 / braking)
        return self._starts[index] + phase.time_at(at_m)

    def too_slow(self) -> Iterator[str]:
        """Sections on which the train holds a speed below their least, though it could do more."""
        for index, section in enumerate(self.line.sections):
            if not (least := section.min_speed_mps):
                continue
            start, end = self.edges[index : index + 2]
            for point, onward in pairwise(self.points):
                low, high = max(start, point.distance_m), min(end, onward.distance_m)
                if high - low > TOLERANCE_M:
                    allowed = ceilings(self.line.limits, low, high, self.kind.max_speed_mps)
                    possible = min(least, *(piece.speed_mps for piece in allowed))
                    if point.cruise_mps < possible - TOLERANCE_MPS and onward.speed_mps > 0:
                        yield f"runs below the least speed of {section.id}"
                        break


def _check_wait(speed_mps: float, arrival: float, departure: float) -> None:
    if departure < arrival:
        raise Impossible(f"leaves a waypoint before it gets there at {clock(arrival)}")
    if speed_mps < 0 or (speed_mps > 0 and departure > arrival):
        raise Impossible(f"waits at {speed_mps:g} m/s at {clock(arrival)}")


def _is_boundary(network: Network, section: str) -> bool:
    places = (place for place in network.layout.places if place.boundary)
    return any(track.section == section for place in places for track in place.tracks)


def continues(before: Course, after: Course) -> bool:
    """Whether a run starts when and where another ends: head for head, or head for tail."""
    if before.end != after.start or before.leaves or after.points[0].speed_mps > 0:
        return False
    head = before.index_at(before.last_m)
    step, past_start_m = before.steps[head], before.last_m - before.edges[head]
    if step.reversed() in after.steps:
        turned_m = after.edges[after.steps.index(step.reversed()) + 1] - past_start_m
        body_m = min(before.kind.length_m, before.last_m)
        if abs(turned_m + body_m - after.first_m) <= TOLERANCE_M:
            return True
    if step not in after.steps:
        return False
    return abs(after.edges[after.steps.index(step)] + past_start_m - after.first_m) <= TOLERANCE_M


def reverses(before: Course, after: Course) -> bool:
    """For two runs of which one continues the other."""
    step = before.steps[before.index_at(before.last_m)]
    return step not in after.steps[: after.index_at(after.first_m) + 1]
