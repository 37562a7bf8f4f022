"""Branching, rounding, and what the bound keeps from solve to solve."""

from dataclasses import replace

import pytest

from rescheduler.solver import (
    Limits,
    Options,
    Problem,
    Solver,
    Span,
)
from rescheduler.solver.parameters import BOUND
from rescheduler.solver.search.local_search import LocalSearch
from tests.solver.queues import AMPLE, REPAIR_ONLY, job, queue, starts


def test_an_odd_cycle_is_fractional_and_branching_settles_it():
    jobs = [job(k, 0, resources=(k, (k + 1) % 3)) for k in range(3)]
    solution = Solver(Options(search=False)).solve(Problem(3, jobs), AMPLE)
    assert solution.statistics.relaxation == pytest.approx(15, abs=0.99)
    assert solution.statistics.clashes
    assert solution.statistics.branches > 0
    assert (solution.cost, solution.optimal) == (30, True)


def test_the_dual_hands_the_search_its_roundings(monkeypatch):
    """The search itself takes no step here, and the dual is stopped before it could branch."""
    monkeypatch.setattr(LocalSearch, "improve", lambda search, _: idle(search))
    problem = Problem(1, [job(k, k, rate=k + 1) for k in range(7)])
    first = Solver().solve(problem, REPAIR_ONLY)
    solution = Solver().solve(problem, Limits(work=1500))
    assert (solution.statistics.branches, solution.optimal) == (0, False)
    assert solution.cost < first.cost


def idle(search):
    while True:
        search.work += 1
        yield


def test_a_cluster_that_nothing_touches_keeps_its_paths_and_its_proof():
    solver, untouched = Solver(), queue(0, 0)
    first = solver.solve(Problem(1, untouched), AMPLE)
    problem = Problem(1, [*untouched, job("far off", 1000)])
    second = solver.solve(problem, AMPLE, first.paths)
    assert first.statistics.cuts_added > 0
    assert (second.optimal, second.statistics.cuts_added) == (True, 0)
    assert starts(second) == [*starts(first), 1000]


def test_a_kept_bound_is_dropped_when_what_it_rested_on_is_lifted():
    solver, jobs = Solver(), queue(0, 0)
    solver.solve(Problem(1, [*jobs, job("works", 1000, fixed=(Span(0, 0, 100),))]), AMPLE)
    again, fresh = solver.solve(Problem(1, jobs), AMPLE), Solver().solve(Problem(1, jobs), AMPLE)
    assert again.cost == again.lower_bound == fresh.cost


def test_every_cluster_is_priced_once_before_any_is_worked_on():
    """So a short solve gets back the bound of the last one, though each job is a new one."""
    solver = Solver(Options(search=False))
    jobs = [each for k in range(10) for each in queue(4 * k, 1000 * k)]
    first = solver.solve(Problem(1, jobs), AMPLE)
    short = Limits(work=len(jobs) * BOUND.work_per_graph)
    again = solver.solve(Problem(1, [replace(job) for job in jobs]), short, first.paths)
    assert again.lower_bound >= 0.99 * first.statistics.relaxation > 0


def test_a_warm_pool_saves_pricing_the_trees():
    def from_trees(options):
        solver, jobs = Solver(options), queue(0, 0)
        solver.solve(Problem(1, jobs), AMPLE)
        cuts = solver.solve(Problem(1, [replace(job) for job in jobs]), AMPLE).statistics
        return cuts.cuts_added - cuts.cuts_from_pool

    assert from_trees(Options(search=False)) < from_trees(Options(search=False, warm=False))
