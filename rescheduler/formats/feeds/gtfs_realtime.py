"""GTFS-Realtime trip updates, as protobuf."""

import datetime as dt
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rescheduler.formats.feeds.adapter import each, service_date, unix_time
from rescheduler.formats.feeds.forecasts import ForecastAdapter, Recent
from rescheduler.formats.feeds.gtfs_static import StaticFeed, StopTime, read_static
from rescheduler.formats.feeds.journeys import Journey, Reading, Stop, Timing, find_run
from rescheduler.formats.feeds.names import Names
from rescheduler.formats.feeds.runs import Run, clock_span
from rescheduler.formats.io.gtfs_files import clock_s
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.events import Event, TrainAdded
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import DAY_S, Train

# The specification's numbers for incrementality, and for a trip's and a stop's relationship.
FULL_DATASET = 0
ADDED, CANCELED, REPLACEMENT, DUPLICATED, DELETED, NEW = 1, 3, 5, 6, 7, 8
SKIPPED, NO_DATA = 1, 2

Results = list[Event | EventError]


class TripUpdates(ForecastAdapter):
    """The table's trains are `trip_id`s, and its stops `stop_id`s. `static` is the GTFS feed."""

    topics = ("gtfs-realtime/#",)
    prefix = "gtfs"

    def __init__(self, scenario: Scenario, names: Names, static: str | Path | None = None) -> None:
        super().__init__(scenario, names)
        try:
            from google.protobuf.message import DecodeError
            from google.transit.gtfs_realtime_pb2 import FeedMessage
        except ImportError:
            raise InputError("a gtfs-realtime feed needs the extra `rescheduler[gtfs]`") from None
        self._parse, self._parse_error = FeedMessage.FromString, DecodeError
        self._static = StaticFeed(scenario.zone, {}, {}, {})
        if static:
            self._static = read_static(Path(static), names.trains, scenario.zone)
        self._copies: dict[tuple[str, dt.date], TrainAdded] = Recent()
        self._entities: dict[tuple[str, str], tuple[str, dt.date]] = Recent()

    def translate(self, payload: bytes, now: dt.datetime) -> Results:
        try:
            message = self._parse(payload)
        except self._parse_error:
            message = None
        if message is None or not message.HasField("header"):
            raise EventError("not a GTFS-Realtime FeedMessage")
        time = unix_time(message.header.timestamp) if message.header.timestamp else None
        listed: set[tuple[str, dt.date | None]] = set()
        results = each(message.entity, lambda entity: self._entity(entity, time, now, listed))
        # Vehicle positions and alerts are feeds of their own, and say nothing of trips.
        trips = not message.entity or any(e.HasField("trip_update") for e in message.entity)
        if message.header.incrementality == FULL_DATASET and trips:
            for key, told in list(self.told.items()):
                if told.topic in (self.topic, None) and listed.isdisjoint([key, (key[0], None)]):
                    results += self._withdraw(key, time or now)
        return results

    def recall(self, events: Iterable[Event]) -> None:
        super().recall(events := list(events))
        for event in events:
            ours = (event.id or "").startswith(f"{self.prefix}-")
            if (
                ours
                and isinstance(event, TrainAdded)
                and event.date
                and event.like in self.timetable
            ):
                self._copies[event.train, event.date] = event

    def _entity(
        self,
        entity: Any,
        time: dt.datetime | None,
        now: dt.datetime,
        listed: set[tuple[str, dt.date | None]],
    ) -> Results:
        """Its run is noted in `listed`. If it is refused, so is every run that it could mean."""
        update = entity.trip_update
        trip, copy = update.trip, update.trip_properties.trip_id
        if entity.is_deleted:
            key = self._entities.pop((self.topic, entity.id), None)
            return self._withdraw(key, time or now) if key else []
        duplicated = trip.schedule_relationship == DUPLICATED
        name = copy if duplicated else trip.trip_id
        trains = self.trains_named(name) or self._copied(name)
        originals = self.trains_named(trip.trip_id) if duplicated else []
        try:
            if not (trains or originals):
                extra = trip.schedule_relationship in (ADDED, NEW)
                return [*self.added(name, self._bare_journey(update))] if extra else []
            # A forecast changes while the vehicle's own timestamp does not.
            stamps = [time, unix_time(update.timestamp) if update.timestamp else None]
            time = max(filter(None, stamps), default=now)
            tag = f"{name}-{time.timestamp():.0f}"
            results: Results = []
            journey = self._journey(update, time)
            if originals and not self.trains_named(name):
                results.append(added := self._duplicate(update, originals, tag, time))
                run = self._copy_run(added)
            else:
                run = find_run(journey, trains, time.timestamp(), self.scenario.zone)
            results += self.tell(tag, journey, run, time)
            for stop in journey.stops:  # it may be one of ours, by a name that the table lacks
                if stop.place is None and isinstance(stop.platform, EventError):
                    results += self.once(EventError(f"train {run.train.id!r}: {stop.platform}"))
        except EventError as error:
            listed.update((train.id, None) for train in trains)
            raise EventError(f"trip {trip.trip_id!r:.200}: {error}") from None
        listed.add(run.key)
        self._entities[self.topic, entity.id] = run.key
        return results

    def _withdraw(self, key: tuple[str, dt.date], time: dt.datetime) -> Results:
        """A feed also drops a trip because it is over. Then what it said stays true."""
        told = self.told.get(key)
        if told is None or not told.stands or time < told.time.replace(microsecond=0):
            return []
        if key in self._copies:
            run = self._copy_run(self._copies[key])
        elif train := self.timetable.on(*key):
            run = Run(train, key[1], self.scenario.zone)
        else:
            return []
        start, end = run.span
        if time.timestamp() > (start if told.cancelled else end + (told.late_s or 0)):
            return []
        return self.tell(f"{key[0]}-{time.timestamp():.0f}", Journey(()), run, time)

    def _journey(self, update: Any, time: dt.datetime) -> Journey:
        """All the trip's stops if the static feed has them, and else those of the update."""
        journey, trip = self._bare_journey(update), update.trip
        own_stops = trip.schedule_relationship in (ADDED, NEW, REPLACEMENT)
        schedule = [] if own_stops else self._static.trips.get(trip.trip_id, [])
        numbers = self._places_in(schedule, update.stop_time_update)
        if numbers is None or not schedule:
            if not journey.cancelled:
                _check_named(journey, "does not match it" if schedule else "is needed")
            return journey
        origin = self._origin(update, journey, schedule, numbers, time)
        updated, stops = dict(zip(numbers, journey.stops, strict=True)), []
        for number, call in enumerate(schedule):
            stop = updated.get(number) or Stop(call.stop, None)
            stop.place = self._place(call.stop) or stop.place
            stop.platform = stop.platform if stop.place else None
            arrival_s, departure_s = _clocks(call)
            if arrival_s is not None and departure_s is not None:
                stop.arrival = stop.arrival._replace(scheduled=origin + arrival_s)
                stop.departure = stop.departure._replace(scheduled=origin + departure_s)
            stops.append(stop)
        return journey._replace(stops=stops)

    def _bare_journey(self, update: Any) -> Journey:
        relationship = update.trip.schedule_relationship
        dated = update.trip_properties if relationship == DUPLICATED else update.trip
        day = service_date(dated.start_date)
        start_s = _clock_s(dated.start_time)
        return Journey(
            [self._stop(stop) for stop in update.stop_time_update],
            day,
            None if day is None or start_s is None else self._static.origin(day) + start_s,
            update.delay if update.HasField("delay") else None,
            cancelled=relationship in (CANCELED, DELETED),
        )

    def _stop(self, update: Any) -> Stop:
        assigned = update.stop_time_properties.assigned_stop_id
        name = update.stop_id or (assigned if self._place(assigned) else "")
        stop = Stop(name, self._place(name), _timing(update.arrival), _timing(update.departure))
        stop.served = update.schedule_relationship != SKIPPED
        stated = stop.arrival.is_stated or stop.departure.is_stated
        stop.no_data = stop.served and (update.schedule_relationship == NO_DATA or not stated)
        stop.platform = self._platform(assigned) if assigned else None
        if not assigned and (listed := self.names.platforms.get(name)):
            stop.platform = listed[1]
        return stop

    def _place(self, stop: str) -> str | None:
        if stop in self.names.stops:
            return self.names.stops[stop]
        if platform := self.names.platforms.get(stop):
            return platform[0]
        return self.names.stops.get(self._static.stations.get(stop, ""))

    def _platform(self, stop: str) -> str | EventError | None:
        by_code = f"{self._place(stop)}/{self._static.platforms.get(stop)}"
        for name in (stop, by_code):
            if name in self.names.platforms:
                return (platform := self.names.platforms[name]) and platform[1]
        if self._place(stop) is None and (
            stop in self._static.stations or stop in self.names.stops
        ):
            return None
        return EventError(f"the assigned_stop_id {stop!r:.200} is not a platform in the table")

    def _places_in(self, schedule: list[StopTime], updates: Any) -> list[int] | None:
        """Where in the trip each update belongs, or None if one belongs nowhere."""
        by_sequence = {call.sequence: number for number, call in enumerate(schedule)}
        stations = [self._station(call.stop) for call in schedule]
        numbers: list[int] = []
        for update in updates if schedule else ():
            station = self._station(update.stop_id) if update.stop_id else None
            number = by_sequence.get(update.stop_sequence)
            if not update.HasField("stop_sequence") or number is None:
                number = None
            elif station and station != stations[number]:
                number = number if update.stop_time_properties.assigned_stop_id else None
            if number is None:
                onward = range(numbers[-1] + 1 if numbers else 0, len(schedule))
                found = [n for n in onward if stations[n] == station]
                # Which of two calls it is shows only in its time.
                if len(found) != 1:
                    return None
                number = found[0]
            numbers.append(number)
        return numbers

    def _station(self, stop: str) -> tuple[bool, str]:
        place = self._place(stop)
        return (True, place) if place else (False, self._static.stations.get(stop, stop))

    def _origin(
        self,
        update: Any,
        journey: Journey,
        schedule: list[StopTime],
        numbers: list[int],
        time: dt.datetime,
    ) -> float:
        """The instant from which the static feed's times count for this journey."""
        clocks = [s for call in schedule for s in _clocks(call) if s is not None] or [0]
        if journey.start is not None and update.trip.schedule_relationship == DUPLICATED:
            return journey.start - (_clocks(schedule[0])[1] or 0)
        if journey.date:
            return self._static.origin(journey.date)
        guesses = (
            planned - clock
            for number, stop in zip(numbers, journey.stops, strict=True)
            if (planned := stop.timing.planned) and (clock := _clocks(schedule[number])[1])
        )
        middle = time.timestamp() - (clocks[0] + clocks[-1]) / 2
        noon = unix_time(max(next(guesses, middle) + DAY_S / 2, 1))
        return self._static.origin(noon.astimezone(self._static.zone).date())

    def _duplicate(
        self, update: Any, originals: list[Train], tag: str, time: dt.datetime
    ) -> TrainAdded:
        name, journey = update.trip_properties.trip_id, self._bare_journey(update)
        if not name or journey.start is None:
            raise EventError("DUPLICATED needs a trip_id, start_date and start_time for the copy")
        if name in self.trains:
            raise EventError(f"its copy is called {name!r}, as another of our trains is")
        zone, day = self.scenario.zone, journey.date
        original = next((train for train in originals if day and train.runs_on(day)), originals[0])
        known = (added for key, added in self._copies.items() if key[0] == name)
        for added in known:
            if 0 <= self._copy_run(added).span[1] - journey.start < DAY_S:
                return added
        entry = dt.datetime.fromtimestamp(self._copy_entry(update, journey, original, time), zone)
        entry_s = (entry - entry.replace(hour=0, minute=0, second=0, microsecond=0)).seconds
        self._copies[name, entry.date()] = added = TrainAdded(
            id=f"{self.prefix}-{tag}",
            time=time,
            train=name,
            date=entry.date(),
            like=original.id,
            shift_s=entry_s - clock_span(original)[0],
        )
        return added

    def _copy_entry(self, update: Any, copy: Journey, original: Train, time: dt.datetime) -> float:
        """When a copy is due at its first call, which may be long after its `start_time`."""
        assert copy.start is not None and copy.date is not None
        trip, zone = update.trip, self.scenario.zone
        schedule = self._static.trips.get(trip.trip_id)
        start_s = _clocks(schedule[0])[1] if schedule else _clock_s(trip.start_time)
        if start_s is not None:
            start = self._static.origin(copy.date) + start_s
            run = find_run(Journey((), start=start), [original], start, zone)
            return run.span[0] + copy.start - start
        run = find_run(copy, [original], time.timestamp(), zone)
        for index, stop in Reading(copy, run, time.timestamp()).stops.items():
            for leaving, timing in ((True, stop.departure), (False, stop.arrival)):
                if timing.planned and (booked := run.booked(index, leaving=leaving)):
                    return run.span[0] + timing.planned - booked
        first = original.calls[0].place
        begins = (
            stop.HasField("stop_sequence") and stop.stop_sequence <= 1
            for stop in update.stop_time_update
            if self._place(stop.stop_id) == first
        )
        if first in self._boundaries and not any(begins):
            raise EventError("the static feed is needed to tell how much later its copy runs")
        return copy.start + run.span[0] - (run.booked(0, leaving=True) or run.span[0])

    def _copied(self, name: str) -> list[Train]:
        return [
            self._copy_run(added).train for key, added in self._copies.items() if key[0] == name
        ]

    def _copy_run(self, added: TrainAdded) -> Run:
        assert added.like and added.date
        like = self.timetable.on(added.like, added.date) or self.timetable[added.like][0]
        copy = Train(added.train, like.type, like.shifted(added.shift_s).calls)
        return Run(copy, added.date, self.scenario.zone)


def _check_named(journey: Journey, cause: str) -> None:
    """An update without a stop_id cannot be placed. That matters unless all give one delay."""
    if all(stop.name for stop in journey.stops):
        return
    timings = [t for stop in journey.stops for t in (stop.arrival, stop.departure) if t.is_stated]
    delays = {timing.delay_s for timing in timings}
    if len(delays) != 1 or None in delays or any(s.no_data or not s.served for s in journey.stops):
        raise EventError(f"an update has a stop_sequence and no stop_id: the static feed {cause}")


def _timing(event: Any) -> Timing:
    scheduled = getattr(event, "scheduled_time", 0)  # older bindings lack it
    return Timing(
        unix_time(scheduled).timestamp() if scheduled else None,
        unix_time(event.time).timestamp() if event.time else None,
        event.delay if event.HasField("delay") else None,
    )


def _clocks(call: StopTime) -> tuple[int | None, int | None]:
    """Its arrival and departure, each standing in for the other."""
    times = [s for s in (call.arrival_s, call.departure_s) if s is not None]
    return (times[0], times[-1]) if times else (None, None)


def _clock_s(text: str) -> int | None:
    try:
        return clock_s(text)
    except (ValueError, TypeError) as error:
        raise EventError(f"start_time: {error}") from None
