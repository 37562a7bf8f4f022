"""Refuses a dispatcher's order that cannot be obeyed, and says why."""

from graphlib import CycleError, TopologicalSorter

from msgspec.structs import replace

from rescheduler.dispatch.formulation.jobs import can_wait
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import InitialState
from rescheduler.dispatch.state.unit import Stage, Unit, behind
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.dispatch.tracking import initial_states, stock
from rescheduler.dispatch.tracking.amendments import amended, pin_visit
from rescheduler.dispatch.tracking.commitments import commit_begun
from rescheduler.dispatch.tracking.monitoring import follow
from rescheduler.dispatch.tracking.overstays import can_give_way
from rescheduler.dispatch.tracking.track_orders import Claimant
from rescheduler.dispatch.validation.events import check_call, check_section
from rescheduler.paths import Action, TrackState, VisitKind
from rescheduler.paths.steps import sections_of
from rescheduler.railway.errors import EventError, unknown
from rescheduler.railway.events import Pin
from rescheduler.solver.graph import FOREVER


def checked_pin(pin: Pin, working: Working, traffic: Traffic) -> Pin:
    """The pin with its place filled in. It is tried on a draft."""
    if not (pin.platform or pin.via or pin.hold_until or pin.before):
        raise EventError(
            f"pin {pin.pin} orders nothing: give a platform, via, hold_until or before"
        )
    traffic = traffic.draft()
    traffic.facts.pins.pop(pin.pin, None)
    stock.reallocate(traffic)
    unit, service = _as_it_is(working, pin.train, traffic), working.service(pin.train)
    other = _other_train(pin, service, traffic)
    if other and not (pin.place or pin.platform or pin.hold_until or _meet(unit, service, other)):
        pin = replace(pin, via=pin.via or _first_shared(pin, service, traffic))
    elif pin.platform or pin.hold_until or pin.before:
        pin = replace(pin, place=pin.place or _next_place(pin, unit, service, other))
    if pin.place:
        check_call(service, pin.place)
        pin = replace(pin, call=_which_call(pin, unit, service))
    traffic.facts.pins[pin.pin] = pin
    if pin.platform or pin.via:
        _check_names(pin, unit, service, traffic)
        _check_way(pin, unit, service, traffic)
    if pin.hold_until:
        if pin_visit(pin, service) == service.last:
            raise EventError(f"{pin.train} ends at {pin.place}, so it cannot be held there")
        _check_can_wait(pin, unit, service)
    if other and pin.place:
        check_call(other[1], pin.place)
        _check_can_wait(pin, *other)
    elif other:
        _check_can_give_way(pin, Claimant(*other, traffic.area.tracks.numbers[pin.via[0]]), traffic)
    if other:
        _check_no_cycle(pin, traffic)
    return pin


def _as_it_is(working: Working, name: str, traffic: Traffic) -> Unit:
    """The unit, with a tree from where it is now."""
    unit = traffic.units.get(working.key) or Unit(working, {}, traffic.now)
    commit_begun(unit, traffic.moment)
    follow(unit, traffic)
    if unit.schedule.cancelled and unit.schedule.cancelled.first <= working.service(name).first:
        raise EventError(f"{name} is cancelled, or its stock is")
    if unit.in_plan:
        initial_states.replan_from_here(unit, traffic)
    elif unit.stage is Stage.MISSING:
        initial_states.restart_outside(unit, traffic, traffic.moment)
    if not unit.needs_path or not unit.state or unit.state.visit > working.service(name).last:
        raise EventError(f"{name} cannot be given orders: {unit.held or 'it has finished its run'}")
    initial_states.build_tree(unit, traffic)
    return unit


def _other_train(pin: Pin, service: Service, traffic: Traffic) -> tuple[Unit, Service] | None:
    if pin.before is None:
        return None
    calendar, added = traffic.area.calendar, traffic.facts.added
    date = calendar.run_date(pin.before, service.date, 0, added)
    working = calendar.find(pin.before, date, traffic.facts)
    assert working is not None
    if any(own.id == pin.train for own in working.services):
        raise EventError(f"{pin.train} and {pin.before} are the same stock")
    return _as_it_is(working, pin.before, traffic), working.service(pin.before)


def _meet(unit: Unit, service: Service, other: tuple[Unit, Service]) -> bool:
    """Whether the train is yet to leave some place at which the other calls."""
    state, bookings = unit.state, unit.working.bookings
    visits = range(service.first, service.last + 1)
    coming = (visit for visit in visits if state and not behind(Action.DEPART, visit, state))
    return any(other[1].visits_to(bookings[visit].place.id) for visit in coming)


def _first_shared(pin: Pin, service: Service, traffic: Traffic) -> tuple[str]:
    """The first section that the plan has both trains run over from now on."""
    own, theirs = (
        [
            lock.resource
            for lock in sorted(trajectory.locks, key=lambda lock: lock.since)
            if lock.until > traffic.now and found[1].first < lock.visits[1] <= found[1].last + 1
        ]
        if (found := traffic.unit_of(name, service.date))
        and (trajectory := found[0].planned.trajectory)
        else []
        for name in (pin.train, pin.before or "")
    )
    names = traffic.area.tracks.names
    for resource in own:
        if resource in theirs and resource < len(names):
            return (names[resource],)
    raise EventError(f"{pin.train} has no further place or track in common with {pin.before}")


