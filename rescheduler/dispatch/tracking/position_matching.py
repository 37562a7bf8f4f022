"""Where a position report puts a unit, and whether that is where the plan has it."""

import math
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import InitialState, TimedRun
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.unit_records import StepIndex
from rescheduler.dispatch.tracking.initial_states import live_locks
from rescheduler.paths import TrackState, VisitKind
from rescheduler.paths.legs import Leg
from rescheduler.paths.steps import section_of, sections_of
from rescheduler.paths.tracks import EPSILON_M
from rescheduler.railway.events import Position

# A train that stands this near to where the plan has it stand, stands there.
SNAP_M = 50.0
# A head that is reported in a section is at least this far into it.
INSIDE_M = 0.1
# A train may run this much above a braking curve before its next route is taken to be set.
OVERSPEED_MPS = 3.0
# Where running times are learnt, a train's first report is worth a plan if it is off by more.
CALIBRATED_TOLERANCE_S = 2


class MatchedReport(NamedTuple):
    """`where` is None off the trajectory. `late_s` is how late the report is on the plan."""

    initial: InitialState
    where: StepIndex | None = None
    late_s: float = 0.0
    fits: bool = False


def match_reports(unit: Unit, traffic: Traffic, reports: Sequence[Position]) -> MatchedReport:
    """Of several reports of one time, the one that is furthest along the trajectory counts."""
    found = [match for report in reports if (match := _on_trajectory(unit, traffic, report))]
    planned = unit.planned.sections
    strays = [r for r in reports if traffic.area.tracks.numbers[r.section] not in planned]
    if found and not strays:
        return max(found, key=lambda s: (s.where, s.initial.state.head_m))
    return MatchedReport(_off_trajectory(unit, traffic, (strays or reports)[-1]))


def projected(unit: Unit, traffic: Traffic, match: MatchedReport) -> InitialState:
    """Where the unit is as the new plan begins, with the route that it must have at its speed."""
    tracks = traffic.area.tracks
    state, speed, time, ready = match.initial
    ends = tracks.ends(state.steps)
    head_m = min(
        state.head_m + speed * max(0, traffic.moment - time), ends[tracks.head_index(state)]
    )
    state = state._replace(head_m=round(max(head_m, state.head_m), 9))
    if speed:
        legs = traffic.legs(unit, unit.schedule.unpinned)
        leg = legs[min(state.visit, len(legs) - 1)]
        soon_m = leg.dynamics.braking_m(speed) + speed * (tracks.lead_s + 1)
        wanted = tracks.shortened(with_locked_route(unit, traffic, state), soon_m)
        if len(wanted.steps) > len(state.steps) and not leg.goal.targets & set(leg.ahead(state)):
            state = state._replace(steps=wanted.steps)
        state = _covered(unit, traffic, leg, state, speed)
    return InitialState(state, speed, traffic.moment, ready)


def _on_trajectory(unit: Unit, traffic: Traffic, report: Position) -> MatchedReport | None:
    """A report means the first pass over its section from the last report on, or one that fits."""
    if unit.current is None:
        return None
    section, working = traffic.area.tracks.numbers[report.section], unit.working
    service = working.service(report.train)
    # A feed may go on using a train's number after it has become another.
    latest = max(
        service.last,
        working.running(unit.observed.seen.state.visit).last if unit.observed.seen else 0,
    )
    found = []
    for number, run in enumerate(unit.current.runs):
        if not service.first < run.points[0].visit <= latest:
            continue
        for index in (n for n, step in enumerate(run.steps) if section_of(step) == section):
            if match := _at(unit, traffic, report, StepIndex(number, index)):
                found.append(match)
    onward = [s for s in found if s.where and s.where >= (unit.observed.where or s.where)] or found
    return next((s for s in onward if s.fits), onward[0] if onward else None)


