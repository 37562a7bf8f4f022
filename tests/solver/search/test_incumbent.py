"""Which of two answers is kept."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from rescheduler.solver import Lateness, Path, Problem
from rescheduler.solver.core.graph_store import GraphStore
from rescheduler.solver.search.incumbent import Incumbent
from rescheduler.solver.search.prepared_problem import PreparedProblem
from rescheduler.solver.search.repair import read_hints
from rescheduler.solver.search.schedule import empty_schedule
from tests.solver.queues import job


@pytest.mark.parametrize(("least_gain", "cost"), [(49, 1100), (51, 1200)])
def test_an_answer_pays_for_each_job_that_it_upsets_whichever_comes_first(least_gain, cost):
    """A job that is 50 late can push two others back, or go 100 later still."""
    late = replace(job(0, 50, length=50), lateness=(Lateness(0, -1050, 1),))
    others = [job(k, 50 * k, length=50, rate=0) for k in (1, 2)]
    prepared = PreparedProblem(Problem(1, [late, *others]), GraphStore())
    schedule = empty_schedule(prepared.model, prepared.bans, prepared.capacity, 0)

    def answer(*starts):
        paths = [Path(np.zeros(1, np.int32), np.array([start])) for start in starts]
        return read_hints(prepared.model, schedule, paths).paths

    for offers in permutations([answer(50, 100, 150), answer(150, 50, 100)]):
        incumbent = Incumbent(prepared.model, prepared.alone)
        incumbent.stay_near(answer(0, 50, 100), None, [least_gain] * 3)
        for paths in offers:
            incumbent.offer(paths)
        assert incumbent.cost == cost
