"""Brings back the units of a stored plan, with the commitments that it made."""

from collections.abc import Sequence
from dataclasses import replace as with_changes
from itertools import takewhile

from msgspec import UNSET
from msgspec.structs import replace

from rescheduler.dispatch.state.times import seconds, seconds_or_never
from rescheduler.dispatch.state.traffic import ActiveRestriction, Traffic
from rescheduler.dispatch.state.trajectory import (
    BEFORE_ANY_MOVE,
    BlockingTime,
    InitialState,
    Point,
    TimedRun,
    Times,
    Trajectory,
)
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.state.unit_records import (
    UNSEEN,
    Published,
    ReportDeadline,
    Start,
    StepIndex,
)
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.dispatch.tracking import monitoring, reports
from rescheduler.dispatch.tracking.amendments import amended
from rescheduler.dispatch.tracking.position_matching import MatchedReport, match_reports
from rescheduler.dispatch.tracking.report_conflicts import REPORTS_CONFLICT
from rescheduler.paths import Action, Itinerary, TrackState, VisitKind
from rescheduler.paths.itinerary import NO_SECTION
from rescheduler.paths.legs import Leg
from rescheduler.paths.steps import section_of, sections_of
from rescheduler.railway.errors import InputError
from rescheduler.railway.events import Position
from rescheduler.railway.facts import Facts, run_key
from rescheduler.railway.network import Step
from rescheduler.railway.plan import Plan, Run, TrainPlan
from rescheduler.solver.graph import FOREVER

ROUNDING_M = 0.002


def restore(traffic: Traffic, plan: Plan) -> list[tuple[Working, Exception]]:
    """Returns the workings that could not be restored, each with its error.

    The traffic's time is the plan's. Raises InputError if the plan is not of this scenario.
    """
    area, facts = traffic.area, traffic.facts
    traffic.unplanned = False
    numbers = area.tracks.numbers
    for stored in plan.restrictions:
        since, until = seconds(stored.since), seconds_or_never(stored.until)
        rule = ActiveRestriction(stored.max_speed_mps, since, until, stored.train_type or "")
        if until >= FOREVER and since <= traffic.moment and not rule.train_type:
            traffic.restrictions[numbers[stored.section]] = rule
        else:
            traffic.timed += ((numbers[stored.section], rule),)
    parts = {(part.id, part.date): part for part in plan.trains}
    gone = {(train.id, train.date): train.reason for train in plan.withdrawn}
    held = {(train.id, train.date): train.reason for train in plan.held}
    listed = [*parts, *held]
    reported = [(k.train, k.date) for k in facts.trains.values() if k.positions]
    failed: dict[str, tuple[Working, Exception]] = {}
    facts_then = _as_planned(facts, plan)
    for name, date in (*listed, *gone, *reported):
        working = area.calendar.find(name, date, facts_then)
        if working is None and (name, date) in parts and _has_begun(parts[name, date], plan):
            raise InputError(
                f"{name} of {date} is under way in the stored plan, but not in the timetable"
            )
        if working is None or working.key in traffic.units or working.key in failed:
            continue
        try:
            unit = traffic.add(working, -FOREVER)
            unit.observed = unit.observed._replace(alone=_given_up(working, plan))
            own = [(s, p) for s in working.services if (p := parts.get((s.id, s.date))) and p.runs]
            if own:
                _resume(unit, traffic, own)
            elif (name, date) in parts and held.get((name, date), "").startswith(REPORTS_CONFLICT):
                _displace(unit, traffic, plan, parts[name, date], held[name, date])
            elif (name, date) in parts:
                kept = {numbers[lock.section] for lock in parts[name, date].locks}
                reports.stand_as_reported(unit, kept, traffic)
            elif (name, date) not in listed:
                _leave_out(unit, traffic, gone.get((name, date)))
        except Exception as error:
            failed[working.key] = working, error
    return list(failed.values())


def _as_planned(facts: Facts, plan: Plan) -> Facts:
    """The facts with the workings that the plan had, though they may have been altered since."""
    listed = {(train.id, train.days): train for train in plan.added}
    return replace(
        facts,
        added={
            key: replace(extra, train=listed.get((extra.train.id, extra.train.days), extra.train))
            for key, extra in facts.added.items()
        },
        shortened={run_key(e.train, e.date): e for e in plan.shortened if e.date},
        stock={run_key(e.train, e.date): e for e in plan.stock if e.date},
    )