def _at(unit: Unit, traffic: Traffic, report: Position, where: StepIndex) -> MatchedReport | None:
    assert unit.current is not None
    runs, time, speed = unit.current.runs, seconds(report.time), report.speed_mps
    run = runs[where.run]
    low, high = run.span(where.step)
    again = bool(unit.observed.reports) and unit.observed.reports[-1].section == report.section
    stand = _stand(unit, traffic, report, run, low, high)
    if stand is not None:
        low = high = stand
    elif report.offset_m is not None:
        low = high = min(low + max(report.offset_m, INSIDE_M), high)
    elif speed == 0:
        low = high
    elif not again and low >= run.distances[0] - EPSILON_M:  # The first report is of its entry.
        low = high = min(low + INSIDE_M, high)
    else:
        low = min(low + INSIDE_M, high)
    first, last = run.distances[0], run.distances[-1]
    if high < first - SNAP_M or low > last + EPSILON_M or run.ends[where.step] < first - EPSILON_M:
        return None
    low, high = min(max(low, first), last), min(max(high, first), last)
    (earliest, _, entry_mps), (_, latest, exit_mps) = run.passing(low), run.passing(high)
    turns = high > last - EPSILON_M and where.run + 1 < len(runs)
    if turns:
        latest = runs[where.run + 1].points[0].departure
    elif high > last - EPSILON_M:
        latest = math.inf
    late_s = max(0, time - latest) or min(0, time - earliest)
    tolerance_s = traffic.area.settings.tolerance_s
    dynamics = run.points[0].limits.dynamics
    slack_mps = max(dynamics.acceleration_mps2, dynamics.braking_mps2) * tolerance_s
    steady = speed is None or low < high or abs(speed - entry_mps) <= slack_mps + OVERSPEED_MPS
    outside = unit.observed.seen is None and not first and traffic.moment < run.points[0].departure
    if unit.observed.seen is None and dynamics.calibrated:
        tolerance_s = min(tolerance_s, CALIBRATED_TOLERANCE_S)
    fits = abs(late_s) <= tolerance_s and steady and (speed != 0 or entry_mps == 0) and not outside
    distance_m, planned_mps = (high, exit_mps) if again and late_s > 0 else (low, entry_mps)
    index = run.point_before(distance_m)
    arrived = earliest <= time and (again or fits)
    # One that is made longer at the stop has not arrived there until it has the track for that.
    if turns and arrived and distance_m == high and runs[where.run + 1].points[0].arrival <= time:
        where = StepIndex(where.run + 1, 0)
        run, index = runs[where.run], 0
        distance_m = run.distances[0]
        where = where._replace(step=run.step_at(distance_m))
    elif (
        index and run.points[index].standing and not arrived and distance_m == run.distances[index]
    ):
        index -= 1
    point = run.points[index]
    # It has the routes that the plan gave it there. If it is early, it has only those set by now.
    leaves = run.passing(distance_m)[1] + traffic.area.settings.freeze_s + 1
    state = run.state(index, distance_m, min(leaves, traffic.moment))
    speed = 0.0 if state.standing else planned_mps if speed is None else speed
    return MatchedReport(
        InitialState(state, speed, time, point.ready * state.standing), where, late_s, fits
    )


def _stand(
    unit: Unit, traffic: Traffic, report: Position, run: TimedRun, low: float, high: float
) -> float | None:
    """The distance at which the plan has the train stand, if the report has it stand there."""
    if report.speed_mps or (report.speed_mps is None and report.offset_m is None):
        return None
    head_m = high if report.offset_m is None else low + report.offset_m
    for point in run.points:
        if point.speed_mps:
            continue
        stop = point.standing or point is run.points[-1]
        inside = low + EPSILON_M < point.distance_m <= high + EPSILON_M
        if abs(point.distance_m - head_m) <= SNAP_M or (stop and inside and report.speed_mps == 0):
            return point.distance_m
    return None


