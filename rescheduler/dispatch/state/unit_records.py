"""The immutable records that a unit is made of: what is due, observed, planned and published."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from rescheduler.dispatch.state.trajectory import InitialState, TimedRun, Times, Trajectory
from rescheduler.dispatch.state.workings import Service
from rescheduler.paths import Action, Itinerary, Tree
from rescheduler.railway.events import Position
from rescheduler.railway.plan import TrainPlan


class EarliestTime(NamedTuple):
    """A time before which something cannot happen, and why not. A `firm` one is an order."""

    time: int
    why: str
    firm: bool = False


class AmendedSchedule(NamedTuple):
    """A working as events have changed it. `cancelled` is its first service that will not run."""

    itinerary: Itinerary
    unpinned: Itinerary
    earliest_times: Mapping[tuple[Action, int], EarliestTime]
    cancelled: Service | None = None
    halts: bool = False


class Start(NamedTuple):
    """The visit at which a unit comes into the plan, and when it is `expected` there.

    What it was to do before `assumed_before` is taken as done. At a boundary it is `queued` by
    when it is expected, or by when it was last overdue. It may come `out_of_turn` if it would be
    held for good otherwise. If it is `drawn_in`, it is to come as soon as it can, and wait inside.
    """

    assumed_before: int
    visit: int = 0
    expected: int | None = None
    queued: int = 0
    out_of_turn: bool = False
    drawn_in: bool = False


class StepIndex(NamedTuple):
    """A step of a trajectory: its run's number, and its index in the run."""

    run: int
    step: int


UNSEEN = StepIndex(-1, -1)


class ReportDeadline(NamedTuple):
    """When the unit should be reported further on, and where it is if it is not."""

    time: int
    initial: InitialState | None


class Observed(NamedTuple):
    """The last `reports` taken in, where they put the unit, and where that is in its trajectory.

    `where` is None if the trajectory has since begun anew beyond it. A `silent` unit has been
    overdue for too long. At the visits in `alone`, the facts do not let it couple. A unit that
    has not set off, though it was to, has been `overdue_since` then. One that is overdue at all is
    `unheard`, and `lost` says what shows that it is no longer where it was seen.
    """

    reports: tuple[Position, ...] = ()
    seen: InitialState | None = None
    where: StepIndex | None = UNSEEN
    deadline: ReportDeadline | None = None
    silent: bool = False
    alone: frozenset[int] = frozenset()
    overdue_since: int | None = None
    unheard: bool = False
    lost: str = ""


class Planned(NamedTuple):
    """The `tree` grows from `initial`, at which each resource had been locked `since` some time.

    `history` and `used` are what the unit did, and the resources that it freed, before that. The
    first `committed` moves of the `trajectory` cannot be changed. The speed limits of the
    `outdated` sections have changed since the tree was built.

    A trajectory that ends short of a blockage has a `presumed` one, which goes on once that is
    over. The unit is to stand before it takes the resource, for the visit, in `stands_before`.
    """

    initial: InitialState | None = None
    since: Mapping[int, int] = MappingProxyType({})
    history: Times = MappingProxyType({})
    used: frozenset[int] = frozenset()
    tree: Tree | None = None
    outdated: frozenset[int] = frozenset()
    trajectory: Trajectory | None = None
    committed: int = 0
    presumed: Trajectory | None = None
    stands_before: tuple[int, int] | None = None

    @property
    def runs(self) -> tuple[TimedRun, ...]:
        return self.trajectory.runs if self.trajectory else ()

    @property
    def sections(self) -> frozenset[int]:
        return self.trajectory.sections if self.trajectory else frozenset()


class Published(NamedTuple):
    """The unit's parts of the last plan, the trajectory that they show, and its last full route."""

    parts: tuple[TrainPlan, ...] = ()
    trajectory: Trajectory | None = None
    sections: frozenset[int] = frozenset()
