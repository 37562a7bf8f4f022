"""How a train runs over one stretch: as fast as its rates, the limits and a cruising speed allow.

A profile is a row of knots, with constant acceleration between each and the next.
"""

import math

import numpy as np

from rescheduler.jit import leaf
from rescheduler.solver.graph import Records

# A part of a stretch with one speed limit, which ends `end_m` from the stretch's start. Only
# `traction` heeds its `slope`, the acceleration that its gradient takes away.
PIECE = np.dtype([("end_m", "f8"), ("limit_mps", "f8"), ("slope", "f8")])
KNOT = np.dtype([("at_m", "f8"), ("speed_mps", "f8"), ("time_s", "f8")])
KNOTS_PER_PIECE = 3
TINY = 1e-6


@leaf
def top_speed(pieces: Records, speed: float, cruise: float, acceleration: float) -> float:
    """The highest speed at the end of a stretch."""
    start = 0.0
    for piece in pieces:
        gained = math.sqrt(speed * speed + 2 * acceleration * (piece["end_m"] - start))
        speed, start = min(gained, piece["limit_mps"], cruise), piece["end_m"]
    return speed


@leaf
def trace(
    pieces: Records,
    speeds: tuple[float, float, float],
    acceleration: float,
    braking: float,
    knots: Records,
) -> int:
    """Fill in the profile for the (first, cruising, last) speeds, and return its knot count."""
    first, cruise, last = speeds
    count = len(pieces)
    knots[0]["at_m"], knots[0]["speed_mps"], knots[0]["time_s"] = 0.0, first, 0.0
    for index in range(count):
        before, after = knots[KNOTS_PER_PIECE * index], knots[KNOTS_PER_PIECE * (index + 1)]
        after["at_m"] = pieces[index]["end_m"]
        gain = 2 * acceleration * (after["at_m"] - before["at_m"])
        limit = min(pieces[index]["limit_mps"], pieces[min(index + 1, count - 1)]["limit_mps"])
        after["speed_mps"] = min(math.sqrt(before["speed_mps"] ** 2 + gain), limit, cruise)
    knots[KNOTS_PER_PIECE * count]["speed_mps"] = last
    for index in range(count - 1, -1, -1):
        at = KNOTS_PER_PIECE * index
        before, after = knots[at], knots[at + KNOTS_PER_PIECE]
        if index:
            loss = 2 * braking * (after["at_m"] - before["at_m"])
            reachable = math.sqrt(after["speed_mps"] ** 2 + loss)
            before["speed_mps"] = min(before["speed_mps"], reachable)
        _crest(knots, at, min(pieces[index]["limit_mps"], cruise), acceleration, braking)
    for at in range(KNOTS_PER_PIECE * count):
        before, after = knots[at], knots[at + 1]
        mean = max((before["speed_mps"] + after["speed_mps"]) / 2, TINY)
        after["time_s"] = before["time_s"] + (after["at_m"] - before["at_m"]) / mean
    return KNOTS_PER_PIECE * count + 1


@leaf
def _crest(knots: Records, at: int, limit: float, acceleration: float, braking: float) -> None:
    """Set the two knots inside a piece: where the train stops accelerating, and where it brakes."""
    start, end = knots[at]["at_m"], knots[at + KNOTS_PER_PIECE]["at_m"]
    first, last = knots[at]["speed_mps"] ** 2, knots[at + KNOTS_PER_PIECE]["speed_mps"] ** 2
    meeting = 2 * acceleration * braking * (end - start) + braking * first + acceleration * last
    peak = max(min(meeting / (acceleration + braking), limit * limit), first, last)
    rise = min(start + (peak - first) / (2 * acceleration), end)
    knots[at + 1]["at_m"] = rise
    knots[at + 2]["at_m"] = max(end - (peak - last) / (2 * braking), rise)
    knots[at + 1]["speed_mps"] = knots[at + 2]["speed_mps"] = math.sqrt(peak)


@leaf
def passing(knots: Records, count: int, at_m: float) -> tuple[float, float]:
    """The time and the speed at which the head passes a point."""
    for index in range(count - 1):
        before, after = knots[index], knots[index + 1]
        if at_m <= before["at_m"]:
            return before["time_s"], before["speed_mps"]
        if at_m < after["at_m"]:
            gone = at_m - before["at_m"]
            share = gone / (after["at_m"] - before["at_m"])
            square = (1 - share) * before["speed_mps"] ** 2 + share * after["speed_mps"] ** 2
            speed = math.sqrt(square)
            return before["time_s"] + 2 * gone / max(before["speed_mps"] + speed, TINY), speed
    return knots[count - 1]["time_s"], knots[count - 1]["speed_mps"]


@leaf
def needing(knots: Records, count: int, signal_m: float, braking: float) -> float:
    """The last time at which the train could still stop at a signal."""
    for index in range(count - 1):
        before, after = knots[index], knots[index + 1]
        near = before["at_m"] + before["speed_mps"] ** 2 / (2 * braking)
        far = after["at_m"] + after["speed_mps"] ** 2 / (2 * braking)
        if near > signal_m + TINY:
            return float(before["time_s"])
        if far > signal_m + TINY:
            share = (signal_m - near) / (far - near)
            at_m = before["at_m"] + share * (after["at_m"] - before["at_m"])
            return passing(knots, count, at_m)[0]
    return float(knots[count - 1]["time_s"])
