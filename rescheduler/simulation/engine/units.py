"""A unit of stock as it works through its working."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from rescheduler.railway.network import Step
from rescheduler.simulation.engine.motion import DriverAdvice, LockedStep, Motion
from rescheduler.simulation.engine.routes import Route
from rescheduler.simulation.inputs.draws import Perturbation
from rescheduler.simulation.inputs.workings import Service, Working


class Obstacle(NamedTuple):
    """Why a unit may not go on: for which other unit it waits, or until when, if that is known."""

    reason: str
    unit: "Unit | None" = None
    until: float = inf


NO_WAY = Obstacle("it has been given no way on")


class PendingStop(NamedTuple):
    """A stop within the locked track: the index of its step, and of its visit."""

    step: int
    visit: int


class SetRoute(NamedTuple):
    """When a route was set, the index of its first step, and the unit's `visit` before that."""

    time: int
    step: int
    visit: int


@dataclass(eq=False, slots=True)
class Unit:
    """The first `taken` of `routes` have been locked. The driver may run up to `authority`."""

    working: Working
    perturbations: list[Perturbation]
    motion: Motion
    service: Service
    last_visit: int  # lowered by a cancellation
    routes: Sequence[Route] = ()
    taken: int = 0
    visit: int = 0  # the first that lies beyond the locked track
    authority: float = 0.0
    clearing: deque[tuple[int, float]] = field(default_factory=deque)  # (when, next authority)
    stops: deque[PendingStop] = field(default_factory=deque)
    set_routes: list[SetRoute] = field(default_factory=list)  # since it last turned
    overlap: list[LockedStep] = field(default_factory=list)  # beyond its last route
    last_moved: int = 0
    work_known: int = 0  # since when it has known what to do from the stop where it stands
    suspended: dict[Service, int] = field(default_factory=dict)  # cancelled, until then
    standing_at: int | None = None
    has_turned: bool = False
    arrivals: dict[int, int] = field(default_factory=dict)
    advice: DriverAdvice | None = None
    host: "Unit | None" = None  # whose platform it may share
    obstacle: Obstacle | None = None
    waiting_since: int | None = None
    begun: bool = False
    rolling: bool = False
    gone: bool = False

    @classmethod
    def of(cls, working: Working, perturbations: list[Perturbation]) -> "Unit":
        first = working.services[0]
        return cls(
            working,
            perturbations,
            Motion(working.visits[0].comes_as),
            first,
            len(working.visits) - 1,
        )

    @property
    def name(self) -> str:
        return self.service.key.id

    @property
    def appears(self) -> int:
        """When it really reaches its boundary, or is ready to be put on its platform."""
        late_s = self.perturbations[0].not_before - (self.working.visits[0].due or 0)
        return self.working.start + max(late_s, 0)

    @property
    def next_route(self) -> Route | None:
        return self.routes[self.taken] if self.taken < len(self.routes) else None

    @property
    def locked_steps(self) -> list[Step]:
        """From the tail to the end of the locked track."""
        track = self.motion.track[max(self.motion.tail, 1) :]
        return [step.step for step in track]

    def will_reach(self, visit: int) -> bool:
        """Whether it has yet to arrive at a visit, and is going to."""
        coming = visit not in self.arrivals and visit <= self.last_visit and not self.gone
        return coming and self.working.visits[visit].arriving not in self.suspended
