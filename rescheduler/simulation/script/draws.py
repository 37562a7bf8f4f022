"""Seeded draws. Each is named after its train and call, so no run can change another's luck."""

import random
from collections.abc import Sequence
from typing import NamedTuple

from rescheduler.railway.layout import Band, Disturbances
from rescheduler.simulation.script.workings import Duty

# For layouts that give no distribution of their own.
ENTRY_DELAY = (Band(0, 0, 50), Band(0, 120, 30), Band(120, 300, 15), Band(300, 1200, 5))
DWELL = (Band(0, 30, 70), Band(30, 75, 25), Band(75, 180, 5))

LEAST_EFFORT = 0.96


class Luck(NamedTuple):
    """What befalls a unit at one point, whoever dispatches it.

    It takes `dwell_s` there and cannot leave before `not_before`. Up to its next stop, the driver
    uses the share `effort` of the train's acceleration and of each speed limit.
    """

    dwell_s: int
    not_before: int = 0
    effort: float = 1.0


def dice(*name: object) -> random.Random:
    """The same name gives the same draws, in any process."""
    return random.Random("/".join(map(str, name)))


def draw(bands: Sequence[Band], rolls: random.Random) -> int:
    """A draw from a distribution, but never below 0: nothing runs early."""
    weights = [band.percent for band in bands]
    if not any(weights):
        return 0
    (band,) = rolls.choices(bands, weights)
    return max(0, round(rolls.uniform(band.from_s, band.to_s)))


def no_luck(duty: Duty) -> list[Luck]:
    return [Luck(point.least_dwell_s) for point in duty.points]


def luck(duty: Duty, disturbances: Disturbances, seed: int) -> list[Luck]:
    """A driver's effort on each leg, and the time taken at each stop on the way."""
    drawn = no_luck(duty)
    for index, point in enumerate(duty.points[:-1]):
        if point.stop or index == 0:
            rolls = dice(seed, "call", *point.leaving.key, index - point.leaving.first)
            dwell_s = draw(disturbances.dwell or DWELL, rolls) if index else 0
            effort = rolls.uniform(LEAST_EFFORT, 1)
            drawn[index] = Luck(max(dwell_s, point.least_dwell_s), effort=effort)
    return drawn


def entry_delay(duty: Duty, disturbances: Disturbances, seed: int) -> int:
    """How late a unit comes in, or is ready on its first platform."""
    rolls = dice(seed, "entry", *duty.services[0].key)
    return draw(disturbances.entry_delay or ENTRY_DELAY, rolls)
