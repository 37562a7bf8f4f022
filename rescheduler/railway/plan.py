"""What we publish. All times are whole seconds in UTC."""

import datetime as dt

from msgspec import UNSET, Struct, UnsetType, field

from rescheduler.railway.events import Pin, StockChanged, TrainShortened
from rescheduler.railway.layout import Direction
from rescheduler.railway.timetable import Train

PLAN_VERSION = 1
# How a warning begins if trains were set aside for a fault of our own.
INTERNAL_FAULT = "Internal fault"
ROUTE_GIVEN_BACK = "gives back its route, since no way on was found while it kept that"


class Lock(Struct, frozen=True):
    """A half-open span in which a section is the train's alone. `until` is null if unknown."""

    section: str
    since: dt.datetime = field(name="from")
    until: dt.datetime | None


class Waypoint(Struct, frozen=True):
    """The head of the train, `distance_m` from the start of its run's first section.

    The train arrives at `speed_mps`, and waits only if that is 0. It goes on to the next
    waypoint as fast as its rates and the limits allow, but no faster than `cruise_mps`. That
    takes the time between the two, rounded up to a second. `departure` is null if it stays.
    """

    distance_m: float
    arrival: dt.datetime
    departure: dt.datetime | None
    speed_mps: float
    cruise_mps: float


class Run(Struct, frozen=True):
    """The speed advice for a train's way in one direction. Each reversal begins another run.

    `sections` begins with the rearmost one under the train at the first waypoint, which is run
    in `direction`, and ends with the last one locked. A train that leaves the area has a waypoint
    at the boundary, and a last one a train's length beyond it. `restricted_mps` has the speed
    restrictions that the advice keeps to, among them any that came too late to bind the train.
    `length_m` is the train's, if that is not its type's. A change of length begins another run,
    and so does the first stop after a restriction that the train could not slow for.
    """

    sections: tuple[str, ...]
    direction: Direction
    points: tuple[Waypoint, ...]
    restricted_mps: dict[str, float] = field(default_factory=dict)
    length_m: float | UnsetType = UNSET


class PlannedCall(Struct, frozen=True):
    """A call of the timetable, as now expected. What the plan does not reach is null."""

    place: str
    platform: str | None
    planned_platform: str | None
    stop: bool
    planned_arrival: dt.datetime | None
    planned_departure: dt.datetime | None
    arrival: dt.datetime | None
    departure: dt.datetime | None


class Wait(Struct, frozen=True):
    """A stand beyond the timetable's: at a signal or a platform, or outside a boundary."""

    at: str
    since: dt.datetime = field(name="from")
    until: dt.datetime | None
    reason: str = ""


class TrainPlan(Struct, frozen=True):
    """One train's part of a plan.

    `runs` start at the entry, or where the train was last found off its plan. `locks` cover them.
    At a turnaround, the next service takes over the locks at the moment of arrival. `calls` has
    one item for each call of the timetable. `delay_s` is the lateness at the train's end.
    `reported_delay_s` is the lateness last reported. If it is negative, the entry may be early.
    """

    id: str
    date: dt.date
    type: str
    delay_s: int
    locks: tuple[Lock, ...]
    calls: tuple[PlannedCall, ...]
    waits: tuple[Wait, ...]
    runs: tuple[Run, ...]
    changes: tuple[str, ...] = ()
    reported_delay_s: int = 0


class Held(Struct, frozen=True):
    """A train with no way through. If it is in the area, `trains` has its locks too."""

    id: str
    date: dt.date
    reason: str


class Withdrawn(Struct, frozen=True):
    """A train that needs no plan any more: it is cancelled, has left, or has been given up."""

    id: str
    date: dt.date
    reason: str


class Closure(Struct, frozen=True):
    """Binds every lock that is taken at or after `since`."""

    section: str
    since: dt.datetime = field(name="from")
    until: dt.datetime | None = None


class Restriction(Struct, frozen=True, omit_defaults=True):
    """Binds every train that locks the section at or after `since`, and before `until`.

    With `train_type`, it binds only the trains of that type or class.
    """

    section: str
    since: dt.datetime = field(name="from")
    max_speed_mps: float
    until: dt.datetime | None = None
    train_type: str | None = None


class BrokenConnection(Struct, frozen=True):
    """`train` leaves `place` without the passengers of `feeder`, or the two fail to couple."""

    train: str
    date: dt.date
    feeder: str
    place: str


class Plan(Struct, frozen=True, kw_only=True):
    """A conflict-free routing of every train within the horizon, and the facts it rests on.

    Every train that is due to start from `time` to `horizon` is in `trains`, `held` or `withdrawn`.
    """

    version: int = PLAN_VERSION
    area: str
    seq: int
    time: dt.datetime
    horizon: dt.datetime | None = None
    cause: tuple[str, ...] = ()
    cost: int
    lower_bound: int
    optimal: bool
    solve_ms: int
    trains: tuple[TrainPlan, ...]
    held: tuple[Held, ...] = ()
    withdrawn: tuple[Withdrawn, ...] = ()
    warnings: tuple[str, ...] = ()
    closures: tuple[Closure, ...] = ()
    restrictions: tuple[Restriction, ...] = ()
    pins: tuple[Pin, ...] = ()
    added: tuple[Train, ...] = ()
    broken_connections: tuple[BrokenConnection, ...] = ()
    shortened: tuple[TrainShortened, ...] = ()
    stock: tuple[StockChanged, ...] = ()
