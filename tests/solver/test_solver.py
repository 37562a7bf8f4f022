"""A whole solve, and its limits."""

import time
from dataclasses import replace

import pytest

from rescheduler.solver import (
    Lateness,
    Limits,
    Problem,
    Solver,
    Span,
    footprint,
)
from tests.solver.queues import AMPLE, job, queue, starts


def test_the_job_with_the_higher_rate_goes_first():
    solution = Solver().solve(Problem(1, [job("a", 0), job("b", 1, rate=5)]), AMPLE)
    assert (starts(solution), solution.cost, solution.optimal) == ([11, 1], 11, True)


def test_a_work_limit_gives_the_same_answer_every_time():
    problem = Problem(1, [*queue(0, 0), *queue(10, 5), *queue(20, 9)])
    answers = {tuple(starts(Solver().solve(problem, Limits(work=300)))) for _ in range(3)}
    assert len(answers) == 1


@pytest.mark.parametrize("stop", ["deadline", "interrupt"])
def test_with_no_time_there_is_still_a_valid_answer(stop):
    problem = Problem(1, queue(0, 0))
    limits = (
        Limits(0.0) if stop == "deadline" else Limits(time.monotonic() + 600, None, lambda: True)
    )
    solution = Solver().solve(problem, limits)
    spans = sorted(
        span for pair in zip(problem.jobs, solution.paths, strict=True) for span in footprint(*pair)
    )
    assert spans == [Span(0, begin, begin + 10) for begin in (0, 10, 20, 30)]
    assert not solution.optimal


@pytest.mark.parametrize(("least_gain", "cost"), [(1, 11), (2, 12)])
def test_a_job_leaves_its_hint_only_for_its_least_gain(least_gain, cost):
    hints = Solver().solve(Problem(1, [job("a", 0), job("b", 1)]), AMPLE).paths
    dearer = replace(job("b", 1), lateness=(Lateness(0, 4, 2),))
    jobs = [job("a", 0, least_gain=least_gain), dearer]
    solution = Solver().solve(Problem(1, jobs), AMPLE, hints)
    assert (solution.cost, solution.lower_bound, solution.optimal) == (cost, 11, cost == 11)


@pytest.mark.parametrize(("least_gain", "cost"), [(1, 11), (2, 12)])
def test_the_limits_may_ask_a_least_gain_of_every_job(least_gain, cost):
    hints = Solver().solve(Problem(1, [job("a", 0), job("b", 1)]), AMPLE).paths
    jobs = [job("a", 0), replace(job("b", 1), lateness=(Lateness(0, 4, 2),))]
    limits = replace(AMPLE, least_gain=least_gain)
    assert Solver().solve(Problem(1, jobs), limits, hints).cost == cost


def test_no_gain_is_asked_for_bringing_a_job_forward():
    late = replace(job("b", 1, least_gain=1000), lateness=(Lateness(0, -1000, 1),))
    _, hint = Solver().solve(Problem(1, [job("a", 0, rate=9), late]), AMPLE).paths
    assert list(hint.starts) == [10]
    assert starts(Solver().solve(Problem(1, [late]), AMPLE, [hint])) == [1]
