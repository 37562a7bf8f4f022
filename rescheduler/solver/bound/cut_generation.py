"""Cut generation for one cluster: the best fractional answer, and a bound on the best whole one.

Only instants at which paths have clashed get a price. Whatever the prices are, the cheapest
paths at those prices, less the sum of the prices, are the Lagrangian bound. No other bound
is ever reported, so it does not rest on the LP's tolerances or on convergence.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rescheduler.solver.bound.clashes import find_clashes
from rescheduler.solver.bound.master_lp import MasterLP, Optimum
from rescheduler.solver.bound.pool import CONSTRAINT, CutPool, coverage, mark_banned, uses_of_cuts
from rescheduler.solver.bound.pricing import Pricer
from rescheduler.solver.core.arrays import concatenate
from rescheduler.solver.core.model import periods_at
from rescheduler.solver.core.occupancy import Bans
from rescheduler.solver.graph import Records
from rescheduler.solver.parameters import BOUND
from rescheduler.solver.problem import Statistics

TOLERANCE = 1e-5  # Smaller violations are the LP's rounding errors.
LEAST_WEIGHT = 1e-6  # Likewise smaller weights.


def round_up(bound: float) -> float:
    """Costs are whole numbers, so a bound rounds up, once rounding errors are allowed for."""
    return bound if math.isinf(bound) else math.ceil(bound - 1e-3 - 1e-10 * abs(bound))


def _enough(bound: float, target: float, early: float) -> float:
    """A fractional answer of this cost shows that more cuts are not worth their time."""
    if bound < BOUND.near_proof * target:
        return round_up(bound)
    return max(round_up(bound), bound + early * (target - 1 - bound))


class Prices(NamedTuple):
    constraints: Records
    values: Records


class Relaxation:
    """After a solve, the fractional answer is made of the cuts in `support`, with `weights`."""

    def __init__(
        self,
        pool: CutPool,
        pricer: Pricer,
        null_costs: Records,
        statistics: Statistics,
        deadline: float | None,
    ) -> None:
        self.pool, self.pricer, self.statistics, self.deadline = pool, pricer, statistics, deadline
        self.master = MasterLP(null_costs)
        self.rows = np.empty(0, np.int64)  # the cut in each row of the master LP
        self.constraints = np.empty(0, CONSTRAINT)
        self.prices = np.empty(0)  # those that gave the best bound
        self.bound = -math.inf
        self.support, self.weights = np.empty(0, np.int64), np.empty(0)
        self._last_priced = np.empty(0, np.int64)
        self._round = 0

    def seed(self, earlier: Prices) -> None:
        """Start from the earlier prices of what two members may want.

        A price that only one of them meets could only lower the bound.
        """
        cuts, members = np.arange(len(self.pool)), len(self.pool.members)
        rows, columns = coverage(self.pool.cuts, cuts, earlier.constraints)
        pairs = np.unique(columns * members + self.pool.items["member"][rows])
        shared = np.flatnonzero(np.bincount(pairs // members) > 1)
        self.go_back_to(Prices(earlier.constraints[shared], earlier.values[shared]))

    def best(self) -> Prices:
        """The prices that gave the bound."""
        return Prices(self.constraints[self.prices > 0], self.prices[self.prices > 0])

    def lately_priced(self) -> Records:
        """The constraints that a later solve would soon have to find again."""
        return self.constraints[self._last_priced > self._round - BOUND.purge_every]

    def go_back_to(self, earlier: Prices) -> None:
        """Have the next solve start from these prices."""
        places = {constraint: place for place, constraint in enumerate(self.constraints.tolist())}
        wanted = earlier.constraints.tolist()
        at = np.array([places.setdefault(constraint, len(places)) for constraint in wanted], int)
        self._add_constraints(earlier.constraints[at >= len(self.constraints)])
        self.prices = np.zeros(len(self.constraints))
        self.prices[at] = earlier.values

    def solve(
        self, bans: Bans, known: float, target: Callable[[], float], early: float
    ) -> Iterator[None]:
        """Raise the bound `known` under these bans, until it meets the target or can rise no more.

        Near the target, it gives up once it cannot get the share `early` of the way there.
        """
        self.pool.ensure_capacity()
        mark_banned(self.pool.model, self.pool.cuts, bans)
        self._release(np.flatnonzero(self.pool.items["banned"][self.rows]))
        self.bound = -math.inf
        self._price_graphs(bans, self.prices)
        if not self._round:
            self._add_cuts(np.flatnonzero(~self.pool.items["banned"]))
        while round_up(bound := max(known, self.bound)) < target():
            yield
            if (optimum := self._solve_master()) is None:
                break
            used = optimum.weights > LEAST_WEIGHT
            self.support, self.weights = self.rows[used], optimum.weights[used]
            clashes = find_clashes(self.uses(), 1 + TOLERANCE)
            if len(clashes):
                self._add_constraints(clashes)
            pooled = self._add_violated(optimum, bans)
            self.statistics.cuts_from_pool += pooled
            changed = pooled > 0 or len(clashes) > 0
            if not changed and optimum.value <= _enough(bound, target(), early) + TOLERANCE:
                return
            # Prices swing wildly from one solve to the next, so ones nearer the best go first.
            changed |= self._add_from_graphs(optimum, bans, BOUND.smoothing)
            if not (changed or self._add_from_graphs(optimum, bans, 0.0)):
                return
        self.support, self.weights = self.support[:0], self.weights[:0]

    def uses(self) -> Records:
        return uses_of_cuts(self.pool.cuts, self.support, self.weights)

    def _add_from_graphs(self, optimum: Optimum, bans: Bans, smoothing: float) -> bool:
        prices = smoothing * self.prices
        prices[: len(optimum.prices)] += (1 - smoothing) * optimum.prices
        self._price_graphs(bans, prices)
        return self._add_violated(optimum, bans) > 0

    def _price_graphs(self, bans: Bans, prices: Records) -> None:
        before = len(self.pool)
        self.pricer.set_prices(self.constraints, prices, bans)
        unlimited = np.full(len(self.pool.members), np.inf)
        least, _ = self.pricer.pooled(self.pool, unlimited, in_master=True)
        self.pricer.graphs(self.pool, least)
        self.pool.items["used"][before:] = self._round
        if (bound := float(least.sum() - prices.sum())) > self.bound:
            self.bound, self.prices = bound, prices

    def _solve_master(self) -> Optimum | None:
        self._round += 1
        self.pricer.work += BOUND.work_per_solve
        optimum = self.master.solve(self.deadline)
        if optimum is None:
            return None
        self.pricer.work += optimum.iterations
        self.pool.items["used"][self.rows[optimum.weights > LEAST_WEIGHT]] = self._round
        self._last_priced[optimum.prices > 0] = self._round
        return self._purge(optimum) if self._round % BOUND.purge_every == 0 else optimum

    def _purge(self, optimum: Optimum) -> Optimum:
        """Move slack cuts that have long been idle to the pool, and drop such prices."""
        stale = self._round - BOUND.idle_rounds
        idle = (optimum.slack > TOLERANCE) & (self.pool.items["used"][self.rows] < stale)
        self._release(np.flatnonzero(idle))
        if (kept := self.pool.trim()) is not None:
            self.rows = np.searchsorted(kept, self.rows)
        cuts, constraints = coverage(self.pool.cuts, self.rows, self.constraints)
        load = np.bincount(constraints, optimum.weights[~idle][cuts], len(self.constraints))
        recent = self._last_priced >= stale - BOUND.idle_rounds
        wanted = recent | (load > 1 - TOLERANCE) | (self.prices > 0)
        self.master.remove_constraints(np.flatnonzero(~wanted))
        self.constraints, self.prices = self.constraints[wanted], self.prices[wanted]
        self._last_priced = self._last_priced[wanted]
        return optimum._replace(prices=optimum.prices[wanted], weights=optimum.weights[~idle])

    def _release(self, rows: Records) -> None:
        if len(rows):
            self.master.remove_cuts(rows)
            self.pool.items["in_master"][self.rows[rows]] = False
            self.rows = np.delete(self.rows, rows)
            self.statistics.cuts_removed += len(rows)

    def _add_violated(self, optimum: Optimum, bans: Bans) -> int:
        """Move each job's most violated cuts from the pool into the master LP. Return how many."""
        self.pricer.set_prices(self.constraints[: len(optimum.prices)], optimum.prices, bans)
        items, cuts = self.pool.items, self.rows[:0]
        for _ in range(BOUND.cuts_per_job):
            more = self.pricer.pooled(self.pool, optimum.convexity - TOLERANCE, in_master=False)[1]
            items["in_master"][more], cuts = True, np.concatenate((cuts, more))
            if not len(more):
                break
        self._add_cuts(cuts)
        return len(cuts)

    def _add_cuts(self, cuts: Records) -> None:
        if len(cuts):
            items = self.pool.items
            covered = coverage(self.pool.cuts, cuts, self.constraints)
            self.master.add_cuts(items["member"][cuts], items["cost"][cuts], *covered)
            items["in_master"][cuts], items["used"][cuts] = True, self._round
            self.rows = np.concatenate((self.rows, cuts))
            self.statistics.cuts_added += len(cuts)
            self.statistics.most_cuts_held = max(self.statistics.most_cuts_held, len(self.rows))

    def _add_constraints(self, clashes: Records) -> None:
        constraints = np.empty(len(clashes), CONSTRAINT)
        constraints["resource"] = clashes["resource"]
        periods = periods_at(self.pool.model, clashes["resource"], clashes["time"])
        constraints["time"], constraints["end"] = periods
        count = len(constraints)
        self.master.add_constraints(count, *coverage(self.pool.cuts, self.rows, constraints))
        self.constraints = concatenate((self.constraints, constraints), CONSTRAINT)
        self.prices = np.concatenate((self.prices, np.zeros(count)))
        self._last_priced = np.concatenate((self._last_priced, np.full(count, self._round)))
