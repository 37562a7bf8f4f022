"""Inside the dispatcher, a time is a whole number of Unix seconds."""

import math
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from rescheduler.railway.timetable import HOUR_S, MINUTE_S
from rescheduler.solver.graph import FOREVER

STAMPS_KEPT = 1 << 13


def seconds(time: datetime) -> int:
    return math.floor(time.timestamp())


def seconds_or_never(time: datetime | None) -> int:
    return FOREVER if time is None else math.ceil(time.timestamp())


@lru_cache(maxsize=STAMPS_KEPT)
def stamp(time: int) -> datetime:
    return datetime.fromtimestamp(time, UTC)


@lru_cache(maxsize=STAMPS_KEPT)
def stamp_or_none(time: int | None) -> datetime | None:
    return None if time is None or time >= FOREVER else stamp(time)


def clock(time: int, zone: ZoneInfo) -> str:
    """A time as the control room's clock shows it."""
    return f"{datetime.fromtimestamp(time, zone):%H:%M:%S}".removesuffix(":00")


def span(duration_s: int) -> str:
    """A length of time in words, such as "3 min 20 s"."""
    hours, rest = divmod(duration_s, HOUR_S)
    parts = zip((hours, *divmod(rest, MINUTE_S)), ("h", "min", "s"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 s"
