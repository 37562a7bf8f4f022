"""What stays warm from one solve to the next: cuts, prices, bounds, and who lost what."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from rescheduler.solver.cluster import Cluster
from rescheduler.solver.cuts import POINT
from rescheduler.solver.graph import Graph, Records
from rescheduler.solver.problem import Job
from rescheduler.solver.relaxation import Prices
from rescheduler.solver.schedule import Paths
from rescheduler.solver.task import Task

PATHS_PER_JOB = 8


@dataclass
class _Bound:
    """A cluster's bound holds for as long as its jobs are the same, and no limit is lifted."""

    jobs: list[Job]
    limits: set[Hashable]
    now: int
    bound: float


class Memory:
    def __init__(self) -> None:
        self._paths: dict[Hashable, tuple[Graph, list[Records]]] = {}
        self._prices: dict[Hashable, dict[tuple[Hashable, int, int], float]] = {}
        self._bounds: list[_Bound] = []
        self._excess: dict[Hashable, float] = {}

    def keep_answer(self, task: Task, paths: Paths) -> None:
        excess = (paths.slots["cost"] - task.alone.slots["cost"]).tolist()
        self._excess = {job.key: lost for job, lost in zip(task.problem.jobs, excess, strict=True)}

    def last_excess(self, task: Task) -> Records:
        """What other jobs cost each one in the last answer."""
        return np.array([self._excess.get(job.key, 0.0) for job in task.problem.jobs])

    def forget_others(self, task: Task) -> None:
        keys = {job.key for job in task.problem.jobs}
        self._paths = {key: paths for key, paths in self._paths.items() if key in keys}
        self._prices = {key: prices for key, prices in self._prices.items() if key in keys}

    def paths(self, task: Task, members: Records) -> Iterator[tuple[int, Records]]:
        """The members' pooled paths, from their present roots on."""
        for index in members.tolist():
            job = task.problem.jobs[index]
            graph, paths = self._paths.get(job.key, (None, []))
            if graph is job.graph:
                first_move = graph.nodes["first_move"][job.root]
                yield from (
                    (index, steps[steps["move"].searchsorted(first_move) :]) for steps in paths
                )

    def prices(self, task: Task, members: Records) -> Prices:
        """The points and prices that the members' clusters last had."""
        known: dict[tuple[Hashable, int, int], float] = {}
        lists = (self._prices.get(task.problem.jobs[index].key, {}) for index in members.tolist())
        for prices in {id(prices): prices for prices in lists}.values():
            known |= prices
        number = task.resource_numbers
        known = {
            (number[name], time, end): price
            for (name, time, end), price in known.items()
            if name in number
        }
        return Prices(np.array(list(known), POINT), np.array(list(known.values()), float))

    def keep_paths_and_prices(self, task: Task, cluster: Cluster) -> None:
        if (relaxation := cluster.relaxation) is None:
            return
        names = task.resource_names
        priced = {(names[point[0]], *point[1:]): price for point, price in cluster.prices().items()}
        jobs = task.problem.jobs
        for index in cluster.members.tolist():
            self._paths[jobs[index].key] = jobs[index].graph, []
            self._prices[jobs[index].key] = priced
        for index, steps in relaxation.pool.recent(PATHS_PER_JOB):
            self._paths[jobs[index].key][1].append(steps.view("u1").copy().view(steps.dtype))

    def keep_bounds(self, task: Task, clusters: list[Cluster]) -> None:
        self._bounds = [
            _Bound(
                [task.problem.jobs[index] for index in cluster.members],
                task.limits_on(cluster.members),
                task.problem.now,
                cluster.bound,
            )
            for cluster in clusters
            if len(cluster.members) > 1
        ]

    def untouched_clusters(self, task: Task) -> Iterator[tuple[Records, float]]:
        """The members and bound of each earlier cluster whose bound still holds."""
        place = {job: index for index, job in enumerate(task.problem.jobs)}
        for old in self._bounds:
            if old.now <= task.problem.now and all(job in place for job in old.jobs):
                members = np.array(sorted(place[job] for job in old.jobs))
                if old.limits <= task.limits_on(members):
                    yield members, old.bound
