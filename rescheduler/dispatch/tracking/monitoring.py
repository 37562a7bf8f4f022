"""Brings each unit into line with the facts and the clock. Facts beat plans."""

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit, behind
from rescheduler.dispatch.state.unit_records import AmendedSchedule, ReportDeadline
from rescheduler.dispatch.tracking import overstays, reports
from rescheduler.dispatch.tracking.amendments import amended
from rescheduler.dispatch.tracking.initial_states import (
    arriving_state,
    entered,
    leg_of,
    presumed_state,
    replan_from_here,
    restart,
    restart_outside,
    stand_at,
    withdraw,
)
from rescheduler.dispatch.tracking.position_matching import match_reports
from rescheduler.dispatch.tracking.surplus import SURPLUS
from rescheduler.paths import Action, VisitKind
from rescheduler.paths.steps import sections_of
from rescheduler.solver.graph import FOREVER

# A train that was never seen is held for this many spells of silence, and then given up.
SILENCES_HELD = 3
CANCELLED = "it is cancelled, and keeps its track until it is reported to have left"


def follow(unit: Unit, traffic: Traffic, changed_limits: frozenset[int] = frozenset()) -> None:
    """Restart the unit if the facts call for it. Some sections' speed limits may have changed."""
    before = unit.schedule
    unit.schedule = amended(unit, traffic)
    if has_left(unit, traffic):
        if unit.stage not in (Stage.FINISHED, Stage.WITHDRAWN):
            withdraw(unit, traffic, "it has left")
        return
    if before.earliest_times != unit.schedule.earliest_times:
        unit.observed = unit.observed._replace(overdue_since=None)
    if before.cancelled and before.cancelled != unit.schedule.cancelled:
        _reinstate(unit, traffic, before)
    if fresh := reports.fresh_reports(unit, traffic):
        reports.take_in(unit, traffic, fresh)
        unit.schedule = amended(unit, traffic)
    elif unit.observed.lost:
        drop_if_lost(unit, traffic)
    elif unit.stage is Stage.DISPLACED and unit.observed.seen:
        restart(unit, traffic, unit.observed.seen._replace(time=traffic.moment), known=True)
    if unit.observed.seen is None and unit.working.unformed:
        if not unit.withdrawn:
            withdraw(unit, traffic, unit.working.unformed)
    elif unit.observed.seen is None:
        _expect(unit, traffic)
    deadline = unit.observed.deadline
    if deadline and not unit.needs_path and reports.is_overdue(unit, traffic):
        reports.overdue(unit, traffic, deadline)
    if unit.in_plan:
        _heed_earliest_times(unit, traffic)
        if changed_limits and _may_run_over(unit, traffic, changed_limits):
            unit.outdate(unit.planned.outdated | changed_limits)
        stale = unit.planned.tree is None or before.itinerary != unit.schedule.itinerary
        if stale or (unit.planned.outdated and not unit.keeps_off(traffic.unheeded(unit))):
            replan_from_here(unit, traffic)
        overstays.cancel_route(unit, traffic)
    halt_if_cancelled(unit, traffic)


def drop_if_lost(unit: Unit, traffic: Traffic) -> None:
    if unit.observed.lost and not unit.withdrawn:
        withdraw(unit, traffic, unit.observed.lost)


def confirm(unit: Unit, traffic: Traffic) -> bool:
    """Take in the unit's news if it fits the plan. Returns false if it calls for a new one."""
    tolerance_s, trajectory = traffic.area.settings.tolerance_s, unit.planned.trajectory
    if unit.stage is Stage.SET_ASIDE:
        return False
    if has_left(unit, traffic):
        ends = max((time for time, _ in unit.times.values()), default=FOREVER)
        if through := trajectory and trajectory.finished and ends <= traffic.now + tolerance_s:
            unit.observed = unit.observed._replace(deadline=None)
        same = amended(unit, traffic).cancelled == unit.schedule.cancelled  # It matters to others.
        return bool(through or unit.withdrawn) and same
    if fresh := reports.fresh_reports(unit, traffic):
        match = match_reports(unit, traffic, fresh)
        if not match.fits or unit.observed.silent or unit.drawn_in:
            return False
        yielding = unit.observed.overdue_since is not None
        reports.note(unit, traffic, fresh, match)
        if yielding and unit.observed.overdue_since is None:
            return False
    return _schedule_fits(unit, amended(unit, traffic), tolerance_s)


