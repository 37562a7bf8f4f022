"""A dispatcher for a new scenario, which carries on from the facts and the plan of the old."""

import datetime as dt
import time
from collections.abc import Set
from contextlib import suppress
from typing import NamedTuple

from rescheduler.dispatch.dispatcher import Dispatcher
from rescheduler.dispatch.faults import PlanError
from rescheduler.dispatch.reloading.facts import CarriedFacts
from rescheduler.dispatch.reloading.plan import CarriedPlan
from rescheduler.dispatch.reloading.timetable import Key, continued
from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.settings import Settings
from rescheduler.dispatch.state.times import seconds, seconds_or_never
from rescheduler.railway.errors import InputError
from rescheduler.railway.facts import Facts
from rescheduler.railway.plan import INTERNAL_FAULT, Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import Limits

REPAIR_ONLY = Limits(work=0)


class Carried(NamedTuple):
    """A dispatcher that has made its first plan, and what could not be carried over to it."""

    dispatcher: Dispatcher
    dropped: list[str]


class Changeover:
    """It leaves the old dispatcher as it is, but shares the trees of the `last` area if it can."""

    def __init__(
        self, scenario: Scenario, settings: Settings, now: dt.datetime, last: Area | None = None
    ) -> None:
        trees = last.trees if last and last.layout == scenario.layout else None
        self.scenario = scenario
        self._area = area = Area(scenario, settings, trees)
        self._unprepared = iter(area.calendar.day(area.calendar.date_of(seconds(now))))

    def prepare(self, deadline: float) -> bool:
        """Build the day's trees until a time by the monotonic clock. Returns whether all are."""
        for working in self._unprepared:
            with suppress(Exception):  # A fault is left for a plan to find.
                self._area.timetable_tree(working)
            if time.monotonic() >= deadline:
                return False
        return True

    def carry(self, old: Scenario | None, facts: Facts, plan: Plan | None) -> Carried:
        """Raises InputError if a train under way cannot finish. `old` may no longer be known."""
        new, settings = self.scenario, self._area.settings
        begun, running = _under_way(facts, plan, settings)
        if old and old.layout.area != new.layout.area:
            raise InputError(
                f"the scenario is of area {new.layout.area!r}, not {old.layout.area!r}"
            )
        if old and old.layout.time_zone != new.layout.time_zone and running:
            raise InputError("the time zone cannot change while trains are under way")
        area = Area(continued(old or new, self._area, begun, running), settings, self._area.trees)
        planned = {(part.id, part.date) for part in (plan.trains if plan else ())}
        planned |= {(held.id, held.date) for held in (plan.held if plan else ())}
        fitting = CarriedFacts(facts, area, running, planned)
        for name, date in sorted(running):
            if area.calendar.find(name, date, fitting.facts) is None:
                raise InputError(f"{name} of {date} is under way, but not in the timetable")
        if plan is None:
            return Carried(_planned(area, fitting.facts, None), fitting.dropped)
        known, afresh = _set_aside(plan), set[Key]()
        while True:
            carried = CarriedPlan(plan, (old or new).layout, area, fitting.facts, afresh)
            try:
                dispatcher = _planned(area, carried.facts, carried.plan)
                failed = _set_aside(dispatcher.plan) - known
            except PlanError:
                if planned <= afresh:
                    raise
                failed = planned
            if failed <= afresh:
                return Carried(dispatcher, [*fitting.dropped, *carried.dropped])
            afresh |= failed


def _planned(area: Area, facts: Facts, plan: Plan | None) -> Dispatcher:
    dispatcher = Dispatcher(area.scenario, area.settings, facts=facts, plan=plan, trees=area.trees)
    dispatcher.replan(REPAIR_ONLY)
    return dispatcher


def _set_aside(plan: Plan | None) -> set[Key]:
    held = plan.held if plan else ()
    return {(train.id, train.date) for train in held if train.reason.startswith(INTERNAL_FAULT)}


def _under_way(facts: Facts, plan: Plan | None, settings: Settings) -> tuple[Set[Key], Set[Key]]:
    """The trains that have had track or been reported lately, and those that still have track."""
    now = seconds(facts.time)
    begun = {
        (known.train, known.date)
        for known in facts.trains.values()
        if known.positions and seconds(known.positions[0].time) >= now - settings.silence_s
    }
    running = set()
    for part in plan.trains if plan else ():
        if any(seconds(lock.since) <= now + settings.freeze_s for lock in part.locks):
            begun.add((part.id, part.date))
            if any(seconds_or_never(lock.until) > now for lock in part.locks):
                running.add((part.id, part.date))
    return begun, running
