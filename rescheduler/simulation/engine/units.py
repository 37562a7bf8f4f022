"""A unit of stock as it works through its duty."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from rescheduler.railway.network import Step
from rescheduler.simulation.engine.advice import Advice
from rescheduler.simulation.engine.motion import Motion
from rescheduler.simulation.engine.routes import Hop
from rescheduler.simulation.script.draws import Luck
from rescheduler.simulation.script.workings import Duty, Service


class Obstacle(NamedTuple):
    """Why a unit may not go on: for which other unit it waits, or until when, if that is known."""

    reason: str
    unit: "Unit | None" = None
    until: float = inf


NO_WAY = Obstacle("it has been given no way on")


class Halt(NamedTuple):
    """A stop within the locked track: the index of its stretch, and of its point."""

    stretch: int
    point: int


@dataclass(eq=False, slots=True)
class Unit:
    """The first `taken` of `hops` have been locked. The driver may run up to `authority`."""

    duty: Duty
    luck: list[Luck]
    motion: Motion
    service: Service
    last_point: int  # lowered by a cancellation
    hops: Sequence[Hop] = ()
    taken: int = 0
    point: int = 0  # the first that lies beyond the locked track
    authority: float = 0.0
    clearing: deque[tuple[int, float]] = field(default_factory=deque)  # (when, next authority)
    halts: deque[Halt] = field(default_factory=deque)
    standing_at: int | None = None
    has_turned: bool = False
    arrivals: dict[int, int] = field(default_factory=dict)
    advice: Advice | None = None
    host: "Unit | None" = None  # whose platform it may share
    obstacle: Obstacle | None = None
    waiting_since: int | None = None
    begun: bool = False
    rolling: bool = False
    gone: bool = False

    @classmethod
    def of(cls, duty: Duty, luck: list[Luck]) -> "Unit":
        first = duty.services[0]
        return cls(duty, luck, Motion(first.type), first, len(duty.points) - 1)

    @property
    def name(self) -> str:
        return self.service.key.id

    @property
    def appears(self) -> int:
        """When it really reaches its boundary, or is ready to be put on its platform."""
        late_s = self.luck[0].not_before - (self.duty.points[0].due or 0)
        return self.duty.start + max(late_s, 0)

    @property
    def next_hop(self) -> Hop | None:
        return self.hops[self.taken] if self.taken < len(self.hops) else None

    @property
    def locked_steps(self) -> list[Step]:
        """From the tail to the end of the locked track."""
        track = self.motion.track[max(self.motion.tail, 1) :]
        return [stretch.step for stretch in track]

    def will_reach(self, point: int) -> bool:
        """Whether it has yet to arrive at a point, and is going to."""
        return point not in self.arrivals and point <= self.last_point and not self.gone
