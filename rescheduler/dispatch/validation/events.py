"""Refuses events that cannot be true of this area, and finds the run that the others mean."""

import datetime as dt

from msgspec.structs import replace

from rescheduler.dispatch.state.calendar import clock_span
from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.dispatch.tracking.amendments import booked_service, skippable
from rescheduler.railway.errors import EventError, unknown
from rescheduler.railway.events import (
    Delay,
    Event,
    Pin,
    Position,
    SectionClosed,
    SectionEvent,
    SpeedRestriction,
    StopReinstated,
    StopSkipped,
    TrainAdded,
    TrainEvent,
    TrainLeft,
)
from rescheduler.railway.facts import AddedTrain, run_key
from rescheduler.railway.timetable import DAY_S, Call, Train, instant

# An event may name a service date this far from its own time.
FURTHEST_DAYS = 7
# Changes to the timetable are announced long before, and may be this far ahead.
NOTICE_DAYS = 400
# Odometers and drawings disagree, so an offset may be this far past the end of its section.
OFFSET_SLACK_M = 100.0


def check_section(traffic: Traffic, name: str) -> None:
    if name not in traffic.area.tracks.numbers:
        raise EventError(unknown("section", name, traffic.area.tracks.names))


def check_call(service: Service, place: str) -> None:
    if not service.visits_to(place):
        calls = ", ".join(call.place for call in service.train.calls)
        raise EventError(f"{service.id} does not call at {place!r}, but at {calls}")


def _run_meant(number: str, date: dt.date | None, time: int, traffic: Traffic) -> str:
    """Of a number's runs in a day, the one that is reported on the track, or else the nearest."""
    runs = traffic.area.calendar.runs_of_number(number, date, time)
    for run in runs:
        known, partner = traffic.facts.of(run.id, run.date), traffic.partner(run.id, run)
        if known.positions and partner and partner[0].stage in (Stage.ROUTED, Stage.UNROUTED):
            return run.id
    return runs[0].id if runs else number


def checked_event(event: Event, traffic: Traffic) -> tuple[Event, Working | None]:
    """The event with its service date, and the working that it concerns."""
    if isinstance(event, Position | SectionEvent):
        check_section(traffic, event.section)
    if isinstance(event, SectionClosed | SpeedRestriction) and event.until:
        kind = "closure" if isinstance(event, SectionClosed) else "restriction"
        if event.until <= max(event.time, event.start or event.time):
            raise EventError(f"the {kind} of {event.section} ends before it begins")
    known = traffic.area.tracks.network.train_classes
    if isinstance(event, SpeedRestriction) and event.train_type and event.train_type not in known:
        raise EventError(unknown("train type or class", event.train_type, known))
    if not isinstance(event, TrainEvent):
        return event, None
    _check_date(event, traffic)
    calendar, added = traffic.area.calendar, traffic.facts.added
    time = seconds(event.time) - (round(event.delay_s) if isinstance(event, Delay) else 0)
    event = replace(event, train=_run_meant(event.train, event.date, time, traffic))
    date = calendar.run_date(event.train, event.date, time, added)
    working = calendar.find(event.train, date, traffic.facts)
    assert working is not None
    service = working.service(event.train)
    if isinstance(event, Position):
        length_m = traffic.area.tracks.network.sections[event.section].length_m
        if event.offset_m is not None and event.offset_m > length_m + OFFSET_SLACK_M:
            raise EventError(f"{event.section} is {length_m:g} m long, not {event.offset_m:g} m")
        return replace(event, date=date), working
    if isinstance(event, Delay) and event.calls:
        _check_order(booked_service(service, traffic), [call.place for call in event.calls])
    if isinstance(event, Delay | StopSkipped | StopReinstated) and event.place:
        check_call(booked_service(service, traffic), event.place)
        if not service.visits_to(event.place):  # It counts again if the train is to run in full.
            return replace(event, date=date), working
    if isinstance(event, StopSkipped) and any(
        c.length_m for c in service.train.calls[1:] if c.place == event.place
    ):
        raise EventError(f"{service.id} changes its length at {event.place}, so it must stop")
    if isinstance(event, StopSkipped) and not skippable(working, service, event.place):
        raise EventError(f"{service.id} starts, ends or reverses at {event.place}, so it must stop")
    if isinstance(event, StopSkipped) and calendar.hosts_at(event.train, event.place):
        raise EventError(f"{service.id} joins or splits at {event.place}, so it must stop")
    return replace(event, date=date), working


