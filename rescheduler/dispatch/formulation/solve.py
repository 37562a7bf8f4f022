"""Has the solver route the units of a draft, and gives each its course."""

import time
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from rescheduler.dispatch.formulation.costs import stay_cost
from rescheduler.dispatch.formulation.decode import adopt
from rescheduler.dispatch.formulation.dependencies import Dependencies, Dependency
from rescheduler.dispatch.formulation.jobs import Jobs, Window, hint
from rescheduler.dispatch.formulation.uncoupling import uncouple
from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.tracking import initial_states
from rescheduler.dispatch.tracking.commitments import commit
from rescheduler.dispatch.tracking.monitoring import keep_watch
from rescheduler.dispatch.tracking.report_conflicts import settle
from rescheduler.solver import Limits, Path, Precedence, Problem, Solver

# What one solve shows may call for another, which only mends the first.
MOST_ROUNDS = 8
MENDING_WORK = 200
MOST_PLACINGS = 6


class PlanError(RuntimeError):
    """No verified plan could be made. The last one stands."""


class Outcome(NamedTuple):
    """The cost of a draft, a bound on it, and what it gains on the courses that it began with."""

    cost: int
    lower_bound: int
    gain: int
    links: list[Dependency]
    solved_at: float


def route(board: Traffic, solver: Solver, limits: Limits) -> Outcome:
    """Fix what is committed, settle disputes, grow the trees that are needed, and solve."""
    commit(board)
    settle(board)
    while uncouple(board):
        settle(board)
    links, bound = None, 0
    for _ in range(MOST_ROUNDS):
        for unit in board.planned():
            if unit.loose:
                board.give_way()
                initial_states.plant(unit, board)
        first = links is None
        links = links or Dependencies(board)
        cost, lower_bound, gain = _solve_linked(board, links, solver, limits)
        if first:  # An outdated tree lacks some paths, so its bound says nothing of them.
            bound = _all_settled_cost(board) if board.outdated() else lower_bound
        solved_at = min(limits.deadline or 0.0, time.monotonic())
        if not links.bar_unmet():
            if not _give_back_routes(board):
                break
            links = None
        limits = _mending(limits)
    else:
        raise PlanError(f"no plan was settled in {MOST_ROUNDS} rounds")
    for unit in board.planned():
        keep_watch(unit, board)
    return Outcome(cost, min(bound, cost), gain, links.links, solved_at)


def _mending(limits: Limits) -> Limits:
    if limits.deadline is not None and limits.deadline > time.monotonic():
        return limits
    return replace(limits, work=limits.work or MENDING_WORK)


def _solve_linked(
    board: Traffic, links: Dependencies, solver: Solver, limits: Limits
) -> tuple[int, int, int]:
    """Solve from the last plan, with its couplings put right."""
    maker = Jobs(board)
    windows = links.implied(maker)
    rings = len(links.orders) > len(links.forward_orders)
    gained = _place_couplings(maker, windows, links, solver) if rings else 0
    cost, lower_bound, gain = _solve(maker, windows, links.orders, solver, limits)
    return cost, lower_bound, gained + gain


def _place_couplings(
    maker: Jobs, windows: dict[Unit, list[Window]], links: Dependencies, solver: Solver
) -> int:
    """The solver places one unit at a time, which may fail where two wait for each other.

    So hosts and guests are first placed with no wait for the guest, and each host is put back
    until its guest is ready. That never settles if the guest is behind a train that needs the
    host's platform, so then the host is made to arrive later. Returns the gain.
    """
    before = {unit: (unit.course, unit.loose) for unit in maker.units}
    for arriving in False, True:
        later = defaultdict(list, {unit: list(own) for unit, own in windows.items()})
        gained = 0
        for unit, (course, loose) in before.items():
            unit.course, unit.loose = course, loose
        for placing in range(MOST_PLACINGS):
            gained += _solve(maker, later, links.forward_orders, solver, Limits(work=0))[2]
            if not (hosts := links.too_soon(arriving=arriving and not placing)):
                return gained
            for unit, window in hosts:
                later[unit].append(window)
    return gained


def _solve(
    maker: Jobs,
    windows: dict[Unit, list[Window]],
    orders: list[Precedence],
    solver: Solver,
    limits: Limits,
) -> tuple[int, int, int]:
    """Returns the cost, its bound, and the gain on the courses that the units had."""
    board, units = maker.board, maker.units
    jobs = [maker.job(unit, windows.get(unit, ())) for unit in units]
    hints = [hint(unit, board.now) for unit in units]
    resources = len(board.area.tracks.resource_names)
    problem = Problem(resources, jobs, orders, board.open_from)
    board.give_way()
    solution = solver.solve(problem, limits, hints)
    board.give_way()
    if solution.paths is None:
        raise PlanError("the solver found no plan, not even one that holds trains")
    settled = _all_settled_cost(board)
    before = sum(_open_cost(unit) for unit in units)
    for unit, path, old in zip(units, solution.paths, hints, strict=True):
        if unit.tree and not (isinstance(old, Path) and _same(path, old)):
            adopt(unit, path)
    return solution.cost + settled, solution.lower_bound + settled, before - solution.cost


def unit_cost(unit: Unit) -> int:
    return _settled_cost(unit) + _open_cost(unit)


def _all_settled_cost(board: Traffic) -> int:
    return sum(_settled_cost(unit) for unit in board.units.values() if not unit.over)


def _settled_cost(unit: Unit) -> int:
    """What the unit costs whatever the solver does."""
    if unit.footing is None:
        return stay_cost(unit.working) if unit.held else 0
    if unit.pricing is None:
        return 0
    cost = unit.pricing.past_cost(unit.history)
    if unit.course and not unit.loose:
        cost += unit.pricing.costs(unit.course)[unit.committed]
    return cost


def _open_cost(unit: Unit) -> int:
    """What the rest of its present course costs."""
    if unit.pricing is None or unit.course is None or unit.loose:
        return 0
    costs = unit.pricing.costs(unit.course)
    return costs[-1] - costs[unit.committed] + (0 if unit.course.finished else unit.pricing.stay)


def _same(path: Path, other: Path) -> bool:
    return path.starts.data == other.starts.data and path.moves.data == other.moves.data


def _give_back_routes(board: Traffic) -> bool:
    """A train that stands with no way on does not keep the route ahead of it from others."""
    freed = False
    for unit in board.planned():
        course = unit.course
        if course is None or course.finished or not course.ways:
            continue
        stays = course.ways[-1].points[-1].arrival <= board.moment
        if stays and (footing := course.footing_at(board.moment)):
            state = initial_states.shortened(board.area.tracks, footing.state, 0)
            if (
                board.area.tracks.ends(footing.state.steps)[-1]
                > board.area.tracks.ends(state.steps)[-1]
            ):
                held = unit.held
                initial_states.put(unit, board, footing._replace(state=state))
                unit.held, freed = held, True
    return freed