def has_left(unit: Unit, traffic: Traffic) -> bool:
    """A report that a service has left is not held against the next one, if that has been seen."""
    known = [k for service in unit.working.services if (k := traffic.facts.trains.get(service.key))]
    left = max((facts.left for facts in known if facts.left), default=None)
    return left is not None and all(p.time <= left for facts in known for p in facts.positions)


def _reinstate(unit: Unit, traffic: Traffic, before: AmendedSchedule) -> None:
    """A unit that a cancellation had stopped, or taken off, goes on from where it was."""
    unit.cause = "it is reinstated"
    if unit.stage is Stage.FINISHED or (unit.current and not presumed_state(unit, traffic)):
        if initial := arriving_state(unit, traffic, len(before.itinerary.visits) - 1):
            restart(unit, traffic, initial)
    elif unit.held == CANCELLED:
        replan_from_here(unit, traffic)
    elif unit.withdrawn and unit.observed.seen is None:
        unit.start = unit.start._replace(expected=None)
    elif unit.withdrawn:
        unit.observed = unit.observed._replace(reports=())


def _expect(unit: Unit, traffic: Traffic) -> None:
    """Start a unit that has not been seen, or start it again if it is now due at another time."""
    visit, expected = due(unit)
    start, trajectory, settings = unit.start, unit.planned.trajectory, traffic.area.settings
    new = expected is None and unit.stage in (Stage.ADMITTED, Stage.MISSING, Stage.DISPLACED)
    if (visit, expected) == (start.visit, start.expected) and not new:
        return
    came = entered(unit)
    begun = trajectory is not None and trajectory.begin < traffic.moment and visit == start.visit
    unit.start = start._replace(visit=visit, expected=expected)
    if expected is None:
        withdraw(unit, traffic, "it is taken to have run to its timetable")
    elif not begun or (came + settings.tolerance_s < expected and expected >= traffic.now):
        if earliest := unit.schedule.earliest_times.get((Action.DEPART, visit)):
            unit.cause = earliest.why
        late = settings.expect_positions and expected + settings.overdue_s <= traffic.now
        unit.observed = unit.observed._replace(silent=False)
        restart_outside(unit, traffic, traffic.moment if late else -FOREVER)
        if late:
            reports.overdue(unit, traffic, ReportDeadline(expected, None))


def due(unit: Unit) -> tuple[int, int | None]:
    """The visit at which the unit starts, and when. One due long ago is at its next stop."""
    earliest_times, working = unit.schedule.earliest_times, unit.working
    for index, visit in enumerate(unit.schedule.itinerary.visits[:-1]):
        booking, earliest = working.bookings[index], earliest_times.get((Action.DEPART, index))
        if booking.departure is None or visit.kind is VisitKind.PASS:
            continue
        departure = earliest.time if earliest else booking.departure
        departure = max(departure, booking.departure) if index else departure
        if departure >= unit.start.assumed_before:
            if visit.kind is VisitKind.ENTRY:
                return index, departure
            arrival = working.start if not index else booking.arrival or booking.departure
            late = earliest_times.get((Action.ARRIVE, index))
            return index, max(arrival, unit.start.assumed_before, late.time if late else arrival)
    return unit.start.visit, None


