"""Part of a day's timetable as jobs for the solver, and the solver's paths as a verified plan."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace as with_changes
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.dispatch import PlanError, Settings
from rescheduler.dispatch.formulation.decode import adopt
from rescheduler.dispatch.formulation.dependencies import Dependencies, Dependency, Operation
from rescheduler.dispatch.formulation.jobs import Jobs
from rescheduler.dispatch.formulation.solve import MENDING_WORK, Outcome, unit_cost
from rescheduler.dispatch.formulation.uncoupling import uncouple
from rescheduler.dispatch.output.plan import publish
from rescheduler.dispatch.rolling_day import WARM_UP_S
from rescheduler.dispatch.state.area import Area, Traffic
from rescheduler.dispatch.state.times import stamp
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Working
from rescheduler.dispatch.tracking import horizon, initial_states, monitoring
from rescheduler.planning import terms
from rescheduler.planning.windows import Window
from rescheduler.railway.facts import Facts
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import FOREVER, Job, Limits, Path, Precedence, Problem, Solver, Statistics
from rescheduler.verify import Checker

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


class Study:
    """The units that are in the area during a window, their partners, and then any `extras`.

    `units`, `jobs` and the paths of a routing are all in one order. `jobs` are the dispatcher's.
    """

    def __init__(
        self,
        scenario: Scenario,
        window: Window,
        *,
        period_s: int = 1,
        extras: Sequence[Working] = (),
        area: Area | None = None,
    ) -> None:
        self.scenario, self.period_s, self.extras = scenario, period_s, extras
        self.area = area or new_area(scenario)
        self.board = self._board(window)
        self.units = self.board.planned()
        self.links = Dependencies(self.board)
        maker = Jobs(self.board)
        self.jobs = [maker.job(unit, self.links.windows.get(unit, ())) for unit in self.units]
        # An extra train is a new one in the timetable, so it has no place in a boundary's queue.
        booked = len(self.units) - len(extras)
        self.orders = [o for o in self.links.orders if max(o.first, o.then) < booked]
        self._checker = Checker(scenario)

    def _board(self, window: Window) -> Traffic:
        since, until = window.instants(self.scenario)
        day = self.area.roster.day(self.scenario.layout.start.date())
        start = min([since, *(working.start for working in day)]) - WARM_UP_S
        board = Traffic(self.area, Facts(time=stamp(start)), start, start, start)
        for working in [*(w for w in day if w.start < until and w.end >= since), *self.extras]:
            horizon.enrol(board, working, start)
        for unit in board.units.values():
            monitoring.follow(unit, board, set())
        while uncouple(board):
            pass
        for unit in board.planned():
            initial_states.plant(unit, board)
        for working in self.extras:
            board.units[working.key].queued = FOREVER
        return board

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
        while unmet := [link for link in self.links.links if self._unmet(link, routing.paths)]:
            for link in unmet:
                number = self.links.numbers[link.then.unit]
                jobs[number] = terms.barred(jobs[number], link.marks)
            routing = self._solve(jobs, orders, Limits(work=MENDING_WORK), routing.paths, solver)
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

    def _unmet(self, link: Dependency, paths: Paths) -> bool:
        return link.needed and self._does(link.then, paths) and not self._does(link.first, paths)

    def _does(self, deed: Operation, paths: Paths) -> bool:
        number = self.links.numbers.get(deed.unit)
        if number is None or (path := paths[number]) is None:
            return False
        return terms.passing(self.jobs[number], path, deed.marks) is not None

    def driven(self, paths: Paths, reason: str = "it is not routed") -> Traffic:
        """A copy of the board on which the units follow the paths, or are held for the reason."""
        board = self.board.copy()
        for unit, path in zip(board.planned(), paths, strict=True):
            if path:
                adopt(unit, path)
            elif unit.working in self.extras:
                del board.units[unit.working.key]
            else:
                initial_states.take_off(unit, board, held=reason)
        return board

    def plan(self, board: Traffic) -> Plan:
        """The verified plan of a driven board. It has the dispatcher's cost, and no bound."""
        cost = sum(map(unit_cost, board.units.values()))
        plan = publish(board, Outcome(cost, 0, 0, self.links.links, 0.0), None)
        extras = (working for working in self.extras if working.key in board.units)
        plan = replace(plan, added=tuple(s.train for working in extras for s in working.services))
        if faults := self._checker.check(plan):
            raise PlanError("; ".join(faults))
        return plan

    def left_out(self, paths: Paths) -> list[str]:
        """The trains of the timetable that have no path."""
        units = (unit for unit, path in zip(self.units, paths, strict=True) if path is None)
        return trains_of(unit for unit in units if unit.working not in self.extras)

    def redriven(self, base: Traffic, changed: Mapping[int, Path]) -> Traffic:
        """A copy of a driven board on which some units, given by number, follow other paths."""
        board = base.copy()
        for number, path in changed.items():
            adopt(board.units[self.units[number].working.key], path)
        return board


def new_area(scenario: Scenario) -> Area:
    return Area(scenario, Settings(expect_positions=False))


def trains_of(units: Iterable[Unit]) -> list[str]:
    return [service.id for unit in units for service in unit.working.services]
