"""What a whole draft costs, and how much of that no solve can change."""

from collections.abc import Set

from rescheduler.dispatch.formulation.costs import change_price_s, stay_cost
from rescheduler.dispatch.formulation.jobs import JobCache
from rescheduler.dispatch.formulation.unhindered import least_lateness
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.solver.graph import NO_MARK


def total_cost(traffic: Traffic, cache: JobCache) -> int:
    return _all_settled_cost(traffic, cache) + sum(_open_cost(u, cache) for u in traffic.in_plan())


def unavoidable_cost(traffic: Traffic, cache: JobCache) -> int:
    halted = sum(_open_cost(u, cache) for u in traffic.in_plan() if u.stage is Stage.HALTED)
    return _all_settled_cost(traffic, cache) + halted


def unhindered_cost(traffic: Traffic, cache: JobCache, cut_off: Set[Unit]) -> int:
    """What a plan would cost at the least if no unit were in another's way."""
    free = (u for u in traffic.in_plan() if u.stage is not Stage.HALTED and u not in cut_off)
    lateness = sum(least_lateness(unit, traffic) for unit in free)
    return unavoidable_cost(traffic, cache) + lateness + sum(stay_cost(u.working) for u in cut_off)


def change_cost(traffic: Traffic, cache: JobCache) -> int:
    """The price of the blocks that stray from the published plan."""
    total = 0
    for unit in traffic.in_plan():
        tree, trajectory = unit.planned.tree, unit.current
        if tree and trajectory and trajectory is not unit.published.trajectory:
            marks = tree.graph.moves["mark"][trajectory.moves[unit.planned.committed :]]
            prices = cache.cost_model(unit).change_costs(
                unit.published.sections, change_price_s(unit, traffic)
            )
            total += int(prices[marks[marks != NO_MARK]].sum())
    return total


def _all_settled_cost(traffic: Traffic, cache: JobCache) -> int:
    return sum(_settled_cost(unit, cache) for unit in traffic.units.values())


def _settled_cost(unit: Unit, cache: JobCache) -> int:
    """What the unit costs whatever the solver does."""
    if unit.stage in (Stage.MISSING, Stage.DISPLACED, Stage.SET_ASIDE):
        return stay_cost(unit.working)
    if unit.planned.tree is None:
        return 0
    model = cache.cost_model(unit)
    done = model.costs(unit.current)[unit.planned.committed] if unit.current else 0
    return model.past_cost(unit.planned.history) + done


def _open_cost(unit: Unit, cache: JobCache) -> int:
    """What the rest of its present trajectory costs."""
    if unit.planned.tree is None or (trajectory := unit.current) is None:
        return 0
    model = cache.cost_model(unit)
    costs = model.costs(trajectory)
    return costs[-1] - costs[unit.planned.committed] + (0 if trajectory.finished else model.stay)
