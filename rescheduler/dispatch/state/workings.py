"""A working is the day of one unit of stock: a chain of services, as one row of visits.

At a turnaround, one service's last call and the next one's first are the same visit.
"""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

from rescheduler.paths import Dynamics, Tracks, Visit, VisitKind
from rescheduler.railway.facts import run_key
from rescheduler.railway.layout import Place
from rescheduler.railway.timetable import Call, Connection, Train


class Service(NamedTuple):
    """A train on its service date. Its calls are the visits `first` to `last`."""

    train: Train
    date: dt.date
    first: int
    last: int

    @property
    def id(self) -> str:
        return self.train.id

    @property
    def key(self) -> str:
        return run_key(self.train.id, self.date)

    def visits_to(self, place: str) -> list[int]:
        return [self.first + n for n, call in enumerate(self.train.calls) if call.place == place]

    def visits_along(self, places: Iterable[str]) -> list[int]:
        """The visit to each place in turn, as far as the train calls at them in that order."""
        calls = enumerate(self.train.calls, self.first)
        found = (next((n for n, call in calls if call.place == place), None) for place in places)
        return [visit for visit in found if visit is not None]


class Booking(NamedTuple):
    """What the timetable says of one visit. Passing a place counts as a departure."""

    place: Place
    arriving: Service
    leaving: Service
    arrival: int | None
    departure: int | None
    track: str | None
    group: str | None
    connections: tuple[Connection, ...]

    @property
    def priced(self) -> list[Connection]:
        return [c for c in self.connections if c.break_cost_s is not None]


@dataclass(frozen=True, eq=False)
class Working:
    """If no stock is left for it, `unformed` says why."""

    services: tuple[Service, ...]
    bookings: tuple[Booking, ...]
    visits: tuple[Visit, ...]
    unformed: str = ""

    @property
    def key(self) -> str:
        return self.services[0].key

    @property
    def start(self) -> int:
        """When the unit enters the area, or is put on its first platform."""
        first, visit = self.bookings[0], self.visits[0]
        assert first.departure is not None
        if visit.kind is VisitKind.ENTRY:
            return first.departure
        return first.departure - visit.dwell_s if first.arrival is None else first.arrival

    @property
    def end(self) -> int:
        return max(time for b in self.bookings for time in (b.arrival, b.departure) if time)

    @cached_property
    def connecting(self) -> list[tuple[int, Booking]]:
        """The visits at which the unit waits for passengers."""
        return [(n, booking) for n, booking in enumerate(self.bookings) if booking.connections]

    @cached_property
    def couplings(self) -> list[int]:
        """The visits at which it splits from another train, or joins one."""
        return [n for n, visit in enumerate(self.visits) if visit.guest]

    def service(self, name: str) -> Service:
        return next(service for service in self.services if service.id == name)

    def running(self, visit: int) -> Service:
        """The service that the unit forms on its way to a visit."""
        return self.bookings[min(visit, len(self.bookings) - 1)].arriving


def working(
    trains: Sequence[Train], date: dt.date, tracks: Tracks, zone: ZoneInfo, unformed: str = ""
) -> Working:
    """The working of trains that each become the next."""
    services: list[Service] = []
    meetings: list[list[tuple[Service, Call]]] = [[]]
    for train in trains:
        first = len(meetings) - 1
        services.append(Service(train, date, first, first + len(train.calls) - 1))
        meetings[-1].append((services[-1], train.calls[0]))
        meetings += [[(services[-1], call)] for call in train.calls[1:]]
    bookings, visits = [], []
    for index, calls in enumerate(meetings):
        place = tracks.network.places[calls[0][1].place]
        kind = VisitKind.STOP if calls[0][1].stop or len(calls) > 1 else VisitKind.PASS
        if index in (0, len(meetings) - 1):
            kind = (
                VisitKind.STOP
                if not place.boundary
                else VisitKind.EXIT
                if index
                else VisitKind.ENTRY
            )
        bookings.append(_booking(calls, place, kind, index == len(meetings) - 1, zone))
        visits.append(_visit(calls, bookings[-1], kind, index, tracks))
    return Working(tuple(services), tuple(bookings), tuple(visits), unformed)


def _booking(
    calls: list[tuple[Service, Call]], place: Place, kind: VisitKind, ends: bool, zone: ZoneInfo
) -> Booking:
    (arriving, first), (leaving, last) = calls[0], calls[-1]
    arrival_s, departure_s = first.arrival_s, last.departure_s
    if arrival_s is None and (ends or len(calls) > 1):
        arrival_s = first.departure_s
    if departure_s is None and kind is VisitKind.PASS:
        departure_s = arrival_s
    arrival = None if arrival_s is None else arriving.train.instant(arriving.date, arrival_s, zone)
    departure = (
        None
        if departure_s is None or ends
        else leaving.train.instant(leaving.date, departure_s, zone)
    )
    track, group = first.track or last.track, first.group or last.group
    return Booking(place, arriving, leaving, arrival, departure, track, group, last.connections)


def _visit(
    calls: list[tuple[Service, Call]], booking: Booking, kind: VisitKind, index: int, tracks: Tracks
) -> Visit:
    types = [tracks.network.train_types[service.train.type] for service, _ in calls]
    own = [(service.train, index - service.first) for service, _ in calls]
    lengths = (train.longest_m(n, its) for (train, n), its in zip(own, types, strict=True))
    length_m = max(lengths) if kind is VisitKind.STOP else 0.0
    usable = [
        track
        for track in booking.place.tracks
        if track.length_m is None or track.length_m >= length_m
        if all(train.may_use(n, track, tracks.network) for train, n in own)
    ]
    joins = booking.arriving.train.joins is not None and index == booking.arriving.last
    splits = booking.leaving.train.splits_from is not None and index == 0
    if index == 0 and not splits:
        # A train comes on the line that it is booked for. Anywhere later, it can be sent elsewhere.
        usable = [track for track in usable if track.id == booking.track] or usable
    sections = tuple(dict.fromkeys(tracks.numbers[track.section] for track in usable))
    dynamics = Dynamics.of(own[-1][0].leaving(own[-1][1], types[-1]), tracks.trains_named)
    if kind is not VisitKind.STOP:
        return Visit(kind, sections, dynamics)
    dwell_s = max(call.min_dwell_s for _, call in calls)
    if booking.arriving.first < index < booking.arriving.last:
        dwell_s = max(dwell_s, types[0].likely_dwell_s(booking.place.id))
    return Visit(
        kind,
        sections,
        dynamics,
        dwell_s=max(dwell_s, booking.arriving.train.coupling_s) if joins else dwell_s,
        reversal_s=max(kind.reversal_s for kind in types),
        reverse=any(call.reverse for _, call in calls),
        guest=joins or splits,
        choices=len(booking.priced),
    )
