"""Branch and price for one cluster of jobs, as if the others were not there."""

import heapq
import itertools
import math
import os
from collections.abc import Callable, Iterator

import numpy as np

from rescheduler.solver.clashes import find_clashes
from rescheduler.solver.cuts import coverage, uses_of_paths, write_paths
from rescheduler.solver.graph import Records
from rescheduler.solver.model import periods_at
from rescheduler.solver.records import join
from rescheduler.solver.relaxation import LEAST_WEIGHT, Fractional, Relaxation, whole
from rescheduler.solver.schedule import Paths
from rescheduler.solver.table import BAN, Bans, group_bans

CLOSENESS = float(os.environ.get("CLOSE", 0.3))
RULE = int(os.environ.get("RULE", 0))

# (resource, begin, end, job, reserved), as in a ban
Decision = tuple[int, int, int, int, bool]


class Cluster:
    """`cost` is that of the cluster's best known answer, and none costs less than `bound`."""

    def __init__(self, members: Records, bound: float) -> None:
        self.members, self.bound = members, bound
        self.cost = np.array([math.inf])
        self.relaxation: Relaxation | None = None
        self.root: Fractional | None = None
        self.root_uses: Records | None = None
        self.root_prices: tuple[Records, Records] | None = None
        self.steps: Iterator[None] | None = None
        self.exhausted = False
        self.rounds = 0

    @property
    def proved(self) -> bool:
        return bool(self.bound >= self.cost[0])

    def branch_and_price(
        self, relaxation: Relaxation, given: Records, trial: Paths, found: Callable[[bool], None]
    ) -> Iterator[None]:
        """Raise the bound until it meets the cost, pausing often.

        Each rounded answer is written to `trial`, and `found` is told whether it is free of clashes.
        """
        model, serial = relaxation.pool.model, itertools.count(0, -1)
        nodes: list[tuple[float, int, tuple[Decision, ...]]] = [(self.bound, 0, ())]
        given_up = math.inf  # the least bound of a node that could be neither closed nor split
        thorough: tuple[Decision, ...] = ()
        while nodes and not self.proved:
            known, _, decisions = heapq.heappop(nodes)
            ceiling = min(given_up, nodes[0][0] if nodes else math.inf)
            bans = group_bans(join((given, np.array(list(decisions), BAN)), BAN), model.resources)
            answer = yield from self._solve(
                relaxation, bans, known, ceiling, 0 if decisions in ((), thorough) else CLOSENESS
            )
            known = max(known, whole(relaxation.bound))
            if not decisions:
                self.root = answer
                self.root_prices = relaxation.points, relaxation.prices
                self.root_uses = relaxation.uses(answer) if answer else None
            if known < self.cost[0]:
                choice = (
                    self._choose(relaxation, answer, decisions, trial, found) if answer else None
                )
                if choice is None and answer and answer.hasty:
                    heapq.heappush(nodes, (known, next(serial), decisions))
                    thorough = decisions
                elif choice is None:
                    given_up = min(given_up, known)
                else:
                    relaxation.statistics.branches += 1
                    for reserved in (False, True):
                        heapq.heappush(
                            nodes, (known, next(serial), (*decisions, (*choice, reserved)))
                        )
            least = min(given_up, nodes[0][0] if nodes else math.inf, self.cost[0])
            self.bound = max(self.bound, least)
            yield
        self.exhausted = True

    def _solve(
        self, relaxation: Relaxation, bans: Bans, known: float, ceiling: float, closeness: float
    ):
        steps = relaxation.solve(bans, known, self.cost, closeness)
        while True:
            try:
                next(steps)
            except StopIteration as stop:
                return stop.value
            self.bound = max(self.bound, min(whole(relaxation.bound), ceiling, self.cost[0]))
            yield

    def _choose(
        self,
        relaxation: Relaxation,
        answer: Fractional,
        decisions: tuple[Decision, ...],
        trial: Paths,
        found: Callable[[bool], None],
    ) -> tuple[int, int, int, int] | None:
        """Round the answer, and pick a resource, span and job: it keeps off, or all others do."""
        pool = relaxation.pool
        clashes = find_clashes(relaxation.uses(answer), 0.0)
        items = pool.items[answer.cuts]
        order = np.argsort(-answer.weights if len(clashes) else items["cost"], kind="stable")
        chosen = answer.cuts[order[np.unique(items["member"][order], return_index=True)[1]]]
        if len(chosen) == len(self.members):
            write_paths(pool.model, pool.cuts, chosen, trial)
            real = find_clashes(uses_of_paths(pool.model, trial, self.members), 0.0)
            found(len(real) == 0)
            clashes = clashes if len(clashes) else real
        if len(clashes):
            balance = np.minimum(clashes["share"], clashes["load"] - clashes["share"])
            clash = clashes[np.argmax(balance * np.minimum(clashes["length"], 60 * pool.model.unit))]
            begin, end = periods_at(pool.model, clash["resource"], clash["time"])
            return int(clash["resource"]), int(begin), int(end), int(clash["leader"])
        if answer.weights.sum() > len(self.members) - LEAST_WEIGHT:
            return None
        return _dearest_point(relaxation, answer, decisions)


def _dearest_point(
    relaxation: Relaxation, answer: Fractional, decisions: tuple[Decision, ...]
) -> tuple[int, int, int, int] | None:
    """Nothing clashes, but prices keep a job on its null path: branch on one of those prices."""
    decided = {(resource, begin) for resource, begin, _, _, reserved in decisions if reserved}
    cuts, points = coverage(relaxation.pool.cuts, answer.cuts, relaxation.points)
    for index in np.argsort(-relaxation.prices[points], kind="stable"):
        resource, time, end = relaxation.points[points[index]].tolist()
        if (resource, time) not in decided:
            return (
                resource,
                time,
                end,
                int(relaxation.pool.items["job"][answer.cuts[cuts[index]]]),
            )
    return None
