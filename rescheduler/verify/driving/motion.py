"""How a train moves from one waypoint to the next: as fast as its rates and the limits allow."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from msgspec import Struct

from rescheduler.railway.layout import TrainType

TOLERANCE_M = 0.01
TOLERANCE_MPS = 0.02


class Limit(Struct, frozen=True, gc=False):
    """A speed that binds while the head is between two distances."""

    start_m: float
    end_m: float
    speed_mps: float


class Phase(Struct, frozen=True, gc=False):
    """A stretch run at one rate, which is negative in braking. It starts `time` into its move."""

    time: float
    start_m: float
    end_m: float
    speed_mps: float
    rate_mps2: float

    def speed_at(self, distance_m: float) -> float:
        gain = 2 * self.rate_mps2 * (distance_m - self.start_m)
        return math.sqrt(max(0.0, self.speed_mps**2 + gain))

    def time_at(self, distance_m: float) -> float:
        if distance_m <= self.start_m:
            return self.time
        mean_mps = (self.speed_mps + self.speed_at(distance_m)) / 2
        return self.time + (distance_m - self.start_m) / mean_mps

    def reach_at(self, distance_m: float, braking_mps2: float) -> float:
        """Where the train would come to a stand, if it braked from here."""
        return distance_m + self.speed_at(distance_m) ** 2 / (2 * braking_mps2)


class Impossible(Exception):
    """No train of the type can drive so. The message says why."""


def ceilings(limits: Sequence[Limit], start_m: float, end_m: float, top_mps: float) -> list[Limit]:
    """The lowest limit all along a stretch, in pieces that lie end to end."""
    low, high = start_m + TOLERANCE_M, end_m - TOLERANCE_M
    binding = [x for x in limits if x.speed_mps < top_mps and x.start_m < high and x.end_m > low]
    if not binding:
        return [Limit(start_m, end_m, top_mps)]
    cuts = {cut for limit in binding for cut in (limit.start_m, limit.end_m) if low < cut < high}
    pieces: list[Limit] = []
    for start, end in pairwise([start_m, *sorted(cuts), end_m]):
        middle = (start + end) / 2
        speeds = (x.speed_mps for x in binding if x.start_m <= middle <= x.end_m)
        speed = min(speeds, default=top_mps)
        if pieces and pieces[-1].speed_mps == speed:
            start = pieces.pop().start_m
        pieces.append(Limit(start, end, speed))
    return pieces


def run_phases(
    pieces: list[Limit], first_mps: float, last_mps: float, kind: TrainType
) -> list[Phase]:
    """The fastest way under the ceilings from one speed to another. Raises Impossible."""
    if len(pieces) == 1 and first_mps == last_mps == pieces[0].speed_mps:
        return [Phase(0.0, pieces[0].start_m, pieces[0].end_m, first_mps, 0.0)]
    # Squared speeds change in proportion to distance. These are at the pieces' borders.
    inner = [min(before.speed_mps, after.speed_mps) for before, after in pairwise(pieces)]
    outer = min(first_mps, pieces[0].speed_mps), min(last_mps, pieces[-1].speed_mps)
    for given, allowed in zip((first_mps, last_mps), outer, strict=True):
        if given > allowed + TOLERANCE_MPS:
            raise Impossible(f"runs at {given:g} m/s where it may do {allowed:g}")
    squares = [speed**2 for speed in (outer[0], *inner, outer[1])]
    lengths = [piece.end_m - piece.start_m for piece in pieces]
    for at in reversed(range(len(pieces))):
        squares[at] = min(squares[at], squares[at + 1] + 2 * kind.braking_mps2 * lengths[at])
    if first_mps > _with_tolerance(squares[0], kind.braking_mps2):
        raise Impossible(f"cannot brake in time from {first_mps:g} m/s")
    for at, length in enumerate(lengths):
        squares[at + 1] = min(squares[at + 1], squares[at] + 2 * kind.acceleration_mps2 * length)
    if last_mps > _with_tolerance(squares[-1], kind.acceleration_mps2):
        raise Impossible(f"cannot reach {last_mps:g} m/s")
    phases, time = [], 0.0
    for piece, (entry, leaving) in zip(pieces, pairwise(squares), strict=True):
        for start, end, square, rate in _phases(piece, entry, leaving, kind):
            if end - start > 1e-9:
                phases.append(Phase(time, start, end, math.sqrt(square), rate))
                time = phases[-1].time_at(end)
    return phases


def _with_tolerance(square: float, rate_mps2: float) -> float:
    return math.sqrt(square + 2 * rate_mps2 * TOLERANCE_M) + TOLERANCE_MPS


def _phases(
    piece: Limit, entry: float, leaving: float, kind: TrainType
) -> Iterator[tuple[float, float, float, float]]:
    """Accelerating, holding and braking: each one's start, end, squared speed and rate."""
    up, down = kind.acceleration_mps2, kind.braking_mps2
    length = piece.end_m - piece.start_m
    peak = min(
        piece.speed_mps**2, (2 * up * down * length + down * entry + up * leaving) / (up + down)
    )
    reached = piece.start_m + (peak - entry) / (2 * up)
    left = piece.end_m - (peak - leaving) / (2 * down)
    yield piece.start_m, reached, entry, up
    yield reached, left, peak, 0.0
    yield left, piece.end_m, peak, -down
