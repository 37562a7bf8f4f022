"""Decomposition: split the jobs into clusters, solve each apart, and join those that clash.

Leaving jobs out can only make the rest cheaper, so the clusters' bounds add up to a true one. Once
all are solved and no two of their answers clash, those answers together are the optimum. The limit
on a cluster's size doubles whenever every cluster has solved its root.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from rescheduler.solver.bound.branch_and_price import Cluster, rounded
from rescheduler.solver.bound.clashes import find_clashes, join_clashing
from rescheduler.solver.bound.cut_generation import Relaxation
from rescheduler.solver.bound.pool import CutPool, uses_of_paths, write_paths
from rescheduler.solver.bound.pricing import Pricer
from rescheduler.solver.bound.warm_start import WarmStart
from rescheduler.solver.core.arrays import UNFINISHED, concatenate
from rescheduler.solver.core.paths import Paths, copy_of, copy_paths, path_steps
from rescheduler.solver.graph import Records
from rescheduler.solver.parameters import BOUND
from rescheduler.solver.problem import Clash, Price, Statistics
from rescheduler.solver.search.local_search import LocalSearch


class Decomposition:
    """Its answers reach the incumbent by way of a `search`, which repairs them if `searching`."""

    def __init__(
        self, search: LocalSearch, warm: WarmStart, searching: bool, deadline: float | None
    ) -> None:
        prepared = self.prepared = search.prepared
        self.model, self.incumbent, self.warm = search.model, search.incumbent, warm
        self._search, self._searching, self.deadline = search, searching, deadline
        self.statistics = Statistics()
        self.pricer = Pricer(prepared.model, prepared.bans)
        self.answers = copy_of(prepared.model, prepared.alone)  # each cluster's best answer
        self.trial = copy_of(prepared.model, prepared.alone)
        self.jobs = np.arange(len(prepared.model.jobs))
        self.open_jobs, self.cluster_of = np.ones(len(self.jobs), bool), self.jobs.copy()
        bounds, costs = prepared.lower_bounds.tolist(), prepared.alone.slots["cost"].tolist()
        self.clusters = dict(enumerate(map(Cluster, self.jobs[:, None], bounds, costs)))
        self.bound = float(prepared.lower_bounds.sum())
        self._seen: Paths | None = None
        self._changed = True
        self._max_size, self._kept_apart = BOUND.first_cluster_size, False

    def tighten(self) -> Iterator[None]:
        """Raise the bound for as long as it can rise, pausing often."""
        for members, bound in self.warm.untouched_clusters(self.prepared):
            self._join(members, bound)
        while True:
            self._regroup()
            waiting = [c for c in self.clusters.values() if not c.proved and not c.exhausted]
            if self._kept_apart and all(cluster.root is not None for cluster in waiting):
                self._max_size *= 2
                self._kept_apart, self._changed = False, True
                continue
            if not waiting:
                break
            cluster = min(waiting, key=_turn)
            if cluster.iterations is None:
                cluster.iterations = self._start(cluster)
            rooted = cluster.root is not None
            for _ in range(BOUND.rounds_per_visit if cluster.rounds else 1):
                before = cluster.bound
                next(cluster.iterations, None)
                cluster.rounds += 1
                self.bound += cluster.bound - before
                if self._searching and cluster.rounds % BOUND.rounds_per_rounding == 0:
                    self._round_randomly(cluster)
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
                self._join_clashing(uses_of_paths(self.model, self.answers, np.concatenate(known)))
        costs = np.bincount(self.cluster_of, self.incumbent.paths.slots["cost"])
        bounds = np.zeros(len(costs))
        bounds[list(self.clusters)] = [cluster.bound for cluster in self.clusters.values()]
        self.open_jobs[:] = (costs > bounds)[self.cluster_of]

    def _follow_incumbent(self) -> bool:
        paths = self.incumbent.paths
        if paths is self._seen:
            return False
        self._seen = paths
        costs = np.bincount(self.cluster_of, paths.slots["cost"]).tolist()
        taken = np.zeros(len(costs), bool)
        for number, cluster in self.clusters.items():
            if costs[number] <= cluster.cost and costs[number] < UNFINISHED:
                cluster.cost, taken[number] = costs[number], True
        copy_paths(self.model, paths, self.answers, self.jobs[taken[self.cluster_of]])
        return not taken[self.cluster_of].all()

    def _widen(self, cluster: Cluster) -> None:
        """Take in the clusters that the fractional answer runs into, before branching is begun."""
        if cluster.root is not None:
            uses = uses_of_paths(self.model, self.answers, np.setdiff1d(self.jobs, cluster.members))
            self._join_clashing(concatenate((uses, cluster.root.uses), uses.dtype))

    def _join_clashing(self, uses: Records) -> None:
        joined, apart = join_clashing(uses, self.cluster_of, self._max_size)
        self._kept_apart |= apart
        for number in np.unique(joined[joined != self.cluster_of]).tolist():
            self._join(np.flatnonzero(joined == number), -math.inf)

    def _join(self, members: Records, bound: float) -> None:
        parts = [self.clusters.pop(n) for n in np.unique(self.cluster_of[members]).tolist()]
        for part in parts:
            self._retire(part)
        total = sum(part.bound for part in parts)
        self.clusters[int(members[0])] = Cluster(members, max(bound, total))
        self.bound += max(bound, total) - total
        self.cluster_of[members] = members[0]
        self._seen, self._changed = None, True

    def _retire(self, cluster: Cluster) -> None:
        """Its iterations refer back to it, and would keep the whole solve's arrays as garbage."""
        self.warm.keep_paths_and_prices(self.prepared, cluster)
        cluster.iterations = None

    def _start(self, cluster: Cluster) -> Iterator[None]:
        model, members = self.model, cluster.members
        pool = CutPool(model, members)
        for paths in (self.prepared.alone, self.answers):
            pool.add((job, path_steps(model, paths, job)) for job in members.tolist())
        pool.add(self.warm.paths(self.prepared, members))
        alone = self.prepared.alone.slots["cost"][members]
        gain = cluster.cost - alone.sum()
        extra = BOUND.null_without_answer if math.isinf(gain) else BOUND.null_factor * max(gain, 1)
        relaxation = Relaxation(pool, self.pricer, alone + extra, self.statistics, self.deadline)
        cluster.relaxation = relaxation
        relaxation.seed(self.warm.prices(self.prepared, members))
        bans, found = self.prepared.all_bans, partial(self._found, cluster)
        early = self._searching and not self._kept_apart  # Otherwise it is joined, not branched.
        return cluster.branch_and_price(relaxation, bans, self.trial, found, early)

    def _round_randomly(self, cluster: Cluster) -> None:
        """Randomised rounding: draw each job's path by its weight, and offer the lot."""
        relaxation, random = cluster.relaxation, self._search.random
        if relaxation and len(relaxation.support) and self.open_jobs[cluster.members[0]]:
            scores = relaxation.weights / random.exponential(size=len(relaxation.weights))
            chosen = rounded(relaxation, scores)
            write_paths(self.model, relaxation.pool.cuts, chosen, self.trial)
            jobs = relaxation.pool.items["job"][chosen]
            self._search.splice(self.trial, random.permutation(jobs))

    def _found(self, cluster: Cluster, clear: bool) -> None:
        cost = float(self.trial.slots["cost"][cluster.members].sum())
        if clear and cost < cluster.cost:
            cluster.cost, self._changed = cost, True
            copy_paths(self.model, self.trial, self.answers, cluster.members)
        if cost <= cluster.cost:
            self._search.splice(self.trial, cluster.members, repairing=self._searching)

    def finish(self) -> Statistics:
        """Leave what is worth keeping for the next solve, and report on the relaxation."""
        statistics, resources = self.statistics, self.prepared.problem.resources
        statistics.clusters = len(self.clusters)
        self.warm.keep_bounds(self.prepared, list(self.clusters.values()))
        for cluster in self.clusters.values():
            self._retire(cluster)
            root = cluster.root
            statistics.relaxation += root.bound if root else cluster.bound
            statistics.prices += [
                Price(resource, time, price)
                for (resource, time, _), price in cluster.prices().items()
                if resource < resources
            ]
            if root and not self._searching:  # The table is slow to make, and only studies read it.
                statistics.clashes += _clash_table(root.uses, resources, self.model.period)
        return statistics


def _turn(cluster: Cluster) -> tuple[bool, float]:
    """Each is first priced once, as its last prices give most of its bound. Wide gaps get more."""
    gap = min(cluster.cost - cluster.bound, BOUND.null_without_answer)
    return cluster.root is not None, cluster.rounds * len(cluster.members) / math.sqrt(gap)


def _clash_table(uses: Records, resources: int, period: int) -> list[Clash]:
    table = []
    for resource, time in find_clashes(uses, 0.0)[["resource", "time"]].tolist():
        if resource < resources:
            there = (uses["resource"] == resource) & (uses["begin"] <= time) & (time < uses["end"])
            shares: dict[int, float] = {}
            for job, weight in uses[there][["job", "weight"]].tolist():
                shares[job] = shares.get(job, 0) + weight
            table.append(Clash(resource, time - time % period, shares))
    return table
