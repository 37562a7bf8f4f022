"""The solver: repair the last answer, then improve it and prove it until the limits are reached."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rescheduler.solver.bound.decomposition import Decomposition
from rescheduler.solver.bound.warm_start import WarmStart
from rescheduler.solver.core.arrays import UNFINISHED
from rescheduler.solver.core.graph_store import GraphStore
from rescheduler.solver.core.paths import path_steps
from rescheduler.solver.parameters import SEARCH
from rescheduler.solver.problem import Hint, Limits, Path, Problem, Solution, Statistics
from rescheduler.solver.search.incumbent import Incumbent
from rescheduler.solver.search.local_search import LocalSearch
from rescheduler.solver.search.prepared_problem import PreparedProblem
from rescheduler.solver.threads import run_interleaved, run_parallel


@dataclass(frozen=True)
class Options:
    """The parts of the solver that are at work. `warm` keeps cuts, prices and bounds."""

    search: bool = True
    dual: bool = True
    warm: bool = True
    seed: int = 0


class Solver:
    """Solves a series of problems, each warm from the one before. Use it from one thread."""

    def __init__(self, options: Options | None = None) -> None:
        self.options = options or Options()
        self._store = GraphStore()
        self._warm = WarmStart()
        self._solves = self._fruitless = 0

    def solve(self, problem: Problem, limits: Limits, hints: Sequence[Hint] = ()) -> Solution:
        """`hints` are the jobs' last paths, from their roots. They are kept where still valid."""
        if not problem.jobs:
            return Solution([], 0, 0, True, False, Statistics())
        if not self.options.warm or problem.period != self._store.period:
            self._warm = WarmStart()
        prepared = PreparedProblem(problem, self._store)
        if prepared.infeasible:
            return Solution(None, 0, 0, False, True, Statistics())
        self._warm.forget_others(prepared)
        self._solves += 1
        seed = (self.options.seed << 32) + 2 * self._solves

        incumbent = Incumbent(prepared.model, prepared.alone)
        last_excess = self._warm.last_excess(prepared)
        search, second = (LocalSearch(prepared, incumbent, last_excess, seed + n) for n in range(2))
        repaired = search.repair(hints, limits, second)
        first_cost = incumbent.cost
        if search.is_harmed():
            self._fruitless = 0
        search.descends = second.descends = self._fruitless < SEARCH.fruitless_solves
        dual = Decomposition(second, self._warm, self.options.search, limits.deadline)

        def finished() -> bool:
            return (
                dual.bound >= min(incumbent.least, UNFINISHED)
                or (limits.deadline is not None and time.monotonic() >= limits.deadline)
                or (limits.work is not None and search.work + dual.pricer.work >= limits.work)
                or (limits.interrupt is not None and limits.interrupt())
            )

        searches = [search, second] if self.options.search else []
        if limits.deadline is None:
            run_interleaved(search if searches else None, dual, self.options.dual, finished)
        elif not finished():
            run_parallel(searches, dual, self.options.dual, finished, limits.deadline)
        search.complete()
        if search.work:
            self._fruitless = self._fruitless + 1 if incumbent.cost >= first_cost else 0
        if repaired:  # Otherwise the next solve is to find the same increase in cost.
            self._warm.keep_answer(prepared, incumbent.paths)
        return _solution(prepared, incumbent, dual)


def _solution(prepared: PreparedProblem, incumbent: Incumbent, dual: Decomposition) -> Solution:
    statistics = dual.finish()
    statistics.progress = incumbent.progress
    if incumbent.cost >= UNFINISHED:
        infeasible = dual.bound >= UNFINISHED
        bound = 0 if infeasible else int(dual.bound)
        return Solution(None, 0, bound, False, infeasible, statistics)
    paths = []
    for job, (cost, finished) in enumerate(incumbent.paths.slots[["cost", "finished"]].tolist()):
        steps = path_steps(prepared.model, incumbent.paths, job)
        moves, starts = steps["move"].astype(np.int32), steps["start"].copy()
        paths.append(Path(moves, starts, int(cost), finished))
    cost = int(incumbent.cost)
    return Solution(paths, cost, int(dual.bound), dual.bound >= cost, False, statistics)
