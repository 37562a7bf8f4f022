"""Seeded draws. Each is named after its train and call, so every policy meets the same ones."""

import random
from collections.abc import Sequence
from typing import NamedTuple

from rescheduler.railway.layout import Band, Disturbances
from rescheduler.simulation.inputs.workings import Working

# For layouts that give no distribution of their own.
ENTRY_DELAY = (Band(0, 0, 50), Band(0, 120, 30), Band(120, 300, 15), Band(300, 1200, 5))
DWELL = (Band(0, 30, 70), Band(30, 75, 25), Band(75, 180, 5))

MIN_PERFORMANCE = 0.96


class Perturbation(NamedTuple):
    """A unit's primary delays at one visit, whoever dispatches it.

    It takes `dwell_s` there and cannot leave before `not_before`. Up to its next stop, the driver
    uses the share `performance` of the train's acceleration and of each speed limit.
    """

    dwell_s: int
    not_before: int = 0
    performance: float = 1.0


def named_rng(*name: object) -> random.Random:
    """The same name gives the same draws, in any process."""
    return random.Random("/".join(map(str, name)))


def draw(bands: Sequence[Band], rng: random.Random) -> int:
    """A draw from a distribution, but never below 0: nothing runs early."""
    weights = [band.percent for band in bands]
    if not any(weights):
        return 0
    (band,) = rng.choices(bands, weights)
    return max(0, round(rng.uniform(band.from_s, band.to_s)))


def unperturbed(working: Working) -> list[Perturbation]:
    return [Perturbation(visit.min_dwell_s) for visit in working.visits]


def perturbations(working: Working, disturbances: Disturbances, seed: int) -> list[Perturbation]:
    """A driver's performance on each leg, and the time taken at each stop on the way."""
    drawn = unperturbed(working)
    for index, visit in enumerate(working.visits[:-1]):
        if visit.stop or index == 0:
            rng = named_rng(seed, "call", *visit.leaving.key, index - visit.leaving.first)
            dwell_s = draw(disturbances.dwell or DWELL, rng) if index else 0
            if index and disturbances.extra_dwell:
                dwell_s = visit.min_dwell_s + draw(disturbances.extra_dwell, rng)
            performance = rng.uniform(MIN_PERFORMANCE, 1)
            drawn[index] = Perturbation(max(dwell_s, visit.min_dwell_s), performance=performance)
    return drawn


def entry_delay(working: Working, disturbances: Disturbances, seed: int) -> int:
    """How late a unit comes in, or is ready on its first platform."""
    rng = named_rng(seed, "entry", *working.services[0].key)
    return draw(disturbances.entry_delay or ENTRY_DELAY, rng)
