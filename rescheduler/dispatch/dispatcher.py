"""Events and the time go in, and verified plans come out."""

import datetime as dt
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace as with_changes
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.dispatch import containment
from rescheduler.dispatch.faults import describe
from rescheduler.dispatch.formulation.costs import HELD_COST, crowding_gain_s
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
from rescheduler.dispatch.state.unit import Stage
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.dispatch.tracking import horizon, monitoring, reports
from rescheduler.dispatch.tracking.restore import restore
from rescheduler.dispatch.validation import hand_overs, unknown_trains
from rescheduler.dispatch.validation.alterations import check_alteration
from rescheduler.dispatch.validation.contradictions import overrule
from rescheduler.dispatch.validation.events import added_train, checked_event
from rescheduler.dispatch.validation.limits import check_room, check_room_for_train
from rescheduler.dispatch.validation.pins import checked_pin
from rescheduler.paths import TreeCache
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.events import (
    Event,
    Exit,
    HandOver,
    Pin,
    PinLifted,
    Position,
    StockChanged,
    TrainAdded,
    TrainNamed,
    TrainShortened,
)
from rescheduler.railway.facts import FACTS_VERSION, AddedTrain, Facts, TrainFacts, run_key
from rescheduler.railway.plan import INTERNAL_FAULT, Closure, Plan, Restriction
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import FOREVER, Limits, Solver

# Facts about a service date are kept for this many days after it.
DAYS_REMEMBERED = 2
MOST_CAUSES = 1000
# After so many searches for a better plan have failed, the next event is awaited. There is one
# more for each so much delay that may yet be saved.
FEWEST_IDLE_SEARCHES, MOST_IDLE_SEARCHES, GAP_PER_SEARCH = 10, 60, 200
# A train that is held, though it is not proved that it must be, is tried again this often.
RETRY_S = 30
REPAIR_ONLY = Limits(work=0)


