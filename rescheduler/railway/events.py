"""What the outside world tells us. Unknown fields are ignored."""

import datetime as dt
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from rescheduler.railway.layout import Amount, Name, Positive
from rescheduler.railway.timetable import Call

Instant = Annotated[dt.datetime, Meta(tz=True)]
Lateness = Annotated[float, Meta(ge=-86_400, le=86_400)]


class BaseEvent(Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="type"):
    time: Instant
    id: Name | None = None


class TrainEvent(BaseEvent, frozen=True, kw_only=True):
    """Without a service date, an event is about the train's nearest run."""

    train: Name
    date: dt.date | None = None


class CallDelay(Struct, frozen=True, omit_defaults=True):
    """A train's lateness on leaving a call, or on arriving at its last. None if not known."""

    place: Name
    delay_s: Lateness | None = None


class Delay(TrainEvent, frozen=True, kw_only=True, tag="delay"):
    """The train's whole lateness against the timetable, at `place` or else where it is next due.

    With `calls`, in the train's order, it is a whole forecast, and replaces every earlier delay.
    """

    delay_s: Lateness
    place: Name | None = None
    calls: tuple[CallDelay, ...] = ()

    @property
    def longest_s(self) -> float:
        return max([self.delay_s, *(call.delay_s for call in self.calls if call.delay_s)])


class Position(TrainEvent, frozen=True, kw_only=True, tag="position"):
    """The train's head is `offset_m` past the point where it entered `section`."""

    section: Name
    offset_m: Amount | None = None
    speed_mps: Annotated[float, Meta(ge=0, le=200)] | None = None


class TrainLeft(TrainEvent, frozen=True, kw_only=True, tag="train_left"):
    """The train has left the area, or was taken off the track."""


class TrainCancelled(TrainEvent, frozen=True, kw_only=True, tag="train_cancelled"):
    """The train will not run on. If it is in the area, it keeps the track that it stands on."""


class TrainReinstated(TrainEvent, frozen=True, kw_only=True, tag="train_reinstated"):
    """A cancelled train runs after all."""


class TrainShortened(TrainEvent, frozen=True, kw_only=True, tag="train_shortened"):
    """The train runs only from `starts_at`, or only to `ends_at`. With neither, it runs in full."""

    ends_at: Name | None = None
    starts_at: Name | None = None


class StockChanged(TrainEvent, frozen=True, kw_only=True, tag="stock_changed"):
    """The train is worked by the stock that arrives as `formed_by`, or else by a spare unit."""

    formed_by: Name | None = None


class TrainAdded(TrainEvent, frozen=True, kw_only=True, tag="train_added"):
    """An extra train: a copy of the one named by `like`, `shift_s` later, or one spelt out."""

    like: Name | None = None
    shift_s: Annotated[int, Meta(ge=-172_800, le=172_800)] = 0
    train_type: Name | None = None
    calls: tuple[Call, ...] = ()
    priority: Annotated[int, Meta(ge=1, le=1000)] | None = None
    entry_speed_mps: Amount | None = None


class TrainNamed(TrainEvent, frozen=True, kw_only=True, tag="train_named"):
    """A reported train that the timetable lacks is really the one called `name`."""

    name: Name


class StopSkipped(TrainEvent, frozen=True, kw_only=True, tag="stop_skipped"):
    """The train need not stop at `place`."""

    place: Name


class StopReinstated(TrainEvent, frozen=True, kw_only=True, tag="stop_reinstated"):
    """The train stops at `place` after all."""

    place: Name


class SectionEvent(BaseEvent, frozen=True, kw_only=True):
    """A section may have several closures or restrictions, which are told apart by `start`."""

    section: Name
    start: Instant | None = field(default=None, name="from")


class SectionClosed(SectionEvent, frozen=True, kw_only=True, tag="section_closed"):
    """No train may lock the section, until the given time or until it is reopened."""

    until: Instant | None = None


class SectionReopened(SectionEvent, frozen=True, kw_only=True, tag="section_reopened"):
    """Ends the closures that are in force or, given its `start`, calls one off."""


class SpeedRestriction(SectionEvent, frozen=True, kw_only=True, tag="speed_restriction"):
    """A lower limit on a section. Null lifts it, as a reopening ends a closure.

    With `train_type`, a type or a class of them, it binds only those, and is lifted by itself.
    """

    max_speed_mps: Positive | None
    until: Instant | None = None
    train_type: Name | None = None


class Pin(TrainEvent, frozen=True, kw_only=True, tag="pin"):
    """A dispatcher's order, which stands under the name `pin` until it is lifted.

    `platform` fixes the track at `place`. `via` names sections that the train must use.
    `hold_until` keeps it at `place` (by default, where it next stands or enters). `before`
    names a train that must leave or pass `place` after this one. Where the train calls at `place`
    more than once, `call` says which time, counting from 1: by default, the next.
    """

    pin: Name
    place: Name | None = None
    platform: Name | None = None
    via: tuple[Name, ...] = ()
    hold_until: Instant | None = None
    before: Name | None = None
    call: Annotated[int, Meta(ge=1, le=1000)] | None = None


class PinLifted(BaseEvent, frozen=True, kw_only=True, tag="pin_lifted"):
    pin: Name


class Heartbeat(BaseEvent, frozen=True, kw_only=True, tag="heartbeat"):
    """The feed is alive, and has nothing to report. It moves a feed clock."""


class Exit(Struct, frozen=True, omit_defaults=True):
    """A train that is `due` to leave the sender's area, and is planned to at `time`, on `track`.

    The time of a train that is held is only presumed.
    """

    train: Name
    date: dt.date
    due: Instant
    time: Instant
    track: Name | None = None
    state: Literal["running", "held", "cancelled"] = "running"


class Hold(Struct, frozen=True):
    """The sender cannot take a train, which was offered for `since`, before `until`."""

    train: Name
    date: dt.date
    since: Instant = field(name="from")
    until: Instant
    reason: Annotated[str, Meta(max_length=200)] = ""


class HandOver(BaseEvent, frozen=True, kw_only=True, tag="hand_over"):
    """All that the neighbour `area` has to say of our `boundary`. Trains have the ids and dates
    of the area that they leave. Of two with one time, the higher `seq` is the later.
    """

    area: Name
    boundary: Name
    seq: Annotated[int, Meta(ge=0, le=2**53)] = 0
    exits: tuple[Exit, ...] = ()
    holds: tuple[Hold, ...] = ()


Event = (
    Delay
    | Position
    | TrainLeft
    | TrainCancelled
    | TrainReinstated
    | TrainShortened
    | StockChanged
    | TrainAdded
    | TrainNamed
    | StopSkipped
    | StopReinstated
    | SectionClosed
    | SectionReopened
    | SpeedRestriction
    | Pin
    | PinLifted
    | Heartbeat
    | HandOver
)
