"""What a unit does at a visit, and how that may have to wait for what another does."""

from itertools import chain
from typing import NamedTuple

from rescheduler.dispatch.state.unit import Stage, Unit, behind
from rescheduler.dispatch.state.workings import Service
from rescheduler.paths import Action, VisitKind
from rescheduler.paths.itinerary import NO_SECTION
from rescheduler.paths.steps import section_of
from rescheduler.solver.graph import FOREVER


class Operation(NamedTuple):
    """Something that a unit does at a visit, on one section or connection if `which` is given."""

    unit: Unit
    action: Action
    visit: int
    which: int | None = None

    @property
    def choices(self) -> dict[int, list[int]]:
        labelled = self.unit.planned.tree.labelled if self.unit.planned.tree else {}
        choices = labelled.get((self.action, self.visit), {})
        return choices if self.which is None else {self.which: choices.get(self.which, [])}

    @property
    def marks(self) -> tuple[int, ...]:
        return tuple(chain(*self.choices.values()))

    def planned(self) -> int | None:
        """When the unit's trajectory has it done."""
        return self.unit.times.get((self.action, self.visit), (None,))[0]

    def done(self) -> tuple[int, int] | None:
        """When and where, if it is settled. What was done unseen was done long ago."""
        unit, state = self.unit, self.unit.state
        if state and not behind(self.action, self.visit, state):
            return None
        if state and self.action is Action.CLEAR and unit.planned.tree:
            leg = unit.planned.tree.legs[self.visit + 1]
            if state.visit <= leg.last and any(section_of(s) in leg.shared for s in state.steps):
                return None
        unseen = (
            unit.planned.initial
            or unit.withdrawn
            or unit.stage is Stage.FINISHED
            or self.visit < unit.confirmed
        )
        return unit.times.get((self.action, self.visit), (-FOREVER, NO_SECTION) if unseen else None)


class Dependency(NamedTuple):
    """`then` comes `gap` after `first`. If it is `needed`, `then` cannot happen without it.

    `waiting_marks` are the marks of `then` that must wait, if those are not its own. One from a
    guest `back` to its host closes a ring, since the guest waits for the host too.
    """

    first: Operation
    then: Operation
    gap: int
    why: str
    needed: bool = True
    same_platform: bool = False
    waiting_marks: tuple[int, ...] = ()
    back: bool = False

    @property
    def marks(self) -> tuple[int, ...]:
        return self.waiting_marks or self.then.marks


def coming(unit: Unit, visit: int) -> Operation:
    """A unit that comes into the plan at a stop does not arrive there, but appears."""
    arrives = Operation(unit, Action.ARRIVE, visit)
    appears = visit == unit.start.visit and not arrives.marks and arrives.planned() is None
    return Operation(unit, Action.APPEAR, visit) if appears else arrives


def lapsed(operation: Operation) -> bool:
    """Whether the operation is called off, so that nobody should wait for it."""
    schedule = operation.unit.schedule
    cancelled = schedule.cancelled is not None and operation.visit > schedule.cancelled.first
    skipped = not cancelled and schedule.itinerary.visits[operation.visit].kind is VisitKind.PASS
    return cancelled or (skipped and operation.action is Action.ARRIVE)


def arrives_at(service: Service, place: str) -> bool:
    """A shortened service may no longer bring passengers to a place."""
    return any(visit > service.first for visit in service.visits_to(place))


def meeting(service: Service, place: str, *, arriving: bool) -> int:
    """The service's first visit at which it arrives at a place, or leaves it."""
    visits = service.visits_to(place)
    return next(
        (v for v in visits if v != (service.first if arriving else service.last)), visits[0]
    )