def _given_up(working: Working, plan: Plan) -> frozenset[int]:
    """The visits at which the plan has the unit do without its join or split."""
    broken = {(c.train, c.date, c.feeder) for c in plan.broken_connections}
    guests = ((visit, working.bookings[visit].arriving) for visit in working.couplings)
    return frozenset(
        visit
        for visit, own in guests
        if (own.train.joins if visit else own.train.splits_from, own.date, own.id) in broken
    )


def _has_begun(part: TrainPlan, plan: Plan) -> bool:
    return any(lock.since <= plan.time for lock in part.locks)


def _leave_out(unit: Unit, traffic: Traffic, reason: str | None) -> None:
    """What was known of the unit did not bring it into the plan, so it does not now."""
    fresh = reports.fresh_reports(unit, traffic)
    later = bool(fresh) and seconds(fresh[0].time) > traffic.now
    if later and not reason:
        del traffic.units[unit.working.key]
        return
    unit.observed = unit.observed._replace(reports=() if later else fresh)
    unit.start = Start(traffic.now)
    unit.schedule = amended(unit, traffic)
    unit.start = Start(traffic.now, *monitoring.due(unit))
    if reason is None:
        unit.finish(traffic.now)
    else:
        unit.take_off(Stage.WITHDRAWN, reason, traffic.now)


def _displace(unit: Unit, traffic: Traffic, plan: Plan, part: TrainPlan, reason: str) -> None:
    """The report that contradicts another's holds however old it is, until there is a newer one.

    If the unit would reach back to track that the plan has free, it was taken to stand.
    """
    last = reports.newest_reports(unit, traffic)
    if last and seconds(last[0].time) <= traffic.now:
        unit.schedule = amended(unit, traffic)
        seen, tracks = match_reports(unit, traffic, last).initial, traffic.area.tracks
        locks = (lock for train in plan.trains for lock in train.locks if lock.since <= plan.time)
        locked = {lock.section for lock in locks if seconds_or_never(lock.until) > traffic.now}
        under = sections_of(tracks.shortened(seen.state).steps)
        if last[-1].offset_m is None and not locked.issuperset(tracks.names[n] for n in under):
            seen = match_reports(unit, traffic, [replace(last[-1], speed_mps=0)]).initial
        unit.observed = unit.observed._replace(reports=last, seen=seen)
        unit.restart(seen, {}, {})
        unit.take_off(Stage.DISPLACED, reason, traffic.now)
        unit.published = Published((part,))


def _resume(unit: Unit, traffic: Traffic, own: Sequence[tuple[Service, TrainPlan]]) -> None:
    times = {
        key: done for service, part in own for key, done in _times(traffic, service, part).items()
    }
    unit.restart(InitialState(TrackState(1), 0.0, traffic.now), {}, times)
    unit.schedule = amended(unit, traffic)
    numbers = traffic.area.tracks.numbers
    kept = [(s.id, *item) for s, p in own for run in p.runs for item in run.restricted_mps.items()]
    timed = {(section, rule.limit_mps) for section, rule in traffic.timed}
    unit.heeds = frozenset((s, numbers[n], mps) for s, n, mps in kept if (numbers[n], mps) in timed)
    runs: list[TimedRun] = []
    first = own[0][1].runs[0].points[0]
    # With no freeze, what a unit had as it was planned afresh is locked from the plan's very time.
    had = traffic.now if first.distance_m and seconds(first.arrival) <= traffic.now else -FOREVER
    for service, part in own:
        for published in part.runs:
            steps, since = _steps(traffic, part, published)
            since = [min(time, traffic.moment - 1) if time <= had else time for time in since]
            points = _points(unit, traffic, service, published, steps, bool(runs))
            runs.append(TimedRun(tuple(steps), tuple(since), tuple(points)))
    finished = own[-1][1].runs[-1].points[-1].departure is not None
    trajectory = Trajectory(tuple(runs), tuple(_locks(traffic, own, had)), times, finished)
    sections = trajectory.sections if finished else frozenset()
    unit.published = Published(tuple(part for _, part in own), trajectory, sections)
    start = runs[0].points[0]
    if start.standing and start.visit > 1:
        booked = unit.working.bookings[start.visit - 1].departure or -FOREVER
        unit.start = Start(min(booked, start.arrival))
    visit, expected = monitoring.due(unit)
    unit.start = Start(unit.start.assumed_before, visit, expected, expected or traffic.now)
    initial = InitialState(runs[0].state(0, start.distance_m, start.arrival), 0.0, start.arrival)
    unit.resume(initial, trajectory)
    enters = start.distance_m == 0 or start.standing
    where = UNSEEN if enters else StepIndex(0, runs[0].first_step)
    unit.observed = unit.observed._replace(where=where)
    _recall_reports(unit, traffic, trajectory)
    if enters and unit.observed.seen is None and trajectory.begin >= traffic.moment:
        unit.resume(initial._replace(state=TrackState(visit + 1)), trajectory)


