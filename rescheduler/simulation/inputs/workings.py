"""The timetable as work for rolling stock: dated services, chained into workings."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from rescheduler.dispatch.state.times import seconds, stamp
from rescheduler.railway.errors import EventError, unknown
from rescheduler.railway.events import TrainAdded
from rescheduler.railway.layout import TrainType
from rescheduler.railway.network import Network
from rescheduler.railway.timetable import DAY_S, Call, Train, instant


class ServiceKey(NamedTuple):
    """A train on one service date."""

    id: str
    date: date


Runs = dict[ServiceKey, Train]


@dataclass(eq=False, slots=True)
class Service:
    """One run of a train. Its calls are its working's visits from `first` to `last`."""

    key: ServiceKey
    train: Train
    type: TrainType
    working: "Working"
    first: int
    due: int | None  # at its end

    @property
    def last(self) -> int:
        return self.first + len(self.train.calls) - 1


class Feeder(NamedTuple):
    """A connection. `patience_s` is the wait that costs as much as breaking it; None is firm."""

    service: Service
    visit: int
    transfer_s: int
    patience_s: int | None


class Coupling(NamedTuple):
    """The other working's side of a join or a split."""

    working: "Working"
    visit: int
    coupling_s: int


@dataclass(slots=True)
class Visit:
    """A call. At a turnaround, it is both the last call of one service and the next one's first.

    Until `decided`, just after the last change to its work there is told, a unit only arrives.
    """

    place: str
    track: str | None
    arriving: Service
    leaving: Service
    group: str | None = None
    stop: bool = False
    reverse: bool = False
    due: int | None = None  # to leave
    min_dwell_s: int = 0
    decided: int = 0
    feeders: list[Feeder] = field(default_factory=list)
    guests: list[Coupling] = field(default_factory=list)  # that join or split off here
    host: Coupling | None = None
    comes_as: TrainType = field(kw_only=True)  # with the length that it has then
    leaves_as: TrainType = field(kw_only=True)


@dataclass(eq=False, slots=True)
class Working:
    """What one unit of stock does, from when it is due to appear until it is gone."""

    start: int
    enters: bool
    leaves: bool = False
    services: list[Service] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list)

    @property
    def end(self) -> int:
        """The last time that the timetable gives."""
        times = [visit.due for visit in self.visits] + [self.services[-1].due]
        return max(filter(None, times), default=self.start)


