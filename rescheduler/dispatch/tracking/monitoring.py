"""Brings each unit into line with the facts and the clock. Facts beat plans."""

from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.times import seconds, span
from rescheduler.dispatch.state.unit import (
    UNSEEN,
    AmendedSchedule,
    ReportDeadline,
    StepIndex,
    Unit,
    behind,
)
from rescheduler.dispatch.tracking import initial_states
from rescheduler.dispatch.tracking.amendments import brief_for
from rescheduler.dispatch.tracking.position_matching import MatchedReport, projected, sight
from rescheduler.paths import Action, VisitKind
from rescheduler.railway.events import Position
from rescheduler.solver.graph import FOREVER

# A train that was never seen is held for this many spells of silence, and then given up.
SILENCES_HELD = 3
CANCELLED = "it is cancelled, and keeps its track until it is reported to have left"


def follow(unit: Unit, board: Traffic, slowed: set[int]) -> None:
    """Give the unit a new footing if it needs one. The limits of `slowed` sections have changed."""
    before = unit.brief
    unit.brief = brief_for(unit, board)
    if has_left(unit, board):
        if not unit.over and not unit.withdrawn:
            initial_states.take_off(unit, board, withdrawn="it has left")
        return
    if reports := fresh_reports(unit, board):
        _take_in(unit, board, reports)
        unit.brief = brief_for(unit, board)
    elif unit.displaced and unit.seen:
        initial_states.put(unit, board, unit.seen._replace(time=board.moment), known=True)
    if unit.seen is None:
        _expect(unit, board)
    if unit.watch and not unit.loose and alarm(unit, board) <= board.now:
        _overdue(unit, board, unit.watch)
    if unit.footing and not unit.over:
        _heed_bounds(unit, board)
        if slowed and _may_run_over(unit, board, slowed):
            unit.outdated |= slowed
        stale = unit.tree is None or before.itinerary != unit.brief.itinerary
        if stale or (unit.outdated and not unit.keeps_off(board.unheeded(unit))):
            initial_states.cut(unit, board)
    _halt(unit, board)


def confirm(unit: Unit, board: Traffic) -> bool:
    """Take in the unit's news if it fits the plan. Returns false if it calls for a new one."""
    tolerance_s = board.area.settings.tolerance_s
    if has_left(unit, board):
        ends = max((time for time, _ in unit.times.values()), default=FOREVER)
        through = unit.course and unit.course.finished and ends <= board.now + tolerance_s
        unit.watch = None if through else unit.watch
        return bool(through or unit.withdrawn)
    if reports := fresh_reports(unit, board):
        sighting = sight(unit, board, reports)
        if not sighting.fits or unit.silent:
            return False
        _note(unit, board, reports, sighting)
    return _brief_fits(unit, brief_for(unit, board), tolerance_s)


def alarm(unit: Unit, board: Traffic) -> int:
    """When the unit will call for a new plan, if nothing is heard of it."""
    overdue_s = board.area.settings.overdue_s
    if unit.displaced:
        return unit.ended + overdue_s
    if unit.watch is None:
        return FOREVER
    return max(unit.watch.time, unit.seen.time if unit.seen else -FOREVER) + overdue_s


def keep_watch(unit: Unit, board: Traffic) -> None:
    """Note when the unit should next be reported, if it follows its course."""
    course = unit.course
    if unit.place is None or not board.area.settings.expect_positions:
        return
    unit.watch = None
    if course is None or not course.ways or unit.held:
        return
    way = course.ways[0]
    if unit.place == UNSEEN and not way.points[0].standing:
        unit.watch = ReportDeadline(way.points[0].arrival, None)
        return
    place = (0, way.step_at(way.distances[0])) if unit.place == UNSEEN else unit.place
    if leaving := course.leaving(*place):
        state = leaving[1].state
        leg = initial_states.leg_of(unit, board, state)
        if state.standing or not (leg.exits and state.steps[-1] in leg.goal.targets):
            unit.watch = ReportDeadline(*leaving)


def has_left(unit: Unit, board: Traffic) -> bool:
    """A report that a service has left is not held against the next one, if that has been seen."""
    known = [k for service in unit.working.services if (k := board.facts.trains.get(service.key))]
    left = max((facts.left for facts in known if facts.left), default=None)
    return left is not None and all(p.time <= left for facts in known for p in facts.positions)


def fresh_reports(unit: Unit, board: Traffic) -> tuple[Position, ...]:
    """The unit's newest reports, unless they have been taken in or are too old to go by."""
    newest = _newest_reports(unit, board)
    old = newest and seconds(newest[0].time) < board.now - board.area.settings.silence_s
    return () if old or newest == unit.reports else newest


