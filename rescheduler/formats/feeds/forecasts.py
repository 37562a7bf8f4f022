"""The base of adapters whose every message replaces all that the feed has said of a journey."""

import datetime as dt
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

from rescheduler.formats.feeds.adapter import Adapter
from rescheduler.formats.feeds.journeys import Journey, Reading
from rescheduler.formats.feeds.names import Names
from rescheduler.formats.feeds.runs import Run
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import (
    Delay,
    Event,
    Pin,
    PinLifted,
    StopReinstated,
    StopSkipped,
    TrainCancelled,
    TrainEvent,
    TrainReinstated,
    TrainShortened,
)
from rescheduler.railway.scenario import Scenario

REMEMBERED = 20_000
TICK = dt.timedelta(microseconds=1)


class Recent(OrderedDict[Any, Any]):
    """Keeps what was set most recently."""

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        self.move_to_end(key)
        if len(self) > REMEMBERED:
            self.popitem(last=False)


@dataclass(slots=True)
class Told:
    """What a feed has told of a run. Only that is withdrawn, and never a dispatcher's word."""

    time: dt.datetime
    topic: str | None = None
    digest: int | None = None  # of the journey
    late_s: float | None = None
    cancelled: bool = False
    ends: tuple[str | None, str | None] = (None, None)
    skipped: frozenset[str] = frozenset()
    platforms: dict[str, str] = field(default_factory=dict)

    @property
    def stands(self) -> bool:
        changed = self.cancelled or self.skipped or self.platforms or any(self.ends)
        return bool(changed) or self.late_s is not None


class ForecastAdapter(Adapter):
    """The ids of its events begin with `prefix`, by which it knows them after a restart."""

    prefix: ClassVar[str]

    def __init__(self, scenario: Scenario, names: Names) -> None:
        super().__init__(scenario, names)
        self.told: dict[tuple[str, dt.date], Told] = Recent()
        self._boundaries = {place.id for place in scenario.layout.places if place.boundary}
        self._refused = Recent()

    def tell(
        self, name: str, journey: Journey, run: Run, time: dt.datetime
    ) -> list[Event | EventError]:
        """The events that make a journey all that the feed says of a run. An old one has none."""
        old = self.told.get(run.key) or Told(time)
        if time < old.time.replace(microsecond=0):
            return []
        digest = hash(repr(journey))
        if run.key in self.told and time <= old.time:
            # Of two messages in one second, the later to come is the newer.
            time = old.time if old.digest == digest else old.time + TICK
        new = Told(time, self.topic, digest)
        about = {
            "id": f"{self.prefix}-{name}",
            "time": time,
            "train": run.train.id,
            "date": run.date,
        }
        events = list(self._changes(Reading(journey, run, time.timestamp()), old, new, about))
        self.told[run.key] = new
        return events

    def once(self, error: EventError) -> list[EventError]:
        """A fault that every snapshot repeats is reported only the first time."""
        known = str(error) in self._refused
        self._refused[str(error)] = None
        return [] if known else [error]

    def added(self, name: str, journey: Journey) -> list[EventError]:
        """A feed does not say what an extra train is made of, or by which boundaries it runs."""
        place = next((stop.place for stop in journey.stops if stop.place), None)
        cause = f"the extra train {name!r:.200} calls at {place}: add it with train_added"
        return self.once(EventError(cause)) if place and not journey.cancelled else []

    def recall(self, events: Iterable[Event]) -> None:
        pins: dict[str, tuple[Told, str]] = {}
        for event in events:
            if not (event.id or "").startswith(f"{self.prefix}-"):
                continue
            if isinstance(event, PinLifted) and event.pin in pins:
                told, place = pins.pop(event.pin)
                del told.platforms[place]
            if not isinstance(event, TrainEvent) or event.date is None:
                continue
            told = self.told.setdefault((event.train, event.date), Told(event.time))
            told.time = max(told.time, event.time)
            match event:
                case Delay():
                    told.late_s = event.delay_s
                case TrainCancelled() | TrainReinstated():
                    told.cancelled = isinstance(event, TrainCancelled)
                case TrainShortened():
                    told.ends = event.starts_at, event.ends_at
                case StopSkipped():
                    told.skipped |= {event.place}
                case StopReinstated():
                    told.skipped -= {event.place}
                case Pin(place=str(place), platform=str(platform)):
                    told.platforms[place], pins[event.pin] = platform, (told, place)

    def _changes(
        self, reading: Reading, old: Told, new: Told, about: dict[str, Any]
    ) -> Iterator[Event | EventError]:
        """What stands is said again, so that it is not lost with one refusal. It fills in `new`."""
        calls = reading.run.train.calls
        if (extent := reading.extent()) is None:
            new.late_s, new.ends, new.skipped = old.late_s, old.ends, old.skipped
            new.cancelled, new.platforms = True, old.platforms
            yield TrainCancelled(**about)
            return
        if old.cancelled:
            yield TrainReinstated(**about)
        first, last = extent
        starts_at = calls[first].place if first else None
        ends_at = calls[last].place if last < len(calls) - 1 else None
        new.ends, new.skipped = (starts_at, ends_at), reading.skipped(first, last)
        for place in sorted(old.skipped - new.skipped):
            yield StopReinstated(**about, place=place)
        if any(old.ends) or any(new.ends):
            yield TrainShortened(**about, starts_at=starts_at, ends_at=ends_at)
        for place in sorted(new.skipped):
            yield StopSkipped(**about, place=place)
        new.late_s, where, figures = reading.forecast(first, last)
        if new.late_s is not None or old.late_s is not None:
            yield Delay(**about, delay_s=new.late_s or 0, place=where, calls=figures)
        yield from self._pins(reading, range(first, last + 1), old, new, about)

    def _pins(
        self, reading: Reading, made: range, old: Told, new: Told, about: dict[str, Any]
    ) -> Iterator[Event | EventError]:
        """A platform other than the booked one is pinned, for the next call at its place."""
        run = reading.run
        for place in dict.fromkeys(call.place for call in run.train.calls):
            own = [i for i in made if run.train.calls[i].place == place and i in reading.stops]
            ahead = next((index for index in own if reading.is_ahead(index)), None)
            platform, was = None, old.platforms.get(place)
            if ahead is not None and place not in self._boundaries and place not in new.skipped:
                stated = reading.stops[ahead].platform
                if isinstance(stated, EventError):
                    yield from self.once(EventError(f"train {run.train.id!r}: {stated}"))
                elif stated != run.train.calls[ahead].track:
                    platform = stated
            elif own and ahead is None:
                platform = was  # the plan may have the train arrive later than the feed does
            name = f"{self.prefix}-{run.date}-{run.train.id}-{place}"
            if platform:
                new.platforms[place] = platform
            if platform and platform != was:
                yield Pin(**about, pin=name, place=place, platform=platform)
            elif was and not platform:
                yield PinLifted(id=about["id"], time=about["time"], pin=name)