def _recall_reports(unit: Unit, traffic: Traffic, trajectory: Trajectory) -> None:
    """Take in the reports that the stored plan had taken in, and later ones that fit it."""
    newest, run = reports.newest_reports(unit, traffic), trajectory.runs[0]
    reports.await_report(unit, traffic)
    if not newest:
        return
    again = unit.copy()  # They may have been the last of several in their section.
    again.observed = unit.observed._replace(reports=newest)
    time = seconds(newest[0].time)
    then = with_changes(traffic, now=max(time, traffic.now))
    match = match_reports(unit, then, newest)
    repeated = match if match.fits else match_reports(again, then, newest)
    if time > traffic.now:
        if repeated.fits and not match.fits:
            reports.note(unit, traffic, newest, repeated)
    else:
        if not repeated.fits and run.points[0].arrival > traffic.moment:
            # The plan has the unit yet to come, so it did not go by this report.
            unit.observed = unit.observed._replace(reports=newest)
        elif repeated.fits or time <= run.points[0].arrival:
            reports.note(unit, traffic, newest, _as_taken(repeated, newest, run, traffic))
        settings = traffic.area.settings
        silent = settings.expect_positions and traffic.now - time >= settings.silence_s
        if silent and not trajectory.finished:
            overdue = ReportDeadline(-FOREVER, trajectory.state_at(traffic.now))
            unit.observed = unit.observed._replace(deadline=overdue)


def _as_taken(
    match: MatchedReport, newest: Sequence[Position], run: TimedRun, traffic: Traffic
) -> MatchedReport:
    """A run that begins on the reported section shows which way, and to which call, it was read."""
    start, head = run.points[0], traffic.area.tracks.names[section_of(run.steps[run.first_step])]
    if match.where is None and any(report.section == head for report in newest):
        state = run.state(0, start.distance_m, start.arrival)
        match = MatchedReport(match.initial._replace(state=state, speed_mps=start.speed_mps))
    return match._replace(where=match.where or StepIndex(0, run.first_step))


def _times(traffic: Traffic, service: Service, part: TrainPlan) -> Times:
    times = {}
    for visit, call in enumerate(part.calls, start=service.first):
        tracks = traffic.area.tracks.network.places[call.place].tracks
        sections = (traffic.area.tracks.numbers[t.section] for t in tracks if t.id == call.platform)
        section = next(sections, NO_SECTION)
        for action, time in ((Action.ARRIVE, call.arrival), (Action.DEPART, call.departure)):
            if time and (action is Action.DEPART or call.stop or visit == service.last):
                times[action, visit] = seconds(time), section
        if call.platform and call.stop and not (call.arrival or call.departure):
            times[Action.APPEAR, visit] = seconds(part.runs[0].points[0].arrival), section
    return times


def _locks(
    traffic: Traffic, own: Sequence[tuple[Service, TrainPlan]], had: int
) -> list[BlockingTime]:
    tracks = traffic.area.tracks
    return [
        BlockingTime(r, since, seconds_or_never(lock.until), taken, 0, (service.last, service.last))
        for service, part in own
        for lock in part.locks
        for since in [seconds(lock.since)]
        for taken in [BEFORE_ANY_MOVE if since <= had else 0]
        for r in tracks.resources[tracks.numbers[lock.section]]
    ]


