"""What a train describer would say of the simulated railway."""

from collections import deque
from collections.abc import Iterator
from datetime import date
from itertools import count
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.dispatch.state.times import seconds, stamp
from rescheduler.railway.events import Event, Heartbeat, Position, TrainLeft, TrainNamed
from rescheduler.railway.plan import Plan
from rescheduler.simulation.engine.routes import OUTSIDE
from rescheduler.simulation.engine.simulator import Observer, Simulator
from rescheduler.simulation.engine.units import Unit
from rescheduler.simulation.inputs.script import Script
from rescheduler.simulation.policies.plan_follower import PlanFollower

CYCLE_S = 5
IDLE_CYCLE_S = 120
# How often a train is reported while it stays on one section.
RUNNING_S = 30
WAITING_S = 10
LAYOVER_S = 300


class LastReport(NamedTuple):
    time: int
    section: str
    moving: bool


class Describer(Observer):
    """One half of the closed loop: reports come out, a batch at a time, and plans go in.

    A batch begins with a heartbeat at the present time, and nothing in it is later. Every event
    has an id. A train that the script names late is reported under its wrong id until then.
    """

    def __init__(self, script: Script, prefix: str = "sim-") -> None:
        self._follower = PlanFollower()
        self.simulator = Simulator(script, self._follower)
        self.simulator.observer = self
        self.now = script.start
        self._announcements = deque(script.events)
        self._pending: list[Event] = []
        self._reported: dict[Unit, LastReport] = {}
        self._ids = (f"{prefix}{number}" for number in count(1))
        self._begun = False
        self._namings = {e.name: e for e in script.events if isinstance(e, TrainNamed)}

    @property
    def has_events_left(self) -> bool:
        """Whether the trains are done, but an event within the script's span is still untold."""
        end = self.simulator.script.end
        untold = self._announcements and seconds(self._announcements[0].time) < end
        return bool(untold) and not self.simulator.unfinished

    def follow(self, plan: Plan) -> None:
        self._follower.follow(plan)
        self.simulator.wake_all()

    def next_batch(self) -> list[Event]:
        """Lets a little time pass. The first batch is at the start, before anything has moved."""
        if self._begun:
            self.now = self._next_time()
            self.simulator.advance(self.now)
        self._begun = True
        batch: list[Event] = [Heartbeat(time=stamp(self.now)), *self._pending, *self._positions()]
        self._pending = []
        while self._announcements and seconds(self._announcements[0].time) <= self.now:
            event = self._announcements.popleft()
            batch.append(replace(event, time=stamp(seconds(event.time))))
        return [event if event.id else replace(event, id=next(self._ids)) for event in batch]

    def _next_time(self) -> int:
        time: float = self.now + CYCLE_S
        if not self.simulator.present:
            time = max(time, min(self.simulator.next_time, self.now + IDLE_CYCLE_S))
        if self._announcements:
            time = min(time, seconds(self._announcements[0].time))
        return int(time)

    def arrived(self, unit: Unit, now: int) -> None:
        self._pending.append(self._position(unit, now))

    def left(self, unit: Unit, now: int) -> None:
        name, day = self._described(unit, now)
        self._pending.append(TrainLeft(time=stamp(now), train=name, date=day))
        self._reported.pop(unit, None)

    def _described(self, unit: Unit, now: int) -> tuple[str, date]:
        name, day = unit.service.key
        naming = self._namings.get(name)
        return naming.train if naming and now <= seconds(naming.time) else name, day

    def _positions(self) -> Iterator[Position]:
        for unit in self.simulator.present:
            step = unit.motion.track[unit.motion.head].step
            if step is not OUTSIDE and self._is_report_due(unit, step.section):
                yield self._position(unit, self.now)

    def _is_report_due(self, unit: Unit, section: str) -> bool:
        last, moving = self._reported.get(unit), unit.motion.speed > 0
        if last is None or last.moving != moving or (moving and last.section != section):
            return True
        index = unit.standing_at
        laying_over = index is not None and (unit.working.visits[index].due or 0) >= self.now
        return self.now - last.time >= (
            RUNNING_S if moving else LAYOVER_S if laying_over else WAITING_S
        )

    def _position(self, unit: Unit, now: int) -> Position:
        motion = unit.motion
        section = motion.track[motion.head].step.section
        self._reported[unit] = LastReport(now, section, motion.speed > 0)
        name, day = self._described(unit, now)
        return Position(
            time=stamp(now),
            train=name,
            date=day,
            section=section,
            offset_m=round(max(motion.position - motion.ends[motion.head - 1], 0), 1),
            speed_mps=round(motion.speed, 1),
        )
