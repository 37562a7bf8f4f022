"""Refuses a dispatcher's order that cannot be obeyed, and says why."""

from graphlib import CycleError, TopologicalSorter

from msgspec.structs import replace

from rescheduler.dispatch.formulation.jobs import can_wait
from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.trajectory import TrainState
from rescheduler.dispatch.state.unit import Unit, behind
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.dispatch.tracking import initial_states
from rescheduler.dispatch.tracking.amendments import brief_for, pin_visit, plain_brief
from rescheduler.dispatch.tracking.commitments import commit_begun
from rescheduler.dispatch.tracking.monitoring import follow
from rescheduler.dispatch.validation.events import check_call, check_section
from rescheduler.paths import Action, TrackState, VisitKind
from rescheduler.railway.errors import EventError, unknown
from rescheduler.railway.events import Pin
from rescheduler.solver.graph import FOREVER


def checked_pin(pin: Pin, working: Working, board: Traffic) -> Pin:
    """The pin with its place filled in. It is tried on a copy of the board."""
    if not (pin.platform or pin.via or pin.hold_until or pin.before):
        raise EventError(
            f"pin {pin.pin} orders nothing: give a platform, via, hold_until or before"
        )
    board = board.copy()
    board.facts = board.facts.copy()
    board.facts.pins.pop(pin.pin, None)
    unit, service = _as_it_is(working, pin.train, board), working.service(pin.train)
    other = _other_train(pin, service, board)
    if pin.platform or pin.hold_until or pin.before:
        pin = replace(pin, place=pin.place or _next_place(pin, unit, service, other))
    if pin.place:
        check_call(service, pin.place)
    board.facts.pins[pin.pin] = pin
    if pin.platform or pin.via:
        _check_names(pin, unit, service, board)
        _check_way(pin, unit, service, board)
    if pin.hold_until:
        if pin_visit(pin, service) == service.last:
            raise EventError(f"{pin.train} ends at {pin.place}, so it cannot be held there")
        _check_can_wait(pin, unit, service)
    if other:
        check_call(other[1], pin.place or "")
        _check_can_wait(pin, *other)
        _check_no_cycle(pin, board)
    return pin


def _as_it_is(working: Working, name: str, board: Traffic) -> Unit:
    """The unit, with a tree from where it is now."""
    unit = board.units.get(working.key) or Unit(working, plain_brief(working), board.now)
    commit_begun(unit, board.moment)
    follow(unit, board, set())
    if unit.brief.cancelled and unit.brief.cancelled.first <= working.service(name).first:
        raise EventError(f"{name} is cancelled, or its stock is")
    if unit.footing and not unit.over:
        initial_states.cut(unit, board)
    elif unit.held and not unit.displaced:
        initial_states.start_over(unit, board, board.moment)
    if (
        not unit.loose
        or unit.footing is None
        or unit.footing.state.visit > working.service(name).last
    ):
        raise EventError(f"{name} cannot be given orders: {unit.held or 'it has finished its run'}")
    initial_states.plant(unit, board)
    return unit


def _other_train(pin: Pin, service: Service, board: Traffic) -> tuple[Unit, Service] | None:
    if pin.before is None:
        return None
    roster, added = board.area.roster, board.facts.added
    working = roster.find(pin.before, roster.run_date(pin.before, service.date, 0, added), added)
    assert working is not None
    if any(own.id == pin.train for own in working.services):
        raise EventError(f"{pin.train} and {pin.before} are the same stock")
    return _as_it_is(working, pin.before, board), working.service(pin.before)


def _next_place(pin: Pin, unit: Unit, service: Service, other: tuple[Unit, Service] | None) -> str:
    """Where the train next enters or stands, or next meets the other. A platform is at a stop."""
    state = unit.state
    assert state is not None
    for index in range(service.first, service.last + 1):
        kind, place = unit.brief.itinerary.visits[index].kind, unit.working.bookings[index].place
        suits = kind is VisitKind.STOP or (kind is VisitKind.ENTRY and not pin.platform)
        if other and not pin.platform:
            suits = bool(other[1].visits_to(place.id))
        if suits and not behind(Action.DEPART, index, state):
            return place.id
    wanted = f"place in common with {pin.before}" if other else "stop"
    raise EventError(f"{pin.train} has no further {wanted}")


def _check_names(pin: Pin, unit: Unit, service: Service, board: Traffic) -> None:
    sections = list(pin.via)
    for name in sections:
        check_section(board, name)
    if pin.platform:
        visit = pin_visit(pin, service)
        tracks = unit.working.bookings[visit].place.tracks
        if (track := next((t for t in tracks if t.id == pin.platform), None)) is None:
            raise EventError(
                f"{unknown('track', pin.platform, [t.id for t in tracks])} at {pin.place}"
            )
        length_m = board.area.tracks.network.train_types[service.train.type].length_m
        stops = unit.brief.itinerary.visits[visit].kind is VisitKind.STOP
        if stops and track.length_m and track.length_m < length_m:
            room = f"platform {track.id} is {track.length_m:g} m"
            raise EventError(f"{pin.train} is {length_m:g} m long, and {room}")
        sections.append(track.section)
        state = unit.state
        if state and state.steps and visit < state.visit:
            here = state.standing and visit == state.visit - 1
            if not (
                here and board.area.tracks.numbers[track.section] in [s >> 1 for s in state.steps]
            ):
                raise EventError(f"{pin.train} has already reached {pin.place}")
    closures = board.closures()
    for name in sections:
        if closures.get(board.area.tracks.numbers[name], (0, 0))[1] >= FOREVER:
            raise EventError(f"{name} is closed")


def _check_way(pin: Pin, unit: Unit, service: Service, board: Traffic) -> None:
    assert unit.footing is not None
    unit.brief = brief_for(unit, board)
    if initial_states.through_tree(unit, board, unit.footing):
        return
    asked = " and ".join([f"track {pin.platform} at {pin.place}"] * bool(pin.platform) + [*pin.via])
    others = [
        other.pin
        for other in board.facts.standing_pins()
        if other is not pin
        and (other.platform or other.via)
        and other.date == pin.date
        and any(own.id == other.train for own in unit.working.services)
    ]
    board.facts.pins = {pin.pin: pin}
    unit.brief = brief_for(unit, board)
    if others and initial_states.through_tree(unit, board, unit.footing):
        raise EventError(f"{pin.train} cannot use {asked} while pin {' and '.join(others)} stands")
    unit.used = frozenset()
    if initial_states.through_tree(unit, board, TrainState(TrackState(1), 0.0, board.moment)):
        raise EventError(f"{pin.train} cannot use {asked} any more: another route is set for it")
    raise EventError(f"no route takes {pin.train} by {asked} and on to its other calls")


def _check_can_wait(pin: Pin, unit: Unit, service: Service) -> None:
    visit = pin_visit(pin, service)
    act = Action.ARRIVE if visit == service.last else Action.DEPART
    if unit.state and behind(act, visit, unit.state):
        raise EventError(f"{service.id} has already left {pin.place}, or is about to")
    if not can_wait(unit, act, visit):
        raise EventError(f"{service.id} can no longer be stopped short of {pin.place}")


def _check_no_cycle(pin: Pin, board: Traffic) -> None:
    order: TopologicalSorter[str] = TopologicalSorter()
    for other in board.facts.standing_pins():
        if other.before and (other.place, other.date) == (pin.place, pin.date):
            order.add(other.before, other.train)
    try:
        order.prepare()
    except CycleError as error:
        chain = " before ".join(error.args[1])
        raise EventError(f"the pins at {pin.place} would put {chain}") from None
