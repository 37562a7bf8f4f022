"""Puts the units of a stored plan back on the board, with the commitments that it made."""

from collections.abc import Sequence

from msgspec.structs import replace

from rescheduler.dispatch.state.area import ActiveRestriction, Traffic
from rescheduler.dispatch.state.times import seconds, seconds_or_never
from rescheduler.dispatch.state.trajectory import (
    BlockingTime,
    Point,
    TimedRun,
    Times,
    TrainState,
    Trajectory,
)
from rescheduler.dispatch.state.unit import UNSEEN, StepIndex, Unit
from rescheduler.dispatch.state.workings import Service
from rescheduler.dispatch.tracking import monitoring
from rescheduler.dispatch.tracking.amendments import brief_for, plain_brief
from rescheduler.paths import Action, TrackState, VisitKind
from rescheduler.paths.itinerary import NO_SECTION
from rescheduler.railway.errors import InputError
from rescheduler.railway.network import Step
from rescheduler.railway.plan import Plan, Run, TrainPlan
from rescheduler.solver.graph import FOREVER

ROUNDING_M = 0.002


def restore(board: Traffic, plan: Plan) -> None:
    """The board's time is the plan's. Raises InputError if the plan is not of this scenario."""
    area, facts = board.area, board.facts
    board.blank = False
    numbers = area.tracks.numbers
    board.slowings = {
        numbers[r.section]: ActiveRestriction(r.max_speed_mps, seconds(r.since))
        for r in plan.restrictions
    }
    parts = {(part.id, part.date): part for part in plan.trains}
    gone = {(train.id, train.date): train.reason for train in plan.withdrawn}
    listed = [*parts, *((train.id, train.date) for train in plan.held)]
    reported = [(k.train, k.date) for k in facts.trains.values() if k.positions]
    for name, date in (*listed, *gone, *reported):
        working = area.roster.find(name, date, facts.added)
        if working is None and (name, date) in parts and _has_begun(parts[name, date], plan):
            raise InputError(
                f"{name} of {date} is under way in the stored plan, but not in the timetable"
            )
        if working and working.key not in board.units:
            unit = board.units[working.key] = Unit(working, plain_brief(working), -FOREVER)
            own = [(s, p) for s in working.services if (p := parts.get((s.id, s.date))) and p.runs]
            if own:
                _resume(unit, board, own)
            elif (name, date) not in listed:
                _leave_out(unit, board, gone.get((name, date)))


def _has_begun(part: TrainPlan, plan: Plan) -> bool:
    return any(lock.since <= plan.time for lock in part.locks)


def _leave_out(unit: Unit, board: Traffic, reason: str | None) -> None:
    """What was known of the unit did not bring it into the plan, so it does not now."""
    reports = monitoring.fresh_reports(unit, board)
    if reports and seconds(reports[0].time) > board.now and not reason:
        del board.units[unit.working.key]
        return
    unit.reports = () if reports and seconds(reports[0].time) > board.now else reports
    unit.assumed_before, unit.ended = board.now, board.now
    unit.brief = brief_for(unit, board)
    unit.first, unit.expected = monitoring.due(unit)
    unit.withdrawn, unit.over = reason or "", reason is None


def _resume(unit: Unit, board: Traffic, own: Sequence[tuple[Service, TrainPlan]]) -> None:
    """The unit gets a course but no tree, so the next plan starts it afresh from where it is."""
    times = {
        key: done for service, part in own for key, done in _times(board, service, part).items()
    }
    unit.history = times
    unit.brief = brief_for(unit, board)
    ways: list[TimedRun] = []
    for service, part in own:
        for run in part.runs:
            steps, since = _steps(board, part, run)
            ways.append(
                TimedRun(steps, since, _points(unit, board, service, run, steps, bool(ways)))
            )
    finished = own[-1][1].runs[-1].points[-1].departure is not None
    unit.course = unit.rendered = Trajectory(ways, _holds(board, own), times, finished)
    unit.parts, unit.history = tuple(part for _, part in own), {}
    unit.published = unit.course.sections if finished else frozenset()
    start = ways[0].points[0]
    if start.standing and start.visit > 1:
        unit.assumed_before = unit.working.bookings[start.visit - 1].departure or -FOREVER
    unit.first, unit.expected = monitoring.due(unit)
    unit.queued = unit.expected or board.now
    unit.footing = TrainState(ways[0].state(0, start.distance_m, start.arrival), 0.0, start.arrival)
    enters = start.distance_m == 0 or start.standing
    unit.place = UNSEEN if enters else StepIndex(0, ways[0].step_at(start.distance_m))
    monitoring.recall(unit, board)
    if enters and unit.seen is None and unit.course.begin >= board.now:
        unit.footing = TrainState(TrackState(unit.first + 1), 0.0, start.arrival)


