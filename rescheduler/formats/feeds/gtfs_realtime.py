"""GTFS-Realtime trip updates, as protobuf. A message may be one update or a whole snapshot."""

import datetime as dt
from collections.abc import Iterator
from typing import Any

from rescheduler.formats.feeds.adapter import Adapter, service_date
from rescheduler.formats.feeds.names import Names
from rescheduler.formats.native.events import YEARS
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.events import Delay, Event, StopSkipped, TrainCancelled
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Train

# The specification's numbers for a trip's and a stop's schedule_relationship.
TRIP_CANCELED, TRIP_DELETED = 3, 7
STOP_SKIPPED, STOP_WITHOUT_DATA = 1, 2
LAST_SECOND = int(dt.datetime(YEARS.stop, 1, 1, tzinfo=dt.UTC).timestamp())


class TripUpdates(Adapter):
    """The table's trains are `trip_id`s, and its stops `stop_id`s."""

    topics = ("gtfs-realtime/#",)

    def __init__(self, scenario: Scenario, names: Names) -> None:
        super().__init__(scenario, names)
        try:
            from google.protobuf.message import DecodeError
            from google.transit.gtfs_realtime_pb2 import FeedMessage
        except ImportError:
            raise InputError("a gtfs-realtime feed needs the extra `rescheduler[gtfs]`") from None
        self._parse, self._parse_error = FeedMessage.FromString, DecodeError

    def translate(self, payload: bytes, now: dt.datetime) -> list[Event]:
        try:
            message = self._parse(payload)
        except self._parse_error:
            message = None
        if message is None or not message.HasField("header"):
            raise EventError("not a GTFS-Realtime FeedMessage")
        events: list[Event] = []
        for entity in message.entity:
            update = entity.trip_update
            train = self.trains.get(self.names.trains.get(update.trip.trip_id) or "")
            if train and not entity.is_deleted:
                stamp = update.timestamp or message.header.timestamp
                events += self._events(update, train, _time(stamp) if stamp else now)
        return events

    def _events(self, update: Any, train: Train, time: dt.datetime) -> Iterator[Event]:
        day = service_date(update.trip.start_date)
        name = f"gtfs-{update.trip.trip_id}-{time.timestamp():.0f}"
        about: dict[str, Any] = {"id": name, "time": time, "train": train.id, "date": day}
        if update.trip.schedule_relationship in (TRIP_CANCELED, TRIP_DELETED):
            yield TrainCancelled(**about)
            return
        stops = {call.place for call in train.calls if call.stop}
        for stop in update.stop_time_update:
            place = self.names.stops.get(stop.stop_id)
            if place and place in stops and stop.schedule_relationship == STOP_SKIPPED:
                yield StopSkipped(**about, place=place)
        late_s, place = self._delay(update, train, day, time)
        if late_s is not None:
            yield Delay(**about, delay_s=late_s, place=place)

    def _delay(
        self, update: Any, train: Train, day: dt.date | None, time: dt.datetime
    ) -> tuple[float | None, str | None]:
        """The lateness at the next of our places, else at the last, else the trip's own.

        A feed may keep stops that are past, and may leave out those to which a delay carries on.
        """
        places = {call.place for call in train.calls}
        found: tuple[float, str] | None = None
        elsewhere = update.delay if update.HasField("delay") else None
        for stop in update.stop_time_update:
            if stop.schedule_relationship in (STOP_SKIPPED, STOP_WITHOUT_DATA):
                continue
            place = self.names.stops.get(stop.stop_id)
            # A delay at a place holds the departure, unless the train ends there.
            ends = place == train.calls[-1].place != train.calls[0].place
            leaving = stop.HasField("departure") and not (ends and stop.HasField("arrival"))
            forecast = stop.departure if leaving else stop.arrival
            late_s = forecast.delay if forecast.HasField("delay") else None
            if place is None or place not in places:
                elsewhere = late_s if elsewhere is None else elsewhere
                continue
            if forecast.time:
                ours = self.lateness(train, day, place, _time(forecast.time), leaving=leaving)
                late_s = late_s if ours is None else ours
            if late_s is not None:
                found = late_s, place
                late_if_now_s = self.lateness(train, day, place, time, leaving=leaving)
                if late_if_now_s is None or late_s >= late_if_now_s:
                    break
        return found or (elsewhere, None)


def _time(seconds: int) -> dt.datetime:
    if not 0 < seconds < LAST_SECOND:
        raise EventError(f"the time {seconds} is out of range: it must be in Unix seconds")
    return dt.datetime.fromtimestamp(seconds, dt.UTC)
