"""What GTFS-Realtime leaves to the static feed: each trip's stops, and each stop's station."""

import csv
import datetime as dt
import io
import re
import zipfile
import zlib
from collections.abc import Container, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from rescheduler.railway.errors import InputError
from rescheduler.railway.timetable import HOUR_S, MINUTE_S

_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d):([0-5]\d)")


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


def clock_s(text: str) -> int | None:
    """None for no time. Raises ValueError."""
    if found := _CLOCK.fullmatch(text):
        return int(found[1]) * HOUR_S + int(found[2]) * MINUTE_S + int(found[3])
    if text:
        raise ValueError(f"{text!r:.40} is not a time such as 25:10:00")
    return None


def read_static(path: Path, trips: Container[str], zone: ZoneInfo) -> StaticFeed:
    """Read some trips from a zip file or a folder. `zone` serves if it has no agency."""
    feed = StaticFeed(zone, {}, {}, {})
    where = str(path)
    try:
        for where, row in _rows(path, "agency.txt"):  # noqa: B007
            feed = feed._replace(zone=ZoneInfo(row.get("agency_timezone") or feed.zone.key))
        for where, row in _rows(path, "stops.txt", "stop_id"):  # noqa: B007
            feed.stations[row["stop_id"]] = row.get("parent_station") or row["stop_id"]
            feed.platforms[row["stop_id"]] = row.get("platform_code", "")
        for where, row in _rows(path, "stop_times.txt", "trip_id", "stop_id", "stop_sequence"):  # noqa: B007
            if row["trip_id"] in trips:
                times = (clock_s(row.get(name, "")) for name in ("arrival_time", "departure_time"))
                call = StopTime(int(row["stop_sequence"]), row["stop_id"], *times)
                feed.trips.setdefault(row["trip_id"], []).append(call)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except (ValueError, KeyError, EOFError, csv.Error, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{where}: not a GTFS feed: {error}") from None
    if not feed.trips:
        raise InputError(f"{path}: stop_times.txt is missing, or has none of our trains")
    for calls in feed.trips.values():
        calls.sort(key=lambda call: call.sequence)
    return feed


def _rows(path: Path, name: str, *required: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row of a file, if it is there, and where it stands."""
    with ExitStack() as stack:
        if path.is_dir():
            file = (path / name).open("rb") if (path / name).exists() else None
        else:
            archive = stack.enter_context(zipfile.ZipFile(path))
            members = [item for item in archive.namelist() if item.rpartition("/")[2] == name]
            file = archive.open(min(members, key=len)) if members else None  # type: ignore[assignment]
        if file is None:
            return
        text = stack.enter_context(io.TextIOWrapper(file, "utf-8-sig", "replace", newline=""))
        reader = csv.reader(text)
        header = [column.strip() for column in next(reader, [])]
        if missing := [column for column in required if column not in header]:
            raise InputError(f"{path}, {name}: the column {missing[0]!r} is missing")
        for cells in filter(None, reader):
            row = dict.fromkeys(required, "") | dict(
                zip(header, map(str.strip, cells), strict=False)
            )
            yield f"{path}, {name}, line {reader.line_num}", row
