"""One problem, made ready for the search and the dual."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from rescheduler.solver.core.arrays import UNFINISHED, Full
from rescheduler.solver.core.cost_to_go import fill_estimates
from rescheduler.solver.core.graph_store import GraphStore
from rescheduler.solver.core.model import build_model
from rescheduler.solver.core.occupancy import group_bans
from rescheduler.solver.core.paths import Paths, empty_paths
from rescheduler.solver.core.propagate import propagate
from rescheduler.solver.graph import Records
from rescheduler.solver.parameters import STORAGE
from rescheduler.solver.problem import Problem
from rescheduler.solver.reorder.event_graph import has_event_graph
from rescheduler.solver.search.construct import solve_alone
from rescheduler.solver.search.schedule import empty_schedule


class PreparedProblem:
    """`alone` has a cheap path for each job with no other in its way. None beats `lower_bounds`."""

    def __init__(self, problem: Problem, store: GraphStore) -> None:
        self.problem, self.store = problem, store
        new = store.reserve_estimates(problem.jobs, problem.unit)
        self.model = build_model(problem, store)
        fill_estimates(self.model, new)
        self.all_bans, deadlocked = propagate(problem, self.model)
        self.bans = group_bans(self.all_bans, self.model.resources)
        self.alone, self.lower_bounds = empty_paths(self.model), np.empty(len(problem.jobs))
        self.capacity = max(STORAGE.locks_per_resource, len(problem.jobs))
        while True:
            try:
                schedule = empty_schedule(self.model, self.bans, self.capacity, 0)
                solve_alone(self.model, schedule, self.alone, self.lower_bounds)
                break
            except Full:
                self.capacity *= 2
        self.infeasible = deadlocked or bool((self.alone.slots["cost"] >= UNFINISHED).any())

    def excess(self, paths: Paths) -> Records:
        """What the other jobs cost each one."""
        return np.asarray(paths.slots["cost"] - self.alone.slots["cost"])

    @cached_property
    def has_event_graph(self) -> bool:
        return has_event_graph(self.problem, self.model)

    @cached_property
    def sequence(self) -> Records:
        """The order of insertion: the jobs that start on a resource, and then by time."""
        begins = self.alone.slots["begins"].tolist()
        for order in sorted(self.problem.orders, key=lambda order: begins[order.first]):
            begins[order.then] = max(begins[order.then], begins[order.first] + 1)
        return np.lexsort((begins, self.starts_outside))

    @cached_property
    def starts_outside(self) -> Records:
        """Whether each job has no resource at its root, so that it can wait there for nothing."""
        roots = self.model.nodes[self.model.jobs["first_node"] + self.model.jobs["root"]]
        return np.asarray(roots["first_kept"] == roots["end_kept"])

    @cached_property
    def resource_names(self) -> list[Hashable]:
        """Names that last from solve to solve: a number, or what a precedence is between."""
        jobs = self.problem.jobs
        precedences = [
            (jobs[first].key, first_marks, jobs[then].key, then_marks, gap)
            for first, first_marks, then, then_marks, gap in self.problem.orders
        ]
        return [*range(self.problem.resources), *precedences]

    @cached_property
    def resource_numbers(self) -> dict[Hashable, int]:
        return {name: number for number, name in enumerate(self.resource_names)}

    def restrictions_on(self, members: Records) -> set[Hashable]:
        """All that binds these jobs, besides each other's locks and what their own fields say."""
        jobs, names, inside = self.problem.jobs, self.resource_names, set(members.tolist())
        offsets = self.store.offsets
        since = min(jobs[job].start - offsets[jobs[job].graph].reach_back for job in inside)
        bans = self.all_bans[self.all_bans["reserved"] & (self.all_bans["end"] > since)]
        restrictions: set[Hashable] = {
            (names[resource], begin, end, jobs[job].key)
            for resource, begin, end, job, _ in bans.tolist()
        }
        for resource, order in enumerate(self.problem.orders, self.problem.resources):
            if order.first in inside and order.then in inside:
                restrictions.add(names[resource])
        return restrictions