def _heed_earliest_times(unit: Unit, traffic: Traffic) -> None:
    """A train that must leave a stop later than it is committed to has not left after all."""
    if (trajectory := unit.current) is None:
        return
    tolerance_s = traffic.area.settings.tolerance_s
    for (action, visit), earliest in unit.schedule.earliest_times.items():
        time, _ = trajectory.times.get((action, visit), (FOREVER, 0))
        if action is not Action.DEPART or visit < unit.confirmed or time >= earliest.time:
            continue
        if time + tolerance_s >= earliest.time and not earliest.firm:
            continue
        unit.cause = earliest.why
        state = unit.state
        if (state and not behind(action, visit, state)) or earliest.time <= traffic.now:
            continue
        if initial := stand_at(unit, traffic, visit):
            restart(unit, traffic, initial)
        else:
            replan_from_here(unit, traffic)
        return


def _may_run_over(unit: Unit, traffic: Traffic, sections: frozenset[int]) -> bool:
    """Whether some path that is open to the unit meets one of the sections."""
    tree = unit.planned.tree
    if unit.needs_path or tree is None or sections.isdisjoint(tree.sections):
        return False
    initial = presumed_state(unit, traffic)
    if initial is None or not initial.state.steps:
        return initial is not None
    ahead = sections_of(traffic.area.tracks.reach(initial.state.steps))
    turns = tree.legs[initial.state.visit].last + 1 < len(tree.legs)
    return turns or not sections.isdisjoint(ahead)


def halt_if_cancelled(unit: Unit, traffic: Traffic) -> None:
    """A cancelled train stops as soon as it can, and keeps only the track that it needs."""
    schedule, settings, seen = unit.schedule, traffic.area.settings, unit.observed.seen
    patience_s = SILENCES_HELD * settings.silence_s
    if unit.stage is Stage.MISSING and traffic.now - reports.due_to_leave(unit) > patience_s:
        withdraw(unit, traffic, SURPLUS if unit.held == SURPLUS else "it was never reported")
    if not schedule.halts or unit.stage in (Stage.FINISHED, Stage.WITHDRAWN, Stage.DISPLACED):
        return
    initial = presumed_state(unit, traffic)
    if not unit.in_plan or seen is None or (initial and not initial.state.steps):
        withdraw(unit, traffic, "it is cancelled")
    elif initial and unit.held != CANCELLED:
        braking_m = schedule.itinerary.visits[initial.state.visit - 1].dynamics.braking_m
        state = traffic.area.tracks.shortened(initial.state, braking_m(initial.speed_mps))
        leg = leg_of(unit, traffic, state)
        if leg.last in unit.working.couplings and not leg.shared.isdisjoint(
            sections_of(state.steps)
        ):
            return  # It cannot stop short of the train that it joins, and so it does join.
        restart(unit, traffic, initial._replace(state=state))
        unit.halt(CANCELLED)
        unit.cause = "it is cancelled"


def _schedule_fits(unit: Unit, schedule: AmendedSchedule, tolerance_s: int) -> bool:
    """Whether no earliest time has moved past the plan, and none that kept the unit has eased."""
    old = unit.schedule
    if schedule == old:
        return True
    same_calls = schedule._replace(earliest_times=old.earliest_times) == old
    if not same_calls or unit.planned.trajectory is None:
        return False
    times = unit.times
    for key in schedule.earliest_times.keys() | old.earliest_times.keys():
        was, earliest = old.earliest_times.get(key), schedule.earliest_times.get(key)
        if key not in times or earliest == was:
            continue
        booking, planned = unit.working.bookings[key[1]], times[key][0]
        booked = (booking.arrival if key[0] is Action.ARRIVE else booking.departure) or planned
        time, before = earliest.time if earliest else booked, was.time if was else booked
        if key != (Action.DEPART, 0):
            time, before = max(time, booked) if time < before else time, max(before, booked)
        if time > planned + tolerance_s or (time + tolerance_s < before >= planned - tolerance_s):
            return False
    return True
