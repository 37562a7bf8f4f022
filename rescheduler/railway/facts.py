"""All that events have told us. The same events give the same facts, in any order."""

import datetime as dt
from functools import lru_cache
from typing import TypeVar

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from rescheduler.railway.events import (
    BaseEvent,
    Delay,
    Event,
    HandOver,
    Pin,
    PinLifted,
    Position,
    SectionClosed,
    SectionEvent,
    SectionReopened,
    SpeedRestriction,
    StockChanged,
    StopReinstated,
    StopSkipped,
    TrainCancelled,
    TrainEvent,
    TrainLeft,
    TrainReinstated,
    TrainShortened,
)
from rescheduler.railway.timetable import Train

FACTS_VERSION = 1
# A train may be reported in several short sections within one second.
MOST_POSITIONS = 8
RUN_KEYS_KEPT = 2048  # Writing a date is slow, and each plan asks for the same keys many times.
_LONG_AGO = dt.datetime.fromtimestamp(0, dt.UTC)
_TABLES = (
    "trains",
    "added",
    "closures",
    "restrictions",
    "lifted",
    "pins",
    "shortened",
    "stock",
    "hand_overs",
)

Fact = TypeVar("Fact", bound=BaseEvent)


class Forecast(Delay, frozen=True, kw_only=True, tag="forecast"):
    """A train's lateness at its entry, by the plan of the neighbour `area`. Any delay beats it.

    If that area has `cancelled` the train, this says when we heard of it.
    """

    area: str
    track: str | None = None
    held: bool = False
    cancelled: dt.datetime | None = None


class ExitHold(Struct, frozen=True):
    """The neighbour `area`, beyond the boundary `place`, cannot take a train before `until`."""

    area: str
    place: str
    until: dt.datetime
    reason: str


class TrainFacts(Struct, frozen=True, omit_defaults=True):
    """`positions` are the newest, all of one time. `delays` has the newest for each place, and
    the newest whole forecast, after any that a neighbour has handed over.

    `skipped` and `cancelled` are what holds now, and the fields after `left` are what they follow
    from. A train is `seen_running` if that was what reinstated it. A `misdated` report was given
    up, because an older one that came after it had the train further on.
    """

    train: str
    date: dt.date
    positions: tuple[Position, ...] = ()
    delays: tuple[Delay | Forecast, ...] = ()
    skipped: tuple[str, ...] = ()
    cancelled: dt.datetime | None = None
    left: dt.datetime | None = None
    stops: tuple[StopSkipped | StopReinstated, ...] = ()
    last_cancelled: dt.datetime | None = None
    reinstated: dt.datetime | None = None
    seen_running: bool = False
    misdated: Position | None = None
    exit_hold: ExitHold | None = None

    @property
    def forecast(self) -> Forecast | None:
        return self.delays[0] if self.delays and isinstance(self.delays[0], Forecast) else None

    @property
    def reported_delays(self) -> tuple[Delay, ...]:
        return self.delays[1:] if self.forecast else self.delays


class AddedTrain(Struct, frozen=True, omit_defaults=True):
    """A train that was added for one day.

    One that was only reported has `presumed` calls, and may since have been `named` as another run.
    """

    date: dt.date
    train: Train
    presumed: bool = False
    named: tuple[str, dt.date] | None = None


