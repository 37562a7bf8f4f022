"""Shares one thread's work between two searches, by what each has lately gained for it."""

import numpy as np

from rescheduler.solver.parameters import ORDER


class WorkShare:
    """What was done in the first half of all the work so far counts a quarter as much, or less."""

    def __init__(self) -> None:
        self._gains, self._works, self._total = np.zeros(2), np.zeros(2), 0

    def second_is_due(self) -> bool:
        rates = self._gains / np.maximum(self._works, 1)
        share = rates[1] / rates.sum() if rates.any() else 0.5
        share = min(max(share, ORDER.least_share), 1 - ORDER.least_share)
        return bool(self._works[1] <= share * self._works.sum())

    def record(self, second: bool, gain: float, work: int) -> None:
        fading = (self._total / max(self._total + work, 1)) ** 2
        self._gains, self._works = fading * self._gains, fading * self._works
        self._gains[int(second)] += max(gain, 0)
        self._works[int(second)] += work
        self._total += work
