"""One unit of stock on the board: what is known of it, and what is planned for it."""

from collections.abc import Set
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from rescheduler.dispatch.state.trajectory import Times, TrainState, Trajectory
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.paths import Action, Itinerary, TrackState, Tree
from rescheduler.railway.events import Position
from rescheduler.railway.plan import TrainPlan
from rescheduler.solver.graph import FOREVER

if TYPE_CHECKING:
    from rescheduler.dispatch.formulation.costs import CostModel
    from rescheduler.dispatch.formulation.jobs import Offer


class EarliestTime(NamedTuple):
    """A time before which something cannot happen, and why not. A `firm` one is an order."""

    time: int
    why: str
    firm: bool = False


class AmendedSchedule(NamedTuple):
    """A working as events have changed it. `cancelled` is its first service that will not run."""

    itinerary: Itinerary
    unpinned: Itinerary
    bounds: dict[tuple[Action, int], EarliestTime]
    cancelled: Service | None = None
    halts: bool = False


class StepIndex(NamedTuple):
    """A step of a course: its way's number, and its index in the way."""

    way: int
    step: int


class ReportDeadline(NamedTuple):
    """When the unit should be reported further on, and where it is if it is not."""

    time: int
    footing: TrainState | None


UNSEEN = StepIndex(-1, -1)


@dataclass(eq=False)
class Unit:
    """Every field holds a value that is never changed in place, so a shallow copy is a true one."""

    working: Working
    brief: AmendedSchedule
    assumed_before: int

    # The unit starts at the visit `first`, and is `expected` there. At a boundary it is `queued`
    # by that time, or by when it was last overdue. At the visits in `alone` it cannot couple.
    first: int = 0
    expected: int | None = None
    queued: int = 0
    alone: frozenset[int] = frozenset()

    # The last reports taken in, where they put the unit, and where that is in the course. The
    # place is None if the course has since begun anew beyond it.
    reports: tuple[Position, ...] = ()
    seen: TrainState | None = None
    place: StepIndex | None = UNSEEN
    watch: ReportDeadline | None = None

    # The tree grows from `footing`, at which each resource had been locked `since`. A unit is
    # `loose` from when it gets a new footing until it has a course from there. The speed limits
    # of the `outdated` sections have changed since its tree was grown.
    footing: TrainState | None = None
    since: dict[int, int] = field(default_factory=dict)
    history: Times = field(default_factory=dict)
    used: frozenset[int] = frozenset()
    loose: bool = False
    tree: Tree | None = None
    outdated: frozenset[int] = frozenset()
    course: Trajectory | None = None
    committed: int = 0

    # Why it is not planned to its end. A `displaced` unit was reported where another one is.
    held: str = ""
    withdrawn: str = ""
    silent: bool = False
    displaced: bool = False
    over: bool = False
    ended: int = 0

    note: str = ""
    published: frozenset[int] = frozenset()
    parts: tuple[TrainPlan, ...] = ()
    rendered: Trajectory | None = None
    dues: dict[int, int] | None = None
    pricing: "CostModel | None" = None
    offer: "Offer | None" = None

    @property
    def name(self) -> str:
        """The service that the unit forms at the end of what is settled."""
        state = self.state or (self.seen.state if self.seen else None)
        return self.working.running(state.visit if state else self.first + 1).id

    @property
    def state(self) -> TrackState | None:
        """Its state at the end of what is settled. None if it is off the plan, or through."""
        if self.footing is None:
            return None
        if self.loose or not self.committed or self.tree is None or self.course is None:
            return self.footing.state if self.loose or self.tree else None
        option = self.tree.drives["option"][self.course.moves[self.committed - 1]]
        return self.tree.options[int(option)].after

    @property
    def confirmed(self) -> int:
        """How many visits the unit is known to have left behind."""
        return self.seen.state.visit - bool(self.seen.state.standing) if self.seen else 0

    @property
    def times(self) -> Times:
        """When it has done, or is to do, each thing."""
        return self.history if self.loose or not self.course else self.history | self.course.times

    @property
    def end(self) -> int:
        return self.course.end if self.course and not self.loose else FOREVER

    def keeps_off(self, sections: Set[int]) -> bool:
        """Whether its course leads to its end without any of these sections."""
        course = self.course
        return course is not None and course.finished and course.sections.isdisjoint(sections)


def behind(act: Action, visit: int, state: TrackState) -> bool:
    """Whether a unit in a state has done something already."""
    if not state.steps:
        return visit < state.visit - 1
    if act in (Action.APPEAR, Action.ARRIVE):
        return visit < state.visit
    return visit < state.visit - bool(state.standing)
