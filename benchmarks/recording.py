"""A solver that keeps the problems which the dispatcher puts to it, for trees.py and warm.py."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from rescheduler.solver import Hint, Limits, Options, Problem, Solution, Solver


class Solve(NamedTuple):
    problem: Problem
    hints: Sequence[Hint]
    began: float
    solution: Solution


class Recorder(Solver):
    """Solves with no deadline only prepare the real one, and are not kept."""

    def __init__(self, options: Options | None = None) -> None:
        super().__init__(options)
        self.solves: list[Solve] = []

    def solve(self, problem: Problem, limits: Limits, hints: Sequence[Hint] = ()) -> Solution:
        began = time.monotonic()
        solution = super().solve(problem, limits, hints)
        if limits.deadline is not None:
            self.solves.append(Solve(problem, hints, began, solution))
        return solution


def within(seconds: float) -> Limits:
    return Limits(time.monotonic() + seconds)