def _next_place(pin: Pin, unit: Unit, service: Service, other: tuple[Unit, Service] | None) -> str:
    """Where the train next enters or stands, or next meets the other. A platform is at a stop."""
    state = unit.state
    assert state is not None
    for index in range(service.first, service.last + 1):
        kind, place = unit.schedule.itinerary.visits[index].kind, unit.working.bookings[index].place
        suits = kind is VisitKind.STOP or (kind is VisitKind.ENTRY and not pin.platform)
        if other and not pin.platform:
            suits = bool(other[1].visits_to(place.id))
        if suits and not behind(Action.DEPART, index, state):
            return place.id
    wanted = f"place in common with {pin.before}" if other else "stop"
    raise EventError(f"{pin.train} has no further {wanted}")


def _which_call(pin: Pin, unit: Unit, service: Service) -> int | None:
    """Of several calls at the place, the one that the pin names, or else the next."""
    visits, state = service.visits_to(pin.place or ""), unit.state
    if pin.call and pin.call > len(visits):
        raise EventError(f"{pin.train} has no call number {pin.call} at {pin.place}")
    if pin.call or len(visits) == 1 or state is None:
        return pin.call
    coming = (n for n, v in enumerate(visits, 1) if not behind(Action.DEPART, v, state))
    return next(coming, len(visits))


def _check_names(pin: Pin, unit: Unit, service: Service, traffic: Traffic) -> None:
    sections = list(pin.via)
    for name in sections:
        check_section(traffic, name)
    if pin.platform:
        visit = pin_visit(pin, service)
        tracks = unit.working.bookings[visit].place.tracks
        if (track := next((t for t in tracks if t.id == pin.platform), None)) is None:
            raise EventError(
                f"{unknown('track', pin.platform, [t.id for t in tracks])} at {pin.place}"
            )
        network = traffic.area.tracks.network
        kind = network.train_types[service.train.type]
        if track.section in network.barred(kind):
            raise EventError(f"{pin.train} is of type {kind.id}, which may not use {track.section}")
        length_m = service.train.longest_m(visit - service.first, kind)
        stops = unit.schedule.itinerary.visits[visit].kind is VisitKind.STOP
        if stops and track.length_m and track.length_m < length_m:
            room = f"platform {track.id} is {track.length_m:g} m"
            raise EventError(f"{pin.train} is {length_m:g} m long, and {room}")
        sections.append(track.section)
        state = unit.state
        if state and state.steps and visit < state.visit:
            here = state.standing and visit == state.visit - 1
            if not (
                here and traffic.area.tracks.numbers[track.section] in sections_of(state.steps)
            ):
                raise EventError(f"{pin.train} has already reached {pin.place}")
    closed = {n for n, begin, end in traffic.closures() if begin <= traffic.now and end >= FOREVER}
    for name in sections:
        if traffic.area.tracks.numbers[name] in closed:
            raise EventError(f"{traffic.area.names.section(name)} is closed")


def _check_way(pin: Pin, unit: Unit, service: Service, traffic: Traffic) -> None:
    assert unit.planned.initial is not None
    unit.schedule = amended(unit, traffic)
    if initial_states.through_tree(unit, traffic, unit.planned.initial):
        return
    asked = " and ".join([f"track {pin.platform} at {pin.place}"] * bool(pin.platform) + [*pin.via])
    others = [
        other.pin
        for other in traffic.facts.standing_pins()
        if other is not pin
        and (other.platform or other.via)
        and other.date == pin.date
        and any(own.id == other.train for own in unit.working.services)
    ]
    traffic.facts.pins = {pin.pin: pin}
    unit.schedule = amended(unit, traffic)
    if others and initial_states.through_tree(unit, traffic, unit.planned.initial):
        raise EventError(f"{pin.train} cannot use {asked} while pin {' and '.join(others)} stands")
    fresh = Unit(unit.working, {}, traffic.now)
    fresh.schedule = unit.schedule
    if initial_states.through_tree(
        fresh, traffic, InitialState(TrackState(1), 0.0, traffic.moment)
    ):
        raise EventError(f"{pin.train} cannot use {asked} any more: another route is set for it")
    raise EventError(f"no route takes {pin.train} by {asked} and on to its other calls")


def _check_can_wait(pin: Pin, unit: Unit, service: Service) -> None:
    visit = pin_visit(pin, service)
    action = Action.ARRIVE if visit == service.last else Action.DEPART
    if unit.state and behind(action, visit, unit.state):
        raise EventError(f"{service.id} has already left {pin.place}, or is about to")
    if not can_wait(unit, action, visit):
        raise EventError(f"{service.id} can no longer be stopped short of {pin.place}")


def _check_can_give_way(pin: Pin, other: Claimant, traffic: Traffic) -> None:
    if other.section in other.unit.planned.used and not other.marks:
        raise EventError(f"{pin.before} has already run over {pin.via[0]}")
    if not can_give_way(other.unit, other.section, traffic):
        raise EventError(f"{pin.before} can no longer be stopped short of {pin.via[0]}")


def _check_no_cycle(pin: Pin, traffic: Traffic) -> None:
    order: TopologicalSorter[str] = TopologicalSorter()
    where = pin.place or pin.via[0]
    for other in traffic.facts.standing_pins():
        if other.before and (other.place or other.via[0], other.date) == (where, pin.date):
            order.add(other.before, other.train)
    try:
        order.prepare()
    except CycleError as error:
        chain = " before ".join(error.args[1])
        raise EventError(f"the pins at {where} would put {chain}") from None
