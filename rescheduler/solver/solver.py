"""The solver: repair the last answer, then improve it and prove it until the limits are reached."""

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from rescheduler.solver.dual import Dual
from rescheduler.solver.forest import Forest
from rescheduler.solver.incumbent import Incumbent
from rescheduler.solver.memory import Memory
from rescheduler.solver.problem import Limits, Path, Problem, Solution, Statistics
from rescheduler.solver.schedule import UNFINISHED, path_steps
from rescheduler.solver.search import Search
from rescheduler.solver.task import Task

SLICE_S = 0.002
WIDE_GAP = 0.25
DUAL_TRIAL_SHARE = 0.15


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

    def solve(
        self, problem: Problem, limits: Limits, hints: Sequence[Path | None] = ()
    ) -> Solution:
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

        incumbent = Incumbent(task.alone)
        search = Search(task, incumbent, seed)
        search.repair(hints)
        second = Search(task, incumbent, seed + 1)
        graft = partial(second.graft, mending=self.options.search)
        dual = Dual(task, incumbent, self._memory, graft, limits.deadline)

        def finished() -> bool:
            return (
                dual.bound >= min(incumbent.cost, UNFINISHED)
                or (limits.deadline is not None and time.monotonic() >= limits.deadline)
                or (limits.work is not None and search.work + dual.pricer.work >= limits.work)
                or (limits.interrupt is not None and limits.interrupt())
            )

        self._work(search, second, dual, limits, finished)
        return _solution(task, incumbent, dual)

    def _work(
        self,
        search: Search,
        second: Search,
        dual: Dual,
        limits: Limits,
        finished: Callable[[], bool],
    ) -> None:
        searching = search.improve(dual.open_jobs) if self.options.search else iter(())
        proving = dual.tighten() if self.options.dual else iter(())
        if limits.deadline is None:

            def turns() -> Iterator[None]:
                alive = {0: searching, 1: proving}
                while alive:
                    turn = int(dual.pricer.work * 3 < search.work)
                    turn = turn if turn in alive else 1 - turn
                    if next(alive[turn], True):
                        del alive[turn]
                    yield

            _until(finished, turns())
            return
        if finished():
            return
        started = time.monotonic()

        def other() -> Iterator[None]:
            for _ in proving:
                yield
                gap = 1 - dual.bound / search.incumbent.cost
                if (
                    self.options.search
                    and gap > WIDE_GAP
                    and time.monotonic() - started > DUAL_TRIAL_SHARE * (limits.deadline - started)
                ):
                    break
            if self.options.search:
                yield from _paced(second, second.improve(dual.open_jobs))

        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(_until, finished, other())
            _until(lambda: finished() or future.done(), _paced(search, searching))
            future.result()


def _paced(search: Search, steps: Iterator[None]) -> Iterator[None]:
    """Size the search's slices so that it looks at the clock often enough, and no more."""
    last = time.monotonic()
    for _ in steps:
        yield
        now = time.monotonic()
        search.slice = max(
            4, min(5000, int(search.slice * (1.25 if now - last < SLICE_S else 0.7)) + 1)
        )
        last = now


def _until(finished: Callable[[], bool], steps: Iterator[None]) -> None:
    while not finished() and next(steps, True) is None:
        pass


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
