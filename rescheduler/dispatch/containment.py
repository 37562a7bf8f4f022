"""When a draft fails, finds the units that cause it, and sets them aside so that the rest run."""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import TypeVar

from rescheduler.dispatch.faults import PlanError, blaming, describe
from rescheduler.dispatch.state.times import seconds, seconds_or_never
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.state.unit_records import Published
from rescheduler.dispatch.state.workings import Working
from rescheduler.dispatch.tracking import reports
from rescheduler.dispatch.tracking.monitoring import has_left
from rescheduler.paths.steps import sections_of
from rescheduler.railway.plan import INTERNAL_FAULT, Plan, TrainPlan

# Bisection finds a few units among hundreds in so many trials.
MOST_TRIALS = 60

Result = TypeVar("Result")


def isolate(
    error: Exception,
    suspects: Sequence[Working],
    others: Sequence[Working],
    without: Callable[[Sequence[Working]], Result],
) -> Result:
    """The result of planning `without` as few workings as will do.

    Those that an error names go first, then the suspects, then all. Then they are put back, half
    by half. A fault that no working is free of is not theirs, so then the error is raised again.
    """
    everyone = list({working.key: working for working in (*suspects, *others)}.values())
    keys = {working.key for working in suspects}
    aside: list[Working] = []
    latest = error
    while True:
        left = [working for working in everyone if working not in aside]
        runs = latest.runs if isinstance(latest, PlanError) else frozenset()
        blamed = [w for w in left if any(service.key in runs for service in w.services)]
        aside += blamed or [working for working in left if working.key in keys] or left
        try:
            result = without(aside)
            break
        except Exception as again:
            if len(aside) == len(everyone):
                raise error from None
            latest = again
    groups = [[working for working in everyone if working in aside]]
    for _ in range(MOST_TRIALS):
        if not groups:
            break
        group = groups.pop()
        rest = [working for working in aside if working not in group]
        try:
            result, aside = without(rest), rest
        except Exception:
            half = len(group) // 2
            groups += [group[:half], group[half:]] if half else []
    if len(aside) == len(everyone) > 1:
        raise error
    return result


def set_aside(
    traffic: Traffic, workings: Sequence[Working], error: Exception, last: Plan | None
) -> None:
    """Each keeps the track that the last plan gave it by now. A reason once given is kept."""
    reasons = {(held.id, held.date): held.reason for held in last.held} if last else {}
    for working in workings:
        keys = [(service.id, service.date) for service in working.services]
        parts = [part for part in (last.trains if last else ()) if (part.id, part.date) in keys]
        old = traffic.units.get(working.key)
        unit = Unit(working, {}, old.start.assumed_before if old else traffic.started)
        traffic.units[working.key] = unit
        running = (p for p in parts if not p.calls[-1].arrival or _arrives_later(p, traffic))
        service = working.service(next((part.id for part in running), keys[0][0]))
        unit.start = unit.start._replace(visit=service.first)
        unit.published = Published(tuple(part for part in parts if not part.runs))
        told = (text for key in keys if (text := reasons.get(key, "")).startswith(INTERNAL_FAULT))
        reason = next(told, f"{INTERNAL_FAULT}: {service.id} is set aside ({describe(error)})")
        unit.set_aside(reason, _kept(unit, parts, traffic), traffic.now)


def put_back(traffic: Traffic, but: Sequence[Working] = ()) -> None:
    """The units that were set aside come in afresh, as they would at a start."""
    for unit in list(traffic.units.values()):
        if unit.stage is Stage.SET_ASIDE and all(w.key != unit.working.key for w in but):
            kept = unit.planned.since.keys()
            with blaming(unit.working):
                new = traffic.add(unit.working, traffic.now if kept else unit.start.assumed_before)
                reports.stand_as_reported(new, kept, traffic)


def candidates(traffic: Traffic, admit: Callable[[Traffic], None]) -> list[Working]:
    """The workings that a new plan would have, with those that cannot be admitted."""
    draft = traffic.draft()
    while True:
        try:
            admit(draft)
            break
        except Exception as error:
            if not (failed := [w for w in named(error, draft) if w.key not in draft.units]):
                break
            set_aside(draft, failed, error, None)
    return [unit.working for unit in draft.units.values()]


def named(error: Exception, traffic: Traffic) -> list[Working]:
    """The workings that an error names. One may have failed before it could be admitted."""
    runs = (
        key.partition("/") for key in sorted(error.runs if isinstance(error, PlanError) else ())
    )
    calendar, facts = traffic.area.calendar, traffic.facts
    found = (calendar.find(name, dt.date.fromisoformat(date), facts) for date, _, name in runs)
    return [working for working in found if working]


def _arrives_later(part: TrainPlan, traffic: Traffic) -> bool:
    return seconds_or_never(part.calls[-1].arrival) > traffic.now


def _kept(unit: Unit, parts: Sequence[TrainPlan], traffic: Traffic) -> set[int]:
    """One that is reported off its locks keeps that section, and the one that it came from."""
    if has_left(unit, traffic):
        return set()
    tracks = traffic.area.tracks
    kept = {
        tracks.numbers[lock.section]
        for part in parts
        for lock in part.locks
        if seconds(lock.since) < traffic.moment and seconds_or_never(lock.until) > traffic.now
    }
    reported = {tracks.numbers[report.section] for report in reports.fresh_reports(unit, traffic)}
    if not reported <= kept:
        linked = (step for own in tracks.steps_on(reported) for step in tracks.linked[own])
        kept = reported | kept.intersection(sections_of(list(linked)))
    return {resource for section in kept for resource in tracks.resources[section]}
