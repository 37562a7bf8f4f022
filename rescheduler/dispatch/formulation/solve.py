"""Has the solver route the units of a draft, and gives each its trajectory."""

import time
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from rescheduler.dispatch.formulation.costs import stay_cost
from rescheduler.dispatch.formulation.decode import follow_path
from rescheduler.dispatch.formulation.dependencies import Dependencies, Dependency
from rescheduler.dispatch.formulation.jobs import JobCache, Jobs, Window, hint
from rescheduler.dispatch.formulation.uncoupling import uncouple
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.tracking import initial_states
from rescheduler.dispatch.tracking.commitments import commit
from rescheduler.dispatch.tracking.report_conflicts import resolve_conflicts
from rescheduler.dispatch.tracking.reports import await_report
from rescheduler.solver import Limits, Path, Precedence, Problem, Solver

# What one solve shows may call for another, which only mends the first.
MOST_ROUNDS = 8
REPAIR_WORK = 200
MOST_PLACINGS = 6


class PlanError(RuntimeError):
    """No verified plan could be made. The last one stands."""


class Outcome(NamedTuple):
    """The cost of a draft, a bound on it, and what it gains on the paths that it began with."""

    cost: int
    lower_bound: int
    gain: int
    dependencies: list[Dependency]
    solved_at: float


def settle(traffic: Traffic) -> None:
    """Fix what is committed, and settle who has which track."""
    commit(traffic)
    resolve_conflicts(traffic)
    while uncouple(traffic):
        resolve_conflicts(traffic)


def build_trees(traffic: Traffic) -> None:
    for unit in traffic.in_plan():
        if unit.needs_path:
            traffic.check_preempted()
            initial_states.build_tree(unit, traffic)


def solve(traffic: Traffic, cache: JobCache, solver: Solver, limits: Limits) -> Outcome:
    settle(traffic)
    cache.keep_only(traffic.in_plan())
    dependencies, bound = None, 0
    for _ in range(MOST_ROUNDS):
        build_trees(traffic)
        first = dependencies is None
        dependencies = dependencies or Dependencies(traffic)
        cost, lower_bound, gain = _solve_with_couplings(
            Jobs(traffic, cache), dependencies, solver, limits
        )
        if first:  # An outdated tree lacks some paths, so its bound says nothing of them.
            bound = _all_settled_cost(traffic, cache) if traffic.outdated() else lower_bound
        solved_at = min(limits.deadline or 0.0, time.monotonic())
        if not dependencies.bar_unmet():
            if not _give_back_routes(traffic):
                break
            dependencies = None
        limits = _for_repair(limits)
    else:
        raise PlanError(f"no plan was settled in {MOST_ROUNDS} rounds")
    for unit in traffic.in_plan():
        await_report(unit, traffic)
    return Outcome(cost, min(bound, cost), gain, dependencies.dependencies, solved_at)


def _for_repair(limits: Limits) -> Limits:
    if limits.deadline is not None and limits.deadline > time.monotonic():
        return limits
    return replace(limits, work=limits.work or REPAIR_WORK)


def _solve_with_couplings(
    maker: Jobs, dependencies: Dependencies, solver: Solver, limits: Limits
) -> tuple[int, int, int]:
    """Solve from the last plan, with its couplings put right."""
    windows = dependencies.implied(maker)
    rings = len(dependencies.precedences) > len(dependencies.forward_precedences)
    gained = _place_couplings(maker, windows, dependencies, solver) if rings else 0
    cost, lower_bound, gain = _solve(maker, windows, dependencies.precedences, solver, limits)
    return cost, lower_bound, gained + gain


def _place_couplings(
    maker: Jobs, windows: dict[Unit, list[Window]], dependencies: Dependencies, solver: Solver
) -> int:
    """The solver places one unit at a time, which may fail where two wait for each other.

    So hosts and guests are first placed with no wait for the guest, and each host is put back
    until its guest is ready. That never settles if the guest is behind a train that needs the
    host's platform, so then the host is made to arrive later. Returns the gain.
    """
    before = {unit: unit.copy() for unit in maker.units}
    for arriving in False, True:
        later = defaultdict(list, {unit: list(own) for unit, own in windows.items()})
        gained = 0
        for unit, copy in before.items():
            unit.revert(copy)
        for placing in range(MOST_PLACINGS):
            forward = dependencies.forward_precedences
            gained += _solve(maker, later, forward, solver, Limits(work=0))[2]
            if not (hosts := dependencies.too_soon(arriving=arriving and not placing)):
                return gained
            for unit, window in hosts:
                later[unit].append(window)
    return gained


def _solve(
    maker: Jobs,
    windows: dict[Unit, list[Window]],
    precedences: list[Precedence],
    solver: Solver,
    limits: Limits,
) -> tuple[int, int, int]:
    """Returns the cost, its bound, and the gain on the paths that the units had."""
    traffic, units = maker.traffic, maker.units
    jobs = [maker.job(unit, windows.get(unit, ())) for unit in units]
    hints = [hint(unit, traffic.now) for unit in units]
    resources = len(traffic.area.tracks.resource_names)
    problem = Problem(resources, jobs, precedences, traffic.open_from)
    traffic.check_preempted()
    solution = solver.solve(problem, limits, hints)
    traffic.check_preempted()
    if solution.paths is None:
        raise PlanError("the solver found no plan, not even one that holds trains")
    settled = _all_settled_cost(traffic, maker.cache)
    before = sum(_open_cost(unit, maker.cache) for unit in units)
    for unit, path, old in zip(units, solution.paths, hints, strict=True):
        if unit.planned.tree and not (isinstance(old, Path) and _same(path, old)):
            follow_path(unit, path)
    return solution.cost + settled, solution.lower_bound + settled, before - solution.cost


def total_cost(traffic: Traffic, cache: JobCache) -> int:
    return _all_settled_cost(traffic, cache) + sum(_open_cost(u, cache) for u in traffic.in_plan())


def _all_settled_cost(traffic: Traffic, cache: JobCache) -> int:
    return sum(_settled_cost(unit, cache) for unit in traffic.units.values())


def _settled_cost(unit: Unit, cache: JobCache) -> int:
    """What the unit costs whatever the solver does."""
    if unit.stage in (Stage.MISSING, Stage.DISPLACED):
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


def _same(path: Path, other: Path) -> bool:
    return path.starts.data == other.starts.data and path.moves.data == other.moves.data


def _give_back_routes(traffic: Traffic) -> bool:
    """A train that stands with no way on does not keep the route ahead of it from others."""
    tracks, freed = traffic.area.tracks, False
    for unit in traffic.in_plan():
        trajectory = unit.planned.trajectory
        if trajectory is None or trajectory.finished or not trajectory.runs:
            continue
        stays = trajectory.runs[-1].points[-1].arrival <= traffic.moment
        if stays and (initial := trajectory.state_at(traffic.moment)):
            state, held = tracks.shortened(initial.state), unit.held
            if tracks.ends(initial.state.steps)[-1] > tracks.ends(state.steps)[-1]:
                initial_states.restart(unit, traffic, initial._replace(state=state))
                freed = True
                if held:
                    unit.halt(held)
    return freed