def timetabled(trains: Iterable[Train], zone: ZoneInfo, start: int, end: int) -> Runs:
    """The runs of every service date that can reach into a span of time."""
    trains = list(trains)
    latest = max((call.departure_s or 0 for train in trains for call in train.calls), default=0)
    first = stamp(start).astimezone(zone).date() - timedelta(days=1 + latest // DAY_S)
    last = stamp(end).astimezone(zone).date()
    days = [first + timedelta(days=count) for count in range((last - first).days + 1)]
    return {ServiceKey(t.id, day): t for day in days for t in trains if t.runs_on(day)}


def build_workings(runs: Runs, network: Network, zone: ZoneInfo) -> list[Working]:
    """The runs as workings, in the order in which they begin."""
    formed = {ServiceKey(train.becomes, key.date) for key, train in runs.items() if train.becomes}
    workings = [_working(_following(key, runs), network, zone) for key in runs if key not in formed]
    services = {service.key: service for working in workings for service in working.services}
    for service in services.values():
        _connect(service, services)
        _couple(service, services)
    return sorted(workings, key=lambda working: working.start)


def _following(key: ServiceKey, runs: Runs) -> Iterator[tuple[ServiceKey, Train]]:
    while train := runs.get(key):
        yield key, train
        key = ServiceKey(train.becomes or "", key.date)


def _working(runs: Iterable[tuple[ServiceKey, Train]], network: Network, zone: ZoneInfo) -> Working:
    working = Working(0, enters=False)
    for key, train in runs:
        last = train.calls[-1]
        end_s = last.departure_s if last.arrival_s is None else last.arrival_s
        due = None if end_s is None else train.instant(key.date, end_s, zone)
        first = max(len(working.visits) - 1, 0)
        service = Service(key, train, network.train_types[train.type], working, first, due)
        working.services.append(service)
        _add_visits(service, zone)
    first_visit, last_visit = working.visits[0], working.visits[-1]
    working.enters = network.places[first_visit.place].boundary
    working.leaves = network.places[last_visit.place].boundary
    first_visit.stop, last_visit.stop = not working.enters, not working.leaves
    working.start = _start(working, zone)
    return working


def _add_visits(service: Service, zone: ZoneInfo) -> None:
    visits = service.working.visits
    for index, call in enumerate(service.train.calls, start=service.first):
        kind = service.train.arriving(index - service.first, service.type)
        if index == len(visits):
            visits.append(
                Visit(
                    call.place,
                    call.track,
                    service,
                    service,
                    stop=call.stop,
                    comes_as=kind,
                    leaves_as=kind,
                )
            )
        visit = visits[index]
        visit.leaves_as = service.train.leaving(index - service.first, service.type)
        visit.stop |= visit.arriving is not service
        visit.leaving = service
        visit.track = visit.track or call.track
        visit.group = visit.group or call.group
        visit.reverse |= call.reverse
        visit.min_dwell_s = max(visit.min_dwell_s, call.min_dwell_s)
        if call.stop and service.first < index < service.last:
            visit.min_dwell_s = max(visit.min_dwell_s, service.type.likely_dwell_s(call.place))
        if call.departure_s is not None and index < service.last:
            visit.due = service.train.instant(service.key.date, call.departure_s, zone)


def _start(working: Working, zone: ZoneInfo) -> int:
    """When it enters, or is put on its platform."""
    visit, service = working.visits[0], working.services[0]
    arrival_s = service.train.calls[0].arrival_s
    if working.enters:
        return visit.due or 0
    if arrival_s is not None:
        return service.train.instant(service.key.date, arrival_s, zone)
    return (visit.due or 0) - visit.min_dwell_s


def _visit_at(place: str, service: Service, *, leaving: bool) -> int | None:
    indices = range(service.first + (not leaving), service.last + (not leaving))
    return next((index for index in indices if service.working.visits[index].place == place), None)


def _connect(service: Service, services: dict[ServiceKey, Service]) -> None:
    for index, call in enumerate(service.train.calls, start=service.first):
        for connection in call.connections:
            feeder = services.get(ServiceKey(connection.train, service.key.date))
            if feeder and (visit := _visit_at(call.place, feeder, leaving=False)) is not None:
                price = connection.break_cost_s
                patience_s = None if price is None else price // service.train.priority
                waited_for = Feeder(feeder, visit, connection.transfer_s, patience_s)
                service.working.visits[index].feeders.append(waited_for)


def _couple(service: Service, services: dict[ServiceKey, Service]) -> None:
    train = service.train
    for name, index in ((train.joins, service.last), (train.splits_from, service.first)):
        host = services.get(ServiceKey(name or "", service.key.date))
        visit = service.working.visits[index]
        coupling = _visit_at(visit.place, host, leaving=index == service.last) if host else None
        if host and coupling is not None:
            visit.host = Coupling(host.working, coupling, train.coupling_s)
            guest = Coupling(service.working, index, train.coupling_s)
            host.working.visits[coupling].guests.append(guest)


def added_train(
    event: TrainAdded, runs: Runs, network: Network, zone: ZoneInfo
) -> tuple[ServiceKey, Train]:
    """The added run. A copy has none of its model's turnarounds, couplings or connections."""
    own_day = event.date or event.time.astimezone(zone).date()
    models = {key.id: runs[key] for key in sorted(runs, key=lambda key: key.date == own_day)}
    if event.like and event.like not in models:
        raise EventError(unknown("train", event.like, models))
    model = models.get(event.like or "", Train("", "", ()))
    train = Train(
        event.train,
        event.train_type or model.type,
        event.calls or tuple(_shifted(call, event.shift_s) for call in model.calls),
        event.priority or model.priority,
        model.entry_speed_mps if event.entry_speed_mps is None else event.entry_speed_mps,
    )
    if train.type not in network.train_types:
        raise EventError(unknown("train type", train.type, network.train_types))
    if len(train.calls) < 2 or (first_s := train.calls[0].departure_s) is None:
        raise EventError("it needs two calls at least, and a departure time at the first")
    for call in train.calls:
        if call.place not in network.places:
            raise EventError(unknown("place", call.place, network.places))
    days = sorted({key.date for key in runs} | {event.time.astimezone(zone).date()})
    nearest = min(days, key=lambda day: abs(instant(day, first_s, zone) - seconds(event.time)))
    key = ServiceKey(train.id, event.date or nearest)
    if key in runs:
        raise EventError(f"{train.id} already runs on {key.date}")
    return key, train


def _shifted(call: Call, shift_s: int) -> Call:
    arrival_s, departure_s = (
        None if time is None else time + shift_s for time in (call.arrival_s, call.departure_s)
    )
    return replace(call, arrival_s=arrival_s, departure_s=departure_s, connections=())
