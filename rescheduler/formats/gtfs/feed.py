"""The stops of a static feed, and the trips that call at some of them."""

import datetime as dt
from collections import defaultdict
from collections.abc import Container, Iterator
from itertools import pairwise
from typing import NamedTuple

from rescheduler.formats.io import dates
from rescheduler.formats.io.cells import DAYS
from rescheduler.formats.io.geography import Location
from rescheduler.formats.io.gtfs_files import Tables, clock_s
from rescheduler.formats.io.station_names import without_platform
from rescheduler.railway.errors import InputError

NOT_AVAILABLE = "1"
# Some feeds let a calendar run for ever.
LONGEST_CALENDAR = dt.timedelta(days=10 * 366)


class Stop(NamedTuple):
    id: str
    name: str
    location: Location | None
    platform: str


class StopTime(NamedTuple):
    """A train that neither takes up nor sets down only `passes`."""

    stop: Stop
    arrival_s: int
    departure_s: int
    passes: bool = False


class Trip(NamedTuple):
    """`name` is its number, or else its line's. With no `calls`, its times could not be told."""

    id: str
    name: str
    route_type: int | None
    block: str
    dates: frozenset[dt.date]
    calls: tuple[StopTime, ...]
    fault: str


def read_stops(tables: Tables) -> dict[str, Stop]:
    """A platform has its station's name."""
    stops, parents = {}, {}
    for row in tables.rows("stops.txt", "stop_id"):
        if row.get("location_type", "") in ("", "0", "1"):
            name, code = row.get("stop_name", ""), row.get("platform_code", "")
            platform = without_platform(code)[1] or code
            stops[row["stop_id"]] = Stop(row["stop_id"], name, _location(row), platform)
            parents[row["stop_id"]] = row.get("parent_station", "")
    if not stops:
        raise InputError(f"{tables.path}: stops.txt is missing, or empty")
    return {
        key: stop._replace(name=parent.name or stop.name, location=stop.location or parent.location)
        for key, stop in stops.items()
        for parent in [stops.get(parents[key], stop)]
    }


def _location(row: dict[str, str]) -> Location | None:
    if not (row.get("stop_lat") and row.get("stop_lon")):
        return None
    latitude, longitude = float(row["stop_lat"]), float(row["stop_lon"])
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise ValueError(f"{latitude:g}, {longitude:g} is no latitude and longitude")
    return latitude, longitude


def read_time_zone(tables: Tables) -> str | None:
    return next((row.get("agency_timezone") for row in tables.rows("agency.txt")), None)


def read_trips(
    tables: Tables, stops: dict[str, Stop], ours: Container[str]
) -> tuple[list[Trip], int]:
    """The trips that call at any of our stops, and how many others there are."""
    columns = ("stop_times.txt", "trip_id", "stop_id", "stop_sequence")
    wanted = {row["trip_id"] for row in tables.rows(*columns) if row["stop_id"] in ours}
    calls: dict[str, dict[int, _Untimed]] = defaultdict(dict)
    faults: dict[str, str] = {}
    for row in (row for row in tables.rows(*columns) if row["trip_id"] in wanted):
        try:
            calls[row["trip_id"]][int(row["stop_sequence"])] = _untimed(row, stops)
        except ValueError as error:
            faults.setdefault(row["trip_id"], f"{tables.name}, line {tables.line}: {error}")
    routes = {
        row["route_id"]: (
            row.get("route_short_name") or row.get("route_long_name"),
            int(row["route_type"]),
        )
        for row in tables.rows("routes.txt", "route_id", "route_type")
    }
    rows, others = [], 0
    for row in tables.rows("trips.txt", "route_id", "service_id", "trip_id"):
        if row["trip_id"] in wanted:
            rows.append(row)
        else:
            others += 1
    services = _services(tables, {row["service_id"] for row in rows})
    starts, trips = _frequencies(tables), list[Trip]()
    for row in rows:
        key, route = row["trip_id"], row["route_id"]
        if route not in routes:
            faults[key] = f"the route {route!r} is not in routes.txt"
        line, kind = routes.get(route, (None, None))
        name, days = row.get("trip_short_name") or line or key, services.get(row["service_id"])
        timed = () if key in faults else _timed([call for _, call in sorted(calls[key].items())])
        block, fault = row.get("block_id", ""), faults.get(key, "")
        trip = Trip(key, name, kind, block, days or frozenset(), timed, fault)
        trips += _repeated(trip, starts[key]) if timed and key in starts else [trip]
    return trips, others


