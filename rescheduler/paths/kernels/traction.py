"""As `motion`, for a train whose acceleration depends on its speed and on the gradient.

`pull` has its acceleration on the level for each band of speed. A piece's `slope` is taken from it.
The rule is `TrainType.rate_mps2`, whose figures stand here again so that an edit recompiles this.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rescheduler.jit import leaf
from rescheduler.paths.kernels.motion import TINY
from rescheduler.solver.graph import Records

BAND_MPS = 0.1
CREEP_BANDS, CREEP_MPS2 = 5, 0.01
STEEPEST_SHARE = 0.9


@leaf
def _rate(pull: NDArray[np.float64], band: int, slope: float, most: float, braking: float) -> float:
    least = CREEP_MPS2 if band < CREEP_BANDS else -STEEPEST_SHARE * braking
    return float(min(max(pull[min(band, len(pull) - 1)] - slope, least), most))


@leaf
def _next_change(
    pull: NDArray[np.float64], slope: float, speed: float, limit: float, most: float, braking: float
) -> tuple[float, float]:
    """The rate under full power, and the speed up to which it holds. At 0, the speed is kept."""
    above, below = int(speed / BAND_MPS + TINY), int(speed / BAND_MPS - TINY)
    rate = _rate(pull, above, slope, most, braking)
    if rate > 0 and speed < limit - TINY * BAND_MPS:
        return rate, min((above + 1) * BAND_MPS, limit)
    rate = _rate(pull, below, slope, most, braking)
    return (rate, below * BAND_MPS) if rate < 0 else (0.0, speed)


@leaf
def top_speed(
    pieces: Records,
    speed: float,
    cruise: float,
    rates: tuple[float, float],
    pull: NDArray[np.float64],
) -> float:
    """The highest speed at the end of a stretch."""
    at = 0.0
    for piece in pieces:
        limit = min(piece["limit_mps"], cruise)
        speed = min(speed, limit)
        while at < piece["end_m"]:
            rate, target = _next_change(pull, piece["slope"], speed, limit, rates[0], rates[1])
            needed = (target * target - speed * speed) / (2 * rate) if rate else math.inf
            if at + needed < piece["end_m"]:
                at, speed = at + needed, target
            else:
                speed = math.sqrt(speed * speed + 2 * rate * (piece["end_m"] - at))
                at = piece["end_m"]
    return speed


def most_knots(pieces: int, bands: int) -> int:
    """Within a piece the speed passes each band once at most, is then kept, and then braked."""
    return pieces * (bands + 4) + 1


@leaf
def trace(
    pieces: Records,
    speeds: tuple[float, float, float],
    rates: tuple[float, float],
    pull: NDArray[np.float64],
    knots: Records,
) -> int:
    """Fill in the profile for the (first, cruising, last) speeds, and return its knot count."""
    speed, cruise, last = speeds
    most, braking = rates
    knots[0]["at_m"], knots[0]["speed_mps"], knots[0]["time_s"] = 0.0, speed, 0.0
    count, at = 1, 0.0
    for index in range(len(pieces)):
        end, limit = pieces[index]["end_m"], min(pieces[index]["limit_mps"], cruise)
        # The train must keep speed² + 2 * braking * distance at or below `curve`.
        curve = last * last + 2 * braking * pieces[len(pieces) - 1]["end_m"]
        for later in range(index + 1, len(pieces)):
            begin = pieces[later - 1]["end_m"]
            curve = min(curve, pieces[later]["limit_mps"] ** 2 + 2 * braking * begin)
        brakes = False
        while at < end:
            rate, target = _next_change(pull, pieces[index]["slope"], speed, limit, most, braking)
            needed = (target * target - speed * speed) / (2 * rate) if rate else math.inf
            free = (curve - speed * speed - 2 * braking * at) / (2 * (rate + braking))
            if brakes or free <= 0:
                at, speed = end, math.sqrt(max(curve - 2 * braking * end, 0.0))
            elif needed < free and at + needed < end:
                at, speed = at + needed, target
            else:
                brakes, onward = True, min(at + free, end)
                at, speed = onward, math.sqrt(speed * speed + 2 * rate * (onward - at))
            before, after = knots[count - 1], knots[count]
            mean = max((before["speed_mps"] + speed) / 2, TINY)
            after["time_s"] = before["time_s"] + (at - before["at_m"]) / mean
            after["at_m"], after["speed_mps"] = at, speed
            count += 1
    return count
