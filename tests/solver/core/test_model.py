"""What the arrays must express: precedences, bans, null paths and periods."""

from rescheduler.solver import (
    FOREVER,
    Precedence,
    Problem,
    Solver,
    Span,
)
from tests.solver.queues import AMPLE, job, starts


def test_an_order_overrules_the_rates():
    problem = Problem(1, [job("a", 0), job("b", 1, rate=5)], [Precedence(0, (0,), 1, (0,), 15)])
    assert starts(Solver().solve(problem, AMPLE)) == [0, 15]


def test_bans_and_fixed_locks_are_kept_clear():
    jobs = [job("a", 0, bans=(Span(0, 5, 20),)), job("b", 50, fixed=(Span(0, 25, 40),))]
    assert starts(Solver().solve(Problem(1, jobs), AMPLE)) == [40, 50]


def test_a_job_with_no_way_through_takes_its_null_path_or_else_is_infeasible():
    closed = (Span(0, 0, FOREVER),)
    solution = Solver().solve(Problem(1, [job("a", 0, bans=closed, stay=99)]), AMPLE)
    assert (starts(solution), solution.cost, solution.optimal) == ([None], 99, True)
    assert Solver().solve(Problem(1, [job("a", 0, bans=closed)]), AMPLE).infeasible


def test_locks_take_whole_periods():
    solution = Solver().solve(Problem(1, [job("a", 0), job("b", 12)], period=15), AMPLE)
    assert (starts(solution), solution.optimal) == ([0, 15], True)
