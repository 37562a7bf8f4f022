"""Branch and price for one cluster of jobs, as if the others were not there.

Branching is on constraints: either one job keeps off a period of a resource, or all the others do.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from rescheduler.solver.bound.clashes import find_clashes
from rescheduler.solver.bound.cut_generation import LEAST_WEIGHT, Prices, Relaxation, round_up
from rescheduler.solver.bound.pool import coverage, uses_of_paths, write_paths
from rescheduler.solver.core.arrays import concatenate
from rescheduler.solver.core.model import Model, periods_at
from rescheduler.solver.core.occupancy import BAN, group_bans
from rescheduler.solver.core.paths import Paths
from rescheduler.solver.graph import Records
from rescheduler.solver.parameters import BOUND


class Branch(NamedTuple):
    """A ban, with the fields of BAN."""

    resource: int
    begin: int
    end: int
    job: int
    reserved: bool = False


class BranchNode(NamedTuple):
    """`decisions` are bans, and `prices` the parent's. Of equal bounds, the newest goes first."""

    bound: float
    age: int
    decisions: tuple[Branch, ...]
    early: float
    prices: Prices


class RootRelaxation(NamedTuple):
    """The relaxation before any branching. `uses` are the locks of its fractional answer."""

    bound: float
    prices: Prices
    uses: Records


class Cluster:
    """`cost` is that of the cluster's best known answer, and none costs less than `bound`."""

    def __init__(self, members: Records, bound: float, cost: float = math.inf) -> None:
        self.members, self.bound, self.cost = members, bound, cost
        self.relaxation: Relaxation | None = None
        self.root: RootRelaxation | None = None
        self.iterations: Iterator[None] | None = None
        self.exhausted = False
        self.rounds = 0

    @property
    def proved(self) -> bool:
        return self.bound >= self.cost

    def prices(self) -> dict[tuple[int, int, int], float]:
        """By (resource, begin, end): the root's, or the best on the way to them."""
        if self.relaxation is None:
            return {}
        constraints, values = self.root.prices if self.root else self.relaxation.best()
        return dict(zip(constraints.tolist(), values.tolist(), strict=True))

    def branch_and_price(
        self,
        relaxation: Relaxation,
        given: Records,
        trial: Paths,
        found: Callable[[bool], None],
        branch_early: bool,
    ) -> Iterator[None]:
        """Raise the bound until it meets the cost, pausing often.

        Each rounded answer is written to `trial`, and `found` is told if it is free of clashes.
        Without `branch_early`, the root's relaxation is solved to the end.
        """
        ages, early = itertools.count(-1, -1), BOUND.early_branching
        nodes = [BranchNode(self.bound, 0, (), early if branch_early else 0.0, relaxation.best())]
        stuck = math.inf  # the least bound of a node that could be neither closed nor split
        while nodes and not self.proved:
            node = heappop(nodes)
            others = min(stuck, nodes[0].bound if nodes else math.inf)
            bans = concatenate((given, np.array(list(node.decisions), BAN)), BAN)
            grouped = group_bans(bans, relaxation.pool.model.resources)
            relaxation.go_back_to(node.prices)
            for _ in relaxation.solve(grouped, node.bound, lambda: self.cost, node.early):
                self.bound = max(self.bound, min(round_up(relaxation.bound), others, self.cost))
                yield
            bound, prices = max(node.bound, round_up(relaxation.bound)), relaxation.best()
            if not node.decisions:
                self.root = RootRelaxation(relaxation.bound, prices, relaxation.uses())
                self.bound = max(self.bound, bound)  # Capping it at the cost would hide a fault.
            if bound < self.cost:
                if branch := self._split(relaxation, node, trial, found):
                    relaxation.statistics.branches += 1
                    for reserved in (False, True):
                        decisions = (*node.decisions, branch._replace(reserved=reserved))
                        heappush(nodes, BranchNode(bound, next(ages), decisions, early, prices))
                elif node.early:
                    heappush(nodes, BranchNode(bound, next(ages), node.decisions, 0.0, prices))
                else:
                    stuck = min(stuck, bound)
            lowest = min(stuck, nodes[0].bound if nodes else math.inf)
            self.bound = max(self.bound, min(lowest, self.cost))
            yield
        self.exhausted = True

    def _split(
        self, relaxation: Relaxation, node: BranchNode, trial: Paths, found: Callable[[bool], None]
    ) -> Branch | None:
        """Round the fractional answer, and choose what to branch on."""
        model, clashes = relaxation.pool.model, find_clashes(relaxation.uses(), 0.0)
        costs = relaxation.pool.items["cost"][relaxation.support]
        chosen = rounded(relaxation, relaxation.weights if len(clashes) else -costs)
        if len(chosen) == len(self.members):
            write_paths(model, relaxation.pool.cuts, chosen, trial)
            real = find_clashes(uses_of_paths(model, trial, self.members), 0.0)
            found(len(real) == 0)
            clashes = clashes if len(clashes) else real
        if len(clashes):
            return branch_on_clash(model, clashes, relaxation.best())
        decided = {(ban.resource, ban.begin) for ban in node.decisions if ban.reserved}
        return branch_on_price(relaxation, decided)


def rounded(relaxation: Relaxation, scores: Records) -> Records:
    """Of each job's cuts in the fractional answer, the one with the highest score."""
    items = relaxation.pool.items[relaxation.support]
    order = np.argsort(-scores, kind="stable")
    return relaxation.support[order[np.unique(items["member"][order], return_index=True)[1]]]


def branch_on_clash(model: Model, clashes: Records, prices: Prices) -> Branch:
    """Take a long, costly clash that is evenly shared, so that both branches have to change much.

    At the clash's very end, the path that is leaving would only have to be a moment sooner.
    """
    balance = np.minimum(clashes["share"], clashes["load"] - clashes["share"])
    lengths = np.minimum(clashes["length"], BOUND.long_clash * model.unit)
    before_end = clashes["time"][:, None] - prices.constraints["time"]
    within = (before_end >= 0) & (before_end < lengths[:, None])
    within &= clashes["resource"][:, None] == prices.constraints["resource"]
    chosen = np.argmax(balance * lengths * (1 + (within * prices.values).sum(axis=1)))
    clash = clashes[chosen]
    time = clash["time"] - int(BOUND.inset * lengths[chosen])
    begin, end = periods_at(model, clash["resource"], time)
    return Branch(int(clash["resource"]), int(begin), int(end), int(clash["leader"]))


def branch_on_price(relaxation: Relaxation, decided: set[tuple[int, int]]) -> Branch | None:
    """Nothing clashes. If prices keep a job on its null path, take the highest of them."""
    pool = relaxation.pool
    if relaxation.weights.sum() > len(pool.members) - LEAST_WEIGHT:
        return None
    cuts, constraints = coverage(pool.cuts, relaxation.support, relaxation.constraints)
    for index in np.argsort(-relaxation.prices[constraints], kind="stable"):
        resource, begin, end = relaxation.constraints[constraints[index]].tolist()
        if (resource, begin) not in decided:
            job = pool.items["job"][relaxation.support[cuts[index]]]
            return Branch(resource, begin, end, int(job))
    return None
