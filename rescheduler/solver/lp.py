"""The dual linear program in HiGHS.

It has a variable for each job's worth and each point's price, and maximises the worths less the
prices. Each cut says that a job's worth, less the prices on one of its paths, is at most that
path's cost. The multipliers of the cuts are the weights of the best fractional answer.
"""

import time
from typing import NamedTuple

import highspy
import numpy as np

from rescheduler.solver.graph import Records


class Optimum(NamedTuple):
    value: float
    worths: Records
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


class DualProgram:
    def __init__(self, null_costs: Records) -> None:
        """Start with the null paths alone: each job is worth at most the cost of its own."""
        self.jobs = len(null_costs)
        self._costs = np.empty(0)
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in (
            ("output_flag", False),
            ("presolve", "off"),
            ("simplex_scale_strategy", 0),
        ):
            self._highs.setOptionValue(option, value)
        lowest = np.full(self.jobs, -highspy.kHighsInf)
        nothing = np.empty(0, np.int32)
        starts = np.zeros(self.jobs, np.int32)
        self._highs.addCols(
            self.jobs, -np.ones(self.jobs), lowest, null_costs, 0, starts, nothing, np.empty(0)
        )

    def add_cuts(self, members: Records, costs: Records, cuts: Records, points: Records) -> None:
        """Add cuts for these members. New cut number `cuts[k]` covers the point `points[k]`."""
        count = len(members)
        rows = np.concatenate((np.arange(count), cuts))
        columns = np.concatenate((members, points + self.jobs))
        values = np.concatenate((np.ones(count), -np.ones(len(cuts))))
        lowest = np.full(count, -highspy.kHighsInf)
        self._highs.addRows(count, lowest, costs, *_packed(count, rows, columns, values))
        self._costs = np.concatenate((self._costs, costs))

    def add_points(self, count: int, cuts: Records, points: Records) -> None:
        """Add prices. The cut `cuts[k]` covers new point number `points[k]`."""
        highest = np.full(count, highspy.kHighsInf)
        entries = _packed(count, points, cuts, -np.ones(len(cuts)))
        self._highs.addCols(count, np.ones(count), np.zeros(count), highest, *entries)

    def remove_cuts(self, rows: Records) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))
        self._costs = np.delete(self._costs, rows)

    def remove_points(self, points: Records) -> None:
        self._highs.deleteCols(len(points), (points + self.jobs).astype(np.int32))

    def solve(self, deadline: float | None) -> Optimum | None:
        """Solve from the last basis. None means that time ran out, or that HiGHS gave up."""
        highs = self._highs
        if deadline is not None:  # The limit is on all runs of one object together.
            highs.setOptionValue(
                "time_limit", highs.getRunTime() + max(deadline - time.monotonic(), 0)
            )
        run(highs)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            return None
        solution = highs.getSolution()
        values = np.array(solution.col_value)
        worths, prices = values[: self.jobs], np.maximum(values[self.jobs :], 0)
        slack = self._costs - np.array(solution.row_value)
        weights, iterations = -np.array(solution.row_dual), highs.getInfo().simplex_iteration_count
        return Optimum(worths.sum() - prices.sum(), worths, prices, weights, slack, iterations)


def _packed(
    count: int, lines: Records, places: Records, values: Records
) -> tuple[int, Records, Records, Records]:
    """Matrix entries as HiGHS takes them: line after line, with the start of each."""
    order = np.argsort(lines, kind="stable")
    starts = np.searchsorted(lines[order], np.arange(count)).astype(np.int32)
    return len(order), starts, places[order].astype(np.int32), values[order]
