"""The first answer of a solve, made from the last one."""

from dataclasses import replace

import numpy as np

from rescheduler.solver import (
    GraphBuilder,
    Job,
    Limits,
    Problem,
    Solver,
    Turns,
    open_marks,
)
from tests.solver.queues import AMPLE, REPAIR_ONLY, job, starts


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


def test_a_job_that_is_far_behind_keeps_its_turn_if_a_new_one_would_cost_much_more():
    def queue(first):
        others = (job(k, 200 * k, length=200) for k in range(1, 4))
        return Problem(1, [job(0, first, length=200, rate=50), *others])

    last = Solver().solve(queue(0), AMPLE).paths
    slipped = queue(250)
    assert starts(Solver().solve(slipped, REPAIR_ONLY, last))[0] == 250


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
