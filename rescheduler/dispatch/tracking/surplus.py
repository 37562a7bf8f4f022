"""Only so many added trains are planned at once. The others are held until there is room."""

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage
from rescheduler.dispatch.tracking.initial_states import restart_outside

MOST_ADDED_AT_ONCE = 200
SURPLUS = f"{MOST_ADDED_AT_ONCE} added trains are planned before it, which is the limit"


def hold_surplus(traffic: Traffic) -> None:
    added = traffic.facts.added
    if len(added) <= MOST_ADDED_AT_ONCE:
        return
    units = [unit for key, unit in traffic.units.items() if key in added]
    new = [
        unit
        for unit in units
        if unit.held == SURPLUS
        or (unit.stage is Stage.UNROUTED and not (unit.observed.seen or unit.planned.trajectory))
    ]
    room = MOST_ADDED_AT_ONCE - len({unit for unit in units if unit.in_plan}.difference(new))
    new.sort(key=lambda unit: (unit.start.expected or 0, unit.working.key))
    for place, unit in enumerate(new):
        if place < room and not unit.in_plan:
            restart_outside(unit, traffic, traffic.moment)
        elif place >= room and unit.in_plan:
            unit.take_off(Stage.MISSING, SURPLUS, traffic.now)
