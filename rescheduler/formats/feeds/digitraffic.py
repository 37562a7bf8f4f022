"""Digitraffic, Finland's open rail feed: section occupation, and trains with their times."""

import datetime as dt
from typing import Literal

from msgspec import Raw, Struct

from rescheduler.formats.feeds.adapter import Adapter, decode_json, each, json_items, service_date
from rescheduler.formats.feeds.forecasts import ForecastAdapter, Recent
from rescheduler.formats.feeds.journeys import NEAR_S, Journey, Stop, Timing, cut_ends, find_run
from rescheduler.formats.feeds.names import Names
from rescheduler.formats.feeds.runs import runs_near
from rescheduler.formats.native.events import YEARS
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event, Instant, Position, TrainLeft
from rescheduler.railway.scenario import Scenario

WHAT = "a Digitraffic message"


class _Occupation(Struct, rename="camel"):
    train_number: str | int
    timestamp: Instant
    station: str
    track_section: str | int
    type: Literal["OCCUPY", "RELEASE"]
    id: int | str | None = None
    departure_date: str | None = None

    def __post_init__(self) -> None:
        if self.timestamp.year not in YEARS:
            raise ValueError("the timestamp is out of range")


class _Run(Struct, rename="camel"):
    """The rows, which are nearly all of a message, are decoded only for our own trains."""

    train_number: str | int
    time_table_rows: Raw = Raw(b"[]")
    departure_date: str | None = None
    version: int = 0
    cancelled: bool = False
    deleted: bool = False  # cancelled more than ten days ahead


class _Row(Struct, rename="camel"):
    station_short_code: str
    type: Literal["ARRIVAL", "DEPARTURE"]
    scheduled_time: Instant
    actual_time: Instant | None = None
    live_estimate_time: Instant | None = None
    cancelled: bool = False

    def __post_init__(self) -> None:
        times = (self.scheduled_time, self.actual_time, self.live_estimate_time)
        if any(time and time.year not in YEARS for time in times):
            raise ValueError("a time is out of range")


class DigitrafficTracking(Adapter):
    """`train-tracking`. Sections are named per station, so the table has `STATION/SECTION`."""

    topics = ("train-tracking/#",)
    has_positions = True

    def __init__(self, scenario: Scenario, names: Names) -> None:
        super().__init__(scenario, names)
        self._stations = {name.partition("/")[0] for name in names.sections if "/" in name}
        self._stations |= {name for name, place in names.stops.items() if place}
        self._boundaries = {
            track.section: place.id
            for place in scenario.layout.places
            if place.boundary
            for track in place.tracks
        }

    def translate(self, payload: bytes, now: dt.datetime) -> list[Event | EventError]:
        return each(json_items(payload, WHAT), self._events)

    def _events(self, item: Raw) -> list[Event]:
        report = decode_json(item, _Occupation, WHAT)
        if report.station not in self._stations:
            return []
        theirs, number = f"{report.station}/{report.track_section}", str(report.train_number)
        if theirs not in self.names.sections:
            raise EventError(f"unknown section {theirs!r}")
        if number in self.trains and number not in self.names.trains:
            raise EventError(f"unknown train {number!r}: ours of that name has another in the feed")
        # An unlisted train may have been added today: the dispatcher knows.
        section, train = self.names.sections[theirs], self.names.trains.get(number, number)
        if section is None or train is None:
            return []
        name = None if report.id is None else f"digitraffic-{report.id}"
        time, day = report.timestamp, service_date(report.departure_date)
        if trains := self.trains_named(number):
            # The feed dates a train by its first departure, which may be the evening before.
            run = runs_near(trains, time.timestamp(), self.scenario.zone)[0]
            train = run.train.id
            if (
                day
                and abs((run.date - day).days) == 1
                and run.distance_s(time.timestamp()) <= NEAR_S
            ):
                day = run.date
        if report.type == "OCCUPY":
            return [Position(id=name, time=time, train=train, date=day, section=section)]
        if self._leaves_by(train, section):
            return [TrainLeft(id=name, time=time, train=train, date=day)]
        return []

    def _leaves_by(self, train: str, section: str) -> bool:
        """Where a train enters and leaves by one boundary, a release there could be either."""
        if train not in self.trains:
            return False
        calls = self.trains[train].calls
        return calls[0].place != calls[-1].place == self._boundaries.get(section)


class DigitrafficTrains(ForecastAdapter):
    """`trains`. Each message restates a whole run, and a higher `version` is newer."""

    topics = ("trains/#",)
    prefix = "digitraffic"

    def __init__(self, scenario: Scenario, names: Names) -> None:
        super().__init__(scenario, names)
        self._versions = Recent()

    def translate(self, payload: bytes, now: dt.datetime) -> list[Event | EventError]:
        return each(json_items(payload, WHAT), lambda item: self._events(item, now))

    def _events(self, item: Raw, now: dt.datetime) -> list[Event | EventError]:
        message = decode_json(item, _Run, WHAT)
        if not (trains := self.trains_named(str(message.train_number))):
            return []
        rows = decode_json(message.time_table_rows, list[_Row], WHAT)
        day, cancelled = service_date(message.departure_date), message.cancelled or message.deleted
        journey = Journey(self._stops(rows), day, cancelled=cancelled)
        run = find_run(journey, trains, now.timestamp(), self.scenario.zone)
        if message.version < self._versions.get(run.key, message.version):
            return []
        self._versions[run.key] = message.version
        # A message has no time of its own.
        places = {call.place for call in run.train.calls}
        ours = (row for row in rows if self.names.stops.get(row.station_short_code) in places)
        times = [now, *(row.actual_time for row in ours if row.actual_time)]
        times += [self.told[run.key].time] if run.key in self.told else []
        return self.tell(f"{message.train_number}-{message.version}", journey, run, max(times))

    def _stops(self, rows: list[_Row]) -> list[Stop]:
        """Rows are listed for stations that are passed too, so cancelled ones show a gap."""
        passed = max((number for number, row in enumerate(rows) if row.actual_time), default=0)
        stops: list[Stop] = []
        for number, row in enumerate(rows):
            station, previous = row.station_short_code, rows[number - 1] if number else None
            arrived = previous and (previous.station_short_code, previous.type) == (
                station,
                "ARRIVAL",
            )
            if not (arrived and row.type == "DEPARTURE"):
                stops.append(Stop(station, self.names.stops.get(station), served=False))
            expected = row.actual_time or (row.live_estimate_time if number >= passed else None)
            seconds = expected.timestamp() if expected and not row.cancelled else None
            timing = Timing(row.scheduled_time.timestamp(), seconds)
            if row.type == "ARRIVAL":
                stops[-1].arrival = timing
            else:
                stops[-1].departure = timing
            stops[-1].served |= not row.cancelled
            if row.type == "ARRIVAL" and row.cancelled and previous and previous.cancelled:
                stops[-1].reached = False
                stops[-2:][0].reached = False
        for stop in stops:
            stop.reached |= stop.served
        # A train that leaves a station gets to the next, even if all from there on is cancelled.
        last = max((number for number, row in enumerate(rows) if not row.cancelled), default=None)
        if last is not None and rows[last].type == "DEPARTURE" and last + 1 < len(rows):
            end = max(number for number, stop in enumerate(stops) if stop.served) + 1
            for stop in stops[end : end + 1]:
                stop.served = stop.reached = True
        cut_ends(stops)
        return stops
