"""A train that has not set off when it was to, from a stand or outside, will be later still."""

from rescheduler.dispatch.state.times import span
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.tracking.initial_states import leg_of, restart
from rescheduler.dispatch.tracking.track_orders import TrackOrder
from rescheduler.paths.steps import sections_of
from rescheduler.solver.graph import FOREVER

# It is presumed to need as long again as it is overdue, within these bounds.
# One that has not appeared can take its turn back when it does, so more is presumed of it.
LEAST_PRESUMED_S = 60
LEAST_PRESUMED_OUTSIDE_S = 600
MOST_PRESUMED_S = 1800
# A route is worth cancelling if another train is to take some of it this soon.
WANTED_WITHIN_S = 300


def presumed_delay_s(unit: Unit) -> int:
    since, initial = unit.observed.overdue_since, unit.planned.initial
    if since is None or initial is None:
        return 0
    least_s = LEAST_PRESUMED_S if unit.observed.seen else LEAST_PRESUMED_OUTSIDE_S
    return min(max(initial.time - since, least_s), MOST_PRESUMED_S)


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
        unit.cause = f"it has overstayed by {span(traffic.now - since)}"


def can_give_way(unit: Unit, section: int, traffic: Traffic) -> bool:
    """Whether the unit has not locked a section, or stands short of it by its last report."""
    seen, state = unit.observed.seen, unit.state
    if state is None or section not in leg_of(unit, traffic, state).locked(state):
        return True
    if seen is None or seen.speed_mps or not traffic.area.settings.expect_positions:
        return False
    return section not in sections_of(traffic.area.tracks.shortened(seen.state).steps)


def give_way(order: TrackOrder, traffic: Traffic) -> None:
    """Take back the route of a standing train, which a pin gives to another."""
    (unit, _, section), seen = order.then, order.then.unit.observed.seen
    first = order.first
    waiting = first.marks and first.unit.in_plan and not first.unit.held
    waiting = waiting and (first.taken is None or first.taken >= traffic.moment)
    if not (seen and waiting and unit.in_plan and (state := unit.state)):
        return
    if section in leg_of(unit, traffic, state).locked(state) and can_give_way(
        unit, section, traffic
    ):
        stand = seen._replace(state=traffic.area.tracks.shortened(seen.state), time=traffic.moment)
        restart(unit, traffic, stand, known=True)
        unit.cause = f"pin {order.pin.pin} puts {order.pin.train} first"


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
