"""Events and the time go in, and verified plans come out."""

import datetime as dt
import time
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace as with_changes

from msgspec.structs import replace

from rescheduler.dispatch.formulation.costs import HELD_COST
from rescheduler.dispatch.formulation.solve import Outcome
from rescheduler.dispatch.formulation.time_budget import (
    GROWING_SHARE,
    SPARE_GROWING_SHARE,
    TimeBudget,
)
from rescheduler.dispatch.output.plan import Written, same_advice
from rescheduler.dispatch.pipeline import Pipeline
from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.settings import Settings
from rescheduler.dispatch.state.times import seconds, seconds_or_never, span
from rescheduler.dispatch.state.traffic import Preempted, Traffic
from rescheduler.dispatch.state.workings import Working
from rescheduler.dispatch.tracking import horizon, monitoring, reports
from rescheduler.dispatch.tracking.restore import restore
from rescheduler.dispatch.validation.alterations import check_alteration
from rescheduler.dispatch.validation.contradictions import overrule
from rescheduler.dispatch.validation.events import added_train, checked_event
from rescheduler.dispatch.validation.pins import checked_pin
from rescheduler.paths import TreeCache
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.events import (
    Event,
    Pin,
    PinLifted,
    Position,
    StockChanged,
    TrainAdded,
    TrainShortened,
)
from rescheduler.railway.facts import FACTS_VERSION, AddedTrain, Facts, TrainFacts, run_key
from rescheduler.railway.plan import Closure, Plan, Restriction
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import FOREVER, Limits, Solver

# Facts about a service date are kept for this many days after it.
DAYS_REMEMBERED = 2
MOST_CAUSES = 1000
# After this many searches for a better plan have failed, the next event is awaited.
MOST_IDLE_SEARCHES = 10
# A train that is held, though it is not proved that it must be, is tried again this often.
RETRY_S = 30


