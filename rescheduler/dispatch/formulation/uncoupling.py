"""Gives up a join or a split that the facts have made impossible."""

from rescheduler.dispatch.formulation.dependencies import Coupling, Operation, coupling, lapsed
from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.tracking import initial_states
from rescheduler.dispatch.tracking.amendments import brief_for
from rescheduler.paths import Action


def uncouple(board: Traffic) -> bool:
    """A guest that cannot share its host's platform locks one of its own. Returns if any does."""
    changed = False
    for unit in board.planned():
        for visit in unit.working.couplings:
            if visit in unit.alone or unit.state is None:
                continue
            pair = coupling(unit, visit, board)
            unformed = not (visit or unit.seen or unit.state.steps)
            if pair and unformed and lapsed(Operation(pair.host, Action.ARRIVE, pair.host_visit)):
                reason = f"its stock was to come from {pair.host_service.id}, which is cancelled"
                initial_states.take_off(unit, board, withdrawn=reason)
            elif pair is None or _impossible(pair, board):
                unit.alone |= {visit}
                unit.brief = brief_for(unit, board)
                initial_states.cut(unit, board)
                changed = True
    return changed


def _impossible(pair: Coupling, board: Traffic) -> bool:
    """Whether the host will not be there, or is not on the platform that the guest is using."""
    guest, host, state = pair.guest, pair.host, pair.guest.state
    assert state is not None
    leg = initial_states.leg_of(guest, board, state)
    near = leg.last == pair.visit if pair.joins else leg.first == 1
    platforms = guest.working.visits[pair.visit].sections
    using = {step >> 1 for step in state.steps if near and step >> 1 in platforms}
    if not pair.joins and not using and (state.steps or state.visit > 1):
        ahead = board.area.tracks.reach(state.steps[-1:]) if near and guest.loose else ()
        return any(step >> 1 in platforms for step in ahead)
    if pair.host_visit + 1 >= len(host.brief.itinerary.visits) or host.brief.halts:
        return True
    if host.state is None:
        return bool(using) or not host.held
    if Operation(host, Action.DEPART, pair.host_visit).done():
        return True
    there = host.state.visit == pair.host_visit + 1
    there = there or initial_states.leg_of(host, board, host.state).last == pair.host_visit
    return bool(using) and not (there and using <= {step >> 1 for step in host.state.steps})
