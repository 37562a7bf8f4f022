"""A train that has not set off when it was to, from a stand or outside, will be later still."""

import os

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.tracking.initial_states import leg_of, restart
from rescheduler.solver.graph import FOREVER

# It is presumed to need as long again as it is overdue, within these bounds.
LEAST_PRESUMED_S = int(os.environ.get("X_L", 60))
MOST_PRESUMED_S = int(os.environ.get("X_M", 1800))
# A route is worth cancelling if another train is to take some of it this soon.
WANTED_WITHIN_S = 300


def presumed_delay_s(unit: Unit) -> int:
    since, initial = unit.observed.overdue_since, unit.planned.initial
    if since is None or initial is None:
        return 0
    return min(max(initial.time - since, LEAST_PRESUMED_S), MOST_PRESUMED_S)


def note_overdue(unit: Unit, since: int) -> None:
    if unit.observed.overdue_since is None:
        unit.observed = unit.observed._replace(overdue_since=since)


def cancel_route(unit: Unit, traffic: Traffic) -> None:
    """Take back the route of a train that has overstayed long enough, if another wants it."""
    since, seen = unit.observed.overdue_since, unit.observed.seen
    cancel_s = traffic.area.layout.signalling.route_cancel_s
    if since is None or seen is None or traffic.now - since < cancel_s or not unit.needs_path:
        return
    initial = unit.planned.initial
    if initial is None or initial.speed_mps or not initial.state.steps or unit.held:
        return
    state = traffic.area.tracks.shortened(initial.state)
    route = unit.planned.since.keys() - set(leg_of(unit, traffic, state).locked(state))
    if route and _first_taken(route, unit, traffic) < traffic.now + WANTED_WITHIN_S:
        restart(unit, traffic, initial._replace(state=state), known=True)


def patience_s(unit: Unit, traffic: Traffic, deadline: int) -> int:
    """How long past its deadline a train that has yet to appear may leave the plan as it is.

    That is the longer the later it is, but ends before any other train is to follow it.
    """
    overdue_s, since = traffic.area.settings.overdue_s, unit.observed.overdue_since
    if since is None or unit.observed.seen or unit.current is None:
        return overdue_s
    wanted = _first_taken({lock.resource for lock in unit.current.locks}, unit, traffic, deadline)
    missing = since + traffic.area.settings.silence_s
    return max(overdue_s, min(deadline - since, min(wanted - overdue_s, missing) - deadline))


def _first_taken(
    resources: set[int], unit: Unit, traffic: Traffic, after: int | None = None
) -> int:
    """When another unit is next to take any of the resources."""
    after = traffic.now if after is None else after
    others = (other.planned.trajectory for other in traffic.in_plan() if other is not unit)
    locks = (lock for trajectory in others if trajectory for lock in trajectory.locks)
    return min(
        (k.since for k in locks if k.resource in resources and k.since >= after), default=FOREVER
    )
