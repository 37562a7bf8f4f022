"""How a driver reads the advice of a plan."""

from collections import deque
from math import inf
from typing import NamedTuple

LATE_S = 2  # a driver who is this far behind the advice makes up time
NEAR_M = 1.0


class Advised(NamedTuple):
    """To be at `position` at `arrival`, leave at `departure`, and go on at up to `cruise_mps`."""

    position: float
    arrival: float
    departure: float
    cruise_mps: float


class Advice(deque[Advised]):
    """The points ahead, and the last one passed. With none, the driver goes as fast as allowed."""

    def departure(self, position: float) -> float:
        """Until when to wait here."""
        here = (point for point in self if abs(point.position - position) < NEAR_M)
        return max((p.departure for p in here if p.departure > p.arrival), default=-inf)

    def cruise_mps(self, position: float, now: int) -> float:
        """The advised speed, unless that would bring the train to the next point too late."""
        while len(self) > 1 and self[1].position < position + NEAR_M:
            self.popleft()
        if len(self) < 2 or position < self[0].position - NEAR_M or not self[0].cruise_mps:
            return inf
        left_s = (self[1].position - position) / self[0].cruise_mps
        return inf if now + left_s > self[1].arrival + LATE_S else self[0].cruise_mps