class Dispatcher:
    """Keeps the plan of one area. Use it from one thread at a time.

    With the `facts` and the `plan` of a stopped dispatcher, it carries on where that left off.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings = Settings(),  # noqa: B008
        *,
        start: dt.datetime | None = None,
        facts: Facts | None = None,
        plan: Plan | None = None,
        solver: Solver | None = None,
        trees: TreeCache | None = None,
    ) -> None:
        if facts and facts.version > FACTS_VERSION:
            raise InputError(f"the stored facts are of version {facts.version}, which is too new")
        known = [time for time in (start, facts and facts.time, plan and plan.time) if time]
        facts = facts.in_order() if facts else Facts(time=scenario.start)
        facts.time = max(known, default=scenario.start)
        began = seconds(plan.time if plan else facts.time)
        self.settings = settings
        self._traffic = Traffic.starting(Area(scenario, settings, trees), began, facts)
        self._pipeline = Pipeline(self._traffic.area, solver)
        self._plan = plan
        if plan:
            restore(self._traffic, plan)
        self._traffic.now = seconds(facts.time)
        # The workings with news that the plan may not reflect, and those of it not yet looked at.
        runs: list[TrainFacts | AddedTrain] = [*facts.trains.values(), *facts.added.values()]
        self._news = {w.key: w for w in map(self._working_of, runs) if w}
        self._unchecked: dict[str, Working] = {}
        self._causes: dict[str, None] = {}
        self._reports: dict[str, str] = {}
        self._stale, self._alarm, self._retry_at = True, FOREVER, FOREVER
        self._searches_left, self._budget = 0, TimeBudget()
        self._forgotten_before: dt.date | None = None

    @property
    def area(self) -> Area:
        return self._traffic.area

    @property
    def now(self) -> dt.datetime:
        return self._traffic.facts.time

    @property
    def plan(self) -> Plan | None:
        """The last plan that was published."""
        return self._plan

    @property
    def facts(self) -> Facts:
        """A copy of all that events have told."""
        return self._traffic.facts.in_order()

    def prepare(self) -> None:
        """Build the trees of a day's timetable ahead of need."""
        area = self._traffic.area
        for working in area.calendar.day(area.calendar.date_of(self._traffic.now)):
            area.timetable_tree(working)

    def advance(self, now: dt.datetime) -> None:
        """Time passes. It never goes back."""
        if now > self.now:
            self._traffic.facts.time, self._traffic.now = now, seconds(now)

    def apply(self, event: Event, now: dt.datetime | None = None) -> None:
        """Take in an event, or raise EventError and change nothing.

        Without `now`, the clock follows the feed: an accepted event moves it on to its own time.
        """
        settings = self.settings
        limit_s = settings.future_limit_s if now else settings.feed_jump_limit_s
        if (ahead_s := (event.time - (now or self.now)).total_seconds()) > limit_s:
            raise EventError(
                f"its time is {span(int(ahead_s))} ahead; the limit is {span(limit_s)}"
            )
        working, news = self._record(event, max(self.now, now or event.time))
        self.advance(now or event.time)
        if not news:
            return
        if working:
            self._news[working.key] = self._unchecked[working.key] = working
        self._stale |= working is None or isinstance(
            event, Pin | TrainAdded | TrainShortened | StockChanged
        )
        if working and isinstance(event, Position):
            self._reports[working.key] = event.id or ""
        elif event.id and len(self._causes) < MOST_CAUSES:
            self._causes[event.id] = None

    def review(self) -> bool:
        """Take in the news that fits the plan. Returns whether a new plan is needed."""
        traffic = self._traffic
        while self._unchecked and not self._stale:
            key, working = self._unchecked.popitem()
            unit = traffic.units.get(key)
            if unit and monitoring.confirm(unit, traffic):
                self._alarm = min(self._alarm, reports.alarm(unit, traffic))
            elif unit or horizon.concerns(working, traffic):
                self._stale = True
                break
            self._reports.pop(key, None)
        if not self._stale and traffic.now >= self._alarm:
            self._set_alarm()
        due = self._stale or traffic.now >= self._alarm
        return due or horizon.next_horizon(traffic) > traffic.admitted_until

    def replan(self, limits: Limits) -> Plan | None:
        """The new plan, or None if nothing that is published has changed.

        Raises PlanError, and keeps the last plan, if the new one fails verification.
        """
        started = time.monotonic()
        draft, outcome = self._draft(limits)
        return self._adopt(draft, outcome, limits, started)

    @property
    def can_improve(self) -> bool:
        """Whether a search may yet find a plan that is better by more than `min_gain_s`."""
        return self._searches_left > 0 or bool(self._traffic.outdated())

    def improve(self, limits: Limits, preempted: Callable[[], bool] | None = None) -> Plan | None:
        """A plan that is better by more than `min_gain_s`, if one is found within the limits.

        First it finishes the answer to a speed restriction, if that left trees outdated. Once the
        work is `preempted` by news, it is dropped, so that the news need not wait for it.
        """
        if self.review():
            return self.replan(limits)
        started = time.monotonic()
        try:
            draft, outcome = self._draft(limits, preempted, SPARE_GROWING_SHARE)
            if outcome.gain > self.settings.min_gain_s or self._traffic.outdated():
                return self._adopt(draft, outcome, limits, started)
        except Preempted:
            return None
        hopeless = outcome.gap + outcome.gain <= self.settings.min_gain_s
        self._searches_left = 0 if hopeless else self._searches_left - 1
        return None

    def what_if(self, events: Iterable[Event], limits: Limits) -> Plan:
        """The plan that events would cause. Raises EventError for one that would be refused."""
        twin = copy(self)
        twin._traffic = self._traffic.draft()
        twin._news, twin._unchecked, twin._causes, twin._reports = dict(self._news), {}, {}, {}
        twin._pipeline = Pipeline(self._traffic.area, Solver(self._pipeline.solver.options))
        for event in events:
            twin.apply(event, self.now if event.time <= self.now else None)
        started = time.monotonic()
        draft, outcome = twin._draft(limits)
        plan = twin._verified(twin._written(draft, outcome).plan, limits, started)
        return replace(plan, seq=self._plan.seq if self._plan else 0)

    def _record(self, event: Event, now: dt.datetime) -> tuple[Working | None, bool]:
        """The working that an event concerns, and whether the event was news."""
        traffic, facts = self._traffic, self._traffic.facts
        if isinstance(event, TrainAdded):
            extra = added_train(event, traffic)
            news = run_key(event.train, extra.date) not in facts.added
            facts.added[run_key(event.train, extra.date)] = extra
            return traffic.area.calendar.extra(extra), news
        event, working = checked_event(event, traffic)
        if isinstance(event, Pin) and working:
            if _superseded(event, facts.pins.get(event.pin)):
                return working, False
            event = checked_pin(event, working, with_changes(traffic, now=seconds(now)))
        if isinstance(event, TrainShortened | StockChanged) and working:
            check_alteration(event, working, with_changes(traffic, now=seconds(now)))
        if isinstance(event, Position) and working:
            self._stale |= overrule(event, working, traffic)
        return working, facts.record(event)

    def _draft(
        self,
        limits: Limits,
        preempted: Callable[[], bool] | None = None,
        growing_share: float = GROWING_SHARE,
    ) -> tuple[Traffic, Outcome]:
        """No train is held for want of a path that only an outdated tree lacks."""
        draft, outcome = self._solved(limits, preempted, self._budget.trees(limits, growing_share))
        if draft.outdated() and any(
            u.planned.trajectory and not u.planned.trajectory.finished for u in draft.in_plan()
        ):
            return self._solved(limits, preempted, None)
        return draft, outcome

    def _solved(
        self, limits: Limits, preempted: Callable[[], bool] | None, most_trees: int | None
    ) -> tuple[Traffic, Outcome]:
        draft, pipeline = self._traffic.draft(preempted), self._pipeline
        pipeline.admit(draft, self._news)
        pipeline.follow(draft, self._news)
        horizon.retire(draft)
        limits = self._budget.for_solving(limits, len(draft.units))
        return draft, pipeline.solve(draft, limits, most_trees)

    def _adopt(
        self, draft: Traffic, outcome: Outcome, limits: Limits, started: float
    ) -> Plan | None:
        moved = sum(
            unit.planned.trajectory is not unit.published.trajectory for unit in draft.in_plan()
        )
        plan, shares = self._written(draft, outcome)
        changed = self._plan is None or not same_advice(plan, self._plan)
        if changed:
            self._plan = self._verified(plan, limits, started)
            self._causes = {}
        if limits.deadline is not None:
            self._budget.learn(time.monotonic() - outcome.solved_at, moved)
        for unit, share in shares.items():
            unit.published, unit.cause = share, ""
        draft.preempted = None
        self._traffic, self._stale = draft, False
        self._news, self._unchecked, self._reports = {}, {}, {}
        gap = outcome.gap
        self._searches_left = MOST_IDLE_SEARCHES if gap > self.settings.min_gain_s else 0
        self._retry_at = draft.now + RETRY_S if gap > HELD_COST // 2 else FOREVER
        self._set_alarm()
        self._forget()
        return self._plan if changed else None

    def _written(self, draft: Traffic, outcome: Outcome) -> Written:
        plan, shares = self._pipeline.write(draft, outcome, self._plan)
        positions = (name for _, name in sorted(self._reports.items()) if name)
        return Written(replace(plan, cause=(*self._causes, *positions)), shares)

    def _verified(self, plan: Plan, limits: Limits, started: float) -> Plan:
        """Without a deadline the time is not told, so that the same calls give the same bytes."""
        self._pipeline.check(plan, self._traffic.facts, self._plan)
        if limits.deadline is None:
            return plan
        return replace(plan, solve_ms=round(1000 * (time.monotonic() - started)))

    def _set_alarm(self) -> None:
        traffic = self._traffic
        plan = self._plan
        lasting: list[Closure | Restriction] = [*plan.closures, *plan.restrictions] if plan else []
        ends = (seconds_or_never(each.until) for each in lasting)
        alarms = (reports.alarm(unit, traffic) for unit in traffic.units.values())
        self._alarm = min((*alarms, *ends, self._retry_at))

    def _forget(self) -> None:
        traffic = self._traffic
        before = traffic.area.calendar.date_of(traffic.now) - dt.timedelta(DAYS_REMEMBERED)
        if before != self._forgotten_before:
            keep = {service.key for u in traffic.units.values() for service in u.working.services}
            traffic.facts.forget(before, keep)
            self._forgotten_before = before

    def _working_of(self, run: TrainFacts | AddedTrain) -> Working | None:
        name = run.train if isinstance(run, TrainFacts) else run.train.id
        return self._traffic.area.calendar.find(name, run.date, self._traffic.facts)


def _superseded(pin: Pin, known: Pin | PinLifted | None) -> bool:
    """A late copy of a pin is not tried again, since its train may have moved on."""
    if known is None or known.time != pin.time:
        return known is not None and known.time > pin.time
    return isinstance(known, PinLifted) or known == replace(
        pin, id=None, place=pin.place or known.place, call=pin.call or known.call
    )
