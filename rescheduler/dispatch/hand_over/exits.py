"""The trains that a plan sends over a boundary."""

import datetime as dt
from collections.abc import Iterator

from rescheduler.dispatch.dispatcher import Dispatcher
from rescheduler.dispatch.state.calendar import clock_span
from rescheduler.dispatch.state.times import seconds, stamp
from rescheduler.dispatch.state.workings import Working
from rescheduler.railway.events import Exit
from rescheduler.railway.plan import Plan
from rescheduler.railway.timetable import DAY_S

Key = tuple[str, dt.date]

# What has no known end is presumed to last this long yet. That time rolls on in steps.
PRESUMED_S, STEP_S = 1800, 300


def presumed_end(now: int) -> int:
    return now - now % STEP_S + STEP_S + PRESUMED_S


def planned_exits(dispatcher: Dispatcher, plan: Plan, boundary: str) -> Iterator[Exit]:
    """A train that is to end short of the boundary counts as cancelled."""
    area, now = dispatcher.area, seconds(dispatcher.now)
    ends = {(part.id, part.date): part.calls[-1] for part in plan.trains}
    held = dict.fromkeys((train.id, train.date) for train in plan.held)
    for key in {**ends, **held, **{(train.id, train.date): None for train in plan.withdrawn}}:
        name, date = key
        train, end = area.calendar.trains.on(name, date), ends.get(key)
        train = train or next((extra for extra in plan.added if extra.id == name), None)
        if train is None or train.calls[-1].place != boundary:
            continue
        due = train.instant(date, clock_span(train)[1], area.zone)
        if abs(due - now) > 2 * DAY_S:
            continue
        leaves = end.arrival if end and end.place == boundary else None
        if end and leaves and seconds(leaves) < now + DAY_S:
            yield Exit(name, date, stamp(due), leaves, end.platform)
        elif _is_cancelled(dispatcher, dispatcher.working(*key), name, boundary):
            yield Exit(name, date, stamp(due), stamp(due), state="cancelled")
        elif leaves or key in held:
            yield Exit(name, date, stamp(due), stamp(max(due, presumed_end(now))), state="held")


def _is_cancelled(
    dispatcher: Dispatcher, working: Working | None, name: str, boundary: str
) -> bool:
    if working is None or working.unformed:
        return True
    service = working.service(name)
    stock = working.services[: working.services.index(service) + 1]
    short = service.train.calls[-1].place != boundary
    return short or any(dispatcher.told(own.id, own.date).cancelled for own in stock)