def _off_trajectory(unit: Unit, traffic: Traffic, report: Position) -> InitialState:
    """The first visit that the train can be on its way to, and its direction, by the track."""
    tracks, legs = traffic.area.tracks, traffic.legs(unit, unit.schedule.unpinned)
    candidates = list(_candidates(unit, traffic, report, legs))
    last = unit.observed.seen.state if unit.observed.seen else None
    beyond = tracks.reach([tracks.head_step(last)]) if last else set()

    def likelihood(state: TrackState) -> tuple[bool, bool, bool, int, bool]:
        leg, step = legs[state.visit], state.steps[-1]
        start = tracks.steps_on(unit.schedule.unpinned.visits[leg.first - 1].sections)
        onward = last is None or state.visit >= last.visit
        comes = bool(state.standing) or step in tracks.reach(start)
        return leg.serves(state), comes, onward, -state.visit, step in beyond

    state = with_locked_route(unit, traffic, max(candidates, key=likelihood))
    speed = report.speed_mps
    if speed is None:
        speed = 0.0 if state.standing else legs[state.visit].limits.on(state.steps[-1])
    return InitialState(state, speed, seconds(report.time))


def _candidates(
    unit: Unit, traffic: Traffic, report: Position, legs: Sequence[Leg]
) -> Iterator[TrackState]:
    tracks, working = traffic.area.tracks, unit.working
    section, service = tracks.numbers[report.section], working.service(report.train)
    if unit.observed.seen and unit.observed.seen.state.visit > service.last:
        service = working.running(unit.observed.seen.state.visit)
    last = min(service.last, len(legs) - 1)
    planned = unit.planned.sections
    recent = set(unit.observed.seen.state.steps if unit.observed.seen else ())
    for visit in range(min(service.first + 1, last), last + 1):
        leg, before = legs[visit], working.bookings[visit - 1]
        platform = any(track.section == report.section for track in before.place.tracks)
        stopped = unit.schedule.unpinned.visits[visit - 1].kind is VisitKind.STOP
        standing = platform and stopped and not report.speed_mps
        for step in tracks.steps_on([section]):
            length_m = tracks.length_m[step]
            head_m = min(max(report.offset_m or 0.0, INSIDE_M), length_m)
            stops = report.speed_mps == 0 and (report.offset_m is None or step in leg.goal.targets)
            steps, head_m = tracks.backed(
                [step],
                length_m if stops or (standing and report.offset_m is None) else head_m,
                leg.dynamics.length_m,
                lambda s: 4 * (s in recent) + 2 * (section_of(s) in planned) + tracks.allowed[s],
            )
            yield TrackState(visit, steps, round(head_m, 9), standing=int(standing))


def with_locked_route(unit: Unit, traffic: Traffic, state: TrackState) -> TrackState:
    """A train that is found on the route set for it keeps that route."""
    live = live_locks(unit, traffic)
    for run in unit.planned.runs:
        if state.steps[-1] in run.steps:
            end = first = run.steps.index(state.steps[-1]) + 1
            while end < len(run.steps) and run.since[end] < traffic.moment:
                if section_of(run.steps[end]) not in live:
                    break
                end += 1
            return state._replace(steps=state.steps + run.steps[first:end])
    return state


def _covered(unit: Unit, traffic: Traffic, leg: Leg, state: TrackState, speed: float) -> TrackState:
    """The state with the track that the train needs to stop, as far as it is sure to take it."""
    tracks = traffic.area.tracks
    needed_m = state.head_m + leg.dynamics.braking_m(max(0.0, speed - OVERSPEED_MPS))
    planned = unit.planned.sections
    while True:
        targets, passed = leg.goal.scan(leg.ahead(state), state.visit - leg.first)
        at_signal = state.steps[-1] in tracks.signals
        if at_signal and (targets or tracks.ends(state.steps)[-1] >= needed_m):
            return state
        used = set(sections_of(state.steps))
        routes = [
            block.steps
            for block in leg.goal.usable(tracks.blocks(state.steps[-1]))
            if (targets or leg.goal.served_by(block.steps, passed))
            and used.isdisjoint(sections_of(block.steps))
        ]
        routes = [route for route in routes if planned.issuperset(sections_of(route))][:1] or routes
        # Beyond a signal, a route is locked as a whole or not at all.
        shared = takewhile(lambda steps: len(set(steps)) == 1, zip(*routes, strict=False))
        sure = tuple(steps[0] for steps in shared)
        if not sure or (at_signal and len(routes) > 1):
            return state
        state = state._replace(steps=state.steps + sure)
