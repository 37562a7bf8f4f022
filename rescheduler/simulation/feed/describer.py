"""What a train describer would say of the simulated railway."""

from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.railway.events import Event, Heartbeat, Position, TrainLeft
from rescheduler.railway.plan import Plan
from rescheduler.simulation.engine.outcome import Observer
from rescheduler.simulation.engine.routes import OUTSIDE
from rescheduler.simulation.engine.units import Unit
from rescheduler.simulation.engine.world import World
from rescheduler.simulation.policies.plan_follower import Follower
from rescheduler.simulation.script.script import Script
from rescheduler.simulation.script.workings import moment, seconds

CYCLE_S = 5
IDLE_CYCLE_S = 120
# How often a train is reported while it stays on one section.
RUNNING_S = 30
WAITING_S = 10
LAYOVER_S = 300


class Sighting(NamedTuple):
    time: int
    section: str
    moving: bool


class Feed(Observer):
    """One half of the closed loop: reports come out, a batch at a time, and plans go in.

    A batch begins with a heartbeat at the present time, and nothing in it is later. Every event
    has an id.
    """

    def __init__(self, script: Script, prefix: str = "sim-") -> None:
        self._follower = Follower()
        self.world = World(script, self._follower)
        self.world.observer = self
        self.now = script.start
        self._announcements = deque(script.events)
        self._news: list[Event] = []
        self._seen: dict[Unit, Sighting] = {}
        self._ids = (f"{prefix}{number}" for number in count(1))
        self._begun = False

    @property
    def has_postscript(self) -> bool:
        """Whether the trains are done, but an event within the script's span is still untold."""
        untold = (
            self._announcements and seconds(self._announcements[0].time) < self.world.script.end
        )
        return bool(untold) and not self.world.unfinished

    def follow(self, plan: Plan) -> None:
        self._follower.follow(plan)
        self.world.stir()

    def next_batch(self) -> list[Event]:
        """Lets a little time pass. The first batch is at the start, before anything has moved."""
        if self._begun:
            self.now = self._next_time()
            self.world.advance(self.now)
        self._begun = True
        batch: list[Event] = [Heartbeat(time=moment(self.now)), *self._news, *self._positions()]
        self._news = []
        while self._announcements and seconds(self._announcements[0].time) <= self.now:
            event = self._announcements.popleft()
            batch.append(replace(event, time=moment(seconds(event.time))))
        return [event if event.id else replace(event, id=next(self._ids)) for event in batch]

    def _next_time(self) -> int:
        time: float = self.now + CYCLE_S
        if not self.world.present:
            time = max(time, min(self.world.next_time, self.now + IDLE_CYCLE_S))
        if self._announcements:
            time = min(time, seconds(self._announcements[0].time))
        return int(time)

    def arrived(self, unit: Unit, now: int) -> None:
        self._news.append(self._position(unit, now))

    def left(self, unit: Unit, now: int) -> None:
        name, day = unit.service.key
        self._news.append(TrainLeft(time=moment(now), train=name, date=day))
        self._seen.pop(unit, None)

    def _positions(self) -> Iterator[Position]:
        for unit in self.world.present:
            step = unit.motion.track[unit.motion.head].step
            if step is not OUTSIDE and self._is_news(unit, step.section):
                yield self._position(unit, self.now)

    def _is_news(self, unit: Unit, section: str) -> bool:
        seen, moving = self._seen.get(unit), unit.motion.speed > 0
        if seen is None or seen.moving != moving or (moving and seen.section != section):
            return True
        index = unit.standing_at
        resting = index is not None and (unit.duty.points[index].due or 0) >= self.now
        return self.now - seen.time >= (
            RUNNING_S if moving else LAYOVER_S if resting else WAITING_S
        )

    def _position(self, unit: Unit, now: int) -> Position:
        motion = unit.motion
        section = motion.track[motion.head].step.section
        self._seen[unit] = Sighting(now, section, motion.speed > 0)
        return Position(
            time=moment(now),
            train=unit.service.key.id,
            date=unit.service.key.date,
            section=section,
            offset_m=round(max(motion.position - motion.ends[motion.head - 1], 0), 1),
            speed_mps=round(motion.speed, 1),
        )
