"""The lower bound: split the jobs into clusters, solve each apart, and join those that clash.

Leaving jobs out can only make the rest cheaper, so the clusters' bounds add up to a true one. Once
all are solved and no two of their answers clash, those answers together are the optimum. Clusters
are kept small at first, since a large one takes seconds to raise its bound at all.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from rescheduler.solver.branching import rounded
from rescheduler.solver.clashes import find_clashes, join_clashing
from rescheduler.solver.cluster import Cluster
from rescheduler.solver.cuts import uses_of_paths, write_paths
from rescheduler.solver.graph import Records
from rescheduler.solver.incumbent import copy_of
from rescheduler.solver.memory import Memory
from rescheduler.solver.pool import Pool
from rescheduler.solver.pricer import Pricer
from rescheduler.solver.problem import Clash, Price, Statistics
from rescheduler.solver.records import join
from rescheduler.solver.relaxation import Relaxation
from rescheduler.solver.schedule import UNFINISHED, Paths, copy_paths, path_steps
from rescheduler.solver.search import Search

NULL_FACTOR = 4  # A null path costs this many times all that its cluster could gain.
NULL_WITHOUT_ANSWER = 1e6
ROUNDS_AT_A_TIME = 10
ROUNDS_PER_PROPOSAL = 3
FIRST_MOST_JOBS = 8  # in a cluster. This doubles once every cluster has solved its root.


class Dual:
    """Its answers reach the incumbent by way of a `search`, which mends them if `searching`."""

    def __init__(
        self,
        search: Search,
        memory: Memory,
        searching: bool,
        deadline: float | None,
    ) -> None:
        task = self.task = search.task
        self.incumbent, self.memory = search.incumbent, memory
        self._search, self._searching, self.deadline = search, searching, deadline
        self.statistics = Statistics()
        self.pricer = Pricer(task.model, task.bans)
        self.answers = copy_of(task.model, task.alone)  # each cluster's best answer
        self.trial = copy_of(task.model, task.alone)
        self.open_jobs = np.ones(len(task.model.jobs), bool)
        self.jobs = np.arange(len(task.model.jobs))
        self.group_of = self.jobs.copy()
        costs = zip(task.floors.tolist(), task.alone.slots["cost"].tolist(), strict=True)
        self.clusters = {
            job: Cluster(self.jobs[job : job + 1], *pair) for job, pair in enumerate(costs)
        }
        self.bound = float(task.floors.sum())
        self._seen: Paths | None = None
        self._changed = True
        self._most_jobs, self._kept_apart = FIRST_MOST_JOBS, False

    def tighten(self) -> Iterator[None]:
        """Raise the bound for as long as it can rise, pausing often."""
        for members, bound in self.memory.untouched_clusters(self.task):
            self._join(members, bound)
        while True:
            self._regroup()
            waiting = [c for c in self.clusters.values() if not c.proved and not c.exhausted]
            if self._kept_apart and all(cluster.root is not None for cluster in waiting):
                self._most_jobs *= 2
                self._kept_apart, self._changed = False, True
                continue
            if not waiting:
                break
            cluster = min(waiting, key=lambda c: (c.root is not None, c.rounds * len(c.members)))
            if cluster.steps is None:
                cluster.steps = self._start(cluster)
            rooted = cluster.root is not None
            for _ in range(ROUNDS_AT_A_TIME):
                before = cluster.bound
                next(cluster.steps, None)
                cluster.rounds += 1
                self.bound += cluster.bound - before
                if self._searching and cluster.rounds % ROUNDS_PER_PROPOSAL == 0:
                    self._propose(cluster)
                yield
                if cluster.proved or cluster.exhausted or self._changed:
                    break
                if not rooted and cluster.root is not None:
                    self._widen(cluster)
                    break
        if all(cluster.cost < UNFINISHED for cluster in self.clusters.values()):
            self.incumbent.offer(self.answers)

    def _regroup(self) -> None:
        """Take over what is no worse in the incumbent, and join clusters whose answers clash."""
        while self._follow_incumbent() or self._changed:
            self._changed = False
            known = [c.members for c in self.clusters.values() if c.cost < UNFINISHED]
            if known:
                self._join_clashing(
                    uses_of_paths(self.task.model, self.answers, np.concatenate(known))
                )
        costs = np.bincount(self.group_of, self.incumbent.paths.slots["cost"])
        bounds = np.zeros(len(costs))
        bounds[list(self.clusters)] = [cluster.bound for cluster in self.clusters.values()]
        self.open_jobs[:] = (costs > bounds)[self.group_of]

    def _follow_incumbent(self) -> bool:
        paths = self.incumbent.paths
        if paths is self._seen:
            return False
        self._seen = paths
        costs = np.bincount(self.group_of, paths.slots["cost"]).tolist()
        taken = np.zeros(len(costs), bool)
        for group, cluster in self.clusters.items():
            if costs[group] <= cluster.cost and costs[group] < UNFINISHED:
                cluster.cost, taken[group] = costs[group], True
        copy_paths(self.task.model, paths, self.answers, self.jobs[taken[self.group_of]])
        return not taken[self.group_of].all()

    def _widen(self, cluster: Cluster) -> None:
        """Take in the clusters that the fractional answer runs into, before branching is begun."""
        if cluster.root is not None:
            uses = uses_of_paths(
                self.task.model, self.answers, np.setdiff1d(self.jobs, cluster.members)
            )
            self._join_clashing(join((uses, cluster.root.uses), uses.dtype))

    def _join_clashing(self, uses: Records) -> None:
        joined, apart = join_clashing(uses, self.group_of, self._most_jobs)
        self._kept_apart |= apart
        for group in np.unique(joined[joined != self.group_of]).tolist():
            self._join(np.flatnonzero(joined == group), -math.inf)

    def _join(self, members: Records, bound: float) -> None:
        parts = [self.clusters.pop(group) for group in np.unique(self.group_of[members]).tolist()]
        for part in parts:
            self._put_away(part)
        total = sum(part.bound for part in parts)
        self.clusters[int(members[0])] = Cluster(members, max(bound, total))
        self.bound += max(bound, total) - total
        self.group_of[members] = members[0]
        self._seen, self._changed = None, True

    def _put_away(self, cluster: Cluster) -> None:
        """Its steps refer back to it, and would keep the whole solve's arrays as garbage."""
        self.memory.keep_paths_and_prices(self.task, cluster)
        cluster.steps = None

    def _start(self, cluster: Cluster) -> Iterator[None]:
        model, members = self.task.model, cluster.members
        pool = Pool(model, members)
        for paths in (self.task.alone, self.answers):
            pool.add((job, path_steps(model, paths, job)) for job in members.tolist())
        pool.add(self.memory.paths(self.task, members))
        alone = self.task.alone.slots["cost"][members]
        gain = cluster.cost - alone.sum()
        null_costs = alone + (
            NULL_WITHOUT_ANSWER if math.isinf(gain) else NULL_FACTOR * max(gain, 1)
        )
        relaxation = Relaxation(pool, self.pricer, null_costs, self.statistics, self.deadline)
        cluster.relaxation = relaxation
        relaxation.seed(self.memory.prices(self.task, members))
        return cluster.branch_and_price(
            relaxation,
            self.task.all_bans,
            self.trial,
            partial(self._found, cluster),
            self._searching,
        )

    def _propose(self, cluster: Cluster) -> None:
        """Draw a path for each job by its weight in the fractional answer, and offer the lot."""
        relaxation, random = cluster.relaxation, self._search.random
        if relaxation and len(relaxation.support) and self.open_jobs[cluster.members[0]]:
            merits = relaxation.weights / random.exponential(size=len(relaxation.weights))
            chosen = rounded(relaxation, merits)
            write_paths(self.task.model, relaxation.pool.cuts, chosen, self.trial)
            jobs = relaxation.pool.items["job"][chosen]
            self._search.graft(self.trial, random.permutation(jobs))

    def _found(self, cluster: Cluster, clear: bool) -> None:
        cost = float(self.trial.slots["cost"][cluster.members].sum())
        if clear and cost < cluster.cost:
            cluster.cost, self._changed = cost, True
            copy_paths(self.task.model, self.trial, self.answers, cluster.members)
        if cost <= cluster.cost:
            self._search.graft(self.trial, cluster.members, mending=self._searching)

    def finish(self) -> Statistics:
        """Leave what is worth keeping in the memory, and report on the relaxation."""
        statistics, resources = self.statistics, self.task.problem.resources
        statistics.clusters = len(self.clusters)
        self.memory.keep_bounds(self.task, list(self.clusters.values()))
        for cluster in self.clusters.values():
            self._put_away(cluster)
            root = cluster.root
            statistics.relaxation += root.bound if root else cluster.bound
            statistics.prices += [
                Price(resource, time, price)
                for (resource, time, _), price in cluster.prices().items()
                if resource < resources
            ]
            if root:
                statistics.clashes += _clash_table(root.uses, resources, self.task.problem.period)
        return statistics


def _clash_table(uses: Records, resources: int, period: int) -> list[Clash]:
    table = []
    for resource, time in find_clashes(uses, 0.0)[["resource", "time"]].tolist():
        if resource < resources:
            there = uses[
                (uses["resource"] == resource) & (uses["begin"] <= time) & (time < uses["end"])
            ]
            shares: dict[int, float] = {}
            for job, weight in there[["job", "weight"]].tolist():
                shares[job] = shares.get(job, 0) + weight
            table.append(Clash(resource, time - time % period, shares))
    return table
