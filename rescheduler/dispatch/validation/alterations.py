"""Refuses a shortened run or a change of stock that cannot be worked, and says why."""

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.dispatch.tracking import stock
from rescheduler.dispatch.tracking.amendments import booked_service
from rescheduler.dispatch.tracking.initial_states import presumed_state
from rescheduler.railway.alterations import shortened
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import StockChanged, TrainShortened


def check_alteration(
    event: TrainShortened | StockChanged, working: Working, traffic: Traffic
) -> None:
    """The event is tried on a draft. One that is no news passes: its train may have moved on."""
    service, before = working.service(event.train), traffic.draft()
    after = before.draft()
    if not after.facts.record(event):
        return
    stock.reallocate(before)
    if isinstance(event, TrainShortened):
        _check_shortening(event, working, service, before)
    else:
        _check_stock(event, working, service, before)
    new = traffic.area.calendar.find(service.id, service.date, after.facts)
    if new is None or traffic.area.timetable_tree(new) is None:
        raise EventError(f"no track and platforms let {service.id} run so")
    _check_not_own_partner(new)


def _check_not_own_partner(working: Working) -> None:
    """A unit cannot couple with itself, or wait for a train that it is yet to form."""
    names = [service.id for service in working.services]
    for index, train in enumerate(service.train for service in working.services):
        firm = (c.train for call in train.calls for c in call.connections if c.break_cost_s is None)
        awaited = [name for name in firm if name in names[index + 1 :]]
        for name in awaited + [host for host in (train.joins, train.splits_from) if host in names]:
            raise EventError(f"{train.id} waits for {name}, so one unit cannot work both")


def _reached(working: Working, traffic: Traffic) -> tuple[int, int]:
    """The last visit that the working's unit has left, and the last that it has come to."""
    unit = traffic.units.get(working.key)
    if unit is None or not stock.has_started(unit, traffic):
        return -1, -1
    initial = presumed_state(unit, traffic) if unit.in_plan else unit.observed.seen
    if traffic.area.settings.expect_positions:
        initial = unit.observed.seen
    if initial is None or unit.stage is Stage.FINISHED:
        return len(working.visits) - 2, len(working.visits) - 1
    return initial.state.visit - 1 - bool(initial.state.standing), initial.state.visit - 1


def _check_shortening(
    event: TrainShortened, working: Working, service: Service, traffic: Traffic
) -> None:
    calendar, booked = traffic.area.calendar, booked_service(service, traffic).train
    calls, (left, came) = shortened(booked, event).calls, _reached(working, traffic)
    for place, first in {call.place: call for call in reversed(booked.calls[1:-1])}.items():
        if first not in calls[1:-1] and calendar.hosts_at(service.id, place):
            raise EventError(f"{service.id} joins or splits at {place}, so it must call there")
    for call, old in zip((calls[0], calls[-1]), (booked.calls[0], booked.calls[-1]), strict=True):
        if call != old and calendar.hosts_at(service.id, old.place):
            raise EventError(f"{service.id} joins or splits at {old.place}, so it must call there")
        if call != old and traffic.area.tracks.network.places[call.place].boundary:
            raise EventError(f"{service.id} cannot start or end short at the boundary {call.place}")
    if calls[0] != service.train.calls[0] and left >= service.first:
        raise EventError(f"{service.id} has already left {service.train.calls[0].place}")
    if calls[0] != service.train.calls[0] and came >= 0 and service.first == 0:
        raise EventError(f"{service.id} already stands at {service.train.calls[0].place}")
    if left >= service.first + len(calls) - 1:
        raise EventError(f"{service.id} has already left {calls[-1].place}")


def _check_stock(event: StockChanged, working: Working, service: Service, traffic: Traffic) -> None:
    calendar, place = traffic.area.calendar, service.train.calls[0].place
    left, came = _reached(working, traffic)
    if left >= service.first:
        raise EventError(f"{service.id} has already left {place}")
    if event.formed_by is None:
        return
    date = calendar.run_date(event.formed_by, service.date, 0, traffic.facts.added)
    other = calendar.find(event.formed_by, date, traffic.facts)
    assert other is not None
    source, known = other.service(event.formed_by), traffic.facts.of(event.formed_by, date)
    end = source.train.calls[-1].place
    if end != place:
        raise EventError(f"{source.id} ends at {end}, and {service.id} starts at {place}")
    if traffic.area.tracks.network.places[place].boundary:
        raise EventError(f"{source.id} leaves the area at {place}")
    if other.key == working.key and source.first >= service.first:
        raise EventError(f"{source.id} is itself formed from {service.id}")
    if source.train.joins or service.train.splits_from:
        raise EventError(f"{source.id} joins another train, or {service.id} splits from one")
    gone = (unit := traffic.units.get(other.key)) is not None and unit.withdrawn
    if known.cancelled or known.left or gone or _reached(other, traffic)[0] >= source.last:
        raise EventError(f"the stock of {source.id} is cancelled, or has left {place}")
    if came >= 0 and service.first == 0:
        raise EventError(f"a unit already stands at {place} as {service.id}")