_Untimed = tuple[Stop, int | None, int | None, bool]


def _untimed(row: dict[str, str], stops: dict[str, Stop]) -> _Untimed:
    if row["stop_id"] not in stops:
        raise ValueError(f"the stop {row['stop_id']!r} is not in stops.txt")
    arrival_s, departure_s = (clock_s(row.get(f"{n}_time", "")) for n in ("arrival", "departure"))
    passes = row.get("pickup_type") == row.get("drop_off_type") == NOT_AVAILABLE
    return stops[row["stop_id"]], arrival_s, departure_s, passes


def _timed(calls: list[_Untimed]) -> tuple[StopTime, ...]:
    """Calls with no time are spread evenly between those that have one."""
    times = {n: [t for t in call[1:3] if t is not None] for n, call in enumerate(calls)}
    if not (times[0] and times[len(calls) - 1]):
        return ()
    for one, other in pairwise([n for n, own in times.items() if own]):
        for n in range(one + 1, other):
            times[n] = [
                times[one][-1] + (times[other][0] - times[one][-1]) * (n - one) // (other - one)
            ]
    return tuple(StopTime(c[0], times[n][0], times[n][-1], c[3]) for n, c in enumerate(calls))


def _services(tables: Tables, wanted: Container[str]) -> dict[str, frozenset[dt.date]]:
    services: dict[str, set[dt.date]] = defaultdict(set)
    for row in tables.rows("calendar.txt", "service_id", *DAYS, "start_date", "end_date"):
        if row["service_id"] not in wanted:
            continue
        first, last = (dt.date.fromisoformat(row[end]) for end in ("start_date", "end_date"))
        span = (
            first + dt.timedelta(n) for n in range(min(last - first, LONGEST_CALENDAR).days + 1)
        )
        runs = [_is_one(row, day, "0") for day in DAYS]
        services[row["service_id"]].update(day for day in span if runs[day.weekday()])
    for row in tables.rows("calendar_dates.txt", "service_id", "date", "exception_type"):
        if row["service_id"] in wanted:
            days, day = services[row["service_id"]], dt.date.fromisoformat(row["date"])
            (days.add if _is_one(row, "exception_type", "2") else days.discard)(day)
    return {
        key: frozenset(day for day in days if day.year in dates.YEARS)
        for key, days in services.items()
    }


def _is_one(row: dict[str, str], column: str, other: str) -> bool:
    """Any third value is refused, since it would silently take days from the service."""
    if row[column] not in ("1", other):
        raise ValueError(f"{column} is {row[column]!r:.40}, and must be 1 or {other}")
    return row[column] == "1"


def _frequencies(tables: Tables) -> dict[str, list[int]]:
    starts: dict[str, list[int]] = {}
    for row in tables.rows("frequencies.txt", "trip_id", "start_time", "end_time", "headway_secs"):
        first, last = (clock_s(row[end]) or 0 for end in ("start_time", "end_time"))
        starts.setdefault(row["trip_id"], []).extend(range(first, last, int(row["headway_secs"])))
    return starts


def _repeated(trip: Trip, starts: list[int]) -> Iterator[Trip]:
    for start_s in starts:
        by_s = start_s - trip.calls[0].departure_s
        calls = (
            call._replace(arrival_s=call.arrival_s + by_s, departure_s=call.departure_s + by_s)
            for call in trip.calls
        )
        yield trip._replace(calls=tuple(calls))
