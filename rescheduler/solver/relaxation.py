"""Cut generation for one cluster: the best fractional answer, and a bound on the best whole one.

Only instants at which paths have clashed get a price. Whatever the prices are, the cheapest
paths at those prices, less the sum of the prices, are a true lower bound. That is the only bound
that is ever reported, so it does not rest on the linear program's tolerances or on convergence.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rescheduler.solver.clashes import find_clashes
from rescheduler.solver.cuts import POINT, coverage, mark_banned, uses_of_cuts
from rescheduler.solver.graph import Records
from rescheduler.solver.lp import DualProgram, Optimum
from rescheduler.solver.model import periods_at
from rescheduler.solver.pool import Pool
from rescheduler.solver.pricer import Pricer
from rescheduler.solver.problem import Statistics
from rescheduler.solver.records import join
from rescheduler.solver.table import Bans

SMOOTHING = 0.6  # the weight of the best prices so far
TOLERANCE = 1e-5
NEAR_PROOF = 0.8  # of the target: from here on, branching pays more than converging
PURGE_EVERY = 5
IDLE_ROUNDS = 8
CUTS_PER_JOB = 2  # from the pool at a time
WORK_PER_SOLVE = 10
LEAST_WEIGHT = 1e-6


def whole(bound: float) -> float:
    """Costs are whole numbers, so a bound rounds up, once rounding errors are allowed for."""
    return bound if math.isinf(bound) else math.ceil(bound - 1e-3 - 1e-10 * abs(bound))


def _enough(bound: float, target: float, haste: float) -> float:
    """A fractional answer of this cost shows that more cuts are not worth their time."""
    if bound < NEAR_PROOF * target:
        return whole(bound)
    return max(whole(bound), bound + haste * (target - 1 - bound))


class Prices(NamedTuple):
    points: Records
    values: Records


class Relaxation:
    """After a solve, the fractional answer is made of the cuts in `support`, with `weights`."""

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
        self.support, self.weights = np.empty(0, np.int64), np.empty(0)
        self._point_used = np.empty(0, np.int64)
        self._round = 0

    def seed(self, earlier: Prices) -> None:
        """Start from earlier prices, where they bear on the pooled cuts."""
        cuts = np.arange(len(self.pool))
        covered = np.unique(coverage(self.pool.cuts, cuts, earlier.points)[1])
        self.go_back_to(Prices(earlier.points[covered], earlier.values[covered]))

    def best(self) -> Prices:
        """The prices that gave the bound."""
        return Prices(self.points[self.prices > 0], self.prices[self.prices > 0])

    def go_back_to(self, earlier: Prices) -> None:
        """Have the next solve start from these prices."""
        places = {point: place for place, point in enumerate(self.points.tolist())}
        at = np.array([places.setdefault(p, len(places)) for p in earlier.points.tolist()], int)
        self._add_points(earlier.points[at >= len(self.points)])
        self.prices = np.zeros(len(self.points))
        self.prices[at] = earlier.values

    def solve(
        self, bans: Bans, known: float, target: Callable[[], float], haste: float
    ) -> Iterator[None]:
        """Raise the bound `known` under these bans, until it meets the target or can rise no more.

        Near the target, it gives up once it cannot get the share `haste` of the way there.
        """
        self.pool.make_room()
        mark_banned(self.pool.model, self.pool.cuts, bans)
        self._release(np.flatnonzero(self.pool.items["banned"][self.rows]))
        self.bound = -math.inf
        self._price_trees(bans, self.prices)
        while whole(bound := max(known, self.bound)) < target():
            yield
            if (optimum := self._solve_program()) is None:
                break
            used = optimum.weights > LEAST_WEIGHT
            self.support, self.weights = self.rows[used], optimum.weights[used]
            clashes = find_clashes(self.uses(), 1 + TOLERANCE)
            if len(clashes):
                self._add_points(clashes)
            pooled = self._add_violated(optimum, bans)
            self.statistics.cuts_from_pool += pooled
            changed = pooled > 0 or len(clashes) > 0
            if not changed and optimum.value <= _enough(bound, target(), haste) + TOLERANCE:
                return
            # Prices swing wildly from one solve to the next, so ones nearer the best go first.
            changed |= self._add_from_trees(optimum, bans, SMOOTHING)
            if not (changed or self._add_from_trees(optimum, bans, 0.0)):
                return
        self.support, self.weights = self.support[:0], self.weights[:0]

    def uses(self) -> Records:
        return uses_of_cuts(self.pool.cuts, self.support, self.weights)

    def _add_from_trees(self, optimum: Optimum, bans: Bans, smoothing: float) -> bool:
        prices = smoothing * self.prices
        prices[: len(optimum.prices)] += (1 - smoothing) * optimum.prices
        self._price_trees(bans, prices)
        return self._add_violated(optimum, bans) > 0

    def _price_trees(self, bans: Bans, prices: Records) -> None:
        before = len(self.pool)
        self.pricer.post(self.points, prices, bans)
        least, _ = self.pricer.pooled(self.pool, np.full(len(self.pool.members), np.inf), held=True)
        self.pricer.trees(self.pool, least)
        self.pool.items["used"][before:] = self._round
        if (bound := float(least.sum() - prices.sum())) > self.bound:
            self.bound, self.prices = bound, prices

    def _solve_program(self) -> Optimum | None:
        self._round += 1
        self.pricer.work += WORK_PER_SOLVE
        optimum = self.program.solve(self.deadline)
        if optimum is None:
            return None
        self.pricer.work += optimum.iterations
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

    def _add_violated(self, optimum: Optimum, bans: Bans) -> int:
        """Move each job's most violated cuts from the pool into the program. Return how many."""
        self.pricer.post(self.points[: len(optimum.prices)], optimum.prices, bans)
        items, cuts = self.pool.items, self.rows[:0]
        for _ in range(CUTS_PER_JOB):
            more = self.pricer.pooled(self.pool, optimum.worths - TOLERANCE, held=False)[1]
            items["held"][more], cuts = True, np.concatenate((cuts, more))
            if not len(more):
                break
        if len(cuts):
            covered = coverage(self.pool.cuts, cuts, self.points)
            self.program.add_cuts(items["member"][cuts], items["cost"][cuts], *covered)
            items["used"][cuts] = self._round
            self.rows = np.concatenate((self.rows, cuts))
            self.statistics.cuts_added += len(cuts)
            self.statistics.most_cuts_held = max(self.statistics.most_cuts_held, len(self.rows))
        return len(cuts)

    def _add_points(self, clashes: Records) -> None:
        points = np.empty(len(clashes), POINT)
        points["resource"] = clashes["resource"]
        points["time"], points["end"] = periods_at(
            self.pool.model, clashes["resource"], clashes["time"]
        )
        self.program.add_points(len(points), *coverage(self.pool.cuts, self.rows, points))
        self.points = join((self.points, points), POINT)
        self.prices = np.concatenate((self.prices, np.zeros(len(points))))
        self._point_used = np.concatenate((self._point_used, np.full(len(points), self._round)))
