"""One run of a train, laid on the track and driven."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise

from rescheduler.railway.layout import Section, TrainType
from rescheduler.railway.network import Network, Step
from rescheduler.railway.plan import Run, Waypoint
from rescheduler.verify.motion import (
    TOLERANCE_M,
    TOLERANCE_MPS,
    Impossible,
    Limit,
    Phase,
    ceilings,
    drive,
)
from rescheduler.verify.times import NEVER, TOLERANCE_S, clock, seconds

# Rounded speeds move the end of a long braking curve by more than they move the train.
REACH_TOLERANCE_M = 0.5


class Course:
    """Section `i` lies from `edges[i]` to `edges[i + 1]`. Raises Impossible for a false run."""

    def __init__(
        self, network: Network, run: Run, kind: TrainType, restricted: Mapping[str, float]
    ) -> None:
        self.network, self.kind, self.points = network, kind, run.points
        self.steps = _steps(network, run)
        sections = [network.sections[name] for name in run.sections]
        self.edges = list(accumulate((section.length_m for section in sections), initial=0.0))
        self.start, self.end = seconds(run.points[0].arrival), seconds(run.points[-1].departure)
        self.first_m, self.last_m = run.points[0].distance_m, run.points[-1].distance_m
        self.leaves = self.last_m > self.edges[-1] + TOLERANCE_M
        self._check_ends()
        self._limits = self._speed_limits(sections, (restricted, run.restricted_mps))
        for point in run.points:
            _check_wait(point)
        self._phases = [phase for pair in pairwise(run.points) for phase in self._move(*pair)]
        self._ends = [phase.end_m for phase in self._phases]
        reaches = (phase.reach_at(phase.end_m, kind.braking_mps2) for phase in self._phases)
        self._reaches = list(accumulate(reaches, max))

    def _speed_limits(
        self, sections: list[Section], restrictions: Sequence[Mapping[str, float]]
    ) -> list[Limit]:
        """Each binds from when the head meets it until the tail has cleared it."""
        limits: list[Limit] = []
        for section, (start_m, end_m) in zip(sections, pairwise(self.edges), strict=True):
            speed = section.max_speed_mps
            for restricted in restrictions:
                speed = min(speed, restricted.get(section.id, speed))
            if limits and limits[-1].speed_mps == speed:
                start_m = limits.pop().start_m
            limits.append(Limit(start_m, end_m + self.kind.length_m, speed))
        return limits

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

    def _move(self, start: Waypoint, end: Waypoint) -> list[Phase]:
        time = seconds(start.departure)
        try:
            phases = self._fastest(start, end, time)
            needed = phases[-1].time_at(end.distance_m) - time if phases else 0
            given = seconds(end.arrival) - time
            if not needed - TOLERANCE_S <= given <= needed + 1 + TOLERANCE_S:
                raise Impossible(f"is given {given:g} s for a move that takes {needed:.1f} s")
        except Impossible as error:
            where = self.steps[self.index_at(start.distance_m)].section
            raise Impossible(f"{error}, from {where} at {clock(time)}") from None
        return phases

    def _fastest(self, start: Waypoint, end: Waypoint, time: float) -> list[Phase]:
        if end.distance_m < start.distance_m:
            raise Impossible("moves backwards")
        if end.distance_m == start.distance_m:
            if abs(start.speed_mps - end.speed_mps) > TOLERANCE_MPS:
                raise Impossible("changes speed on the spot")
            return []
        if start.cruise_mps <= 0:
            raise Impossible("moves with no speed")
        top_mps = min(start.cruise_mps, self.kind.max_speed_mps)
        pieces = ceilings(self._limits, start.distance_m, end.distance_m, top_mps)
        return drive(pieces, start.speed_mps, end.speed_mps, self.kind, time)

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
        return self._phases[index].time_at(min(distance_m, self._ends[index]))

    def commits(self, distance_m: float) -> float:
        """From when the train can no longer stop short of there."""
        index = bisect_right(self._reaches, distance_m + REACH_TOLERANCE_M)
        if index == len(self._phases):
            return NEVER
        phase, braking = self._phases[index], self.kind.braking_mps2
        spare_m = distance_m + REACH_TOLERANCE_M - phase.reach_at(phase.start_m, braking)
        if (spare_m <= 2 * REACH_TOLERANCE_M and phase.speed_mps < TOLERANCE_MPS) or spare_m <= 0:
            return phase.time
        return phase.time_at(phase.start_m + spare_m / (1 + phase.rate_mps2 / braking))

    def too_slow(self) -> Iterator[str]:
        """Sections on which the train holds a speed below their least, though it could do more."""
        for index, step in enumerate(self.steps):
            least = self.network.sections[step.section].min_speed_mps
            start, end = self.edges[index : index + 2]
            for point, onward in pairwise(self.points) if least else ():
                low, high = max(start, point.distance_m), min(end, onward.distance_m)
                if high - low > TOLERANCE_M:
                    allowed = ceilings(self._limits, low, high, self.kind.max_speed_mps)
                    possible = min(least, *(piece.speed_mps for piece in allowed))
                    if point.cruise_mps < possible - TOLERANCE_MPS and onward.speed_mps > 0:
                        yield f"runs below the least speed of {step.section}"
                        break


def _steps(network: Network, run: Run) -> list[Step]:
    if not run.sections or not run.points:
        raise Impossible("has a run with no sections or no waypoints")
    if strangers := [name for name in run.sections if name not in network.sections]:
        raise Impossible(f"runs over {strangers[0]}, which the layout lacks")
    first = Step(run.sections[0], run.direction == "forward")
    steps = [first, *network.walk(first, run.sections[1:])]
    if len(steps) < len(run.sections):
        raise Impossible(f"cannot run from {steps[-1].section} to {run.sections[len(steps)]}")
    return steps


def _check_wait(point: Waypoint) -> None:
    arrival, departure = seconds(point.arrival), seconds(point.departure)
    if departure < arrival:
        raise Impossible(f"leaves a waypoint before it gets there at {clock(arrival)}")
    if point.speed_mps < 0 or (point.speed_mps > 0 and departure > arrival):
        raise Impossible(f"waits at {point.speed_mps:g} m/s at {clock(arrival)}")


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
