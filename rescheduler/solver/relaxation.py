"""Cut generation for one cluster: the best fractional answer, and a bound on the best whole one.

Only instants at which paths have clashed get a price. Whatever the prices are, the cheapest
paths at those prices, less the sum of the prices, are a true lower bound. That is the only bound
that is ever reported, so it does not rest on the linear program's tolerances or on convergence.
"""

import math
import os
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from rescheduler.solver.clashes import find_clashes
from rescheduler.solver.cuts import POINT, TOLERANCE, coverage, mark_banned, uses_of_cuts
from rescheduler.solver.graph import Records
from rescheduler.solver.lp import DualProgram, Optimum
from rescheduler.solver.model import periods_at
from rescheduler.solver.pool import Pool
from rescheduler.solver.pricer import Pricer
from rescheduler.solver.problem import Statistics
from rescheduler.solver.records import join
from rescheduler.solver.table import Bans

SMOOTHING = float(os.environ.get("SMOOTH", 0.5))  # the weight of the best prices so far
TOP = int(os.environ.get("TOP", 0))
LEN = int(os.environ.get("LEN", 0))
SEP = int(os.environ.get("SEP", 0))
TREES_AT_A_TIME = 16
PURGE_EVERY = 10
IDLE_ROUNDS = int(os.environ.get("IDLE", 15))
LEAST_WEIGHT = 1e-6


def whole(bound: float) -> float:
    """Costs are whole numbers, so a bound rounds up, once rounding errors are allowed for."""
    return bound if math.isinf(bound) else math.ceil(bound - 1e-4 - 1e-10 * abs(bound))


@dataclass
class Fractional:
    """A bound, and the cuts with their weights in a fractional answer. `value` is its cost."""

    bound: float
    value: float
    cuts: Records
    weights: Records
    hasty: bool = False


