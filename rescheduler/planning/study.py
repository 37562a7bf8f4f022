"""Part of a day's timetable put to the solver on the terms that a question sets."""

from collections.abc import Iterable, Sequence
from dataclasses import replace as with_changes
from typing import NamedTuple

from rescheduler.dispatch import (
    REPAIR_WORK,
    WARM_UP_S,
    Area,
    Dependency,
    OfflineProblem,
    Operation,
    PlanError,
    Settings,
    Unit,
    Working,
)
from rescheduler.planning import terms
from rescheduler.planning.windows import Window
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import Job, Limits, Path, Precedence, Problem, Solver, Statistics

Paths = Sequence[Path | None]


class Routing(NamedTuple):
    """Each job's path, or None if it is left out. No routing costs less than `bound`."""

    paths: Paths
    cost: int
    bound: int
    statistics: Statistics

    @property
    def proved(self) -> bool:
        return self.bound >= self.cost


class Study(OfflineProblem):
    """The units that are in the area during a window, and any `extras`."""

    def __init__(
        self,
        scenario: Scenario,
        window: Window,
        *,
        period_s: int = 1,
        extras: Sequence[Working] = (),
        area: Area | None = None,
    ) -> None:
        self.scenario, self.period_s, area = scenario, period_s, area or new_area(scenario)
        since, until = window.instants(scenario)
        day = area.calendar.day(scenario.layout.start.date())
        start = min([since, *(working.start for working in day)]) - WARM_UP_S
        super().__init__(
            area, start, [w for w in day if w.start < until and w.end >= since], extras
        )

    def solve(
        self,
        jobs: Sequence[Job],
        limits: Limits,
        hints: Paths = (),
        *,
        solver: Solver | None = None,
        orders: Sequence[Precedence] | None = None,
    ) -> Routing:
        """Route the jobs. One that needs a train which is left out is left out too."""
        solver, jobs = solver or Solver(), list(jobs)
        orders = self.orders if orders is None else orders
        first = routing = self._solve(jobs, orders, limits, hints, solver)
        while unmet := [
            dependency
            for dependency in self.dependencies.dependencies
            if self._unmet(dependency, routing.paths)
        ]:
            for dependency in unmet:
                number = self.dependencies.numbers[dependency.then.unit]
                jobs[number] = terms.barred(jobs[number], dependency.marks)
            routing = self._solve(jobs, orders, Limits(work=REPAIR_WORK), routing.paths, solver)
        return first._replace(paths=routing.paths, cost=routing.cost)

    def _solve(
        self,
        jobs: list[Job],
        orders: Sequence[Precedence],
        limits: Limits,
        hints: Paths,
        solver: Solver,
    ) -> Routing:
        tolled = [terms.entry_toll(unit, job) for unit, job in zip(self.units, jobs, strict=True)]
        tolls = [int(new is not job) for new, job in zip(tolled, jobs, strict=True)]
        resources = len(self.area.tracks.resource_names)
        problem = Problem(resources, tolled, orders, period=self.period_s)
        solution = solver.solve(problem, limits, hints)
        if solution.paths is None:
            raise PlanError("the solver found no routing, not even one that leaves trains out")
        paths = [
            with_changes(path, cost=path.cost - toll) if path.finished else None
            for path, toll in zip(solution.paths, tolls, strict=True)
        ]
        cost = sum(p.cost if p else job.stay or 0 for p, job in zip(paths, jobs, strict=True))
        solution.statistics.relaxation -= sum(tolls)
        return Routing(paths, cost, solution.lower_bound - sum(tolls), solution.statistics)

    def _unmet(self, dependency: Dependency, paths: Paths) -> bool:
        return (
            dependency.needed
            and self._does(dependency.then, paths)
            and not self._does(dependency.first, paths)
        )

    def _does(self, operation: Operation, paths: Paths) -> bool:
        number = self.dependencies.numbers.get(operation.unit)
        if number is None or (path := paths[number]) is None:
            return False
        return terms.passing(self.jobs[number], path, operation.marks) is not None

    def left_out(self, paths: Paths) -> list[str]:
        """The trains of the timetable that have no path."""
        units = (unit for unit, path in zip(self.units, paths, strict=True) if path is None)
        return trains_of(unit for unit in units if unit.working not in self.extras)


def new_area(scenario: Scenario) -> Area:
    return Area(scenario, Settings(expect_positions=False))


def trains_of(units: Iterable[Unit]) -> list[str]:
    return [service.id for unit in units for service in unit.working.services]
