"""The closed loop: simulated trains report to a dispatcher, and follow its plans."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from msgspec.structs import replace

from rescheduler.dispatch import Changeover, Dispatcher, Facts, PlanError, Settings, compile_kernels
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.simulation.engine.simulator import Outcome
from rescheduler.simulation.engine.watchdog import Watchdog
from rescheduler.simulation.feed.describer import Describer
from rescheduler.simulation.inputs.script import Script
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.solver import Limits, Options, Solver

SEARCH_EVERY = timedelta(seconds=5)


@dataclass(frozen=True)
class SolveBudget:
    """Each plan gets `budget_s` seconds or, if given, `work`, which makes a run repeatable."""

    budget_s: float = 1.0
    work: int | None = None
    seed: int = 0

    def limits(self, began: float) -> Limits:
        return Limits(began + self.budget_s) if self.work is None else Limits(work=self.work)


class InProcessDispatcher:
    """Takes events, and plans when asked to. All that happens goes into the log."""

    def __init__(
        self,
        log: RunLog,
        budget: SolveBudget,
        settings: Settings | None = None,
        facts: Facts | None = None,
        plan: Plan | None = None,
    ) -> None:
        compile_kernels()
        solver = Solver(Options(seed=budget.seed))
        self.log = log
        self.dispatcher = Dispatcher(
            log.scenario, settings or Settings(), facts=facts, plan=plan, solver=solver
        )
        self.dispatcher.prepare()
        self._budget = budget
        self._solved_at = self.dispatcher.now
        self._began: float | None = None

    def restart(self, scenario: Scenario) -> None:
        """Carries on with another timetable, as a daemon would from its stored state."""
        old, solver = self.dispatcher, Solver(Options(seed=self._budget.seed))
        self.dispatcher = Dispatcher(
            scenario, old.settings, facts=old.facts, plan=old.plan, solver=solver
        )

    def reload(self, scenario: Scenario, now: datetime) -> None:
        """Changes over to another scenario, as a daemon did."""
        old = self.dispatcher
        old.advance(now)
        changeover = Changeover(scenario, old.settings, old.now, old.area)
        self.dispatcher, _ = changeover.carry(old.area.scenario, old.facts, old.plan)
        if plan := self.dispatcher.plan:
            self.log.published(plan, None)

    def take(self, event: Event, now: datetime | None = None) -> str | None:
        """Applies an event, or gives the cause for which it was refused."""
        self._began = self._began or time.monotonic()
        try:
            self.dispatcher.apply(event, now)
        except EventError as error:
            self.log.rejected(str(error))
            return str(error)
        self.log.accepted(event)
        return None

    def plan_if_due(self) -> Plan | None:
        """A new plan, if the events taken since the last call, or the time, make for one."""
        began, self._began = self._began or time.monotonic(), None
        dispatcher = self.dispatcher
        if not (dispatcher.review() or self._is_worth_a_search()):
            return None
        self._solved_at = dispatcher.now
        solve = dispatcher.replan if dispatcher.review() else dispatcher.improve
        try:
            plan = solve(self._budget.limits(began))
        except Exception as error:  # a crash is a finding too, and the recording will repeat it
            cause = str(error) if isinstance(error, PlanError) else traceback.format_exc()
            self.log.faults.append(f"no plan at {self.dispatcher.now.isoformat()}: {cause}")
            return None
        if plan is None:
            return None
        if self._budget.work is not None:
            plan = replace(plan, solve_ms=0)  # the one field that goes by the wall clock
        self.log.published(plan, time.monotonic() - began)
        return plan

    def _is_worth_a_search(self) -> bool:
        """The daemon searches on between events. Here a quiet spell earns one search."""
        dispatcher = self.dispatcher
        return dispatcher.can_improve and dispatcher.now >= self._solved_at + SEARCH_EVERY


def run_closed_loop(
    script: Script,
    dispatcher: InProcessDispatcher,
    exchange: Callable[[list[Event]], Plan | None] | None = None,
) -> Outcome:
    """Runs a script under the dispatcher. Simulated time stands still while it thinks.

    `exchange` takes each batch to the dispatcher, if it is not to be handed straight over.
    """

    def hand_over(batch: list[Event]) -> Plan | None:
        for event in batch:
            dispatcher.take(event)
        return dispatcher.plan_if_due()

    feed = Describer(script)
    watchdog = Watchdog(feed.simulator)
    while not dispatcher.log.faults and (watchdog.is_running() or feed.has_events_left):
        if plan := (exchange or hand_over)(feed.next_batch()):
            feed.follow(plan)
        dispatcher.log.progress("Simulating", watchdog.share_done)
    return watchdog.outcome(cut_short=bool(dispatcher.log.faults))
