"""What GTFS-Realtime leaves to the static feed: each trip's stops, and each stop's station."""

import datetime as dt
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from rescheduler.formats.io.gtfs_files import clock_s, open_tables
from rescheduler.railway.errors import InputError
from rescheduler.railway.timetable import HOUR_S


class StopTime(NamedTuple):
    sequence: int
    stop: str
    arrival_s: int | None
    departure_s: int | None


class StaticFeed(NamedTuple):
    """`stations` and `platforms` have the `parent_station` and `platform_code` of stops."""

    zone: ZoneInfo
    trips: dict[str, list[StopTime]]
    stations: dict[str, str]
    platforms: dict[str, str]

    def origin(self, day: dt.date) -> float:
        """Times count from 12 hours before noon, which is not midnight when the clocks change."""
        return dt.datetime.combine(day, dt.time(12), self.zone).timestamp() - 12 * HOUR_S


def read_static(path: Path, trips: Container[str], zone: ZoneInfo) -> StaticFeed:
    """Read some trips from a zip file or a folder. `zone` serves if it has no agency."""
    feed = StaticFeed(zone, {}, {}, {})
    with open_tables(path) as tables:
        for row in tables.rows("agency.txt"):
            feed = feed._replace(zone=ZoneInfo(row.get("agency_timezone") or feed.zone.key))
        for row in tables.rows("stops.txt", "stop_id"):
            feed.stations[row["stop_id"]] = row.get("parent_station") or row["stop_id"]
            feed.platforms[row["stop_id"]] = row.get("platform_code", "")
        for row in tables.rows("stop_times.txt", "trip_id", "stop_id", "stop_sequence"):
            if row["trip_id"] in trips:
                times = (clock_s(row.get(name, "")) for name in ("arrival_time", "departure_time"))
                call = StopTime(int(row["stop_sequence"]), row["stop_id"], *times)
                feed.trips.setdefault(row["trip_id"], []).append(call)
    if not feed.trips:
        raise InputError(f"{path}: stop_times.txt is missing, or has none of our trains")
    for calls in feed.trips.values():
        calls.sort(key=lambda call: call.sequence)
    return feed
