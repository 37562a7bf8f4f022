"""The trains of a day. Times are seconds on the local clock, and pass 86,400 after midnight."""

import re
from datetime import date, datetime, time, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from msgspec import Meta
from msgspec.structs import replace

from rescheduler.railway.layout import Amount, Name, Part, Positive, Seconds, Track, TrainType
from rescheduler.railway.network import Network

MINUTE_S = 60
HOUR_S = 60 * MINUTE_S
DAY_S = 24 * HOUR_S

# The first and the last of a range of dates.
Period = tuple[date, date]
_TIMED_ID = re.compile(r"(.+)@\d{4,7}")


class Connection(Part, frozen=True):
    """Passengers change from `train` to the one that calls. Without a price it is firm."""

    train: Name
    transfer_s: Seconds = 120
    break_cost_s: Seconds | None = None


class Call(Part, frozen=True):
    """A place on a train's way.

    A train enters the area at the departure time of a first call at a boundary, and leaves it
    by a last call at one. Anywhere else, it starts or ends its run standing. It reverses at a
    stop if `reverse` says so, or if the next place cannot be reached otherwise. From a stop
    that gives `length_m`, as after a join or a split, the train is that long.
    """

    place: Name
    track: Name | None = None
    arrival_s: Seconds | None = None
    departure_s: Seconds | None = None
    stop: bool = False
    min_dwell_s: Seconds = 0
    reverse: bool = False
    group: Name | None = None
    connections: tuple[Connection, ...] = ()
    length_m: Positive | None = None


class Train(Part, frozen=True):
    """One service, on each of its `days` (Monday is 0) that lies within `dates`, if it has any.

    It also runs on `extra_dates`, but never on `except_dates`. Trains may share an id if they
    never run on the same date.

    `becomes` names the service that the same stock forms next, from the platform of the last
    call. `joins` names a train that stands at that platform first, and takes this one along.
    `splits_from` names a train that brings this one to its first call, and leaves after it.
    `leave_by_s` and `max_stay_s` bind only the planner's questions: live, a late train still runs.
    """

    id: Name
    type: Name
    calls: tuple[Call, ...]
    priority: Annotated[int, Meta(ge=1, le=1000)] = 1
    entry_speed_mps: Amount = 0
    days: tuple[int, ...] = (0, 1, 2, 3, 4, 5, 6)
    becomes: Name | None = None
    joins: Name | None = None
    splits_from: Name | None = None
    coupling_s: Seconds = 120
    leave_by_s: Seconds | None = None
    max_stay_s: Seconds | None = None
    dates: tuple[Period, ...] = ()
    except_dates: tuple[Period, ...] = ()
    extra_dates: tuple[Period, ...] = ()

    @property
    def start_s(self) -> int:
        return self.calls[0].departure_s or 0

    @property
    def number(self) -> str:
        """What the railway calls it: `729` for `729@1830`, one of that number's runs in a day."""
        return number_of(self.id)

    def runs_on(self, day: date) -> bool:
        usual = day.weekday() in self.days and (not self.dates or _within(day, self.dates))
        return (usual or _within(day, self.extra_dates)) and not _within(day, self.except_dates)

    def leaving(self, index: int, kind: TrainType) -> TrainType:
        """Its type, with the length that it has as it leaves a call."""
        for n in reversed(range(min(index + 1, len(self.calls) - 1))):
            if (call := self.calls[n]).length_m and (call.stop or not n):
                return replace(kind, length_m=call.length_m)
        return kind

    def arriving(self, index: int, kind: TrainType) -> TrainType:
        return self.leaving(max(index - 1, 0), kind)

    def may_use(self, index: int, track: Track, network: Network) -> bool:
        """Whether a call can be made at a track. It must hold a train whose length changes."""
        kind, section = network.train_types[self.type], network.sections[track.section]
        shorter, longer = sorted(end(index, kind).length_m for end in (self.arriving, self.leaving))
        return section.takes(kind) and (shorter == longer or longer <= section.length_m)

    def longest_m(self, index: int, kind: TrainType) -> float:
        """The length of platform that it needs at a call."""
        return max(self.arriving(index, kind).length_m, self.leaving(index, kind).length_m)

    def shifted(self, by_s: int) -> "Train":
        """The same train with all its times later."""

        def later(clock_s: int | None) -> int | None:
            return None if clock_s is None else clock_s + by_s

        calls = tuple(
            replace(call, arrival_s=later(call.arrival_s), departure_s=later(call.departure_s))
            for call in self.calls
        )
        return replace(self, calls=calls, leave_by_s=later(self.leave_by_s))

    def instant(self, day: date, clock_s: int, zone: ZoneInfo) -> int:
        """The Unix time of one of its times. A train keeps to the clock by which it set off."""
        return instant(day, self.start_s, zone) + clock_s - self.start_s


def _within(day: date, periods: tuple[Period, ...]) -> bool:
    return bool(periods) and any(first <= day <= last for first, last in periods)


def number_of(name: str) -> str:
    return timed[1] if (timed := _TIMED_ID.fullmatch(name)) else name


def timed_id(train: Train) -> str:
    """The id of one of several runs that a number makes in a day."""
    minutes, second = divmod(train.start_s, MINUTE_S)
    return f"{train.id}@{minutes // 60:02}{minutes % 60:02}" + (f"{second:02}" if second else "")


def shared_day(*trains: Train, since: date = date(1970, 1, 1)) -> date | None:
    """The first date on which all the trains run. Between their periods' ends, weeks repeat."""
    periods = (p for t in trains for p in (*t.dates, *t.except_dates, *t.extra_dates))
    changes = {day for first, last in periods for day in (first, last + timedelta(1))}
    starts = sorted(day for day in {since, *changes} if day >= since)
    days = (start + timedelta(n) for start in starts for n in range(7))
    return next((day for day in days if all(train.runs_on(day) for train in trains)), None)


def instant(day: date, clock_s: int, zone: ZoneInfo) -> int:
    """The Unix time at which the local clock shows `clock_s` of a service date."""
    return int((datetime.combine(day, time(), zone) + timedelta(seconds=clock_s)).timestamp())
