"""What a tree is built from: the places that a train visits, and where it is now.

No clock time, priority or planned platform is here, so that many trains can share one tree.
Sections are numbered as in the layout, and steps as in `steps`.
"""

from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

from rescheduler.railway.layout import Traction, TrainType

NO_STOP = NO_SECTION = -1


class Dynamics(NamedTuple):
    """What the track needs to know of a train type. `kind` is the type, if more of it matters."""

    length_m: float
    max_speed_mps: float
    acceleration_mps2: float
    braking_mps2: float
    kind: TrainType | None = None

    @classmethod
    def of(cls, kind: TrainType, named: Collection[str] = ()) -> "Dynamics":
        """Types with the same figures share their trees, unless the layout has `named` them."""
        rates = kind.acceleration_mps2, kind.braking_mps2
        return cls(
            kind.length_m,
            kind.max_speed_mps,
            *rates,
            kind if kind.likely or kind.traction or kind.is_among(named) else None,
        )

    @property
    def calibrated(self) -> bool:
        return bool(self.kind and self.kind.likely)

    @property
    def traction(self) -> Traction | None:
        return self.kind.traction if self.kind else None

    def braking_m(self, speed_mps: float) -> float:
        return speed_mps * speed_mps / (2 * self.braking_mps2)


class VisitKind(IntEnum):
    ENTRY = 0
    PASS = 1
    STOP = 2
    EXIT = 3


class Visit(NamedTuple):
    """A call at any one of `sections`, from which the train runs on with `dynamics`.

    A `guest` does not lock the platform, since the train that it joins or splits from holds it.
    `choices` counts the connections that may be broken here.
    """

    kind: VisitKind
    sections: tuple[int, ...]
    dynamics: Dynamics
    dwell_s: int = 0
    reversal_s: int = 0
    reverse: bool = False
    guest: bool = False
    choices: int = 0


class Via(NamedTuple):
    """A section that must be used on the way to one of the visits `first` to `last`."""

    section: int
    first: int
    last: int


class Itinerary(NamedTuple):
    """The visits of one unit of stock, over all the services that it forms."""

    visits: tuple[Visit, ...]
    via: frozenset[Via] = frozenset()


class TrackState(NamedTuple):
    """A train on the track, on its way to `visit`.

    `steps` run from the rearmost section still locked to the end of the train's authority, and
    are empty off the track. The head is `head_m` from the start of the first. `stop` is the step
    at whose end it will make its next stop or leave. `standing` is 1 while it waits at the visit
    before, and counts on with each connection that it then keeps or breaks. With `overlap`, it
    also has that of the signal at which its authority ends.
    """

    visit: int
    steps: tuple[int, ...] = ()
    head_m: float = 0.0
    stop: int = NO_STOP
    standing: int = 0
    overlap: bool = False


class Action(IntEnum):
    """Entering the area and passing a place are departures. Leaving the area is an arrival.

    A train that has split from another is about to CLEAR the platform that the two shared.
    """

    APPEAR = 0
    ARRIVE = 1
    DEPART = 2
    KEEP = 3
    BREAK = 4
    CLEAR = 5


class Label(NamedTuple):
    """What happens as a move starts. `which` is the section, or the connection's number."""

    action: Action
    visit: int
    which: int


class Detail(NamedTuple):
    """How much is merged. With zeros, nothing is: each path has nodes of its own.

    If `most_moves` is given, a tree that needs more raises TreeTooLarge.
    """

    merge_m: float = 1000.0
    speed_class_mps: float = 10.0
    most_moves: int = 0
