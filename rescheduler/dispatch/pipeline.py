"""The steps from traffic to a verified plan: admit, follow, solve, write and check.

The dispatcher, the rolling day and the planner's studies all go through these.
"""

from collections.abc import Callable, Mapping

from rescheduler.dispatch.faults import PlanError, blaming
from rescheduler.dispatch.formulation.jobs import JobCache
from rescheduler.dispatch.formulation.solve import Outcome, solve
from rescheduler.dispatch.output.plan import Written, write_plan
from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage
from rescheduler.dispatch.state.workings import Working
from rescheduler.dispatch.tracking import (
    horizon,
    monitoring,
    overstays,
    restrictions,
    stock,
    unknown_trains,
)
from rescheduler.dispatch.tracking.commitments import commit_begun
from rescheduler.dispatch.tracking.initial_states import replan_from_here
from rescheduler.dispatch.tracking.surplus import hold_surplus
from rescheduler.dispatch.tracking.track_orders import track_orders
from rescheduler.railway.facts import Facts, run_key
from rescheduler.railway.plan import Plan
from rescheduler.solver import Limits, Solver
from rescheduler.verify import Allowances, Checker


class Pipeline:
    """Has what stays warm from one plan to the next. Each step works on the traffic given to it."""

    def __init__(self, area: Area, solver: Solver | None = None) -> None:
        self.solver = solver or Solver()
        self.jobs = JobCache(area)
        settings = area.settings
        allowances = Allowances(settings.freeze_s, settings.silence_s, settings.expect_positions)
        self._checker = Checker(area.scenario, allowances)

    def admit(self, traffic: Traffic, news: Mapping[str, Working]) -> None:
        """Move the horizon on, and take in the workings with `news` that matters."""
        unknown_trains.rework(traffic)
        stock.reallocate(traffic)
        horizon.admit(traffic, news.values())

    def follow(self, traffic: Traffic, news: Mapping[str, Working] = {}) -> None:
        """Fix what each unit has begun, and bring it into line with the facts."""
        changed_limits = restrictions.update_restrictions(traffic)
        for key, unit in traffic.units.items():
            if unit.stage is Stage.SET_ASIDE:
                continue
            if unit.stage is not Stage.FINISHED or unit.observed.deadline or key in news:
                with blaming(unit.working):
                    commit_begun(unit, traffic.moment)
                    lapsed = restrictions.drop_lapsed(unit, traffic)
                    monitoring.follow(unit, traffic, changed_limits | lapsed)
            if unit.in_plan and unit.end <= traffic.now and unit.observed.deadline is None:
                unit.finish(unit.end)
        for unit in traffic.units.values():  # A later unit's report may have shown it.
            monitoring.drop_if_lost(unit, traffic)
        hold_surplus(traffic)
        for order in track_orders(traffic):
            overstays.give_way(order, traffic)

    def solve(self, traffic: Traffic, limits: Limits, most_trees: int | None = None) -> Outcome:
        """Give each unit its trajectory. Outdated trees are rebuilt, up to `most_trees` in all."""
        if most_trees is not None:
            most_trees = max(most_trees - sum(u.needs_path for u in traffic.units.values()), 0)
        for unit in traffic.outdated()[:most_trees]:
            replan_from_here(unit, traffic)
        outcome = solve(traffic, self.jobs, self.solver, limits)
        traffic.unplanned = False
        return outcome

    def write(self, traffic: Traffic, outcome: Outcome, previous: Plan | None = None) -> Written:
        return write_plan(traffic, outcome, previous)

    def check(
        self,
        plan: Plan,
        facts: Facts,
        previous: Plan | None = None,
        pause: Callable[[], None] = lambda: None,
    ) -> Plan:
        """The plan, if it passes the checker. Otherwise PlanError names the trains at fault."""
        if violations := self._checker.violations(plan, previous, facts, pause):
            runs = (run_key(*key) for violation in violations for key in violation.trains)
            raise PlanError("; ".join(violation.text for violation in violations), runs)
        return plan
