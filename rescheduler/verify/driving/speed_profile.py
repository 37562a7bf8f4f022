"""A run's waypoints driven along its line: all that holds of them whenever the train sets off."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import accumulate, pairwise

from rescheduler.railway.network import Network
from rescheduler.verify.driving.line import Line, fastest_move
from rescheduler.verify.driving.motion import (
    TOLERANCE_M,
    TOLERANCE_MPS,
    Impossible,
    Phase,
    ceilings,
)

# Rounded speeds move the end of a long braking curve by more than they move the train.
REACH_TOLERANCE_M = 0.5

# A waypoint's distance, speed and cruising speed.
Point = tuple[float, float, float]

# So many seconds after the train leaves the waypoint with this index, or after one of these.
Moment = tuple[int, float]
START, LAST_ARRIVAL, NOT_REACHED = -3, -2, -1


class ImpossibleMove(Impossible):
    """The move from the waypoint `index` cannot be made."""

    def __init__(self, why: str, index: int) -> None:
        super().__init__(why)
        self.index = index


class SpeedProfile:
    """Raises Impossible if no train of the line's type can run so."""

    def __init__(self, line: Line, points: tuple[Point, ...]) -> None:
        self.line, self.points, self.kind = line, points, line.kind
        self.first_m, self.last_m = points[0][0], points[-1][0]
        self.leaves = self.last_m > line.edges[-1] + TOLERANCE_M
        self._check_ends()
        self.durations_s: list[float] = []
        # For each phase: the waypoint before it, its end, and the furthest stopping point yet.
        self._phases: list[Phase] = []
        self._after: list[int] = []
        self._ends: list[float] = []
        reaches: list[float] = []
        for index, ((start_m, speed, cruise), (end_m, last, _)) in enumerate(pairwise(points)):
            try:
                move = fastest_move(line, start_m, end_m, speed, cruise, last)
            except Impossible as error:
                raise ImpossibleMove(str(error), index) from None
            self.durations_s.append(move.duration_s)
            self._phases += move.phases
            self._after += [index] * len(move.phases)
            self._ends += move.ends
            reaches += move.reaches
        self._reaches = list(accumulate(reaches, max))

    def _check_ends(self) -> None:
        network, length_m = self.line.network, self.line.edges[-1]
        first, last = self.line.steps[0], self.line.steps[-1]
        if not 0 <= self.first_m <= length_m + self.kind.length_m + TOLERANCE_M:
            raise Impossible("starts off its sections")
        overhangs = self.first_m < self.kind.length_m - TOLERANCE_M
        if overhangs and network.linked(first.reversed()):
            raise Impossible(f"has its tail behind {first.section}, where its run begins")
        if not self.leaves:
            if self.points[-1][1] > 0:
                raise Impossible(f"is still moving where its run ends, on {last.section}")
        elif network.linked(last) or not _is_boundary(network, last.section):
            raise Impossible(f"runs off the end of {last.section}")
        elif self.last_m < length_m + self.kind.length_m - TOLERANCE_M:
            raise Impossible(f"leaves its tail on {last.section}")

    def reaches(self, distance_m: float) -> Moment:
        """When the head first gets there."""
        if distance_m <= self.first_m + TOLERANCE_M:
            return START, 0.0
        index = bisect_left(self._ends, distance_m - TOLERANCE_M)
        if index == len(self._phases):
            return NOT_REACHED, 0.0
        return self._after[index], self._phases[index].time_at(min(distance_m, self._ends[index]))

    def commits(self, distance_m: float) -> Moment:
        """From when the train can no longer stop short of there."""
        index = bisect_right(self._reaches, distance_m + REACH_TOLERANCE_M)
        if index == len(self._phases):
            return NOT_REACHED, 0.0
        phase, braking = self._phases[index], self.kind.braking_mps2
        spare_m = distance_m + REACH_TOLERANCE_M - phase.reach_at(phase.start_m, braking)
        if (spare_m <= 2 * REACH_TOLERANCE_M and phase.speed_mps < TOLERANCE_MPS) or spare_m <= 0:
            return self._after[index], phase.time
        at_m = phase.start_m + spare_m / (1 + phase.rate_mps2 / braking)
        return self._after[index], phase.time_at(at_m)

    def too_slow(self) -> Iterator[str]:
        """Sections on which the train holds a speed below their least, though it could do more."""
        line = self.line
        for index, section in enumerate(line.sections):
            if not (least := section.min_speed_mps):
                continue
            start, end = line.edges[index : index + 2]
            for (from_m, _, cruise), (to_m, last, _) in pairwise(self.points):
                low, high = max(start, from_m), min(end, to_m)
                if high - low > TOLERANCE_M:
                    allowed = ceilings(line.limits, low, high, self.kind.max_speed_mps)
                    possible = min(least, *(piece.speed_mps for piece in allowed))
                    if cruise < possible - TOLERANCE_MPS and last > 0:
                        yield f"runs below the least speed of {section.id}"
                        break


def _is_boundary(network: Network, section: str) -> bool:
    places = (place for place in network.layout.places if place.boundary)
    return any(track.section == section for place in places for track in place.tracks)
