"""As `motion`, for a train whose acceleration depends on its speed and on the gradient."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from rescheduler.railway.layout import SPEED_BAND_MPS, TrainType
from rescheduler.verify.driving.motion import TOLERANCE_M, TOLERANCE_MPS, Impossible, Limit, Phase

NEGLIGIBLE = 1e-7


def pulled_phases(
    pieces: list[Limit],
    gradients: Sequence[tuple[float, float]],
    first_mps: float,
    last_mps: float,
    kind: TrainType,
) -> list[Phase]:
    """The lower of the curves of full power and of braking. `gradients` says where each begins."""
    for given, piece in ((first_mps, pieces[0]), (last_mps, pieces[-1])):
        if given > piece.speed_mps + TOLERANCE_MPS:
            raise Impossible(f"runs at {given:g} m/s where it may do {piece.speed_mps:g}")
    down = kind.braking_mps2
    # Each place that has a limit, and where a train that just keeps to it could come to a stand.
    targets = [(p.start_m, p.start_m + p.speed_mps**2 / (2 * down)) for p in pieces[1:]]
    targets.append((math.inf, pieces[-1].end_m + last_mps**2 / (2 * down)))
    room_m = min(stand_m for _, stand_m in targets) - pieces[0].start_m + TOLERANCE_M
    if first_mps > math.sqrt(2 * down * room_m) + TOLERANCE_MPS:
        raise Impossible(f"cannot brake in time from {first_mps:g} m/s")
    phases: list[Phase] = []
    time, speed = 0.0, first_mps
    for piece in pieces:
        stand_m = min(stand_m for at_m, stand_m in targets if at_m > piece.start_m)
        inner = (at_m for at_m, _ in gradients if piece.start_m < at_m < piece.end_m)
        for start, end in pairwise([piece.start_m, *inner, piece.end_m]):
            gradient = [0.0, *(own for at_m, own in gradients if at_m <= start)][-1]
            part = Limit(start, end, piece.speed_mps)
            for phase in _braked(
                _powered(part, min(speed, part.speed_mps), gradient, kind), stand_m, kind
            ):
                if phase.end_m - phase.start_m > NEGLIGIBLE:
                    phases.append(
                        Phase(time, phase.start_m, phase.end_m, phase.speed_mps, phase.rate_mps2)
                    )
                    time, speed = phases[-1].time_at(phase.end_m), phase.speed_at(phase.end_m)
    if last_mps > speed + TOLERANCE_MPS:
        raise Impossible(f"cannot reach {last_mps:g} m/s")
    return phases


def _powered(part: Limit, speed: float, gradient: float, kind: TrainType) -> list[Phase]:
    """Band by band, up or down, until the speed can be or must be kept."""
    phases, at_m = [], part.start_m
    while at_m < part.end_m:
        higher = (math.floor(speed / SPEED_BAND_MPS + NEGLIGIBLE) + 1) * SPEED_BAND_MPS
        lower = (math.ceil(speed / SPEED_BAND_MPS - NEGLIGIBLE) - 1) * SPEED_BAND_MPS
        target = min(higher, part.speed_mps)
        rate = kind.rate_mps2(higher - SPEED_BAND_MPS / 2, gradient)
        if rate <= 0 or target <= speed:
            target, rate = lower, min(kind.rate_mps2(lower + SPEED_BAND_MPS / 2, gradient), 0)
        end_m = min(at_m + (target**2 - speed**2) / (2 * rate), part.end_m) if rate else part.end_m
        phases.append(Phase(0.0, at_m, end_m, speed, rate))
        at_m, speed = end_m, target
    return phases


def _braked(phases: list[Phase], stand_m: float, kind: TrainType) -> Iterator[Phase]:
    """The phases up to where the train could only just stop at `stand_m`, and then its braking."""
    down = kind.braking_mps2
    for phase in phases:
        if phase.reach_at(phase.end_m, down) <= stand_m:
            yield phase
            continue
        spare_m = max(stand_m - phase.reach_at(phase.start_m, down), 0)
        at_m = phase.start_m + spare_m / (1 + phase.rate_mps2 / down)
        yield Phase(0.0, phase.start_m, at_m, phase.speed_mps, phase.rate_mps2)
        yield Phase(0.0, at_m, phases[-1].end_m, math.sqrt(2 * down * (stand_m - at_m)), -down)
        return
