import math
import time
from contextlib import suppress
from functools import cache

import numpy as np
import pytest

from rescheduler.solver import Limits, Options, Solver, Turns
from rescheduler.solver.bound import decomposition
from rescheduler.solver.core.arrays import Halted
from rescheduler.solver.parameters import BOUND
from tests.solver.reference import brute_force, cost_of, random_problem

SEEDS = range(150)
AMPLE = Limits(work=200_000)


@cache
def optimum(seed):
    return brute_force(random_problem(seed))


def test_the_cases_are_of_every_kind():
    costs = [optimum(seed) for seed in SEEDS]
    assert costs.count(math.inf) > 10
    assert sum(cost < math.inf for cost in costs) > 80


@pytest.mark.parametrize("search", [True, False], ids=["with search", "dual alone"])
def test_the_proved_optimum_is_that_of_brute_force(search):
    branches = 0
    for seed in SEEDS:
        problem = random_problem(seed)
        solution = Solver(Options(search=search)).solve(problem, AMPLE)
        branches += solution.statistics.branches
        if optimum(seed) == math.inf:
            assert solution.infeasible, seed
        else:
            assert solution.optimal, seed
            assert solution.cost == solution.lower_bound == optimum(seed), seed
            assert cost_of(problem, solution) == solution.cost, seed
    assert branches > 0


@pytest.mark.parametrize("work", [0, 10, 40, 150])
def test_whenever_it_is_stopped_the_answer_is_valid_and_the_bound_is_true(work):
    for seed in SEEDS:
        problem = random_problem(seed)
        solution = Solver().solve(problem, Limits(work=work))
        assert solution.lower_bound <= optimum(seed), seed
        assert not solution.infeasible or optimum(seed) == math.inf, seed
        if solution.paths is not None:
            assert cost_of(problem, solution) == solution.cost, seed
            assert not solution.optimal or solution.cost == optimum(seed), seed


def test_clusters_that_are_kept_apart_at_first_end_at_the_same_optimum(monkeypatch):
    monkeypatch.setattr(decomposition, "BOUND", BOUND._replace(first_cluster_size=1))
    for seed in SEEDS:
        problem = random_problem(seed)
        solution = Solver(Options(search=False)).solve(problem, AMPLE)
        assert solution.infeasible == (optimum(seed) == math.inf), seed
        if solution.paths is not None:
            assert cost_of(problem, solution) == solution.lower_bound == optimum(seed), seed


def test_any_turns_are_repaired_into_a_valid_answer():
    random, answered = np.random.default_rng(0), 0
    for seed in SEEDS:
        problem = random_problem(seed)
        hints = [
            Turns(random.integers(problem.resources, size=count), random.integers(30, size=count))
            for count in random.integers(40, size=len(problem.jobs))
        ]
        solution = Solver().solve(problem, Limits(work=0), hints)
        if solution.paths is not None:
            answered += 1
            assert optimum(seed) <= cost_of(problem, solution) == solution.cost, seed
    assert answered > 80


def test_a_search_that_is_halted_within_a_step_gives_an_answer_free_of_conflict(monkeypatch):
    def halted(search, dual, *_):
        search.model.halt[0] = True
        with suppress(Halted):
            for _ in zip(range(20), search.improve(dual.open_jobs), strict=False):
                pass

    monkeypatch.setattr("rescheduler.solver.solver.run_interleaved", halted)
    for seed in SEEDS:
        problem = random_problem(seed)
        if (solution := Solver().solve(problem, AMPLE)).paths:
            assert cost_of(problem, solution) == solution.cost, seed


def test_two_threads_reach_the_same_optimum():
    for seed in SEEDS[:60]:
        if optimum(seed) < math.inf:
            problem = random_problem(seed)
            solution = Solver().solve(problem, Limits(deadline=time.monotonic() + 60))
            assert solution.optimal, seed
            assert cost_of(problem, solution) == optimum(seed), seed


def test_what_is_kept_warm_from_another_problem_does_no_harm():
    solver, hints = Solver(), ()
    for seed in SEEDS[:80]:
        problem = random_problem(seed)
        solution = solver.solve(problem, AMPLE, hints[: len(problem.jobs)])
        assert solution.infeasible == (optimum(seed) == math.inf), seed
        if solution.paths is not None:
            assert cost_of(problem, solution) == solution.lower_bound == optimum(seed), seed
            hints = solution.paths
