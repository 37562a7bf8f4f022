"""When a unit may leave a stop: its dwell, the timetable, connections, joins and splits."""

from math import inf

from rescheduler.simulation.engine.control import Control
from rescheduler.simulation.engine.units import Obstacle, Unit
from rescheduler.simulation.script.workings import Feeder, Meeting


def own_readiness(unit: Unit, index: int) -> int:
    """When a unit could leave the point at which it stands, if it waited for no other."""
    point, luck = unit.duty.points[index], unit.luck[index]
    dwell_s = max(luck.dwell_s, point.arriving.type.reversal_s if unit.has_turned else 0)
    if index >= unit.last_point:
        return unit.arrivals[index] + (point.host.coupling_s if point.host else luck.dwell_s)
    return max(unit.arrivals[index] + dwell_s, point.due or 0, luck.not_before)


def readiness(unit: Unit, index: int, control: Control) -> Obstacle:
    """The last thing that a unit waits for at a stop. `until` is infinite while it is unknown."""
    point, own = unit.duty.points[index], own_readiness(unit, index)
    waits = [Obstacle(f"it stops at {point.place}", until=own)]
    if index < unit.last_point:  # or no service leaves here that passengers could change to
        waits += [_connection(unit, feeder, own, control) for feeder in point.feeders]
    waits += [_guest(unit, index, guest, control) for guest in point.guests]
    if index == 0 and point.host and (host := control.units.get(point.host.duty)):
        brought = host.arrivals.get(point.host.point, -inf)
        waits.append(Obstacle("it is uncoupled", until=brought + point.host.coupling_s))
    return max(waits, key=lambda wait: wait.until)


def _connection(unit: Unit, feeder: Feeder, own: int, control: Control) -> Obstacle:
    other = control.units.get(feeder.service.duty)
    reason = f"it connects with {feeder.service.key.id}"
    latest = own + control.patience_s(unit, feeder)
    if other and other.will_reach(feeder.point):
        return Obstacle(reason, other, latest)
    changed = other.arrivals.get(feeder.point, -inf) + feeder.transfer_s if other else own
    return Obstacle(reason, until=changed if changed <= latest else own)


def missed_connections(unit: Unit, index: int, now: int, control: Control) -> int:
    """How many connections a unit breaks by leaving a stop now."""
    return sum(
        other.will_reach(feeder.point)
        or other.arrivals.get(feeder.point, -inf) + feeder.transfer_s > now
        for feeder in unit.duty.points[index].feeders
        if (other := control.units.get(feeder.service.duty))
    )


def _guest(unit: Unit, index: int, guest: Meeting, control: Control) -> Obstacle:
    other = control.units.get(guest.duty)
    if other is None or not control.couples(other, guest.point):
        return Obstacle("", until=0)
    reason = f"it is coupled with {other.name}"
    if other.will_reach(guest.point):
        return Obstacle(reason, other)
    if guest.point:
        return Obstacle(reason, until=other.arrivals.get(guest.point, -inf) + guest.coupling_s)
    platform = {step.section for step in unit.motion.under}
    if not other.gone and any(step.section in platform for step in other.motion.under):
        return Obstacle(reason, other)
    return Obstacle(reason, until=0)


def meet_host(unit: Unit, control: Control) -> Obstacle | None:
    """A unit goes to the platform of a join or a split only once its host stands there."""
    hop = unit.next_hop
    for _, index in hop.stops if hop else ():
        meeting = unit.duty.points[index].host
        if meeting and control.couples(unit, index) and (host := control.units.get(meeting.duty)):
            if host.will_reach(meeting.point):
                return Obstacle(f"it is coupled with {host.name}", host)
            if host.standing_at == meeting.point and not host.gone:
                unit.host = host
    return None


def part(unit: Unit, control: Control) -> None:
    """A host that is about to set off shares its track no more."""
    if unit.standing_at is None:
        return
    for meeting in unit.duty.points[unit.standing_at].guests:
        if guest := control.units.get(meeting.duty):
            guest.host = None
