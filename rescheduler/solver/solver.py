"""The solver: repair the last answer, then improve it and prove it until the limits are reached."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rescheduler.solver.crew import take_turns, work_together
from rescheduler.solver.dual import Dual
from rescheduler.solver.forest import Forest
from rescheduler.solver.incumbent import Incumbent
from rescheduler.solver.memory import Memory
from rescheduler.solver.problem import Hint, Limits, Path, Problem, Solution, Statistics
from rescheduler.solver.schedule import UNFINISHED, path_steps
from rescheduler.solver.search import Search
from rescheduler.solver.task import Task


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
        self._forest = Forest()
        self._memory = Memory()
        self._solves = 0

    def solve(self, problem: Problem, limits: Limits, hints: Sequence[Hint] = ()) -> Solution:
        """`hints` are the jobs' last paths, from their roots. They are kept where still valid."""
        if not problem.jobs:
            return Solution([], 0, 0, True, False, Statistics())
        if not self.options.warm or problem.period != self._forest.period:
            self._memory = Memory()
        task = Task(problem, self._forest)
        if task.infeasible:
            return Solution(None, 0, 0, False, True, Statistics())
        self._memory.forget_others(task)
        self._solves += 1
        seed = (self.options.seed << 32) + 2 * self._solves

        incumbent = Incumbent(task.model, task.alone)
        last_excess = self._memory.last_excess(task)
        search, second = (Search(task, incumbent, last_excess, seed + n) for n in range(2))
        repaired = search.repair(hints, limits, second)
        dual = Dual(second, self._memory, self.options.search, limits.deadline)

        def finished() -> bool:
            return (
                dual.bound >= min(incumbent.cost, UNFINISHED)
                or (limits.deadline is not None and time.monotonic() >= limits.deadline)
                or (limits.work is not None and search.work + dual.pricer.work >= limits.work)
                or (limits.interrupt is not None and limits.interrupt())
            )

        searches = [search, second] if self.options.search else []
        if limits.deadline is None:
            take_turns(search if searches else None, dual, self.options.dual, finished)
        elif not finished():
            work_together(searches, dual, self.options.dual, finished, limits.deadline)
        if repaired:  # Otherwise the next solve is to find the same damage.
            self._memory.keep_answer(task, incumbent.paths)
        return _solution(task, incumbent, dual)


def _solution(task: Task, incumbent: Incumbent, dual: Dual) -> Solution:
    statistics = dual.finish()
    statistics.progress = incumbent.progress
    if incumbent.cost >= UNFINISHED:
        infeasible = dual.bound >= UNFINISHED
        return Solution(
            None, 0, 0 if infeasible else int(dual.bound), False, infeasible, statistics
        )
    paths = []
    for job, (cost, finished) in enumerate(incumbent.paths.slots[["cost", "finished"]].tolist()):
        steps = path_steps(task.model, incumbent.paths, job)
        paths.append(
            Path(steps["move"].astype(np.int32), steps["start"].copy(), int(cost), finished)
        )
    cost = int(incumbent.cost)
    return Solution(paths, cost, int(dual.bound), dual.bound >= cost, False, statistics)
