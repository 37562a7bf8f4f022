"""Random numbers for kernels, from a state that is passed in."""

import math

import numpy as np

from rescheduler.jit import inner
from rescheduler.solver.graph import Records


def seeded(seed: int) -> Records:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)


@inner
def uniform(state: Records) -> float:
    """A number above 0 and below 1, from the high bits of Knuth's MMIX generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (float(state[0] >> np.uint64(24)) + 0.5) / 2.0**40


@inner
def below(state: Records, count: int) -> int:
    return int(uniform(state) * count)


@inner
def exponential(state: Records, mean: float) -> float:
    return -mean * math.log(uniform(state))