class Relaxation:
    def __init__(
        self,
        pool: Pool,
        pricer: Pricer,
        null_costs: Records,
        statistics: Statistics,
        deadline: float | None,
    ) -> None:
        self.pool, self.pricer, self.statistics, self.deadline = pool, pricer, statistics, deadline
        self.program = DualProgram(null_costs)
        self.rows = np.empty(0, np.int64)  # the cut in each row of the program
        self.points = np.empty(0, POINT)
        self.prices = np.empty(0)  # those that gave the best bound
        self.bound = -math.inf
        self._point_used = np.empty(0, np.int64)
        self._round = 0

    def seed(self, points: Records, prices: Records) -> None:
        """Start from earlier prices, where they bear on the pooled cuts."""
        covered = np.unique(coverage(self.pool.cuts, np.arange(len(self.pool)), points)[1])
        self._add_points(points[covered])
        self.prices = prices[covered]

    def solve(
        self, bans: Bans, known: float, target: Records, closeness: float
    ) -> Generator[None, None, Fractional | None]:
        """Raise the bound `known` under these bans, until it reaches `target[0]` or can rise no more.

        It stops early once the fractional answer is within `closeness` of the way to the target.
        """
        self._apply(bans)
        self.bound = -math.inf
        yield from self._price_trees(bans, self.prices)
        while True:
            bound = max(known, self.bound)
            if whole(bound) >= target[0]:
                return Fractional(bound, math.inf, np.empty(0, np.int64), np.empty(0))
            optimum = self._solve_program()
            yield
            if optimum is None:
                return None
            used = optimum.weights > LEAST_WEIGHT
            answer = Fractional(bound, optimum.value, self.rows[used], optimum.weights[used])
            clashes = find_clashes(self.uses(answer), 1 + TOLERANCE)
            if len(clashes):
                if TOP:
                    clashes = clashes[np.argsort(-(clashes["load"] - 1) * (np.minimum(clashes["length"], 60) if LEN else 1))[:TOP]]
                self._add_points(clashes)
                if SEP:
                    continue
            if self._add_violated(optimum, bans, pooled=True) or len(clashes):
                continue
            room = (target[0] - 1 - bound) * closeness if closeness else 0
            if optimum.value <= max(whole(bound), bound + room) + TOLERANCE:
                answer.hasty = closeness > 0
                return answer
            for smoothing in (SMOOTHING, 0.0):
                yield from self._price_trees(
                    bans, smoothing * self.prices + (1 - smoothing) * optimum.prices
                )
                if self._add_violated(optimum, bans, pooled=False):
                    break
            else:
                answer.bound = max(known, self.bound)
                return answer

    def uses(self, answer: Fractional) -> Records:
        return uses_of_cuts(self.pool.cuts, answer.cuts, answer.weights)

    def _apply(self, bans: Bans) -> None:
        self.pool.make_room()
        mark_banned(self.pool.model, self.pool.cuts, bans)
        self._release(np.flatnonzero(self.pool.items["banned"][self.rows]))

    def _price_trees(self, bans: Bans, prices: Records) -> Generator[None, None, None]:
        bound, members, pooled = -prices.sum(), len(self.pool.members), len(self.pool)
        self.pricer.post(self.points, prices, bans)
        for first in range(0, members, TREES_AT_A_TIME):
            if first:
                yield
                self.pricer.post(self.points, prices, bans)
            bound += self.pricer.trees(self.pool, first, min(first + TREES_AT_A_TIME, members))
        self.pool.items["used"][pooled:] = self._round
        if bound > self.bound:
            self.bound, self.prices = bound, prices

    def _solve_program(self) -> Optimum | None:
        self._round += 1
        self.pricer.work += 2
        optimum = self.program.solve(self.deadline)
        if optimum is None:
            return None
        self.pool.items["used"][self.rows[optimum.weights > LEAST_WEIGHT]] = self._round
        self._point_used[optimum.prices > 0] = self._round
        return self._purge(optimum) if self._round % PURGE_EVERY == 0 else optimum

    def _purge(self, optimum: Optimum) -> Optimum:
        """Move slack cuts that have long been idle to the pool, and drop such prices."""
        stale = self._round - IDLE_ROUNDS
        idle = (optimum.slack > TOLERANCE) & (self.pool.items["used"][self.rows] < stale)
        self._release(np.flatnonzero(idle))
        if (kept := self.pool.trim()) is not None:
            self.rows = np.searchsorted(kept, self.rows)
        cuts, points = coverage(self.pool.cuts, self.rows, self.points)
        load = np.bincount(points, optimum.weights[~idle][cuts], len(self.points))
        wanted = (
            (self._point_used >= stale - IDLE_ROUNDS) | (load > 1 - TOLERANCE) | (self.prices > 0)
        )
        self.program.remove_points(np.flatnonzero(~wanted))
        self.points, self.prices = self.points[wanted], self.prices[wanted]
        self._point_used = self._point_used[wanted]
        return optimum._replace(prices=optimum.prices[wanted], weights=optimum.weights[~idle])

    def _release(self, rows: Records) -> None:
        if len(rows):
            self.program.remove_cuts(rows)
            self.pool.items["held"][self.rows[rows]] = False
            self.rows = np.delete(self.rows, rows)
            self.statistics.cuts_removed += len(rows)

    def _add_violated(self, optimum: Optimum, bans: Bans, *, pooled: bool) -> bool:
        self.pricer.post(self.points[: len(optimum.prices)], optimum.prices, bans)
        cuts = self.pricer.violated(self.pool, optimum.worths)
        self.hold(cuts)
        self.statistics.cuts_from_pool += len(cuts) if pooled else 0
        return len(cuts) > 0

    def hold(self, cuts: Records) -> None:
        """Move cuts from the pool into the program."""
        if len(cuts):
            items = self.pool.items
            covered = coverage(self.pool.cuts, cuts, self.points)
            self.program.add_cuts(items["member"][cuts], items["cost"][cuts], *covered)
            items["held"][cuts], items["used"][cuts] = True, self._round
            self.rows = np.concatenate((self.rows, cuts))
            self.statistics.cuts_added += len(cuts)
            self.statistics.most_cuts_held = max(self.statistics.most_cuts_held, len(self.rows))

    def _add_points(self, clashes: Records) -> None:
        points = np.empty(len(clashes), POINT)
        points["resource"] = clashes["resource"]
        points["time"], points["end"] = periods_at(self.pool.model, clashes["resource"], clashes["time"])
        self.program.add_points(len(points), *coverage(self.pool.cuts, self.rows, points))
        self.points = join((self.points, points), POINT)
        self.prices = np.concatenate((self.prices, np.zeros(len(points))))
        self._point_used = np.concatenate((self._point_used, np.full(len(points), self._round)))
