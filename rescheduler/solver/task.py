"""One problem, made ready for the search and the dual."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from rescheduler.solver.estimate import fill_estimates
from rescheduler.solver.forest import Forest
from rescheduler.solver.graph import Records
from rescheduler.solver.model import build_model
from rescheduler.solver.problem import Problem
from rescheduler.solver.propagate import propagate
from rescheduler.solver.records import OutOfRoom
from rescheduler.solver.repair import run_alone
from rescheduler.solver.schedule import UNFINISHED, empty_paths, empty_schedule
from rescheduler.solver.table import group_bans

FIRST_ROOM = 64


class Task:
    """`alone` has a cheap path for each job if no other is in its way. None beats its `floors`."""

    def __init__(self, problem: Problem, forest: Forest) -> None:
        self.problem, self.forest = problem, forest
        new = forest.reserve_estimates(problem.jobs, problem.unit)
        self.model = build_model(problem, forest)
        fill_estimates(self.model, new)
        self.all_bans, deadlocked = propagate(problem, self.model)
        self.bans = group_bans(self.all_bans, self.model.resources)
        self.alone, self.floors = empty_paths(self.model), np.empty(len(problem.jobs))
        self.room = max(FIRST_ROOM, len(problem.jobs))
        while True:
            try:
                schedule = empty_schedule(self.model, self.bans, self.room, 0)
                run_alone(self.model, schedule, self.alone, self.floors)
                break
            except OutOfRoom:
                self.room *= 2
        self.infeasible = deadlocked or bool((self.alone.slots["cost"] >= UNFINISHED).any())

    @cached_property
    def sequence(self) -> Records:
        """The jobs as a first answer places them: those that start with holds, and then by time."""
        begins = self.alone.slots["begins"].tolist()
        for order in sorted(self.problem.orders, key=lambda order: begins[order.first]):
            begins[order.then] = max(begins[order.then], begins[order.first] + 1)
        roots = self.model.nodes[self.model.jobs["first_node"] + self.model.jobs["root"]]
        return np.lexsort((begins, roots["first_kept"] == roots["end_kept"]))

    @cached_property
    def resource_names(self) -> list[Hashable]:
        """Names that last from solve to solve: a number, or what an order is between."""
        jobs = self.problem.jobs
        gates = [
            (
                jobs[order.first].key,
                order.first_marks,
                jobs[order.then].key,
                order.then_marks,
                order.gap,
            )
            for order in self.problem.orders
        ]
        return [*range(self.problem.resources), *gates]

    @cached_property
    def resource_numbers(self) -> dict[Hashable, int]:
        return {name: number for number, name in enumerate(self.resource_names)}

    def limits_on(self, members: Records) -> set[Hashable]:
        """All that binds these jobs, besides each other's locks and what their own fields say."""
        jobs, names, inside = self.problem.jobs, self.resource_names, set(members.tolist())
        since = min(
            jobs[job].start - self.forest.plots[jobs[job].graph].reach_back for job in inside
        )
        bans = self.all_bans[self.all_bans["reserved"] & (self.all_bans["end"] > since)]
        limits: set[Hashable] = {
            (names[resource], begin, end, jobs[job].key)
            for resource, begin, end, job, _ in bans.tolist()
        }
        for resource, order in enumerate(self.problem.orders, self.problem.resources):
            if order.first in inside and order.then in inside:
                limits.add(names[resource])
        return limits
