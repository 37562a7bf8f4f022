"""What every feed adapter is, and what they share."""

import datetime as dt
from abc import ABC, abstractmethod
from typing import ClassVar

import msgspec

from rescheduler.formats.feeds.names import Names
from rescheduler.formats.native.events import YEARS, check_size, decode_event
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Train, instant

MAX_FEED_BYTES = 16 * 2**20


class Adapter(ABC):
    """Translates one feed for one area."""

    topics: ClassVar[tuple[str, ...]]  # unless the configuration names others
    has_positions: ClassVar[bool] = False

    def __init__(self, scenario: Scenario, names: Names) -> None:
        self.scenario = scenario
        self.names = names
        self.trains = {train.id: train for train in scenario.trains}

    @abstractmethod
    def translate(self, payload: bytes, now: dt.datetime) -> list[Event]:
        """A message's news of this area, often none. Raises EventError if it cannot be read."""

    def read(self, payload: bytes, now: dt.datetime) -> list[Event | EventError]:
        """Translate a message, and hold each of its events to the rules for our own."""
        try:
            check_size(payload, MAX_FEED_BYTES)
            return [_checked(event) for event in self.translate(payload, now)]
        except EventError as error:
            return [error]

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
                due += [instant(day, clock_s, zone) for day in days]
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


def _checked(event: Event) -> Event | EventError:
    try:
        return decode_event(msgspec.json.encode(event))
    except EventError as error:
        return EventError(f"train {getattr(event, 'train', None)!r}: {error}")
