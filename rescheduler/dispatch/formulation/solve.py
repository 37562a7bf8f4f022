"""Has the solver route the units of a draft, and gives each its trajectory."""

import time
from collections import defaultdict
from collections.abc import Mapping, Set
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from rescheduler.dispatch.faults import PlanError, blaming
from rescheduler.dispatch.formulation.costs import HELD_COST
from rescheduler.dispatch.formulation.deadlocks import (
    Relaxation,
    may_be_freed,
    relaxations,
    stuck,
    unfinished,
)
from rescheduler.dispatch.formulation.decode import bring_to_a_stand, follow_path
from rescheduler.dispatch.formulation.dependencies import Dependencies
from rescheduler.dispatch.formulation.draft_costs import (
    change_cost,
    total_cost,
    unavoidable_cost,
    unhindered_cost,
)
from rescheduler.dispatch.formulation.drawing_up import draw_in_overdue
from rescheduler.dispatch.formulation.holding_back import advanced, newly_held
from rescheduler.dispatch.formulation.jobs import JobCache, Jobs, Window, cost_of, hint
from rescheduler.dispatch.formulation.operations import Dependency
from rescheduler.dispatch.formulation.truncation import Truncation
from rescheduler.dispatch.formulation.uncoupling import uncouple
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.tracking import initial_states
from rescheduler.dispatch.tracking.commitments import commit, release_from_closures
from rescheduler.dispatch.tracking.monitoring import halt_if_cancelled
from rescheduler.dispatch.tracking.report_conflicts import resolve_conflicts
from rescheduler.dispatch.tracking.reports import await_report
from rescheduler.dispatch.tracking.restrictions import heed_timed
from rescheduler.railway.plan import ROUTE_GIVEN_BACK
from rescheduler.solver import Limits, Path, Precedence, Problem, Solver
from rescheduler.solver.graph import FOREVER

# What one solve shows may call for another, which only mends the first.
MOST_ROUNDS = 12
OPTIONAL_ROUNDS = 3  # for what only makes a valid plan better
REPAIR_WORK = 200
# Under a work limit, a train is not first held, unless that is proved, before so much more work.
DEADLOCK_WORK = 3000
MOST_PLACINGS = 6


class Outcome(NamedTuple):
    """The cost of a draft, a bound on it, and what it gains on the paths that it began with.

    `gap` is the most that more search could gain, by the costs and presumptions of the solve.
    """

    cost: int
    lower_bound: int
    gain: int
    dependencies: list[Dependency]
    solved_at: float
    gap: int = 0
    cut_off: Set[Unit] = frozenset()


def settle(traffic: Traffic) -> None:
    """Fix what is committed, and settle who has which track."""
    commit(traffic)
    resolve_conflicts(traffic)
    while uncouple(traffic):
        resolve_conflicts(traffic)
    for unit in traffic.in_plan():
        if unit.stage is Stage.UNROUTED:  # It may have been halted before it was restarted.
            halt_if_cancelled(unit, traffic)


def build_trees(traffic: Traffic) -> None:
    for unit in traffic.in_plan():
        if unit.needs_path:
            traffic.check_preempted()
            with blaming(unit.working):
                initial_states.build_tree(unit, traffic)


def solve(traffic: Traffic, cache: JobCache, solver: Solver, limits: Limits) -> Outcome:
    """If a train is newly held, the ones that were held before are held back, if that frees it."""
    before = _copies(traffic)
    outcome = _solve_relaxing(traffic, cache, solver, limits)
    if (harmed := newly_held(traffic)) and (units := advanced(traffic)):
        first, held = _copies(traffic), len(unfinished(traffic))
        _revert(before)
        traffic.held_back = units
        other = _solve_relaxing(traffic, cache, solver, _for_repair(limits))
        traffic.held_back = ()
        if newly_held(traffic) < harmed and len(unfinished(traffic)) <= held:
            bound = min(other.lower_bound, outcome.lower_bound)
            outcome = other._replace(lower_bound=bound, gain=0, gap=max(other.gap, outcome.gap))
        else:
            _revert(first)
    for unit in traffic.in_plan():
        await_report(unit, traffic)
    return outcome


def _solve_relaxing(traffic: Traffic, cache: JobCache, solver: Solver, limits: Limits) -> Outcome:
    """What keeps a train held with no obstacle is given up, if that frees the train."""
    outcome = _solve_presuming(traffic, cache, solver, limits)
    again = _for_repair(limits)
    if limits.deadline is None and may_be_freed(stuck(traffic, outcome.cut_off), traffic):
        again = Limits(work=DEADLOCK_WORK)
        if outcome.gap > HELD_COST // 2:
            harder = _solve_presuming(traffic, cache, solver, again)
            outcome = harder._replace(gain=outcome.gain + harder.gain)

    def freeing(steps: list[Relaxation], *, keep: bool = True) -> Outcome | None:
        held, before = stuck(traffic, outcome.cut_off), _copies(traffic)
        for relax in steps:
            relax()
        relaxed = _solve_presuming(traffic, cache, solver, again)
        frees = len(stuck(traffic, relaxed.cut_off)) < len(held)
        if not (frees and keep):
            _revert(before)
        return relaxed if frees else None

    choices = relaxations(stuck(traffic, outcome.cut_off), traffic)
    if len(choices) > 1 and not freeing(choices[-1], keep=False):
        return outcome  # If it is no use to give up all, it is none to give up less.
    for steps in choices:
        if stuck(traffic, outcome.cut_off):
            outcome = freeing(steps) or outcome
    return outcome


