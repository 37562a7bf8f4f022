"""Turns a neighbour's hand-over into facts about our own trains."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.dispatch.validation.events import FURTHEST_DAYS
from rescheduler.railway.errors import EventError, unknown
from rescheduler.railway.events import Exit, HandOver, TrainCancelled, TrainReinstated
from rescheduler.railway.facts import ExitHold, Forecast, run_key
from rescheduler.railway.timetable import DAY_S, HOUR_S, number_of

# Two timetables mean the same run of a train if they have it at the boundary within this time.
SAME_RUN_S = 6 * HOUR_S
TICK = dt.timedelta(microseconds=1)


class Change(NamedTuple):
    """A working with news. It has `eased` if it may leave sooner than it might before."""

    working: Working
    eased: bool = False


def take(event: HandOver, traffic: Traffic) -> list[Change]:
    """Raises EventError, and changes nothing, if it cannot be meant for this area."""
    _check(event, traffic)
    last = traffic.facts.hand_overs.get(event.boundary)
    if last and (last.time, last.seq) > (event.time, event.seq):
        return []
    traffic.facts.hand_overs[event.boundary] = replace(event, id=None)
    return [*_forecasts(event, traffic), *_holds(event, last, traffic)]


def take_again(traffic: Traffic) -> list[Change]:
    """The timetable has changed, so the same words may mean other trains, or other delays."""
    events = traffic.facts.hand_overs.values()
    return [c for e in events for c in (*_forecasts(e, traffic), *_holds(e, None, traffic))]


def entering(train: Exit, boundary: str, traffic: Traffic) -> Service | None:
    """The run of that number that is booked to enter nearest to when the train is due to leave."""
    calendar, due = traffic.area.calendar, seconds(train.due)
    booked = calendar.trains.get(train.train) or calendar.trains.numbered(number_of(train.train))
    runs = [
        Service(own, date, 0, 0)
        for own in booked
        for days in (-1, 0, 1)
        if own.runs_on(date := calendar.date_of(due - own.start_s + days * DAY_S))
    ]
    extras = (extra for extra in traffic.facts.added.values() if extra.train.id == train.train)
    runs += (Service(extra.train, extra.date, 0, 0) for extra in extras if not extra.presumed)
    near = (
        run
        for run in runs
        if run.train.calls[0].place == boundary and abs(_entry(run, traffic) - due) <= SAME_RUN_S
    )
    return min(near, key=lambda run: abs(_entry(run, traffic) - due), default=None)


def has_come(run: Service, traffic: Traffic) -> bool:
    """Whether its unit has been reported here, as any of its services."""
    working = traffic.area.calendar.find(run.id, run.date, traffic.facts)
    told = (traffic.facts.of(own.id, own.date) for own in (working.services if working else [run]))
    return any(known.positions or known.left for known in told)


def _entry(run: Service, traffic: Traffic) -> int:
    return run.train.instant(run.date, run.train.start_s, traffic.area.zone)


def _check(event: HandOver, traffic: Traffic) -> None:
    boundaries = [place.id for place in traffic.area.layout.places if place.boundary]
    if event.boundary not in boundaries:
        raise EventError(unknown("boundary", event.boundary, boundaries))
    days = [(e.train, e.date, e.due.date(), e.time.date()) for e in event.exits]
    days += [(h.train, h.date, h.since.date(), h.until.date()) for h in event.holds]
    for name, *own in days:
        if any(abs((day - event.time.date()).days) > FURTHEST_DAYS for day in own):
            raise EventError(f"a time of {name} is over {FURTHEST_DAYS} days from the event's")


def _forecasts(event: HandOver, traffic: Traffic) -> Iterator[Change]:
    """Nothing is forecast of a train that has been seen here."""
    facts, network = traffic.facts, traffic.area.tracks.network
    entries = [t.id for t in network.places[event.boundary].tracks if network.entry(t.section)]
    for train in event.exits:
        run = entering(train, event.boundary, traffic)
        if run is None or has_come(run, traffic):
            continue
        late_s = min(max(seconds(train.time) - _entry(run, traffic), -DAY_S), DAY_S)
        last = facts.of(run.id, run.date).forecast
        forecast = Forecast(
            time=min(event.time, train.time),
            train=run.id,
            date=run.date,
            delay_s=0 if train.state == "cancelled" else late_s,
            place=event.boundary,
            area=event.area,
            track=train.track if len(entries) > 1 and train.track in entries else None,
            held=train.state == "held",
            cancelled=_cancel_or_reinstate(run, train.state == "cancelled", traffic),
        )
        if last is None or replace(last, time=forecast.time) != forecast:
            known = facts.of(run.id, run.date)
            facts.trains[run.key] = replace(known, delays=(forecast, *known.reported_delays))
            if working := traffic.area.calendar.find(run.id, run.date, facts):
                yield Change(working)


def _cancel_or_reinstate(run: Service, cancelled: bool, traffic: Traffic) -> dt.datetime | None:
    """Since when the neighbour has had a train cancelled. It takes back only its own word.

    A train that starts short has stock of its own, so it runs whatever the neighbour does.
    """
    facts = traffic.facts
    known = facts.of(run.id, run.date)
    since = known.forecast.cancelled if known.forecast else None
    told = (time + TICK for time in (known.last_cancelled, known.reinstated) if time)
    now = max([facts.time, *told])
    short = facts.shortened.get(run.key)
    if cancelled and not since and not known.cancelled and not (short and short.starts_at):
        facts.record(TrainCancelled(time=now, train=run.id, date=run.date))
    elif since and not cancelled and known.cancelled == known.last_cancelled == since:
        facts.record(TrainReinstated(time=now, train=run.id, date=run.date))
    return (since or now) if cancelled else None


def _holds(event: HandOver, last: HandOver | None, traffic: Traffic) -> Iterator[Change]:
    """A hold that is no longer listed is lifted."""
    facts = traffic.facts
    holds: dict[tuple[str, dt.date], ExitHold | None]
    holds = {(hold.train, hold.date): None for hold in (last.holds if last else ())}
    for hold in event.holds:
        holds[hold.train, hold.date] = ExitHold(event.area, event.boundary, hold.until, hold.reason)
    for (name, date), new in holds.items():
        known, working = facts.of(name, date), traffic.area.calendar.find(name, date, facts)
        if working and (old := known.exit_hold) != new:
            facts.trains[run_key(name, date)] = replace(known, exit_hold=new)
            eased = old is not None and (new is None or new.until < old.until)
            yield Change(working, eased and old is not None and old.until > facts.time)
