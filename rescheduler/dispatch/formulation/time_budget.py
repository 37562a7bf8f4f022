"""Shares the time for a plan between solving it and writing it out.

Writing and checking take time for each unit whose path has changed. So a short budget means few
changes, and the rest of a gain is left to the plans that follow.
"""

import time
from dataclasses import replace

from rescheduler.solver import Limits

WRITING_SHARE = 0.45  # of the time, at most
FIRST_GUESS_S = 0.0015  # for a unit
OVERHEAD_UNITS = 2  # A plan with no change takes as long as this many units do.
FEWEST_UNITS = 3
LEARNING_RATE = 0.2
GROWING_SHARE = 0.2  # of the time, for trees that could wait
SPARE_GROWING_SHARE = 0.6  # of the time between events
UNITS_PER_TREE = 2  # Growing a tree takes as long as writing this many units.


class TimeBudget:
    def __init__(self) -> None:
        self._unit_s = FIRST_GUESS_S

    def for_solving(self, limits: Limits, units: int) -> Limits:
        """The solver's part of the limits, for a plan of so many units."""
        if limits.deadline is None:
            return limits
        writing_s = WRITING_SHARE * (limits.deadline - time.monotonic())
        changes = max(int(writing_s / self._unit_s) - OVERHEAD_UNITS, FEWEST_UNITS)
        reserve_s = (min(changes, units) + OVERHEAD_UNITS) * self._unit_s
        most = changes if changes < units else None
        return replace(limits, deadline=limits.deadline - reserve_s, changes=most)

    def trees(self, limits: Limits, share: float) -> int | None:
        """How many trees may be grown before outdated ones must wait. None is no limit."""
        if limits.deadline is None:
            return None
        growing_s = share * (limits.deadline - time.monotonic())
        return max(int(growing_s / (UNITS_PER_TREE * self._unit_s)), FEWEST_UNITS)

    def learn(self, spent_s: float, changed_units: int) -> None:
        """One slow plan, as when the machine was busy, must not starve the solves after it."""
        unit_s = min(spent_s / (changed_units + OVERHEAD_UNITS), 3 * self._unit_s)
        self._unit_s += LEARNING_RATE * (unit_s - self._unit_s)