def _solve_presuming(traffic: Traffic, cache: JobCache, solver: Solver, limits: Limits) -> Outcome:
    """Units that are cut off run up to the blockage, as long as that holds no other.

    If it does, and the other has no way round them, all is solved again with no presumed end. So
    it is if one of them could not stop short.
    """
    settle(traffic)
    cache.keep_only(traffic.in_plan())
    lasting = any(unit.held for unit in traffic.units.values()) or traffic.closures()
    before = _copies(traffic) if lasting else {}
    plainly = partial(
        _solve_in_rounds, traffic, cache, solver, _for_repair(limits), presuming=False
    )
    outcome = _solve_in_rounds(traffic, cache, solver, limits, presuming=True)
    if outcome is None:
        _revert(before)
        outcome = plainly()
    assert outcome is not None
    held, cut_off = unfinished(traffic), outcome.cut_off
    if not any(unit.planned.presumed for unit in held - cut_off):
        return outcome
    run_up = _copies(traffic)
    for unit in held:
        unit.presume(None)
    other = _solve_in_rounds(traffic, cache, solver, Limits(work=0), presuming=False)
    if len(unfinished(traffic)) >= len(held):
        _revert(run_up)
        return outcome
    if all(unit.current is run_up[unit].current for unit in unfinished(traffic)):
        for unit in unfinished(traffic):
            unit.presume(run_up[unit].planned.presumed)
    else:
        _revert(before)
        other = plainly()
    assert other is not None
    return other._replace(cut_off=cut_off, gain=0)


def _copies(traffic: Traffic) -> dict[Unit, Unit]:
    return {unit: unit.copy() for unit in traffic.units.values()}


def _revert(copies: Mapping[Unit, Unit]) -> None:
    for unit, copy in copies.items():
        unit.revert(copy)


def _solve_in_rounds(
    traffic: Traffic, cache: JobCache, solver: Solver, limits: Limits, *, presuming: bool
) -> Outcome | None:
    published = {unit: (unit.planned.tree, unit.current) for unit in traffic.in_plan()}
    dependencies, bound, gained, stands = None, 0, 0, 0
    for number in range(MOST_ROUNDS):
        maker = _jobs(traffic, cache, presuming=presuming)
        cut_off, afresh = maker.blockages.cut_off, dependencies is None
        end = maker.blockages.presumed_end() if presuming else FOREVER
        dependencies = dependencies or Dependencies(traffic, cut_off, end)
        cut_off |= {dependency.then.unit for dependency in dependencies.awaiting}
        presumed = bool(cut_off) or any(unit.observed.overdue_since for unit in maker.units)
        cost, lower_bound, gain = _solve_with_couplings(maker, dependencies, solver, limits)
        if afresh:  # The solver's bound does not hold for paths that it lacks, or for presumptions.
            holds = not presumed and not traffic.outdated()
            bound = lower_bound if holds else unhindered_cost(traffic, cache, cut_off)
        if not number:
            gained, gap = gain, cost - (bound if traffic.outdated() else lower_bound)
        solved_at, limits = min(limits.deadline or 0.0, time.monotonic()), _for_repair(limits)
        if dependencies.bar_unmet() or dependencies.add_windows(maker.retaken_closures()):
            continue
        if number < OPTIONAL_ROUNDS and (dependencies.lift_bars() or draw_in_overdue(traffic)):
            continue
        if heed_timed(traffic):
            settle(traffic)
            dependencies = None
            continue
        if cut_off:
            truncation = Truncation(traffic, maker.blockages, dependencies)
            if truncation.ask_for_stands() and (stands := stands + 1) <= OPTIONAL_ROUNDS:
                continue
            same = {u: old for u, (tree, old) in published.items() if u.planned.tree is tree}
            if not truncation.cut(same):
                return None
        if not (release_from_closures(traffic) or _give_back_routes(traffic)):
            if presumed:
                cost = total_cost(traffic, cache) + change_cost(traffic, cache)
            return Outcome(cost, bound, gained, dependencies.dependencies, solved_at, gap, cut_off)
        dependencies = None
    raise PlanError(f"no plan was settled in {MOST_ROUNDS} rounds")


def _jobs(traffic: Traffic, cache: JobCache, *, presuming: bool) -> Jobs:
    """A unit that is still cut off goes on from its presumed trajectory."""
    build_trees(traffic)
    for unit in traffic.in_plan():
        if unit.stage is Stage.HALTING:
            bring_to_a_stand(unit)
    maker = Jobs(traffic, cache)
    if presuming:
        maker.find_cut_off()
    for unit in maker.units:
        if not maker.blockages.cut_off:
            unit.stand_before(None)
        elif unit.planned.presumed and unit.current:
            unit.follow(unit.planned.presumed)
    return maker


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
        _revert(before)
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
    settled, gain = unavoidable_cost(traffic, maker.cache), 0
    for unit, job, path, old in zip(units, jobs, solution.paths, hints, strict=True):
        kept = isinstance(old, Path) and _same(path, old)
        if unit.planned.tree and unit.stage is not Stage.HALTED and not kept:
            traffic.check_preempted()
            gain += cost_of(job, old) - path.cost if isinstance(old, Path) else 0
            with blaming(unit.working):
                follow_path(unit, path)
    return solution.cost + settled, solution.lower_bound + settled, gain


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
                else:
                    unit.cause = f"it {ROUTE_GIVEN_BACK}"
    return freed
