"""What stays warm from one solve to the next: cuts, prices, bounds, and who lost what."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from rescheduler.solver.bound.branch_and_price import Cluster
from rescheduler.solver.bound.cut_generation import Prices
from rescheduler.solver.bound.pool import CONSTRAINT
from rescheduler.solver.core.paths import Paths
from rescheduler.solver.graph import Graph, Records
from rescheduler.solver.parameters import BOUND
from rescheduler.solver.problem import Job
from rescheduler.solver.search.prepared_problem import PreparedProblem


@dataclass
class _Bound:
    """A cluster's bound is valid while its jobs are the same, and no restriction has gone."""

    jobs: list[Job]
    restrictions: set[Hashable]
    now: int
    bound: float


class WarmStart:
    def __init__(self) -> None:
        self._paths: dict[Hashable, tuple[Graph, list[Records]]] = {}
        self._prices: dict[Hashable, dict[tuple[Hashable, int, int], float]] = {}
        self._bounds: list[_Bound] = []
        self._excess: dict[Hashable, float] = {}

    def keep_answer(self, prepared: PreparedProblem, paths: Paths) -> None:
        keys = (job.key for job in prepared.problem.jobs)
        self._excess = dict(zip(keys, prepared.excess(paths).tolist(), strict=True))

    def last_excess(self, prepared: PreparedProblem) -> Records:
        """What other jobs cost each one in the last answer."""
        return np.array([self._excess.get(job.key, 0.0) for job in prepared.problem.jobs])

    def forget_others(self, prepared: PreparedProblem) -> None:
        keys = {job.key for job in prepared.problem.jobs}
        self._paths = {key: paths for key, paths in self._paths.items() if key in keys}
        self._prices = {key: prices for key, prices in self._prices.items() if key in keys}

    def paths(self, prepared: PreparedProblem, members: Records) -> Iterator[tuple[int, Records]]:
        """The members' pooled paths, from their present roots on."""
        for index in members.tolist():
            job = prepared.problem.jobs[index]
            graph, paths = self._paths.get(job.key, (None, []))
            if graph is job.graph:
                first_move = graph.nodes["first_move"][job.root]
                for steps in paths:
                    yield index, steps[steps["move"].searchsorted(first_move) :]

    def prices(self, prepared: PreparedProblem, members: Records) -> Prices:
        """The constraints and prices that the members' clusters last had."""
        known: dict[tuple[Hashable, int, int], float] = {}
        lists = (self._prices.get(prepared.problem.jobs[i].key, {}) for i in members.tolist())
        for prices in {id(prices): prices for prices in lists}.values():
            known |= {key: price for key, price in prices.items() if price or key not in known}
        number = prepared.resource_numbers
        known = {(number[r], t, end): price for (r, t, end), price in known.items() if r in number}
        return Prices(np.array(list(known), CONSTRAINT), np.array(list(known.values()), float))

    def keep_paths_and_prices(self, prepared: PreparedProblem, cluster: Cluster) -> None:
        if (relaxation := cluster.relaxation) is None:
            return
        names, jobs = prepared.resource_names, prepared.problem.jobs
        prices = dict.fromkeys(relaxation.lately_priced().tolist(), 0.0) | cluster.prices()
        priced = {(names[r], t, end): price for (r, t, end), price in prices.items()}
        for index in cluster.members.tolist():
            self._paths[jobs[index].key] = jobs[index].graph, []
            self._prices[jobs[index].key] = priced
        for index, steps in relaxation.pool.recent(BOUND.warm_per_job):
            self._paths[jobs[index].key][1].append(steps.view("u1").copy().view(steps.dtype))

    def keep_bounds(self, prepared: PreparedProblem, clusters: list[Cluster]) -> None:
        jobs, now = prepared.problem.jobs, prepared.problem.now
        self._bounds = [
            _Bound([jobs[i] for i in c.members], prepared.restrictions_on(c.members), now, c.bound)
            for c in clusters
            if len(c.members) > 1
        ]

    def untouched_clusters(self, prepared: PreparedProblem) -> Iterator[tuple[Records, float]]:
        """The members and bound of each earlier cluster whose bound is still valid."""
        place = {job: index for index, job in enumerate(prepared.problem.jobs)}
        for old in self._bounds:
            if old.now <= prepared.problem.now and all(job in place for job in old.jobs):
                members = np.array(sorted(place[job] for job in old.jobs))
                if old.restrictions <= prepared.restrictions_on(members):
                    yield members, old.bound
