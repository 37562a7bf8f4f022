"""Jobs that each want one resource, as trains want one block."""

import time
from dataclasses import replace

import numpy as np
import pytest

from rescheduler.solver import (
    FOREVER,
    GraphBuilder,
    Job,
    Lateness,
    Limits,
    Options,
    Precedence,
    Problem,
    Solver,
    Span,
    Turns,
    footprint,
    open_marks,
)
from rescheduler.solver.search import Search

AMPLE = Limits(work=100_000)
REPAIR_ONLY = Limits(work=0)


def job(key, start, *, resources=(0,), length=10, rate=1, **fields):
    builder = GraphBuilder()
    outside, end = builder.node(waits=True), builder.node(final=True)
    builder.move(outside, end, length, [(resource, 0, length) for resource in resources], mark=0)
    lateness = (Lateness(0, start, rate),)
    return Job(key, builder.build(), open_marks(1), start, lateness=lateness, **fields)


def starts(solution):
    return [int(path.starts[0]) if path.finished else None for path in solution.paths]


def queue(first_key, start):
    return [job(first_key + k, start + k, rate=k + 1) for k in range(4)]


def test_the_job_with_the_higher_rate_goes_first():
    solution = Solver().solve(Problem(1, [job("a", 0), job("b", 1, rate=5)]), AMPLE)
    assert (starts(solution), solution.cost, solution.optimal) == ([11, 1], 11, True)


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


def test_an_odd_cycle_is_fractional_and_branching_settles_it():
    jobs = [job(k, 0, resources=(k, (k + 1) % 3)) for k in range(3)]
    solution = Solver(Options(search=False)).solve(Problem(3, jobs), AMPLE)
    assert solution.statistics.relaxation == pytest.approx(15, abs=0.99)
    assert solution.statistics.clashes
    assert solution.statistics.branches > 0
    assert (solution.cost, solution.optimal) == (30, True)


def test_a_job_that_slips_a_little_keeps_its_turn_in_the_repair():
    solver, jobs = Solver(), [job(k, 10 * k) for k in range(4)]
    last = solver.solve(Problem(1, [*jobs[:3], job(3, 32)]), AMPLE).paths
    slipped = Problem(1, [replace(jobs[0], start=1), *jobs[1:3], job(3, 32)])
    assert starts(solver.solve(slipped, REPAIR_ONLY, last)) == [1, 11, 21, 32]


def test_a_job_with_a_new_graph_keeps_its_turn_too():
    slow, last = job("slow", 0, length=100), job("last", 201, length=100)
    paths = (
        Solver().solve(Problem(1, [slow, job("fast", 1, length=100, rate=5), last]), AMPLE).paths
    )
    slipped = Problem(1, [slow, job("fast", 6, length=100, rate=5), last])
    with_turns, without = (
        starts(Solver().solve(slipped, REPAIR_ONLY, [paths[0], hint, paths[2]]))
        for hint in (Turns(np.array([0]), np.array([1])), None)
    )
    assert with_turns == [106, 6, 206] != without


def test_a_fresh_start_for_which_there_is_no_time_is_made_by_the_next_solve():
    solver, jobs = Solver(), [job(k, 100 * k, length=100) for k in range(9)]
    last = solver.solve(Problem(1, jobs), AMPLE).paths
    crowded = Problem(1, [*jobs, job("new", 1, length=1)])
    hasty = solver.solve(crowded, Limits(deadline=0), last)
    assert starts(hasty)[-1] == 900
    assert starts(solver.solve(crowded, REPAIR_ONLY, hasty.paths))[-1] == 100


def test_a_job_that_is_far_behind_its_turn_takes_a_new_one():
    jobs = [job(k, 100 * k, length=100) for k in range(12)]
    last = Solver().solve(Problem(1, jobs), AMPLE).paths
    slipped = Problem(1, [job(0, 350, length=100, rate=5), *jobs[1:]])
    repaired = starts(Solver().solve(slipped, REPAIR_ONLY, [last[0], *last[1:]]))
    assert repaired[:5] == [400, 100, 200, 300, 500]


def test_the_dual_hands_the_search_its_roundings(monkeypatch):
    """The search itself takes no step here, and the dual is stopped before it could branch."""
    monkeypatch.setattr(Search, "improve", lambda search, _: idle(search))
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


def test_a_warm_pool_saves_pricing_the_trees():
    def from_trees(options):
        solver, jobs = Solver(options), queue(0, 0)
        solver.solve(Problem(1, jobs), AMPLE)
        cuts = solver.solve(Problem(1, [replace(job) for job in jobs]), AMPLE).statistics
        return cuts.cuts_added - cuts.cuts_from_pool

    assert from_trees(Options(search=False)) < from_trees(Options(search=False, warm=False))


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


def test_a_long_queue_outgrows_the_first_room():
    jobs = [job(k, 0, resources=(0,), length=1) for k in range(40)]
    builder = GraphBuilder()
    nodes = [builder.node(waits=True) for _ in range(100)]
    for node in nodes:
        head = node + 1 if node + 1 < len(nodes) else builder.node(final=True)
        builder.move(node, head, 3, [(0, 0, 1)])
    jobs.append(Job("again and again", builder.build(), open_marks(0), 100))
    solution = Solver().solve(Problem(1, jobs), Limits(work=500))
    assert solution.cost == sum(range(40))
