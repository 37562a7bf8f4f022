"""Takes in a unit's position reports, and keeps the time by which the next is due."""

from collections.abc import Set

from rescheduler.dispatch.state.times import seconds, span
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.state.unit_records import UNSEEN, ReportDeadline
from rescheduler.dispatch.tracking import overstays
from rescheduler.dispatch.tracking.amendments import amended
from rescheduler.dispatch.tracking.initial_states import leg_of, restart, restart_outside
from rescheduler.dispatch.tracking.lost_trains import note_passing
from rescheduler.dispatch.tracking.position_matching import (
    MatchedReport,
    match_reports,
    projected,
    with_locked_route,
)
from rescheduler.paths import Action
from rescheduler.paths.steps import section_of
from rescheduler.railway.events import Position
from rescheduler.solver.graph import FOREVER


def newest_reports(unit: Unit, traffic: Traffic) -> tuple[Position, ...]:
    newest: tuple[Position, ...] = ()
    for service in unit.working.services:
        known = traffic.facts.trains.get(service.key)
        if known and known.positions and (not newest or known.positions[0].time >= newest[0].time):
            newest = known.positions
    return newest


def fresh_reports(unit: Unit, traffic: Traffic) -> tuple[Position, ...]:
    """The unit's newest reports, unless they have been taken in or are too old to go by."""
    newest = newest_reports(unit, traffic)
    old = newest and seconds(newest[0].time) < traffic.now - traffic.area.settings.silence_s
    return () if old or newest == unit.observed.reports else newest


def note(unit: Unit, traffic: Traffic, reports: tuple[Position, ...], match: MatchedReport) -> None:
    since = unit.observed.overdue_since if _has_stood(unit, match) else None
    note_passing(unit, traffic, match.initial)
    unit.observed = unit.observed._replace(unheard=False, lost="")._replace(
        reports=reports, seen=match.initial, where=match.where, overdue_since=since
    )
    await_report(unit, traffic)


def _has_stood(unit: Unit, match: MatchedReport) -> bool:
    """Whether the report has the unit stand on the section where it stood by the one before."""
    seen, reports = unit.observed.seen, unit.observed.reports
    if seen is None or not reports or seen.speed_mps or match.initial.speed_mps:
        return False
    return not set(seen.state.steps).isdisjoint(match.initial.state.steps[:1])


def take_in(unit: Unit, traffic: Traffic, reports: tuple[Position, ...]) -> None:
    """A unit that is off its plan, or was waited for, is planned from where it is reported."""
    match = match_reports(unit, traffic, reports)
    if _has_stood(unit, match) and match.late_s > traffic.area.settings.tolerance_s:
        overstays.note_overdue(unit, match.initial.time - round(match.late_s))
    awaited = unit.observed.silent or unit.drawn_in
    note(unit, traffic, reports, match)
    if match.fits and not awaited:
        return
    how = "off its plan"
    if abs(late_s := round(match.late_s)) > traffic.area.settings.tolerance_s:
        how = f"{span(abs(late_s))} {'behind' if late_s > 0 else 'ahead of'} its plan"
    unit.cause = f"it was reported on {traffic.area.names.section(reports[-1].section)}, {how}"
    unit.observed = unit.observed._replace(silent=False)
    restart(unit, traffic, projected(unit, traffic, match), known=True)


def stand_as_reported(unit: Unit, kept: Set[int], traffic: Traffic) -> None:
    """A report that is too old for a start still holds, if the unit has kept that track since."""
    last = newest_reports(unit, traffic)
    there = last and traffic.area.tracks.numbers[last[-1].section] in kept
    if there and not fresh_reports(unit, traffic):
        unit.schedule = amended(unit, traffic)
        found = match_reports(unit, traffic, last).initial
        stand = found._replace(state=traffic.area.tracks.shortened(found.state), speed_mps=0.0)
        unit.observed = unit.observed._replace(reports=last, seen=stand)
        restart(unit, traffic, stand._replace(time=traffic.moment), known=True)
        if traffic.area.settings.expect_positions:
            overdue(unit, traffic, ReportDeadline(stand.time, stand))


