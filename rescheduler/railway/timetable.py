"""The trains of a day. Times are seconds on the local clock, and pass 86,400 after midnight."""

from datetime import date, datetime, time, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from msgspec import Meta

from rescheduler.railway.layout import Amount, Name, Part, Seconds

MINUTE_S = 60
HOUR_S = 60 * MINUTE_S
DAY_S = 24 * HOUR_S


class Connection(Part, frozen=True):
    """Passengers change from `train` to the one that calls. Without a price it is firm."""

    train: Name
    transfer_s: Seconds = 120
    break_cost_s: Seconds | None = None


class Call(Part, frozen=True):
    """A place on a train's way.

    A train enters the area at the departure time of a first call at a boundary, and leaves it
    by a last call at one. Anywhere else, it starts or ends its run standing. It reverses at a
    stop if `reverse` says so, or if the next place cannot be reached otherwise.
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


class Train(Part, frozen=True):
    """One service, on each of its `days` (Monday is 0).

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

    def instant(self, day: date, clock_s: int, zone: ZoneInfo) -> int:
        """The Unix time of one of its times. A train keeps to the clock by which it set off."""
        start_s = self.calls[0].departure_s or 0
        return instant(day, start_s, zone) + clock_s - start_s


def instant(day: date, clock_s: int, zone: ZoneInfo) -> int:
    """The Unix time at which the local clock shows `clock_s` of a service date."""
    return int((datetime.combine(day, time(), zone) + timedelta(seconds=clock_s)).timestamp())