class Verified(NamedTuple):
    """A draft that may become the live state. Its plan is the last one if the advice is."""

    draft: Traffic
    outcome: Outcome
    written: Written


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
        for working, error in restore(self._traffic, plan) if plan else ():
            containment.set_aside(self._traffic, [working], error, plan)
        self._traffic.now = seconds(facts.time)
        # The workings with news that the plan may not reflect, and those of it not yet looked at.
        runs: list[TrainFacts | AddedTrain] = [*facts.trains.values(), *facts.added.values()]
        self._news = {w.key: w for w in map(self._working_of, runs) if w}
        self._unchecked: dict[str, Working] = {}
        self._causes: dict[str, None] = {}
        self._reports: dict[str, str] = {}
        self._faults: list[str] = []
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

    def handed_over(self, boundary: str) -> HandOver | None:
        """The latest word from beyond a boundary."""
        return self._traffic.facts.hand_overs.get(boundary)

    def told(self, train: str, date: dt.date) -> TrainFacts:
        return self._traffic.facts.of(train, date)

    def working(self, train: str, date: dt.date) -> Working | None:
        """The working that includes a train, as events have left it."""
        return self.area.calendar.find(train, date, self._traffic.facts)

    def entering(self, train: Exit, boundary: str) -> Service | None:
        """The run that a neighbour's train goes on as."""
        return hand_overs.entering(train, boundary, self._traffic)

    def has_come(self, run: Service) -> bool:
        return hand_overs.has_come(run, self._traffic)

    def prepare(self) -> None:
        """Build the trees of a day ahead of need. A fault is left for a plan to find."""
        area = self._traffic.area
        for working in area.calendar.day(area.calendar.date_of(self._traffic.now)):
            with suppress(Exception):
                area.timetable_tree(working)

    def advance(self, now: dt.datetime) -> None:
        """Time passes. It never goes back."""
        if now > self.now:
            self._traffic.facts.time, self._traffic.now = now, seconds(now)

    def apply(self, event: Event, now: dt.datetime | None = None) -> None:
        """Take in an event, or raise EventError and change nothing.

        Without `now`, the clock follows the feed: an accepted event moves it on to its own time.
        A neighbour's hand-over does not, since that goes by another feed.
        """
        settings = self.settings
        limit_s = settings.future_limit_s if now else settings.feed_jump_limit_s
        if (ahead_s := (event.time - (now or self.now)).total_seconds()) > limit_s:
            raise EventError(
                f"its time is {span(int(ahead_s))} ahead; the limit is {span(limit_s)}"
            )
        if isinstance(event, HandOver):
            changes = hand_overs.take(event, self._traffic)
            self.advance(now or self.now)
            self._note_hand_over(changes, event.id)
            return
        working, news = self._record(event, max(self.now, now or event.time))
        self.advance(now or event.time)
        if not news:
            return
        if working:
            self._news[working.key] = self._unchecked[working.key] = working
        if isinstance(event, TrainAdded):
            self._note_hand_over(hand_overs.take_again(self._traffic), None)
        self._stale |= working is None or isinstance(
            event, Pin | TrainAdded | TrainNamed | TrainShortened | StockChanged
        )
        if working and isinstance(event, Position):
            self._reports[working.key] = event.id or ""
        elif event.id and len(self._causes) < MOST_CAUSES:
            self._causes[event.id] = None

    def _note_hand_over(self, changes: list[hand_overs.Change], name: str | None) -> None:
        for working, eased in changes:
            self._news[working.key] = self._unchecked[working.key] = working
            self._stale |= eased
        if changes and name and len(self._causes) < MOST_CAUSES:
            self._causes[name] = None

    def review(self) -> bool:
        """Take in the news that fits the plan. Returns whether a new plan is needed."""
        try:
            return self._review()
        except Exception as error:
            self._faults.append(f"{INTERNAL_FAULT} in taking in news ({describe(error)})")
            self._stale = True
            return True

    def _review(self) -> bool:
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

        Units that make the plan fail are set aside, and tried again with their next news or every
        `overdue_s`. If that does not help, this raises the error and keeps the last plan.
        """
        started = time.monotonic()
        aside = [unit for unit in self._traffic.units.values() if unit.stage is Stage.SET_ASIDE]
        retry = any(
            unit.working.key in self._news
            or reports.alarm(unit, self._traffic) <= self._traffic.now
            for unit in aside
        )
        try:
            if retry:
                solved = self._draft(REPAIR_ONLY, amend=containment.put_back)
            else:
                solved = self._draft(limits)
            verified = self._verified(*solved)
        except Exception as error:
            verified = self._contained(error, [unit.working for unit in aside])
        return self._adopt(verified, limits, started)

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
                return self._adopt(self._verified(draft, outcome), limits, started)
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
        plan = _timed(
            twin._checked(twin._pipeline.write(draft, outcome, self._plan).plan, draft),
            limits,
            started,
        )
        return replace(plan, seq=self._plan.seq if self._plan else 0)

    def _record(self, event: Event, now: dt.datetime) -> tuple[Working | None, bool]:
        """The working that an event concerns, and whether the event was news."""
        traffic, facts = self._traffic, self._traffic.facts
        if isinstance(event, TrainNamed):
            return unknown_trains.name_train(event, traffic)
        if isinstance(event, TrainAdded):
            extra = added_train(event, traffic)
            check_room_for_train(extra, traffic)
            news = facts.added.get(run_key(event.train, extra.date)) != extra
            facts.added[run_key(event.train, extra.date)] = extra
            return traffic.area.calendar.extra(extra), news
        event = unknown_trains.renamed(event, traffic)
        if isinstance(event, Position):
            self._stale |= unknown_trains.take_unknown(event, traffic)
        event, working = checked_event(event, traffic)
        check_room(event, traffic)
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
        amend: Callable[[Traffic], None] | None = None,
    ) -> tuple[Traffic, Outcome]:
        """No train is held for want of a path that only an outdated tree lacks."""
        for most_trees in self._budget.trees(limits, growing_share), None:
            draft, pipeline = self._traffic.draft(preempted), self._pipeline
            draft.warnings += self._faults
            if amend:
                amend(draft)
            pipeline.admit(draft, self._news)
            pipeline.follow(draft, self._news)
            horizon.retire(draft)
            solving = self._budget.for_solving(limits, len(draft.units))
            if self._plan:
                solving = with_changes(solving, least_gain=crowding_gain_s(draft))
            outcome = pipeline.solve(draft, solving, most_trees)
            paths = (unit.planned.trajectory for unit in draft.in_plan())
            if not draft.outdated() or all(path.finished for path in paths if path):
                break
        return draft, outcome

    def _contained(self, error: Exception, aside: Sequence[Working]) -> Verified:
        def without(workings: Sequence[Working]) -> Verified:
            def amend(draft: Traffic) -> None:
                containment.set_aside(draft, workings, error, self._plan)
                containment.put_back(draft, but=workings)
                if not workings:
                    draft.warnings.append(f"{INTERNAL_FAULT} in the search ({describe(error)})")

            return self._verified(*self._draft(REPAIR_ONLY, amend=amend))

        others = containment.candidates(
            self._traffic, lambda draft: self._pipeline.admit(draft, self._news)
        )
        others += containment.named(error, self._traffic)
        suspects = [*aside, *(w for w in others if w.key in self._news)]
        return containment.isolate(error, suspects, others, without)

    def _verified(self, draft: Traffic, outcome: Outcome) -> Verified:
        plan, shares = self._pipeline.write(draft, outcome, self._plan)
        if self._plan and same_advice(plan, self._plan):
            return Verified(draft, outcome, Written(self._plan, shares))
        return Verified(draft, outcome, Written(self._checked(plan, draft), shares))

    def _checked(self, plan: Plan, draft: Traffic) -> Plan:
        positions = (name for _, name in sorted(self._reports.items()) if name)
        plan = replace(plan, cause=(*self._causes, *positions))
        return self._pipeline.check(plan, self._traffic.facts, self._plan, draft.check_preempted)

    def _adopt(self, verified: Verified, limits: Limits, started: float) -> Plan | None:
        draft, outcome, (plan, shares) = verified
        moved = sum(
            unit.planned.trajectory is not unit.published.trajectory for unit in draft.in_plan()
        )
        if changed := plan is not self._plan:
            self._plan, self._causes = _timed(plan, limits, started), {}
        if limits.deadline is not None:
            self._budget.learn(time.monotonic() - outcome.solved_at, moved)
        for unit, share in shares.items():
            unit.published, unit.cause = share, ""
        draft.preempted = None
        self._traffic, self._stale = draft, False
        self._news, self._unchecked, self._reports, self._faults = {}, {}, {}, []
        gap = outcome.gap
        self._searches_left = _idle_searches(gap) if gap > self.settings.min_gain_s else 0
        self._retry_at = draft.now + RETRY_S if gap > HELD_COST // 2 else FOREVER
        self._set_alarm()
        self._forget()
        return self._plan if changed else None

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


def _idle_searches(gap: int) -> int:
    """A train that may be held needlessly is tried again in any case, so it counts for nothing."""
    more = 0 if gap > HELD_COST // 2 else gap // GAP_PER_SEARCH
    return min(FEWEST_IDLE_SEARCHES + more, MOST_IDLE_SEARCHES)


def _timed(plan: Plan, limits: Limits, started: float) -> Plan:
    """Without a deadline the time is not told, so that the same calls give the same bytes."""
    if limits.deadline is None:
        return plan
    return replace(plan, solve_ms=round(1000 * (time.monotonic() - started)))


def _superseded(pin: Pin, known: Pin | PinLifted | None) -> bool:
    """A late copy of a pin is not tried again, since its train may have moved on."""
    if known is None or known.time != pin.time:
        return known is not None and known.time > pin.time
    return isinstance(known, PinLifted) or known == replace(
        pin,
        id=None,
        place=pin.place or known.place,
        via=pin.via or known.via,
        call=pin.call or known.call,
    )
