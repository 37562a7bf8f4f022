"""The restricted master problem in HiGHS, in its dual form.

Its variables are each job's convexity dual and each capacity constraint's price, and it maximises
the former less the latter. Each cut says that a job's convexity dual, less the prices on one of
its paths, is at most that path's cost. The cuts' multipliers are the best fractional answer.
"""

import time
from typing import NamedTuple

import highspy
import numpy as np

from rescheduler.solver.graph import Records


class Optimum(NamedTuple):
    value: float
    convexity: Records
    prices: Records
    weights: Records
    slack: Records
    iterations: int


def run(highs: highspy.Highs) -> None:
    """Run on one thread, unless this one has already run HiGHS on more: it then refuses."""
    highs.setOptionValue("threads", 1)
    if highs.run() == highspy.HighsStatus.kError:
        highs.setOptionValue("threads", 0)
        highs.run()


class MasterLP:
    def __init__(self, null_costs: Records) -> None:
        """Start with the null paths alone: their costs bound the convexity duals."""
        self.jobs = len(null_costs)
        self._costs = np.empty(0)
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_scale_strategy", 0)
        lowest, nothing = np.full(self.jobs, -highspy.kHighsInf), np.empty(0)
        entries = _packed(self.jobs, nothing, nothing, nothing)
        self._highs.addCols(self.jobs, -np.ones(self.jobs), lowest, null_costs, *entries)

    def add_cuts(
        self, members: Records, costs: Records, cuts: Records, constraints: Records
    ) -> None:
        """Add cuts for these members. New cut number `cuts[k]` is in `constraints[k]`."""
        count = len(members)
        rows = np.concatenate((np.arange(count), cuts))
        columns = np.concatenate((members, constraints + self.jobs))
        values = np.concatenate((np.ones(count), -np.ones(len(cuts))))
        lowest = np.full(count, -highspy.kHighsInf)
        self._highs.addRows(count, lowest, costs, *_packed(count, rows, columns, values))
        self._costs = np.concatenate((self._costs, costs))

    def add_constraints(self, count: int, cuts: Records, constraints: Records) -> None:
        """Add prices. The cut `cuts[k]` is in new constraint number `constraints[k]`."""
        highest = np.full(count, highspy.kHighsInf)
        entries = _packed(count, constraints, cuts, -np.ones(len(cuts)))
        self._highs.addCols(count, np.ones(count), np.zeros(count), highest, *entries)

    def remove_cuts(self, rows: Records) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))
        self._costs = np.delete(self._costs, rows)

    def remove_constraints(self, constraints: Records) -> None:
        self._highs.deleteCols(len(constraints), (constraints + self.jobs).astype(np.int32))

    def solve(self, deadline: float | None) -> Optimum | None:
        """Solve from the last basis. None means that time ran out, or that HiGHS gave up."""
        highs = self._highs
        if deadline is not None:  # The limit is on all runs of one object together.
            left = max(deadline - time.monotonic(), 0)
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
        run(highs)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            return None
        solution = highs.getSolution()
        values = np.array(solution.col_value)
        convexity, prices = values[: self.jobs], np.maximum(values[self.jobs :], 0)
        slack = self._costs - np.array(solution.row_value)
        weights, iterations = -np.array(solution.row_dual), highs.getInfo().simplex_iteration_count
        value = convexity.sum() - prices.sum()
        return Optimum(value, convexity, prices, weights, slack, iterations)


def _packed(
    count: int, lines: Records, places: Records, values: Records
) -> tuple[int, Records, Records, Records]:
    """Matrix entries as HiGHS takes them: line after line, with the start of each."""
    order = np.argsort(lines, kind="stable")
    starts = np.searchsorted(lines[order], np.arange(count)).astype(np.int32)
    return len(order), starts, places[order].astype(np.int32), values[order]
