"""The timetable as work for rolling stock: dated services, chained into duties."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from rescheduler.railway.layout import TrainType
from rescheduler.railway.network import Network
from rescheduler.railway.timetable import DAY_S, Train, instant


def seconds(time: datetime) -> int:
    return int(time.timestamp())


def moment(time: float) -> datetime:
    return datetime.fromtimestamp(time, UTC)


class Key(NamedTuple):
    """A train on one service date."""

    id: str
    date: date


@dataclass(eq=False, slots=True)
class Service:
    """One run of a train. Its calls are its duty's points from `first` to `last`."""

    key: Key
    train: Train
    type: TrainType
    duty: "Duty"
    first: int
    due: int | None  # at its end

    @property
    def last(self) -> int:
        return self.first + len(self.train.calls) - 1


class Feeder(NamedTuple):
    """A connection. `patience_s` is the wait that costs as much as breaking it; None is firm."""

    service: Service
    point: int
    transfer_s: int
    patience_s: int | None


class Meeting(NamedTuple):
    """The other duty's side of a join or a split."""

    duty: "Duty"
    point: int
    coupling_s: int


@dataclass(slots=True)
class Point:
    """A call. At a turnaround, it is both the last call of one service and the next one's first."""

    place: str
    track: str | None
    arriving: Service
    leaving: Service
    group: str | None = None
    stop: bool = False
    reverse: bool = False
    due: int | None = None  # to leave
    least_dwell_s: int = 0
    feeders: list[Feeder] = field(default_factory=list)
    guests: list[Meeting] = field(default_factory=list)  # that join or split off here
    host: Meeting | None = None


@dataclass(eq=False, slots=True)
class Duty:
    """What one unit of stock does, from when it is due to appear until it is gone."""

    start: int
    enters: bool
    leaves: bool = False
    services: list[Service] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)

    @property
    def end(self) -> int:
        """The last time that the timetable gives."""
        times = [point.due for point in self.points] + [self.services[-1].due]
        return max(filter(None, times), default=self.start)


def timetabled(trains: Iterable[Train], zone: ZoneInfo, start: int, end: int) -> dict[Key, Train]:
    """The runs of every service date that can reach into a span of time."""
    trains = list(trains)
    latest = max((call.departure_s or 0 for train in trains for call in train.calls), default=0)
    first = moment(start).astimezone(zone).date() - timedelta(days=1 + latest // DAY_S)
    last = moment(end).astimezone(zone).date()
    days = [first + timedelta(days=count) for count in range((last - first).days + 1)]
    return {Key(t.id, day): t for day in days for t in trains if day.weekday() in t.days}


def chain(runs: dict[Key, Train], network: Network, zone: ZoneInfo) -> list[Duty]:
    """The runs as duties, in the order in which they begin."""
    formed = {Key(train.becomes, key.date) for key, train in runs.items() if train.becomes}
    duties = [_duty(_following(key, runs), network, zone) for key in runs if key not in formed]
    services = {service.key: service for duty in duties for service in duty.services}
    for service in services.values():
        _connect(service, services)
        _couple(service, services)
    return sorted(duties, key=lambda duty: duty.start)


def _following(key: Key, runs: dict[Key, Train]) -> Iterator[tuple[Key, Train]]:
    while train := runs.get(key):
        yield key, train
        key = Key(train.becomes or "", key.date)


def _duty(runs: Iterable[tuple[Key, Train]], network: Network, zone: ZoneInfo) -> Duty:
    duty = Duty(0, enters=False)
    for key, train in runs:
        last = train.calls[-1]
        end_s = last.departure_s if last.arrival_s is None else last.arrival_s
        due = None if end_s is None else instant(key.date, end_s, zone)
        first = max(len(duty.points) - 1, 0)
        service = Service(key, train, network.train_types[train.type], duty, first, due)
        duty.services.append(service)
        _add_points(service, zone)
    first_point, last_point = duty.points[0], duty.points[-1]
    duty.enters = network.places[first_point.place].boundary
    duty.leaves = network.places[last_point.place].boundary
    first_point.stop, last_point.stop = not duty.enters, not duty.leaves
    duty.start = _start(duty, zone)
    return duty


def _add_points(service: Service, zone: ZoneInfo) -> None:
    points = service.duty.points
    for index, call in enumerate(service.train.calls, start=service.first):
        if index == len(points):
            points.append(Point(call.place, call.track, service, service, stop=call.stop))
        point = points[index]
        point.stop |= point.arriving is not service
        point.leaving = service
        point.track = point.track or call.track
        point.group = point.group or call.group
        point.reverse |= call.reverse
        point.least_dwell_s = max(point.least_dwell_s, call.min_dwell_s)
        if call.departure_s is not None and index < service.last:
            point.due = instant(service.key.date, call.departure_s, zone)


def _start(duty: Duty, zone: ZoneInfo) -> int:
    """When it enters, or is put on its platform."""
    point, service = duty.points[0], duty.services[0]
    arrival_s = service.train.calls[0].arrival_s
    if duty.enters:
        return point.due or 0
    if arrival_s is not None:
        return instant(service.key.date, arrival_s, zone)
    return (point.due or 0) - point.least_dwell_s


def _point_at(place: str, service: Service, *, leaving: bool) -> int | None:
    indices = range(service.first + (not leaving), service.last + (not leaving))
    return next((index for index in indices if service.duty.points[index].place == place), None)


def _connect(service: Service, services: dict[Key, Service]) -> None:
    for index, call in enumerate(service.train.calls, start=service.first):
        for connection in call.connections:
            feeder = services.get(Key(connection.train, service.key.date))
            if feeder and (point := _point_at(call.place, feeder, leaving=False)) is not None:
                price = connection.break_cost_s
                patience_s = None if price is None else price // service.train.priority
                waited_for = Feeder(feeder, point, connection.transfer_s, patience_s)
                service.duty.points[index].feeders.append(waited_for)


def _couple(service: Service, services: dict[Key, Service]) -> None:
    train = service.train
    for name, index in ((train.joins, service.last), (train.splits_from, service.first)):
        host, point = services.get(Key(name or "", service.key.date)), service.duty.points[index]
        meeting = _point_at(point.place, host, leaving=index == service.last) if host else None
        if host and meeting is not None:
            point.host = Meeting(host.duty, meeting, train.coupling_s)
            host.duty.points[meeting].guests.append(Meeting(service.duty, index, train.coupling_s))
