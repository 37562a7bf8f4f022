"""One train's movement along the track that is locked for it, a second at a time."""

from bisect import bisect_left, bisect_right
from collections import deque
from math import inf, sqrt
from typing import NamedTuple

from rescheduler.railway.layout import CREEP_MPS, TrainType
from rescheduler.railway.network import Step
from rescheduler.simulation.engine.routes import OUTSIDE, TOUCHING_M


class LockedStep(NamedTuple):
    """A locked step. With `block`, it stays locked until the tail has left its whole route."""

    step: Step
    length_m: float
    limit_mps: float
    block: bool = False
    rise_permille: float = 0


class Motion:
    """Positions are metres along `track`, which begins and may end with the world outside.

    `head` and `tail` index the steps that the two ends of the train are on.
    """

    def __init__(self, kind: TrainType) -> None:
        self.kind = kind
        self.performance = 1.0
        self.position = 0.0
        self.speed = 0.0
        self.clear()

    def clear(self) -> None:
        """Forgets all track."""
        self.track = [LockedStep(OUTSIDE, 0, self.kind.max_speed_mps)]
        self.ends = [0.0]
        self.head = self.tail = 0
        self._limit = self.kind.max_speed_mps
        self._frees: list[list[LockedStep]] = [[]]  # once the tail has cleared each step
        # On each step, the most that speed² + 2 * braking * position may be, and up to where.
        self._curves = [(inf, inf)]

    @property
    def under(self) -> list[Step]:
        """The track that the train is on."""
        steps = (entry.step for entry in self.track[self.tail : self.head + 1])
        return [step for step in steps if step is not OUTSIDE]

    @property
    def locked(self) -> list[LockedStep]:
        return [entry for frees in self._frees[self.tail :] for entry in frees]

    def extend(self, entries: list[LockedStep]) -> None:
        """Adds one route's track."""
        for entry in entries:
            self.track.append(entry)
            self.ends.append(self.ends[-1] + entry.length_m)
            self._frees.append([] if entry.block or entry.step is OUTSIDE else [entry])
            self._curves.append((inf, inf))
        self._frees[-1] += [entry for entry in entries if entry.block]
        braking = self.kind.braking_mps2
        for index in range(len(self.track) - 1, self.head, -1):
            begin = self.ends[index - 1]
            curve = self.track[index].limit_mps ** 2 + 2 * braking * begin
            self._curves[index - 1] = min(self._curves[index], (curve, begin))

    def cut_back(self, first: int) -> list[LockedStep]:
        """Forgets the track from index `first` on, where a route begins, and gives it."""
        freed = [entry for frees in self._frees[first:] for entry in frees]
        del self.track[first:], self.ends[first:], self._frees[first:]
        self._curves[self.head :] = [(inf, inf)] * (first - self.head)
        self.extend([])
        return freed

    def stand(self, position: float) -> None:
        """Puts the train on the one route that it has."""
        self.position, self.head, self.tail = position, len(self.track) - 1, 1
        self._find_limit()

    def turn(self) -> list[LockedStep]:
        """Changes ends where it stands, and gives the locked track that is not under it."""
        under = [s for s in self.track[self.tail : self.head + 1] if s.step is not OUTSIDE]
        spare = self.locked
        for entry in under:
            spare.remove(entry)
        position = self.ends[self.head] - self.position + self.kind.length_m
        self.clear()
        self.extend([entry._replace(step=entry.step.reversed()) for entry in under[::-1]])
        self.stand(min(position, self.ends[-1]))
        return spare

    def nears_end(self, ahead_s: float) -> bool:
        """Whether, in so many seconds, it would have to brake for the end of its locked track."""
        rate, braking, now = self.kind.acceleration_mps2, self.kind.braking_mps2, self.speed
        stopping = 2 * braking * self.ends[-1] - TOUCHING_M
        speed = now + rate * ahead_s
        if speed * speed + braking * (2 * self.position + (now + speed) * ahead_s) < stopping:
            return False
        speed = min(speed, max(self._limit_at(self.position + now * ahead_s), now))
        position = self.position + speed * ahead_s - (speed - now) ** 2 / (2 * rate)
        curve, binds_to = self._curves[self.head]
        if curve < stopping and position < binds_to:
            return False
        return speed * speed + 2 * braking * position >= stopping

    def _limit_at(self, position: float) -> float:
        """The limit that binds with the head at a position, on the locked track."""
        first = min(bisect_right(self.ends, position - self.kind.length_m), len(self.ends) - 1)
        last = max(bisect_left(self.ends, position), first)
        return min(self.kind.max_speed_mps, *(s.limit_mps for s in self.track[first : last + 1]))

    def drive(self, stop_at: float, cruise_mps: float) -> None:
        """One second of driving, as fast as `cruise_mps`, the limits and the next stop allow."""
        speed, braking = self.speed, self.kind.braking_mps2
        if self.position + speed / 2 >= stop_at - TOUCHING_M:
            self.position, self.speed = stop_at, 0.0
            return
        rate = self.kind.rate_mps2(speed, self.track[self.head].rise_permille)
        self.speed = min(
            speed + rate * self.performance
            if rate > 0
            else max(speed + rate, min(speed, CREEP_MPS)),
            max(min(self._limit * self.performance, cruise_mps), speed - braking),
        )
        # The second is taken as a whole, so a limit that begins within it binds at its end.
        reach, index = self.position + (speed + self.speed) / 2, self.head
        while index < len(self.track) - 1 and self.ends[index] < reach:
            index += 1
            self.speed = min(self.speed, self.track[index].limit_mps)
        curve = min(self._curves[index][0], 2 * braking * stop_at)
        room = max(curve - braking * (2 * self.position + speed), 0)
        self.speed = min(self.speed, (sqrt(braking * braking + 4 * room) - braking) / 2)
        self.position += (speed + self.speed) / 2

    def move_head(self, least: int = 0) -> list[Step]:
        """The steps that the head has entered since last asked, up to index `least` at least."""
        first, last = self.head, len(self.track) - 1
        while self.head < last and (self.position > self.ends[self.head] or self.head < least):
            self.head += 1
        if self.head == first:
            return []
        self._find_limit()
        return [entry.step for entry in self.track[first + 1 : self.head + 1]]

    def move_tail(self) -> list[LockedStep]:
        """The track that may be freed, now that the tail has moved on."""
        first, rear = self.tail, self.position - self.kind.length_m + TOUCHING_M
        while self.tail < self.head and rear >= self.ends[self.tail]:
            self.tail += 1
        if self.tail == first:
            return []
        self._find_limit()
        return [entry for frees in self._frees[first : self.tail] for entry in frees]

    def _find_limit(self) -> None:
        limits = (entry.limit_mps for entry in self.track[self.tail : self.head + 1])
        self._limit = min(self.kind.max_speed_mps, *limits)


LATE_S = 2  # a driver who is this far behind the advice makes up time
NEAR_M = 1.0


class Waypoint(NamedTuple):
    """To be at `position` at `arrival`, leave at `departure`, and go on at up to `cruise_mps`."""

    position: float
    arrival: float
    departure: float
    cruise_mps: float


class DriverAdvice(deque[Waypoint]):
    """The points ahead, and the last one passed. With none, the driver goes as fast as allowed."""

    def departure(self, position: float) -> float:
        """Until when to wait here."""
        here = (waypoint for waypoint in self if abs(waypoint.position - position) < NEAR_M)
        return max((p.departure for p in here if p.departure > p.arrival), default=-inf)

    def cruise_mps(self, position: float, now: int) -> float:
        """The advised speed, unless that would bring the train to the next point too late."""
        while len(self) > 1 and self[1].position < position + NEAR_M:
            self.popleft()
        if len(self) < 2 or position < self[0].position - NEAR_M or not self[0].cruise_mps:
            return inf
        left_s = (self[1].position - position) / self[0].cruise_mps
        return inf if now + left_s > self[1].arrival + LATE_S else self[0].cruise_mps
