"""Gives up a join or a split that the facts have made impossible."""

from rescheduler.dispatch.formulation.couplings import Coupling, coupling
from rescheduler.dispatch.formulation.operations import Operation, coming, lapsed
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.tracking import initial_states
from rescheduler.dispatch.tracking.amendments import amended
from rescheduler.dispatch.tracking.report_conflicts import short_of
from rescheduler.paths import Action
from rescheduler.paths.steps import section_of, sections_of

NO_STOCK = "its stock was to come from"


def uncouple(traffic: Traffic) -> bool:
    """A guest that cannot share its host's platform locks one of its own. Returns if any does."""
    changed = False
    for unit in traffic.units.values():
        pair = coupling(unit, 0, traffic) if unit.withdrawn.startswith(NO_STOCK) else None
        formed = pair and not lapsed(Operation(pair.host, Action.ARRIVE, pair.host_visit))
        if formed and unit.start.expected is not None:
            initial_states.restart_outside(unit, traffic)
    for unit in traffic.in_plan():
        for visit in unit.working.couplings:
            if unit.state is None:
                continue
            pair = coupling(unit, visit, traffic)
            unformed = not (visit or unit.observed.seen or unit.state.steps)
            if pair and unformed and lapsed(Operation(pair.host, Action.ARRIVE, pair.host_visit)):
                reason = f"{NO_STOCK} {pair.host_service.id}, which is cancelled"
                initial_states.withdraw(unit, traffic, reason)
            elif visit in unit.observed.alone:
                continue
            elif (
                pair is None or not _can_wait_for_host(pair, traffic) or _impossible(pair, traffic)
            ):
                give_up(unit, visit, traffic)
                changed = True
    return changed


def give_up(guest: Unit, visit: int, traffic: Traffic) -> None:
    guest.observed = guest.observed._replace(alone=guest.observed.alone | {visit})
    guest.schedule = amended(guest, traffic)
    initial_states.replan_from_here(guest, traffic)


def _can_wait_for_host(pair: Coupling, traffic: Traffic) -> bool:
    """If its host is not there first after all, a guest that can stop gives back its route in."""
    guest, tracks, state = pair.guest, traffic.area.tracks, pair.guest.state
    if not (pair.joins and state and state.steps and (pair.host.needs_path or guest.needs_path)):
        return True
    leg = initial_states.leg_of(guest, traffic, state)
    came = coming(pair.host, pair.host_visit).done()
    there = came is not None and came[0] <= traffic.moment
    if there or leg.last != pair.visit or leg.shared.isdisjoint(sections_of(state.steps)):
        return True
    if (initial := initial_states.presumed_state(guest, traffic)) is None:
        return True
    short = tracks.shortened(initial.state, leg.dynamics.braking_m(initial.speed_mps))
    if not leg.shared.isdisjoint(sections_of(short.steps)):
        return False
    for platform in leg.shared:
        initial = short_of(traffic, initial, platform)
    initial_states.restart(guest, traffic, initial)
    return True


def _impossible(pair: Coupling, traffic: Traffic) -> bool:
    """Whether the host will not be there, or is not on the platform that the guest is using."""
    guest, host, state = pair.guest, pair.host, pair.guest.state
    assert state is not None
    if not pair.joins and (host.needs_path or host.state is None):
        # What the guest is committed to takes it off the platform, but the host may go first.
        present = initial_states.presumed_state(guest, traffic)
        state = present.state if present and present.state.steps else state
    leg = initial_states.leg_of(guest, traffic, state)
    near = leg.last == pair.visit if pair.joins else leg.first == 1
    platforms = guest.working.visits[pair.visit].sections
    using = {section_of(step) for step in state.steps if near and section_of(step) in platforms}
    if (using and guest.held) or _meets_twice(pair, traffic):
        return True
    under = sections_of(traffic.area.tracks.shortened(state).steps) if using else ()
    if not pair.joins and using and using.isdisjoint(under):  # It comes from behind its start.
        return True
    if not pair.joins and not using and (state.steps or state.visit > 1):
        if state.standing and state.visit == 1:
            return True  # It stands at its start, on a platform that the two cannot share.
        ahead = traffic.area.tracks.reach(state.steps[-1:]) if near and guest.needs_path else ()
        return any(section_of(step) in platforms for step in ahead)
    if pair.host_visit + 1 >= len(host.schedule.itinerary.visits) or host.schedule.halts:
        return True
    if host.schedule.itinerary.visits[pair.host_visit].guest:  # It has no platform to share.
        return True
    if Operation(host, Action.DEPART, pair.host_visit).done():
        return True
    if host.state is None:
        return bool(using) or not host.held or bool(coming(host, pair.host_visit).done())
    there = host.state.visit == pair.host_visit + 1
    there = there or initial_states.leg_of(host, traffic, host.state).last == pair.host_visit
    return bool(using) and not (there and using <= set(sections_of(host.state.steps)))


def _meets_twice(pair: Coupling, traffic: Traffic) -> bool:
    """Whether the guest's leg, on all of which it would lock no platform there, may be a ring."""
    guest = pair.guest
    legs = traffic.legs(guest, guest.schedule.itinerary)
    leg, bookings = legs[-1 if pair.joins else 1], guest.working.bookings
    places = [booking.place for booking in bookings[leg.first - 1 : leg.last + 1]]
    tracks, visits = traffic.area.tracks, guest.working.visits
    steps = tracks.steps_on(visits[pair.visit].sections)
    if guest.schedule.itinerary.via and any(s in tracks.reach(tracks.following[s]) for s in steps):
        return True
    there = set(tracks.steps_on(visits[leg.first - 1].sections))
    for visit in range(leg.first, leg.last + 1) if leg.first < leg.last else ():
        onward = tracks.reach(there, avoiding=() if pair.visit in (visit - 1, visit) else steps)
        if not (there := onward.intersection(tracks.steps_on(visits[visit].sections))):
            return True
    return places.count(bookings[pair.visit].place) > 1