def recall(unit: Unit, board: Traffic) -> None:
    """Take in, after a restart, the reports that the stored plan had taken in."""
    assert unit.course is not None
    reports, start = _newest_reports(unit, board), unit.course.ways[0].points[0]
    keep_watch(unit, board)
    if reports and (time := seconds(reports[0].time)) <= board.now:
        sighting = sight(unit, board, reports)
        if sighting.fits or time <= start.arrival:
            place = sighting.place or StepIndex(0, unit.course.ways[0].step_at(start.distance_m))
            _note(unit, board, reports, sighting._replace(place=place))
        if not unit.course.finished and board.now - time >= board.area.settings.silence_s:
            unit.watch = ReportDeadline(-FOREVER, unit.course.footing_at(board.now))


def _newest_reports(unit: Unit, board: Traffic) -> tuple[Position, ...]:
    newest: tuple[Position, ...] = ()
    for service in unit.working.services:
        known = board.facts.trains.get(service.key)
        if known and known.positions and (not newest or known.positions[0].time >= newest[0].time):
            newest = known.positions
    return newest


def _note(
    unit: Unit, board: Traffic, reports: tuple[Position, ...], sighting: MatchedReport
) -> None:
    unit.reports, unit.seen, unit.place = reports, sighting.footing, sighting.place
    keep_watch(unit, board)


def _take_in(unit: Unit, board: Traffic, reports: tuple[Position, ...]) -> None:
    sighting = sight(unit, board, reports)
    _note(unit, board, reports, sighting)
    if sighting.fits and not unit.silent:
        return
    how = "off its plan"
    if abs(late_s := round(sighting.late_s)) > board.area.settings.tolerance_s:
        how = f"{span(abs(late_s))} {'behind' if late_s > 0 else 'ahead of'} its plan"
    unit.note, unit.silent = f"it was reported at {reports[-1].section}, {how}", False
    initial_states.put(unit, board, projected(unit, board, sighting), known=True)


def _expect(unit: Unit, board: Traffic) -> None:
    """Start a unit that has not been seen, or start it again if it is now due at another time."""
    first, expected = due(unit)
    new = expected is None and not (unit.footing or unit.withdrawn or unit.over)
    if (first, expected) == (unit.first, unit.expected) and not new:
        return
    settings, entered = board.area.settings, initial_states.entered(unit)
    begun = unit.course is not None and unit.course.begin < board.moment and first == unit.first
    unit.first, unit.expected = first, expected
    if expected is None:
        initial_states.take_off(unit, board, withdrawn="it is taken to have run to its timetable")
    elif not begun or (entered + settings.tolerance_s < expected and expected >= board.now):
        if bound := unit.brief.bounds.get((Action.DEPART, first)):
            unit.note = bound.why
        late = settings.expect_positions and expected + settings.overdue_s <= board.now
        unit.silent = False
        initial_states.start_over(unit, board, board.moment if late else -FOREVER)
        if late:
            _overdue(unit, board, ReportDeadline(expected, None))


def due(unit: Unit) -> tuple[int, int | None]:
    """The visit at which the unit starts, and when. One due long ago is at its next stop."""
    bounds, working = unit.brief.bounds, unit.working
    for index, visit in enumerate(unit.brief.itinerary.visits[:-1]):
        booking, bound = working.bookings[index], bounds.get((Action.DEPART, index))
        if booking.departure is None or visit.kind is VisitKind.PASS:
            continue
        departure = bound.time if bound else booking.departure
        if departure >= unit.assumed_before:
            if visit.kind is VisitKind.ENTRY:
                return index, departure
            arrival = working.start if not index else booking.arrival or booking.departure
            late = bounds.get((Action.ARRIVE, index))
            return index, max(arrival, unit.assumed_before, late.time if late else arrival)
    return unit.first, None


def _overdue(unit: Unit, board: Traffic, watch: ReportDeadline) -> None:
    """The unit has not got beyond its last report. After a long silence it is held."""
    area = board.area
    heard = unit.seen.time if unit.seen else max(unit.expected or 0, _last_bound(unit))
    unit.silent = board.now - heard >= area.settings.silence_s
    footing = unit.seen if unit.seen and not unit.seen.speed_mps else watch.footing
    if footing is None or (unit.silent and unit.seen is None):
        place = unit.working.bookings[unit.first].place.id
        unit.note = f"it is overdue at {place}"
        initial_states.start_over(unit, board, board.moment)
        if unit.silent:
            reason = f"it was due at {place} at {area.clock(heard)}, and has not been reported"
            initial_states.take_off(unit, board, held=reason)
        return
    state = footing.state
    section = area.tracks.names[state.steps[initial_states.head_index(area.tracks, state)] >> 1]
    unit.note = f"it is overdue beyond {section}"
    if watch.footing and watch.footing.state.standing:
        footing = watch.footing
    if unit.silent:
        footing = footing._replace(
            state=initial_states.shortened(area.tracks, state, 0), speed_mps=0.0
        )
    initial_states.put(unit, board, footing._replace(time=board.moment), known=True)
    if unit.silent:
        unit.held = f"it has not been reported since {area.clock(heard)}, on {section}"