def _times(board: Traffic, service: Service, part: TrainPlan) -> Times:
    times: Times = {}
    for visit, call in enumerate(part.calls, start=service.first):
        tracks = board.area.tracks.network.places[call.place].tracks
        sections = (board.area.tracks.numbers[t.section] for t in tracks if t.id == call.platform)
        section = next(sections, NO_SECTION)
        for act, time in ((Action.ARRIVE, call.arrival), (Action.DEPART, call.departure)):
            if time and (act is Action.DEPART or call.stop or visit == service.last):
                times[act, visit] = seconds(time), section
    return times


def _holds(board: Traffic, own: Sequence[tuple[Service, TrainPlan]]) -> list[BlockingTime]:
    tracks = board.area.tracks
    return [
        BlockingTime(
            r, seconds(lock.since), seconds_or_never(lock.until), 0, 0, (service.last, service.last)
        )
        for service, part in own
        for lock in part.locks
        for r in tracks.resources[tracks.numbers[lock.section]]
    ]


def _steps(board: Traffic, part: TrainPlan, run: Run) -> tuple[list[int], list[int]]:
    """The run's steps, and when each is locked."""
    tracks, start = board.area.tracks, seconds(run.points[0].arrival)
    first = Step(run.sections[0], run.direction == "forward")
    steps = [tracks.number(step) for step in (first, *tracks.network.walk(first, run.sections[1:]))]
    since: list[int] = []
    for name in run.sections:
        own = (k for k in part.locks if k.section == name and seconds_or_never(k.until) > start)
        since.append(next((seconds(lock.since) for lock in own), since[-1] if since else -FOREVER))
    return steps, since


def _points(
    unit: Unit, board: Traffic, service: Service, run: Run, steps: list[int], follows: bool
) -> list[Point]:
    """The run's waypoints. One that `follows` another run begins at the stop where that ended."""
    visits, times = unit.brief.unpinned.visits, unit.history
    legs, ends = board.legs(unit.brief.unpinned), board.area.tracks.ends(steps)
    points: list[Point] = []
    for waypoint in run.points:
        arrival, departure = seconds(waypoint.arrival), seconds_or_never(waypoint.departure)
        near = (end for end in ends if abs(end - waypoint.distance_m) < ROUNDING_M)
        visit = _heading(service, times, arrival + (follows and not points), departure)
        limits = legs[min(visit, len(legs) - 1)].limits
        point = Point(next(near, waypoint.distance_m), arrival, waypoint.speed_mps, visit, limits)
        point.departure, point.cruise_mps = departure, waypoint.cruise_mps
        arrives = times.get((Action.ARRIVE, visit), (None,))[0] == arrival
        if (
            arrives
            and visit < service.last
            and (waypoint is not run.points[-1] or departure > arrival)
        ):
            points.append(replace(point, departure=arrival))
            point.visit, point.limits = visit + 1, legs[min(visit + 1, len(legs) - 1)].limits
        stop = visits[min(point.visit, len(visits)) - 1]
        left, _ = times.get((Action.DEPART, point.visit - 1), (FOREVER, 0))
        on_platform = follows or point.visit > visit or any(s >> 1 in stop.sections for s in steps)
        if (
            stop.kind is VisitKind.STOP
            and left == departure
            and on_platform
            and not point.speed_mps
        ):
            came, _ = times.get((Action.ARRIVE, point.visit - 1), (-FOREVER, 0))
            turns = follows and not points
            point.standing = True
            point.ready = min(came + max(stop.dwell_s, stop.reversal_s * turns), departure)
        points.append(point)
    return points


def _heading(service: Service, times: Times, arrival: int, departure: int) -> int:
    """The visit that a train is on its way to, or arrives at, when it is at a waypoint."""
    visit = service.first + 1
    for index in range(visit, service.last + 1):
        came, left = times.get((Action.ARRIVE, index)), times.get((Action.DEPART, index))
        if (came and came[0] >= arrival) or (not came and left and left[0] > departure):
            return index
        visit = index + 1 if came or left else visit
    return min(visit, service.last)
