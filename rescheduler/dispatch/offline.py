"""Undisturbed workings as jobs, for callers that change the jobs and solve them themselves."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from rescheduler.dispatch.formulation.decode import follow_path
from rescheduler.dispatch.formulation.dependencies import Dependencies
from rescheduler.dispatch.formulation.draft_costs import total_cost
from rescheduler.dispatch.formulation.jobs import Jobs
from rescheduler.dispatch.formulation.solve import Outcome, build_trees, settle
from rescheduler.dispatch.pipeline import Pipeline
from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage
from rescheduler.dispatch.state.workings import Working
from rescheduler.dispatch.tracking.horizon import add_working
from rescheduler.railway.facts import AddedTrain
from rescheduler.railway.plan import Plan
from rescheduler.solver import FOREVER, Path


class OfflineProblem:
    """The `booked` workings, their partners, and then the `extras`, as they stand at `start`.

    `units`, `jobs` and the paths of a routing are all in one order.
    """

    def __init__(
        self, area: Area, start: int, booked: Sequence[Working], extras: Sequence[Working]
    ) -> None:
        self.area, self.extras, self._pipeline = area, extras, Pipeline(area)
        traffic = self.traffic = Traffic.starting(area, start)
        for working in (*booked, *extras):
            add_working(traffic, working, start)
        self._pipeline.follow(traffic)
        settle(traffic)
        build_trees(traffic)
        # An extra train is a new one in the timetable, so it has no place in a boundary's queue.
        for unit in (traffic.units[working.key] for working in extras):
            unit.start = unit.start._replace(queued=FOREVER)
        self.units, self.dependencies = traffic.in_plan(), Dependencies(traffic)
        maker, windows = Jobs(traffic, self._pipeline.jobs), self.dependencies.windows
        self.jobs = [maker.job(unit, windows.get(unit, ())) for unit in self.units]
        count = len(self.units) - len(extras)
        self.orders = [o for o in self.dependencies.precedences if max(o.first, o.then) < count]

    def driven(self, paths: Sequence[Path | None], reason: str = "it is not routed") -> Traffic:
        """A draft in which the units follow the paths, or are held for the reason."""
        traffic = self.traffic.draft()
        for unit, path in zip(traffic.in_plan(), paths, strict=True):
            if path:
                follow_path(unit, path)
            elif unit.working in self.extras:
                del traffic.units[unit.working.key]
            else:
                unit.take_off(Stage.MISSING, reason, traffic.now)
        return traffic

    def redriven(self, base: Traffic, changed: Mapping[int, Path]) -> Traffic:
        """A copy of a driven draft in which some units, given by number, follow other paths."""
        traffic = base.draft()
        for number, path in changed.items():
            follow_path(traffic.units[self.units[number].working.key], path)
        return traffic

    def plan(self, traffic: Traffic) -> Plan:
        """The verified plan of a driven draft. It has the dispatcher's cost, and no bound."""
        cost = total_cost(traffic, self._pipeline.jobs)
        outcome = Outcome(cost, 0, 0, self.dependencies.dependencies, 0.0)
        extras = (working for working in self.extras if working.key in traffic.units)
        added = {s.key: AddedTrain(s.date, s.train) for extra in extras for s in extra.services}
        plan = self._pipeline.write(traffic, outcome).plan
        plan = replace(plan, added=tuple(extra.train for extra in added.values()))
        return self._pipeline.check(plan, replace(traffic.facts, added=added))
