"""Unix times, in which an end that is not known is infinity."""

import math
from datetime import UTC, datetime
from typing import NamedTuple

from rescheduler.verify.violation import Key

NEVER = math.inf
# Plans round their distances and speeds, which shifts times by up to this.
TOLERANCE_S = 0.05


class Fault(NamedTuple):
    """A broken rule. Facts beat the timetable, so one that is `over` by now no longer counts.

    `others` are the trains that it concerns, besides the one that breaks it. If it is
    only a fault `by_choice`, it counts if the plan was still free to choose at `over`.
    """

    text: str
    over: float = NEVER
    others: tuple[Key, ...] = ()
    by_choice: bool = False


def seconds(instant: datetime | None) -> float:
    return NEVER if instant is None else instant.timestamp()


def clock(time: float) -> str:
    if time == NEVER:
        return "further notice"
    return datetime.fromtimestamp(round(time), UTC).strftime("%H:%M:%SZ")
