"""Inside the dispatcher, a time is a whole number of Unix seconds."""

import math
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from rescheduler.solver.graph import FOREVER

HOUR_S = 3600
DAY_S = 24 * HOUR_S


def seconds(time: datetime) -> int:
    return math.floor(time.timestamp())


def seconds_or_never(time: datetime | None) -> int:
    return FOREVER if time is None else math.ceil(time.timestamp())


@lru_cache(maxsize=1 << 14)
def stamp(time: int) -> datetime:
    return datetime.fromtimestamp(time, UTC)


def stamp_or_none(time: int | None) -> datetime | None:
    return None if time is None or time >= FOREVER else stamp(time)


def clock(time: int, zone: ZoneInfo) -> str:
    """A time as the control room's clock shows it."""
    return f"{datetime.fromtimestamp(time, zone):%H:%M:%S}".removesuffix(":00")


def span(duration_s: int) -> str:
    minutes, rest = divmod(duration_s, 60)
    parts = [f"{minutes} min"] if minutes else []
    return " ".join(parts + [f"{rest} s"] * (rest > 0 or not minutes))