def await_report(unit: Unit, traffic: Traffic) -> None:
    """Note when the unit should next be reported, if it follows its trajectory."""
    if unit.observed.where is not None and traffic.area.settings.expect_positions:
        unit.observed = unit.observed._replace(deadline=_deadline(unit, traffic))
    elif (deadline := unit.observed.deadline) and is_overdue(unit, traffic):
        # It was put beyond its report for another's sake, and is looked at again in a while.
        unit.observed = unit.observed._replace(deadline=deadline._replace(time=traffic.now))


def _deadline(unit: Unit, traffic: Traffic) -> ReportDeadline | None:
    trajectory, where = unit.planned.trajectory, unit.observed.where
    if trajectory is None or not trajectory.runs or unit.held or where is None:
        return None
    run = trajectory.runs[0]
    if where == UNSEEN and not run.points[0].standing:
        return ReportDeadline(run.points[0].arrival, None)
    leaving = trajectory.leaving(*((0, run.first_step) if where == UNSEEN else where))
    if leaving is None:
        return None
    state = leaving[1].state
    leg = leg_of(unit, traffic, state)
    leaves_area = not state.standing and leg.exits and state.steps[-1] in leg.goal.targets
    return None if leaves_area else ReportDeadline(*leaving)


def alarm(unit: Unit, traffic: Traffic) -> int:
    """When the unit will call for a new plan, if nothing is heard of it."""
    overdue_s, observed = traffic.area.settings.overdue_s, unit.observed
    if observed.lost and not unit.withdrawn:
        return traffic.now
    if unit.stage in (Stage.DISPLACED, Stage.SET_ASIDE):
        return unit.ended + overdue_s
    if observed.deadline is None:
        return FOREVER
    deadline = max(observed.deadline.time, observed.seen.time if observed.seen else 0)
    return deadline + overstays.patience_s(unit, traffic, deadline)


def is_overdue(unit: Unit, traffic: Traffic) -> bool:
    deadline, seen = unit.observed.deadline, unit.observed.seen
    due = max(deadline.time, seen.time if seen else 0) if deadline else FOREVER
    return due + traffic.area.settings.overdue_s <= traffic.now


def overdue(unit: Unit, traffic: Traffic, deadline: ReportDeadline) -> None:
    """The unit has not got beyond its last report. After a long silence it is held."""
    area, seen = traffic.area, unit.observed.seen
    heard = seen.time if seen else max(unit.start.expected or 0, due_to_leave(unit))
    silent = traffic.now - heard >= area.settings.silence_s
    unit.observed = unit.observed._replace(silent=silent, unheard=True)
    initial = seen if seen and not seen.speed_mps else deadline.initial
    if seen is None or not seen.speed_mps:
        overstays.note_overdue(unit, deadline.time)
    if initial is None or (silent and seen is None):
        place = unit.working.bookings[unit.start.visit].place.id
        unit.cause = f"it is overdue at {place}"
        restart_outside(unit, traffic, traffic.moment, absent=True)
        if silent:
            reason = f"it was due at {place} at {area.clock(heard)}, and has not been reported"
            unit.take_off(Stage.MISSING, reason, traffic.now)
        return
    state = initial.state
    section = area.resource_names[section_of(area.tracks.head_step(state))]
    unit.cause = f"it is overdue beyond {section}"
    if deadline.initial and deadline.initial.state.standing:
        initial = deadline.initial
    if unit.observed.where is None and initial.speed_mps:  # Its last plan began with more routes.
        initial = initial._replace(state=with_locked_route(unit, traffic, initial.state))
    if silent:
        initial = initial._replace(state=area.tracks.shortened(state), speed_mps=0.0)
    restart(unit, traffic, initial._replace(time=traffic.moment), known=True)
    if silent:
        reports = unit.observed.reports
        last = area.names.section(reports[-1].section) if reports else section
        unit.halt(f"it has not been reported since {area.clock(heard)}, on {last}")


def due_to_leave(unit: Unit) -> int:
    """When the unit is to set off from where it starts."""
    booked = unit.working.bookings[unit.start.visit].departure or 0
    earliest = unit.schedule.earliest_times.get((Action.DEPART, unit.start.visit))
    return max(booked, earliest.time if earliest else booked)
