"""When a unit may leave a stop: its dwell, the timetable, connections, joins and splits."""

from math import inf

from rescheduler.simulation.engine.policy import Policy
from rescheduler.simulation.engine.units import Obstacle, Unit
from rescheduler.simulation.inputs.workings import Coupling, Feeder


def earliest_departure(unit: Unit, index: int) -> int:
    """When a unit could leave the visit at which it stands, if it waited for no other."""
    visit, drawn = unit.working.visits[index], unit.perturbations[index]
    dwell_s = max(drawn.dwell_s, visit.arriving.type.reversal_s if unit.has_turned else 0)
    begun = max(unit.arrivals[index], unit.work_known)
    if index >= unit.last_visit:
        return begun + (visit.host.coupling_s if visit.host else drawn.dwell_s)
    return max(begun + dwell_s, visit.due or 0, drawn.not_before)


def last_wait(unit: Unit, index: int, policy: Policy) -> Obstacle:
    """The last thing that a unit waits for at a stop. `until` is infinite while it is unknown."""
    visit, own = unit.working.visits[index], earliest_departure(unit, index)
    waits = [Obstacle(f"it stops at {visit.place}", until=own)]
    if index < unit.last_visit:  # or no service leaves here that passengers could change to
        waits += [_connection(unit, feeder, own, policy) for feeder in visit.feeders]
    waits += [_guest(unit, index, guest, policy) for guest in visit.guests]
    if index == 0 and visit.host and (host := policy.units.get(visit.host.working)):
        brought = host.arrivals.get(visit.host.visit, -inf)
        waits.append(Obstacle("it is uncoupled", until=brought + visit.host.coupling_s))
    return max(waits, key=lambda wait: wait.until)


def _connection(unit: Unit, feeder: Feeder, own: int, policy: Policy) -> Obstacle:
    other = policy.units.get(feeder.service.working)
    reason = f"it connects with {feeder.service.key.id}"
    latest = own + policy.patience_s(unit, feeder)
    if other and other.will_reach(feeder.visit):
        return Obstacle(reason, other, latest)
    changed = other.arrivals.get(feeder.visit, -inf) + feeder.transfer_s if other else own
    return Obstacle(reason, until=changed if changed <= latest else own)


def missed_connections(unit: Unit, index: int, now: int, policy: Policy) -> int:
    """How many connections a unit breaks by leaving a stop now."""
    return sum(
        other.will_reach(feeder.visit)
        or other.arrivals.get(feeder.visit, -inf) + feeder.transfer_s > now
        for feeder in unit.working.visits[index].feeders
        if (other := policy.units.get(feeder.service.working))
    )


def _guest(unit: Unit, index: int, guest: Coupling, policy: Policy) -> Obstacle:
    other = policy.units.get(guest.working)
    if other is None or not policy.couples(other, guest.visit):
        return Obstacle("", until=0)
    reason = f"it is coupled with {other.name}"
    if other.will_reach(guest.visit):
        return Obstacle(reason, other)
    if guest.visit:
        return Obstacle(reason, until=other.arrivals.get(guest.visit, -inf) + guest.coupling_s)
    platform = {step.section for step in unit.motion.under}
    if not other.gone and any(step.section in platform for step in other.motion.under):
        return Obstacle(reason, other)
    return Obstacle(reason, until=0)


def wait_for_host(unit: Unit, policy: Policy) -> Obstacle | None:
    """A unit goes to the platform of a join or a split only once its host stands there."""
    route = unit.next_route
    for _, index in route.stops if route else ():
        coupling = unit.working.visits[index].host
        host = policy.units.get(coupling.working) if coupling else None
        if coupling and host and policy.couples(unit, index):
            if host.will_reach(coupling.visit):
                return Obstacle(f"it is coupled with {host.name}", host)
            if host.standing_at == coupling.visit and not host.gone:
                unit.host = host
    return None


def uncouple(unit: Unit, policy: Policy) -> None:
    """A host that is about to set off shares its track no more."""
    if unit.standing_at is None:
        return
    for coupling in unit.working.visits[unit.standing_at].guests:
        if guest := policy.units.get(coupling.working):
            guest.host = None
