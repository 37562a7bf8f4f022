"""A train that the last plan took to its end is not held for one that the last plan held."""

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.paths import Action
from rescheduler.solver.graph import FOREVER


def newly_held(traffic: Traffic) -> int:
    """How many services the last plan took to their ends, and the draft does not."""
    return sum(
        (Action.ARRIVE, service.last) in old.times.keys() - new.times.keys()
        for unit in traffic.in_plan()
        if not unit.held and (new := unit.current) and not new.finished
        if (old := unit.published.trajectory)
        for service in unit.working.services
    )


def advanced(traffic: Traffic) -> list[Unit]:
    """The units that the last plan did not take to their ends, and that now take track sooner."""
    return [
        unit
        for unit in traffic.in_plan()
        if not (unit.held or unit.published.sections) and (new := unit.current)
        for turns in [published_turns(unit)]
        if any(traffic.moment <= k.since < turns.get(k.resource, FOREVER) for k in new.locks)
    ]


def published_turns(unit: Unit) -> dict[int, int]:
    """When the last plan had the unit first take each resource."""
    locks = unit.published.trajectory.locks if unit.published.trajectory else ()
    return {lock.resource: lock.since for lock in sorted(locks, reverse=True)}
