import random
from dataclasses import replace

import numpy as np
import pytest

from rescheduler.formats.instances.checkers import answer_cost, answer_faults
from rescheduler.formats.instances.displib import DisplibProblem, read_displib
from rescheduler.solver import Limits, Options, Path, Precedence, Solver, Span
from rescheduler.solver.core.graph_store import GraphStore
from rescheduler.solver.core.paths import path_steps
from rescheduler.solver.reorder.order_search import OrderSearch
from rescheduler.solver.search.incumbent import Incumbent
from rescheduler.solver.search.local_search import LocalSearch
from rescheduler.solver.search.prepared_problem import PreparedProblem
from tests.formats.instances.samples import START, chain, displib_file, operation, random_train
from tests.solver.reference import random_problem


def single_line(chance, trains, loops):
    """Trains of several speeds, from both ends of a simulated line with passing loops."""
    lengths = [chance.randint(200, 600) for _ in range(loops)]
    for train in range(trains):
        pace, operations = chance.uniform(1, 1.6), [START]
        for loop in range(loops)[:: 1 if train % 2 else -1]:
            here, line = len(operations), loop - train % 2
            seconds, onward = int(pace * lengths[line]), [here + 3]
            operations += [
                operation([f"line {line}"], seconds, 60, successors=[here + 1, here + 2]),
                operation([f"main {loop}"], 40, 60, successors=onward),
                operation([f"loop {loop}"], 90, 60, successors=onward),
            ]
        operations[1]["start_lb"] = 600 * train + chance.randrange(600)
        yield chain(*operations)


def tangle(chance):
    """Several resources at once, taken again, with release times that differ."""
    return [random_train(chance) for _ in range(6)]


def short_line(chance):
    return single_line(chance, trains=6, loops=5)


@pytest.mark.parametrize("trains", [tangle, short_line])
def test_every_order_on_the_way_is_a_valid_answer_at_the_cost_that_is_counted(tmp_path, trains):
    costs = set()
    for seed in range(20):
        chance = random.Random(seed)
        term = {"threshold": chance.randint(0, 9), "increment": chance.choice([0, 5])}
        instance = read_displib(displib_file(tmp_path, *trains(chance), **term))
        compiled = DisplibProblem(instance)
        first = Solver().solve(compiled.problem, Limits(work=0))
        prepared = PreparedProblem(compiled.problem, GraphStore())
        assert prepared.has_event_graph
        incumbent = Incumbent(prepared.model, prepared.alone)
        search = LocalSearch(prepared, incumbent, np.zeros(6), seed)
        search.repair((), Limits(), search)
        order = OrderSearch(prepared.model, np.random.default_rng(seed))
        for _ in order.run(incumbent.paths, excess=incumbent.cost):
            order.anneal(20)
            steps = [path_steps(prepared.model, order.steps(), job) for job in range(6)]
            paths = [Path(own["move"], own["start"]) for own in steps]
            answer = compiled.answer(replace(first, paths=paths, cost=order.cost))
            assert answer_faults(instance, answer) == [], seed
            assert answer_cost(instance, answer) == order.cost, seed
            costs.add((seed, order.cost))
    assert len(costs) > 60


def test_clearing_the_way_for_a_late_job_leaves_a_valid_answer_and_often_a_cheaper_one(tmp_path):
    gains = []
    for seed in range(10):
        instance = read_displib(displib_file(tmp_path, *short_line(random.Random(seed))))
        compiled = DisplibProblem(instance)
        first = Solver().solve(compiled.problem, Limits(work=0))
        prepared = PreparedProblem(compiled.problem, GraphStore())
        incumbent = Incumbent(prepared.model, prepared.alone)
        search = LocalSearch(prepared, incumbent, np.zeros(6), seed)
        search.repair((), Limits(), search)
        before = incumbent.cost
        list(search.perturb(incumbent.paths, np.flatnonzero(prepared.excess(incumbent.paths))))
        steps = [path_steps(prepared.model, incumbent.paths, job) for job in range(6)]
        paths = [Path(own["move"], own["start"]) for own in steps]
        answer = compiled.answer(replace(first, paths=paths, cost=int(incumbent.cost)))
        assert answer_faults(instance, answer) == [], seed
        assert answer_cost(instance, answer) == incumbent.cost <= before, seed
        gains.append(incumbent.cost < before)
    assert sum(gains) >= 5


def test_a_crowded_line_gets_a_cheaper_answer_than_whole_trains_give(tmp_path, monkeypatch):
    trains = single_line(random.Random(0), trains=20, loops=20)
    problem = DisplibProblem(read_displib(displib_file(tmp_path, *trains))).problem
    alone = PreparedProblem(problem, GraphStore()).alone.slots["cost"].sum()

    def delay():
        return Solver(Options(dual=False)).solve(problem, Limits(work=20_000)).cost - alone

    with_order = delay()
    assert delay() == with_order
    monkeypatch.setattr(PreparedProblem, "has_event_graph", False)
    assert with_order < 0.9 * delay()


def test_there_is_no_event_graph_where_more_than_the_order_ties_the_times(tmp_path):
    path = displib_file(tmp_path, *short_line(random.Random(0)))
    plain = DisplibProblem(read_displib(path)).problem
    first, *others = plain.jobs
    changes = {"start": 1}, {"bans": (Span(0, 0, 9),)}, {"fixed": (Span(0, 0, 9),)}
    ends_on_track = [START | {"successors": [1]}, operation("a", successors=[])]
    for problem in (
        replace(plain, period=2),
        replace(plain, orders=[Precedence(0, (1,), 1, (1,))]),
        *(replace(plain, jobs=[replace(first, **change), *others]) for change in changes),
        DisplibProblem(read_displib(displib_file(tmp_path, ends_on_track))).problem,
        random_problem(0),
    ):
        assert not PreparedProblem(problem, GraphStore()).has_event_graph