def _last_bound(unit: Unit) -> int:
    booked = unit.working.bookings[unit.first].departure or 0
    bound = unit.brief.bounds.get((Action.DEPART, unit.first))
    return max(booked, bound.time if bound else booked)


def _heed_bounds(unit: Unit, board: Traffic) -> None:
    """A train that must leave a stop later than it is committed to has not left after all."""
    if unit.loose or unit.course is None:
        return
    tolerance_s = board.area.settings.tolerance_s
    for (act, visit), bound in unit.brief.bounds.items():
        time, _ = unit.course.times.get((act, visit), (FOREVER, 0))
        if act is not Action.DEPART or visit < unit.confirmed or time >= bound.time:
            continue
        if time + tolerance_s >= bound.time and not bound.firm:
            continue
        unit.note = bound.why
        state = unit.state
        if (state and not behind(act, visit, state)) or bound.time <= board.now:
            continue
        if footing := initial_states.stand_at(unit, board, visit):
            initial_states.put(unit, board, footing)
        else:
            initial_states.cut(unit, board)
        return


def _may_run_over(unit: Unit, board: Traffic, sections: set[int]) -> bool:
    """Whether some path that is open to the unit meets one of the sections."""
    if unit.loose or unit.tree is None or sections.isdisjoint(unit.tree.sections):
        return False
    footing = initial_states.presumed_footing(unit, board)
    if footing is None or not footing.state.steps:
        return footing is not None
    tracks, state = board.area.tracks, footing.state
    ahead = {step >> 1 for step in tracks.reach(state.steps)}
    turns = unit.tree.legs[state.visit].last + 1 < len(unit.tree.legs)
    return turns or not sections.isdisjoint(ahead)


def _halt(unit: Unit, board: Traffic) -> None:
    """A cancelled train stops as soon as it can, and keeps only the track that it needs."""
    brief, settings = unit.brief, board.area.settings
    awaited_s = board.now - _last_bound(unit)
    if (
        unit.held
        and not (unit.footing or unit.seen)
        and awaited_s > SILENCES_HELD * settings.silence_s
    ):
        initial_states.take_off(unit, board, withdrawn="it was never reported")
    if not brief.halts or unit.over or unit.withdrawn:
        return
    footing = initial_states.presumed_footing(unit, board)
    cancelled = board.facts.trains[brief.cancelled.key].cancelled if brief.cancelled else None
    forgotten = cancelled is not None and board.now > seconds(cancelled) + settings.silence_s
    unseen = unit.seen is None and (settings.expect_positions or forgotten)
    if unit.footing is None or unseen or (footing and not footing.state.steps):
        if not unit.displaced:
            initial_states.take_off(unit, board, withdrawn="it is cancelled")
    elif footing and unit.held != CANCELLED:
        braking_m = brief.itinerary.visits[footing.state.visit - 1].dynamics.braking_m
        state = initial_states.shortened(
            board.area.tracks, footing.state, braking_m(footing.speed_mps)
        )
        initial_states.put(unit, board, footing._replace(state=state))
        unit.held, unit.note = CANCELLED, "it is cancelled"


def _brief_fits(unit: Unit, brief: AmendedSchedule, tolerance_s: int) -> bool:
    """Whether no bound has moved past the plan, and none that held the unit back has eased."""
    old = unit.brief
    if brief == old:
        return True
    if brief._replace(bounds={}) != old._replace(bounds={}) or unit.course is None:
        return False
    times = unit.times
    for key in brief.bounds.keys() | old.bounds.keys():
        was, bound = old.bounds.get(key), brief.bounds.get(key)
        if key not in times or bound == was:
            continue
        booking, planned = unit.working.bookings[key[1]], times[key][0]
        booked = (booking.arrival if key[0] is Action.ARRIVE else booking.departure) or planned
        time, before = bound.time if bound else booked, was.time if was else booked
        if key != (Action.DEPART, 0):
            time, before = max(time, booked) if time < before else time, max(before, booked)
        if time > planned + tolerance_s or (time + tolerance_s < before >= planned - tolerance_s):
            return False
    return True