def added_train(event: TrainAdded, traffic: Traffic) -> AddedTrain:
    """The train that an event adds. Saying it again adds nothing."""
    _check_date(event, traffic)
    calendar, added = traffic.area.calendar, traffic.facts.added
    train = _copied(event, traffic) if event.like else _spelt_out(event)
    train = replace(
        train,
        type=event.train_type or train.type,
        priority=event.priority or train.priority,
        entry_speed_mps=train.entry_speed_mps
        if event.entry_speed_mps is None
        else event.entry_speed_mps,
    )
    _check_calls(train, traffic)
    middle, time = sum(clock_span(train)) // 2, seconds(event.time)
    dates = [calendar.date_of(time) + dt.timedelta(days) for days in range(-3, 2)]
    date = event.date or min(dates, key=lambda day: abs(instant(day, middle, calendar.zone) - time))
    if event.like in calendar.trains and event.date:
        start_s = clock_span(_model(event, traffic))[0] + event.shift_s
        date += dt.timedelta(min(0, start_s // DAY_S))
    extra = AddedTrain(date, replace(train, days=(date.weekday(),)))
    if added.get(run_key(train.id, date)) == extra:
        return extra
    presumed = (old := added.get(run_key(train.id, date))) and old.presumed and not old.named
    if calendar.find(train.id, date, traffic.facts) and not presumed:
        raise EventError(f"there is a train {train.id} on {date} already")
    if traffic.area.timetable_tree(calendar.extra(extra)) is None:
        places = " to ".join(call.place for call in train.calls)
        raise EventError(f"no track and platforms lead a {train.type} from {places}")
    return extra


def _check_order(service: Service, places: list[str]) -> None:
    for place in places:
        check_call(service, place)
    if len(service.visits_along(places)) < len(places):
        calls = ", ".join(call.place for call in service.train.calls)
        raise EventError(f"the calls are out of order: {service.id} calls at {calls}")


def _check_date(event: TrainEvent, traffic: Traffic) -> None:
    days = (event.date - event.time.date()).days if event.date else 0
    announced = days > 0 and not isinstance(event, Delay | Position | TrainLeft | Pin)
    if abs(days) > (limit := NOTICE_DAYS if announced else FURTHEST_DAYS):
        raise EventError(f"the date {event.date} is over {limit} days from the event's time")


def _model(event: TrainAdded, traffic: Traffic) -> Train:
    """The train that an added one is like: as it runs on that day, if it does."""
    assert event.like is not None
    calendar = traffic.area.calendar
    if event.like in calendar.trains:
        day = event.date or calendar.date_of(seconds(event.time))
        return calendar.trains.on(event.like, day) or calendar.trains[event.like][0]
    added = {extra.train.id: extra.train for extra in traffic.facts.added.values()}
    if event.like not in added:
        raise EventError(unknown("train", event.like, [*added, *calendar.trains]))
    return added[event.like]


def _copied(event: TrainAdded, traffic: Traffic) -> Train:
    """A copy runs by itself: it takes on none of the other's turnarounds or connections."""
    if event.calls:
        raise EventError("an added train is either like another or has calls, not both")
    like = _model(event, traffic)
    shift_s = event.shift_s - DAY_S * min(0, (clock_span(like)[0] + event.shift_s) // DAY_S)

    def shifted(call: Call) -> Call:
        times = (t if t is None else t + shift_s for t in (call.arrival_s, call.departure_s))
        return replace(call, arrival_s=next(times), departure_s=next(times), connections=())

    calls = tuple(map(shifted, like.calls))
    return Train(event.train, like.type, calls, like.priority, like.entry_speed_mps)


def _spelt_out(event: TrainAdded) -> Train:
    if event.train_type is None or len(event.calls) < 2:
        raise EventError("an added train needs `like`, or a `train_type` and two calls or more")
    return Train(event.train, event.train_type, event.calls)


def _check_calls(train: Train, traffic: Traffic) -> None:
    network = traffic.area.tracks.network
    if train.type not in network.train_types:
        raise EventError(unknown("train type", train.type, network.train_types))
    if train.calls[0].departure_s is None:
        raise EventError("the first call needs a departure time")
    for call in train.calls:
        if call.place not in network.places:
            raise EventError(unknown("place", call.place, network.places))
        tracks = [track.id for track in network.places[call.place].tracks]
        if call.track is not None and call.track not in tracks:
            raise EventError(f"{unknown('track', call.track, tracks)} at {call.place}")
        if call.connections:
            raise EventError("an added train cannot wait for connections; hold it with a pin")
    times = [t for call in train.calls for t in (call.arrival_s, call.departure_s) if t is not None]
    if times != sorted(times):
        raise EventError("the times of its calls run backwards")
