"""All that events have told us. The same events give the same facts, in any order."""

import datetime as dt
from typing import TypeVar

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from rescheduler.railway.events import (
    BaseEvent,
    Delay,
    Event,
    Pin,
    PinLifted,
    Position,
    SectionClosed,
    SectionReopened,
    SpeedRestriction,
    StopSkipped,
    TrainCancelled,
    TrainEvent,
    TrainLeft,
)
from rescheduler.railway.timetable import Train

FACTS_VERSION = 1
# A train may be reported in several short sections within one second.
MOST_POSITIONS = 8
_TABLES = "trains", "added", "closures", "restrictions", "pins"

Fact = TypeVar("Fact", bound=BaseEvent)


class TrainFacts(Struct, frozen=True, omit_defaults=True):
    """`positions` are the newest, all of one time. `delays` has the newest for each place."""

    train: str
    date: dt.date
    positions: tuple[Position, ...] = ()
    delays: tuple[Delay, ...] = ()
    skipped: tuple[str, ...] = ()
    cancelled: dt.datetime | None = None
    left: dt.datetime | None = None


class AddedTrain(Struct, frozen=True):
    """A train that was added for one day."""

    date: dt.date
    train: Train


class Facts(Struct, kw_only=True):
    """A lifted closure, restriction or pin is kept, so that a late copy cannot bring it back."""

    version: int = FACTS_VERSION
    time: dt.datetime
    trains: dict[str, TrainFacts] = field(default_factory=dict)
    added: dict[str, AddedTrain] = field(default_factory=dict)
    closures: dict[str, SectionClosed | SectionReopened] = field(default_factory=dict)
    restrictions: dict[str, SpeedRestriction] = field(default_factory=dict)
    pins: dict[str, Pin | PinLifted] = field(default_factory=dict)

    def copy(self) -> "Facts":
        return replace(self, **{name: dict(getattr(self, name)) for name in _TABLES})

    def in_order(self) -> "Facts":
        """A copy that does not show in which order the events came."""
        return replace(self, **{n: dict(sorted(getattr(self, n).items())) for n in _TABLES})

    def of(self, train: str, date: dt.date) -> TrainFacts:
        return self.trains.get(run_key(train, date)) or TrainFacts(train, date)

    def standing_pins(self) -> list[Pin]:
        return [pin for _, pin in sorted(self.pins.items()) if isinstance(pin, Pin)]

    def record(self, event: Event) -> bool:
        """Take in a checked event, whose train has its date. Returns whether it was news."""
        event = replace(event, id=None)
        if isinstance(event, SectionClosed | SectionReopened):
            return _keep_newest(self.closures, event.section, event)
        if isinstance(event, SpeedRestriction):
            return _keep_newest(self.restrictions, event.section, event)
        if isinstance(event, Pin | PinLifted):
            return _keep_newest(self.pins, event.pin, event)
        if not isinstance(event, TrainEvent) or event.date is None:
            return False
        known = self.of(event.train, event.date)
        learnt = _with(known, event)
        if learnt != known:
            self.trains[run_key(event.train, event.date)] = learnt
        return learnt != known

    def forget(self, before: dt.date, keep: set[str]) -> None:
        """Drop what concerns earlier service dates, but for the runs in `keep`."""
        for table in (self.trains, self.added):
            for key in [key for key, fact in table.items() if fact.date < before]:
                if key not in keep:
                    del table[key]
        for name, pin in list(self.pins.items()):
            if isinstance(pin, PinLifted):
                stale = pin.time.date() < before
            else:
                date = pin.date or pin.time.date()
                stale = date < before and run_key(pin.train, date) not in keep
            if stale:
                del self.pins[name]


def run_key(train: str, date: dt.date) -> str:
    return f"{date}/{train}"


def _rank(event: BaseEvent) -> tuple[dt.datetime, bool, float, bytes]:
    """Of two events of one time, a lifting wins, and so does the longer delay."""
    lifts = isinstance(event, SectionReopened | PinLifted)
    delay_s = event.delay_s if isinstance(event, Delay) else 0.0
    return event.time, lifts, delay_s, msgspec.json.encode(event)


def _keep_newest(table: dict[str, Fact], key: str, event: Fact) -> bool:
    news = key not in table or _rank(event) > _rank(table[key])
    if news:
        table[key] = event
    return news


def _with(known: TrainFacts, event: TrainEvent) -> TrainFacts:
    if isinstance(event, Position):
        if not known.positions or event.time > known.positions[0].time:
            return replace(known, positions=(event,))
        if event.time == known.positions[0].time and event not in known.positions:
            together = sorted((*known.positions, event), key=_rank)
            return replace(known, positions=tuple(together[-MOST_POSITIONS:]))
    elif isinstance(event, Delay):
        delays = {delay.place or "": delay for delay in known.delays}
        _keep_newest(delays, event.place or "", event)
        return replace(known, delays=tuple(sorted(delays.values(), key=_rank)))
    elif isinstance(event, StopSkipped):
        return replace(known, skipped=tuple(sorted({*known.skipped, event.place})))
    elif isinstance(event, TrainCancelled):
        return replace(known, cancelled=min(event.time, known.cancelled or event.time))
    elif isinstance(event, TrainLeft):
        return replace(known, left=max(event.time, known.left or event.time))
    return known
