"""Branch and price for one cluster of jobs, as if the others were not there."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rescheduler.solver.branching import Branch, branch_on_clash, branch_on_price, rounded
from rescheduler.solver.clashes import find_clashes
from rescheduler.solver.cuts import uses_of_paths, write_paths
from rescheduler.solver.graph import Records
from rescheduler.solver.records import join
from rescheduler.solver.relaxation import Prices, Relaxation, whole
from rescheduler.solver.schedule import Paths
from rescheduler.solver.table import BAN, group_bans

# A node is split once its fractional answer shows that the bound cannot get more than this share
# of the way to closing it.
HASTE = 0.6


class Node(NamedTuple):
    """`decisions` are bans, and `prices` the parent's. Of equal bounds, the newest goes first."""

    bound: float
    age: int
    decisions: tuple[tuple[int, int, int, int, bool], ...]
    haste: float
    prices: Prices


class Root(NamedTuple):
    """The relaxation before any branching. `uses` are the locks of its fractional answer."""

    bound: float
    prices: Prices
    uses: Records


class Cluster:
    """`cost` is that of the cluster's best known answer, and none costs less than `bound`."""

    def __init__(self, members: Records, bound: float, cost: float = math.inf) -> None:
        self.members, self.bound, self.cost = members, bound, cost
        self.relaxation: Relaxation | None = None
        self.root: Root | None = None
        self.steps: Iterator[None] | None = None
        self.exhausted = False
        self.rounds = 0

    @property
    def proved(self) -> bool:
        return self.bound >= self.cost

    def prices(self) -> dict[tuple[int, int, int], float]:
        """By (resource, begin, end): the root's, or the best on the way to them."""
        if self.relaxation is None:
            return {}
        points, values = self.root.prices if self.root else self.relaxation.best()
        return dict(zip(points.tolist(), values.tolist(), strict=True))

    def branch_and_price(
        self,
        relaxation: Relaxation,
        given: Records,
        trial: Paths,
        found: Callable[[bool], None],
        hasty: bool,
    ) -> Iterator[None]:
        """Raise the bound until it meets the cost, pausing often.

        Each rounded answer is written to `trial`, and `found` is told if it is free of clashes.
        Unless it is `hasty`, the root's relaxation is solved to the end.
        """
        ages = itertools.count(-1, -1)
        nodes = [Node(self.bound, 0, (), HASTE if hasty else 0.0, relaxation.best())]
        stuck = math.inf  # the least bound of a node that could be neither closed nor split
        while nodes and not self.proved:
            node = heapq.heappop(nodes)
            others = min(stuck, nodes[0].bound if nodes else math.inf)
            bans = join((given, np.array(list(node.decisions), BAN)), BAN)
            grouped = group_bans(bans, relaxation.pool.model.resources)
            relaxation.go_back_to(node.prices)
            for _ in relaxation.solve(grouped, node.bound, lambda: self.cost, node.haste):
                self.bound = max(self.bound, min(whole(relaxation.bound), others, self.cost))
                yield
            bound, prices = max(node.bound, whole(relaxation.bound)), relaxation.best()
            if not node.decisions:
                self.root = Root(relaxation.bound, prices, relaxation.uses())
            if bound < self.cost:
                if branch := self._split(relaxation, node, trial, found):
                    relaxation.statistics.branches += 1
                    for reserved in (False, True):
                        decisions = (*node.decisions, (*branch, reserved))
                        heapq.heappush(nodes, Node(bound, next(ages), decisions, HASTE, prices))
                elif node.haste:
                    heapq.heappush(nodes, Node(bound, next(ages), node.decisions, 0.0, prices))
                else:
                    stuck = min(stuck, bound)
            self.bound = max(
                self.bound, min(stuck, nodes[0].bound if nodes else math.inf, self.cost)
            )
            yield
        self.exhausted = True

    def _split(
        self, relaxation: Relaxation, node: Node, trial: Paths, found: Callable[[bool], None]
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
        return branch_on_price(relaxation, {ban[:2] for ban in node.decisions if ban[-1]})