class Facts(Struct, kw_only=True):
    """A lifted closure, restriction or pin is kept, so that a late copy cannot bring it back.

    `lifted` says when all the closures, or all the restrictions, of a section were last ended.
    `hand_overs` has the newest for each boundary.
    """

    version: int = FACTS_VERSION
    time: dt.datetime
    trains: dict[str, TrainFacts] = field(default_factory=dict)
    added: dict[str, AddedTrain] = field(default_factory=dict)
    closures: dict[str, SectionClosed | SectionReopened] = field(default_factory=dict)
    restrictions: dict[str, SpeedRestriction] = field(default_factory=dict)
    pins: dict[str, Pin | PinLifted] = field(default_factory=dict)
    lifted: dict[str, dt.datetime] = field(default_factory=dict)
    shortened: dict[str, TrainShortened] = field(default_factory=dict)
    stock: dict[str, StockChanged] = field(default_factory=dict)
    hand_overs: dict[str, HandOver] = field(default_factory=dict)

    def copy(self) -> "Facts":
        return replace(self, **{name: dict(getattr(self, name)) for name in _TABLES})

    def in_order(self) -> "Facts":
        """A copy that does not show in which order the events came."""
        return replace(self, **{n: dict(sorted(getattr(self, n).items())) for n in _TABLES})

    def of(self, train: str, date: dt.date) -> TrainFacts:
        return self.trains.get(run_key(train, date)) or TrainFacts(train, date)

    def standing_pins(self) -> list[Pin]:
        return [pin for _, pin in sorted(self.pins.items()) if isinstance(pin, Pin)]

    def standing_closures(self) -> list[SectionClosed]:
        """Those that have not been called off, though their time may be past or yet to come."""
        closures = (e for _, e in sorted(self.closures.items()) if isinstance(e, SectionClosed))
        return [closure for closure in closures if self._stands(closure)]

    def standing_restrictions(self) -> list[SpeedRestriction]:
        restrictions = (e for _, e in sorted(self.restrictions.items()) if e.max_speed_mps)
        return [restriction for restriction in restrictions if self._stands(restriction)]

    def _stands(self, event: SectionEvent) -> bool:
        lifted = self.lifted.get(_lifting_key(event))
        return event.start is None or lifted is None or lifted < max(event.time, event.start)

    def record(self, event: Event) -> bool:
        """Take in a checked event, whose train has its date. Returns whether it was news."""
        event = replace(event, id=None)
        if isinstance(event, SectionClosed | SectionReopened):
            return _keep_newest(self.closures, section_key(event), event) | self._lift(event)
        if isinstance(event, SpeedRestriction):
            return _keep_newest(self.restrictions, section_key(event), event) | self._lift(event)
        if isinstance(event, Pin | PinLifted):
            return _keep_newest(self.pins, event.pin, event)
        if not isinstance(event, TrainEvent) or event.date is None:
            return False
        if isinstance(event, TrainShortened):
            return _keep_newest(self.shortened, run_key(event.train, event.date), event)
        if isinstance(event, StockChanged):
            return _keep_newest(self.stock, run_key(event.train, event.date), event)
        known = self.of(event.train, event.date)
        learnt = _with(known, event)
        if learnt != known:
            self.trains[run_key(event.train, event.date)] = learnt
        return learnt != known

    def _lift(self, event: SectionEvent) -> bool:
        last = self.lifted.get(key := _lifting_key(event))
        news = is_lifting(event) and event.start is None and (last is None or last < event.time)
        if news:
            self.lifted[key] = event.time
        return news

    def forget(self, before: dt.date, keep: set[str]) -> None:
        """Drop what concerns earlier service dates, but for the runs in `keep`."""
        for table in (self.trains, self.added, self.shortened, self.stock):
            for key in [key for key, fact in table.items() if fact.date and fact.date < before]:
                if key not in keep:
                    del table[key]
        for events in (self.closures, self.restrictions):
            for key in [key for key, event in events.items() if self._is_over(event, before)]:
                del events[key]
        for name, pin in list(self.pins.items()):
            if isinstance(pin, PinLifted):
                stale = pin.time.date() < before
            else:
                date = pin.date or pin.time.date()
                stale = date < before and run_key(pin.train, date) not in keep
            if stale:
                del self.pins[name]

    def _is_over(
        self, event: SectionClosed | SectionReopened | SpeedRestriction, before: dt.date
    ) -> bool:
        """Whether an event with a start had ended, or been called off, before a date."""
        if event.start is None:
            return False
        end = None if isinstance(event, SectionReopened) else event.until
        if isinstance(event, SectionReopened) or is_lifting(event) or not self._stands(event):
            end = max(event.start, event.time)
        return end is not None and end.date() < before