def _steps(traffic: Traffic, part: TrainPlan, published: Run) -> tuple[list[int], list[int]]:
    """The run's steps, and when each is locked."""
    tracks, start = traffic.area.tracks, seconds(published.points[0].arrival)
    first = Step(published.sections[0], published.direction == "forward")
    steps = [
        tracks.number(step) for step in (first, *tracks.network.walk(first, published.sections[1:]))
    ]
    since: list[int] = []
    for name, begin_m in zip(published.sections, (0.0, *tracks.ends(steps)), strict=False):
        passed = (p for p in published.points if p.distance_m <= begin_m + ROUNDING_M)
        after = max((seconds(p.departure or p.arrival) for p in passed), default=start)
        own = (k for k in part.locks if k.section == name and seconds_or_never(k.until) > after)
        since.append(next((seconds(lock.since) for lock in own), since[-1] if since else -FOREVER))
    for signal, step in enumerate(steps):  # An overlap is locked before the route over it is set.
        beyond = range(signal + 1, len(steps))
        route = [*takewhile(lambda n: steps[n - 1] not in tracks.signals, beyond[1:])]
        for n in beyond[: len(route) + 1] if step in tracks.overlaps else ():
            if section_of(steps[n]) in tracks.overlaps[step]:
                since[n] = max(since[m] for m in (n, *route))
    return steps, since


def _points(
    unit: Unit, traffic: Traffic, service: Service, published: Run, steps: list[int], follows: bool
) -> list[Point]:
    """The run's waypoints. One that `follows` another run begins at the stop where that ended."""
    itinerary, times = unit.schedule.unpinned, unit.planned.history
    if service.last >= len(itinerary.visits):  # It is cancelled, but it is on the track.
        itinerary = Itinerary(unit.working.visits)
    visits = itinerary.visits
    legs, ends = traffic.legs(unit, itinerary), traffic.area.tracks.ends(steps)
    points: list[Point] = []
    timed = any(service.first <= visit <= service.last for _, visit in times)
    least = 0 if timed else _found_visit(service, legs, published, steps)
    for waypoint in published.points:
        arrival, departure = seconds(waypoint.arrival), seconds_or_never(waypoint.departure)
        near = (end for end in ends if abs(end - waypoint.distance_m) < ROUNDING_M)
        visit = _heading(service, times, arrival + (follows and not points), departure)
        visit = max(visit, least)
        limits = legs[min(visit, len(legs) - 1)].limits
        at_m, speed, cruise = (
            next(near, waypoint.distance_m),
            waypoint.speed_mps,
            waypoint.cruise_mps,
        )
        point = Point(at_m, arrival, speed, visit, limits, departure, cruise)
        arrives = times.get((Action.ARRIVE, visit), (None,))[0] == arrival
        if (
            arrives
            and visit < service.last
            and (waypoint is not published.points[-1] or departure > arrival)
        ):
            points.append(replace(point, departure=arrival))
            point = replace(
                point, visit=visit + 1, limits=legs[min(visit + 1, len(legs) - 1)].limits
            )
        stop = visits[min(point.visit, len(visits)) - 1]
        left, _ = times.get((Action.DEPART, point.visit - 1), (FOREVER, 0))
        place = unit.working.bookings[min(point.visit, len(visits)) - 1].place
        tail_m = at_m - limits.dynamics.length_m
        under = {
            name
            for name, since_m, end_m in zip(published.sections, (0.0, *ends), ends, strict=False)
            if tail_m < end_m and since_m < at_m
        }
        on_platform = any(track.section in under for track in place.tracks)
        if (
            stop.kind is VisitKind.STOP
            and left == departure
            and on_platform
            and not point.speed_mps
        ):
            came, _ = times.get((Action.ARRIVE, point.visit - 1), (-FOREVER, 0))
            turns = follows and not points
            ready = min(came + max(stop.dwell_s, stop.reversal_s * turns), departure)
            point = replace(point, standing=True, ready=ready)
        points.append(point)
    return points


def _heading(service: Service, times: Times, arrival: int, departure: int) -> int:
    """The visit that a train is on its way to, or arrives at, when it is at a waypoint."""
    visit = service.first + 1
    for index in range(visit, service.last + 1):
        came, left = times.get((Action.ARRIVE, index)), times.get((Action.DEPART, index))
        if (came and came[0] >= arrival) or (not came and left and left[0] > departure):
            return index
        visit = index + 1 if came or left or (Action.APPEAR, index) in times else visit
    return min(visit, service.last)


def _found_visit(service: Service, legs: Sequence[Leg], published: Run, steps: list[int]) -> int:
    """The first visit that a train may be on its way to, if none of its calls has a time."""
    for visit in range(service.first + 1, min(service.last + 1, len(legs))):
        leg, state = legs[visit], TrackState(visit, tuple(steps), published.points[0].distance_m)
        if published.length_m in (UNSET, leg.dynamics.length_m) and leg.serves(state):
            return visit
    return 0
