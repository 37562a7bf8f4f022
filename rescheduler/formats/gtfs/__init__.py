"""Makes the timetable of a layout from a static GTFS feed.

`feed` reads it, and `stops` matches its stops to our places. `ways` finds where each trip enters
and leaves, and `trains` makes our trains of that.
"""

import datetime as dt
from collections.abc import Container, Mapping
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.formats.gtfs.feed import Stop, Trip, read_stops, read_time_zone, read_trips
from rescheduler.formats.gtfs.stops import matching
from rescheduler.formats.gtfs.trains import Run, named, passages, with_calendars
from rescheduler.formats.gtfs.ways import NoWay, Ways
from rescheduler.formats.io.gtfs_files import open_tables
from rescheduler.formats.io.notes import Notes, some
from rescheduler.formats.native.consistency import timetable_faults
from rescheduler.formats.native.layout import layout_faults
from rescheduler.railway.errors import InputError, unknown
from rescheduler.railway.layout import Layout, Place, TrainType
from rescheduler.railway.network import Network
from rescheduler.railway.scenario import Scenario

RAIL = frozenset({2, *range(100, 118)})


class Imported(NamedTuple):
    """`names` has the rows of the feed adapters' table: kind, the feed's name, and ours."""

    scenario: Scenario
    names: list[tuple[str, str, str]]
    notes: Notes


def import_gtfs(
    file: str | Path,
    layout: Layout,
    *,
    day: dt.date | None = None,
    train_type: str | None = None,
    boundaries: Mapping[str, str] = {},
    route_types: Container[int] = RAIL,
) -> Imported:
    """The scenario has the feed's time zone, and starts on a day of the feed. Raises InputError.

    `boundaries` says beyond which boundary a stop lies, by its name or id.
    """
    path, network, notes = Path(file), Network(layout), Notes()
    stations = [place for place in layout.places if not place.boundary]
    with open_tables(path) as tables:
        stops, zone = read_stops(tables), read_time_zone(tables)
        places = {key: found for key, stop in stops.items() if (found := matching(stop, stations))}
        if not places:
            names = some([place.id for place in stations]) or "none"
            raise InputError(f"{path}: no stop has the name or location of our stations ({names})")
        trips, others = read_trips(tables, stops, places)
    ways = _ways(network, train_type, boundaries, stops)
    notes.add(
        "left out, as they call at none of our stations", f"{others} trip{'s' * (others != 1)}"
    )
    runs: list[Run] = []
    for trip in trips:
        try:
            runs += list(passages(_usable(trip, day, route_types), places, ways, notes))
        except NoWay as why:
            notes.add(f"left out, as {why}", f"{trip.name} (trip {trip.id})")
    runs.sort(key=lambda run: (run.train.start_s, run.train.id))
    runs = _without_faults(list(with_calendars(named(runs), network.places)), layout, notes)
    if not runs:
        if known := {date for trip in trips for date in trip.dates}:
            notes.add("trips call here on dates", f"from {min(known)} to {max(known)}")
        raise InputError(f"{path}: no trip is left", *notes.summary())
    days = {day for run in runs for day in run.trip.dates}
    if day or layout.start.date() not in days:
        layout = replace(layout, start=dt.datetime.combine(min(days), dt.time()))
    layout = replace(layout, time_zone=zone or layout.time_zone)
    if faults := layout_faults(layout):
        raise InputError(*(f"{path}, agency.txt: {fault}" for fault in faults))
    scenario = Scenario(layout, tuple(run.train for run in runs))
    return Imported(scenario, _names(runs, places, notes), notes)


def _ways(
    network: Network, train_type: str | None, told: Mapping[str, str], stops: dict[str, Stop]
) -> list[Ways]:
    """For the type that is given, or else for the first of those that may use the same track."""
    kinds = network.train_types
    if not kinds or (train_type and train_type not in kinds):
        raise InputError(unknown("train type", train_type or "", kinds))
    boundaries = [place.id for place in network.places.values() if place.boundary]
    known = {*stops, *(stop.name for stop in stops.values())}
    faults = [unknown("stop", name, known) for name in told if name not in known]
    faults += (unknown("boundary", b, boundaries) for b in told.values() if b not in boundaries)
    if faults:
        raise InputError(*(f"--boundary: {fault}" for fault in faults))
    firsts: dict[frozenset[str], TrainType] = {}
    for kind in [kinds[train_type]] if train_type else kinds.values():
        firsts.setdefault(network.barred(kind), kind)
    return [Ways(network, kind, told) for kind in firsts.values()]


def _usable(trip: Trip, day: dt.date | None, route_types: Container[int]) -> Trip:
    if trip.route_type is not None and trip.route_type not in route_types:
        raise NoWay(f"route_type {trip.route_type} is not among --route-types")
    if not trip.dates or (day and day not in trip.dates):
        raise NoWay(f"they do not run on {day or 'any date'}")
    if trip.fault:
        raise NoWay(f"the feed has a fault ({trip.fault})")
    if len(trip.calls) < 2:
        raise NoWay("they have only one stop, or no time at their first or last")
    return trip._replace(dates=frozenset([day])) if day else trip


def _without_faults(runs: list[Run], layout: Layout, notes: Notes) -> list[Run]:
    """A turnaround that cannot be made is dropped before its train is."""
    while faults := timetable_faults(Scenario(layout, tuple(run.train for run in runs))):
        causes, kept = {id(fault.run): fault.cause for fault in faults}, []
        for trip, train in runs:
            if id(train) not in causes:
                kept.append(Run(trip, train))
            elif train.becomes:
                notes.add("a turnaround is left out", f"{train.id}: {causes[id(train)]}")
                kept.append(Run(trip, replace(train, becomes=None)))
            else:
                notes.add(
                    "left out for a fault", f"{train.id} (trip {trip.id}): {causes[id(train)]}"
                )
        runs = kept
    return runs


def _names(
    runs: list[Run], places: dict[str, list[Place]], notes: Notes
) -> list[tuple[str, str, str]]:
    called = {call.place for run in runs for call in run.train.calls}
    stops = {call.stop: None for run in runs for call in run.trip.calls if call.stop.id in places}
    rows = [("train", run.trip.id, run.train.id) for run in runs]
    for stop in stops:
        place = next(place for place in places[stop.id] if place.id in called)
        rows.append(("stop", stop.id, place.id))
        notes.add("stops are matched to our stations", f"{stop.name} is {place.id}")
        if any(track.id == stop.platform for track in place.tracks):
            rows.append(("platform", stop.id, f"{place.id}/{stop.platform}"))
        elif stop.platform:
            notes.add(
                "the layout has no such platform, so none is booked", f"{place.id} {stop.platform}"
            )
    return list(dict.fromkeys(rows))