@lru_cache(RUN_KEYS_KEPT)
def run_key(train: str, date: dt.date) -> str:
    return f"{date}/{train}"


def section_key(event: SectionEvent) -> str:
    """Two events with the same key are about the same closure, or the same restriction."""
    subject = _subject_of(event)
    return f"{event.start.timestamp():.0f}/{subject}" if event.start else subject


def _subject_of(event: SectionEvent) -> str:
    trains = event.train_type if isinstance(event, SpeedRestriction) else None
    return f"{event.section}\n{trains}" if trains else event.section


def is_lifting(event: SectionEvent) -> bool:
    no_limit = isinstance(event, SpeedRestriction) and event.max_speed_mps is None
    return no_limit or isinstance(event, SectionReopened)


def _lifting_key(event: SectionEvent) -> str:
    kind = "restrictions" if isinstance(event, SpeedRestriction) else "closures"
    return f"{kind}/{_subject_of(event)}"


def _rank(event: BaseEvent) -> tuple[dt.datetime, bool, float, bytes]:
    """Of two events of one time, a lifting wins, and so does the longer delay."""
    lifts = isinstance(event, SectionReopened | PinLifted | StopReinstated)
    delay_s = event.delay_s if isinstance(event, Delay) else 0.0
    return event.time, lifts, delay_s, msgspec.json.encode(event)


def _keep_newest(table: dict[str, Fact], key: str, event: Fact) -> bool:
    news = key not in table or _rank(event) > _rank(table[key])
    if news:
        table[key] = event
    return news


def _subject(delay: Delay) -> str:
    return "calls" if delay.calls else f"at {delay.place or ''}"


def _with(known: TrainFacts, event: TrainEvent) -> TrainFacts:
    if isinstance(event, Position) and event != known.misdated:
        if not known.positions or event.time > known.positions[0].time:
            return replace(known, positions=(event,))
        if event.time == known.positions[0].time and event not in known.positions:
            together = sorted((*known.positions, event), key=_rank)
            return replace(known, positions=tuple(together[-MOST_POSITIONS:]))
    elif isinstance(event, Delay):
        delays = {_subject(delay): delay for delay in known.reported_delays}
        _keep_newest(delays, _subject(event), event)
        handed = known.delays[:1] if known.forecast else ()
        return replace(known, delays=(*handed, *sorted(delays.values(), key=_rank)))
    elif isinstance(event, StopSkipped | StopReinstated):
        stops = {stop.place: stop for stop in known.stops}
        _keep_newest(stops, event.place, event)
        made = {place for place, stop in stops.items() if isinstance(stop, StopReinstated)}
        skipped = tuple(sorted({*known.skipped, event.place} - made))
        return replace(known, skipped=skipped, stops=tuple(stops[p] for p in sorted(stops)))
    elif isinstance(event, TrainCancelled):
        last = max(event.time, known.last_cancelled or known.cancelled or event.time)
        first = min(event.time, known.cancelled or event.time)
        return _settled(replace(known, cancelled=first, last_cancelled=last))
    elif isinstance(event, TrainReinstated) and event.time > (known.reinstated or _LONG_AGO):
        cancelled = known.last_cancelled or known.cancelled
        return _settled(
            replace(known, last_cancelled=cancelled, reinstated=event.time, seen_running=False)
        )
    elif isinstance(event, TrainLeft):
        return replace(known, left=max(event.time, known.left or event.time))
    return known


def _settled(known: TrainFacts) -> TrainFacts:
    """A train that was reinstated is cancelled only if that was said again afterwards."""
    if known.reinstated is None:
        return known
    again = (known.last_cancelled or _LONG_AGO) > known.reinstated
    return replace(known, cancelled=known.last_cancelled if again else None)
