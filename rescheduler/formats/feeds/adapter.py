"""What every feed adapter is, and what they share."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar, TypeVar

import msgspec

from rescheduler.formats.feeds.names import Names
from rescheduler.formats.native.events import YEARS, check_size, decode_event
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event
from rescheduler.railway.scenario import Scenario, TrainIndex
from rescheduler.railway.timetable import Train

MAX_FEED_BYTES = 32 * 2**20
MOST_FAULTS = 20  # of one message, that are reported one by one
LAST_SECOND = int(dt.datetime(YEARS.stop, 1, 1, tzinfo=dt.UTC).timestamp())

T = TypeVar("T")


class Adapter(ABC):
    """Translates one feed for one area."""

    topics: ClassVar[tuple[str, ...]] = ()  # unless the configuration names others
    has_positions: ClassVar[bool] = False

    def __init__(self, scenario: Scenario, names: Names) -> None:
        self.scenario = scenario
        self.names = names
        self.trains = {name: t for t in scenario.trains for name in (t.id, t.number)}
        self.timetable = TrainIndex(scenario.trains)
        self.topic = ""  # of the message in hand

    @abstractmethod
    def translate(self, payload: bytes, now: dt.datetime) -> Sequence[Event | EventError]:
        """A message's news of this area, often none. Raises EventError if it cannot be read.

        An EventError among the events refuses one part of the message, and the rest is taken.
        """

    def recall(self, events: Iterable[Event]) -> None:  # noqa: B027
        """After a restart, the journal's latest events from all sources, oldest first."""

    def read(self, payload: bytes, now: dt.datetime, topic: str = "") -> list[Event | EventError]:
        """Translate a message, and hold each of its events to the rules for our own."""
        self.topic = topic
        try:
            check_size(payload, MAX_FEED_BYTES)
            return [_checked(event) for event in self.translate(payload, now)]
        except EventError as error:
            return [error]

    def trains_named(self, name: str) -> list[Train]:
        """Those of ours that go by a name in the feed."""
        ours = self.names.namesakes.get(name) or [self.names.trains.get(name)]
        return [train for own in ours if own for train in self.timetable.numbered(own)]

    def lateness(
        self, train: Train, day: dt.date | None, place: str, time: dt.datetime, *, leaving: bool
    ) -> float | None:
        """How late an arrival or departure is by our timetable, if that gives it a time."""
        zone = self.scenario.zone
        today = time.astimezone(zone).date()
        days = [day] if day else [today + dt.timedelta(days) for days in (-1, 0, 1)]
        due = []
        for call in train.calls:
            clock_s = call.departure_s if leaving else call.arrival_s
            if clock_s is None and not call.stop:
                clock_s = call.arrival_s if leaving else call.departure_s
            if call.place == place and clock_s is not None:
                due += [train.instant(day, clock_s, zone) for day in days]
        return min((time.timestamp() - moment for moment in due), key=abs, default=None)


def service_date(text: str | None) -> dt.date | None:
    """`2026-03-02` or `20260302`. An empty one means the train's nearest run."""
    try:
        day = dt.date.fromisoformat(text) if text else None
        if day is None or day.year in YEARS:
            return day
    except (ValueError, TypeError):
        pass
    raise EventError(f"{text!r:.40} is not a service date")


def unix_time(seconds: float) -> dt.datetime:
    if not 0 < seconds < LAST_SECOND:
        raise EventError(f"the time {seconds} is out of range: it must be in Unix seconds")
    return dt.datetime.fromtimestamp(seconds, dt.UTC)


def decode_json(payload: bytes | msgspec.Raw, kind: type[T], what: str) -> T:
    try:
        return msgspec.json.decode(payload, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise EventError(f"not {what}: {error}") from None


def json_items(payload: bytes, what: str) -> list[msgspec.Raw]:
    """An array's items, still encoded, so that a bad one costs only itself. Else the one value."""
    if payload.lstrip().startswith(b"["):
        return decode_json(payload, list[msgspec.Raw], what)
    return [msgspec.Raw(payload)]


def each(
    parts: Iterable[T], translate: Callable[[T], Iterable[Event | EventError]]
) -> list[Event | EventError]:
    """Translate the parts of a message. One that is refused costs only itself."""
    results: list[Event | EventError] = []
    faults = 0
    for part in parts:
        try:
            results.extend(translate(part))
        except EventError as error:
            faults += 1
            results += [error] if faults <= MOST_FAULTS else []
    if faults > MOST_FAULTS:
        results.append(EventError(f"{faults - MOST_FAULTS} more parts of it were refused"))
    return results


def _checked(event: Event | EventError) -> Event | EventError:
    if isinstance(event, EventError):
        return event
    try:
        return decode_event(msgspec.json.encode(event))
    except EventError as error:
        return EventError(f"train {getattr(event, 'train', None)!r}: {error}")
