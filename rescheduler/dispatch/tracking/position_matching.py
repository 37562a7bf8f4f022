"""Where a position report puts a unit, and whether that is where the plan has it."""

import math
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.trajectory import TimedRun, TrainState
from rescheduler.dispatch.state.unit import StepIndex, Unit
from rescheduler.dispatch.tracking.initial_states import head_index, live_locks
from rescheduler.paths import TrackState, VisitKind
from rescheduler.paths.legs import Leg
from rescheduler.paths.tracks import EPSILON_M
from rescheduler.railway.events import Position

# A train that stands this near to where the plan has it stand, stands there.
SNAP_M = 50.0
# A head that is reported in a section is at least this far into it.
INSIDE_M = 0.1
# A train may run this much above a braking curve before its next route is taken to be set.
OVERSPEED_MPS = 3.0


class MatchedReport(NamedTuple):
    """`place` is None off the course. `late_s` is how far the report is from the plan's time."""

    footing: TrainState
    place: StepIndex | None = None
    late_s: float = 0.0
    fits: bool = False


def sight(unit: Unit, board: Traffic, reports: Sequence[Position]) -> MatchedReport:
    """Of several reports of one time, the one that is furthest along the course counts."""
    found = [sighting for report in reports if (sighting := _on_course(unit, board, report))]
    planned = unit.course.sections if unit.course else frozenset()
    strays = [r for r in reports if board.area.tracks.numbers[r.section] not in planned]
    if found and not strays:
        return max(found, key=lambda s: (s.place, s.footing.state.head_m))
    return MatchedReport(_off_course(unit, board, (strays or reports)[-1]))


def projected(unit: Unit, board: Traffic, sighting: MatchedReport) -> TrainState:
    """Where the unit is as the new plan begins, with the route that it must have at its speed."""
    tracks = board.area.tracks
    state, speed, time, ready = sighting.footing
    ends = tracks.ends(state.steps)
    head_m = min(
        state.head_m + speed * max(0, board.moment - time), ends[head_index(tracks, state)]
    )
    state = state._replace(head_m=round(max(head_m, state.head_m), 9))
    if speed:
        legs = board.legs(unit.brief.unpinned)
        state = _covered(unit, board, legs[min(state.visit, len(legs) - 1)], state, speed)
    return TrainState(state, speed, board.moment, ready)


def _on_course(unit: Unit, board: Traffic, report: Position) -> MatchedReport | None:
    """A report means the first pass over its section from the last report on, or one that fits."""
    if unit.course is None or unit.loose:
        return None
    section, working = board.area.tracks.numbers[report.section], unit.working
    service = working.service(report.train)
    # A feed may go on using a train's number after it has become another.
    latest = max(service.last, working.running(unit.seen.state.visit).last if unit.seen else 0)
    found = []
    for number, way in enumerate(unit.course.ways):
        if not service.first < way.points[0].visit <= latest:
            continue
        for index in (n for n, step in enumerate(way.steps) if step >> 1 == section):
            if sighting := _at(unit, board, report, StepIndex(number, index)):
                found.append(sighting)
    onward = [s for s in found if s.place and s.place >= (unit.place or s.place)] or found
    return next((s for s in onward if s.fits), onward[0] if onward else None)


def _at(unit: Unit, board: Traffic, report: Position, place: StepIndex) -> MatchedReport | None:
    assert unit.course is not None
    way, time, speed = unit.course.ways[place.way], seconds(report.time), report.speed_mps
    low, high = way.span(place.step)
    stand = _stand(unit, board, report, way, low, high)
    if stand is not None:
        low = high = stand
    elif report.offset_m is not None:
        low = high = min(low + max(report.offset_m, INSIDE_M), high)
    elif speed == 0:
        low = high
    else:
        low = min(low + INSIDE_M, high)
    first, last = way.distances[0], way.distances[-1]
    if high < first - SNAP_M or low > last + EPSILON_M or way.ends[place.step] < first - EPSILON_M:
        return None
    low, high = min(max(low, first), last), min(max(high, first), last)
    (earliest, _, entry_mps), (_, latest, exit_mps) = way.passing(low), way.passing(high)
    turns = high > last - EPSILON_M and place.way + 1 < len(unit.course.ways)
    if turns:
        latest = unit.course.ways[place.way + 1].points[0].departure
    elif high > last - EPSILON_M:
        latest = math.inf
    late_s = max(0, time - latest) or min(0, time - earliest)
    tolerance_s = board.area.settings.tolerance_s
    dynamics = way.points[0].limits.dynamics
    slack_mps = max(dynamics.acceleration_mps2, dynamics.braking_mps2) * tolerance_s
    steady = speed is None or low < high or abs(speed - entry_mps) <= slack_mps + OVERSPEED_MPS
    fits = abs(late_s) <= tolerance_s and steady and (speed != 0 or entry_mps == 0)
    again = bool(unit.reports) and unit.reports[-1].section == report.section
    distance_m, planned_mps = (high, exit_mps) if again and late_s > 0 else (low, entry_mps)
    index = way.point_before(distance_m)
    arrived = earliest <= time and (again or fits)
    if turns and arrived and distance_m == high:
        place = StepIndex(place.way + 1, 0)
        way, index = unit.course.ways[place.way], 0
        distance_m = way.distances[0]
        place = place._replace(step=way.step_at(distance_m))
    elif (
        index and way.points[index].standing and not arrived and distance_m == way.distances[index]
    ):
        index -= 1
    point = way.points[index]
    # It has the routes that the plan gave it there. If it is early, it has only those set by now.
    leaves = way.passing(distance_m)[1] + board.area.settings.freeze_s + 1
    state = way.state(index, distance_m, min(leaves, board.moment))
    speed = 0.0 if state.standing else planned_mps if speed is None else speed
    return MatchedReport(
        TrainState(state, speed, time, point.ready * state.standing), place, late_s, fits
    )


def _stand(
    unit: Unit, board: Traffic, report: Position, way: TimedRun, low: float, high: float
) -> float | None:
    """The distance at which the plan has the train stand, if the report has it stand there."""
    if report.speed_mps or (report.speed_mps is None and report.offset_m is None):
        return None
    head_m = high if report.offset_m is None else low + report.offset_m
    for point in way.points:
        if point.speed_mps:
            continue
        stop = point.standing or point is way.points[-1]
        inside = low + EPSILON_M < point.distance_m <= high + EPSILON_M
        if abs(point.distance_m - head_m) <= SNAP_M or (stop and inside and report.speed_mps == 0):
            return point.distance_m
    return None


def _off_course(unit: Unit, board: Traffic, report: Position) -> TrainState:
    """The first visit that the train can be on its way to, and its direction, by the track."""
    tracks, legs = board.area.tracks, board.legs(unit.brief.unpinned)
    candidates = list(_candidates(unit, board, report, legs))
    last = unit.seen.state if unit.seen else None
    beyond = tracks.reach([last.steps[head_index(tracks, last)]]) if last else set()

    def likelihood(state: TrackState) -> tuple[bool, bool, bool, int, bool]:
        leg, step = legs[state.visit], state.steps[-1]
        start = tracks.steps_on(unit.brief.unpinned.visits[leg.first - 1].sections)
        onward = last is None or state.visit >= last.visit
        comes = bool(state.standing) or step in tracks.reach(start)
        return leg.serves(state), comes, onward, -state.visit, step in beyond

    state = _with_locked_route(unit, board, max(candidates, key=likelihood))
    speed = report.speed_mps
    if speed is None:
        speed = 0.0 if state.standing else legs[state.visit].limits.on(state.steps[-1])
    return TrainState(state, speed, seconds(report.time))


def _candidates(
    unit: Unit, board: Traffic, report: Position, legs: Sequence[Leg]
) -> Iterator[TrackState]:
    tracks, working = board.area.tracks, unit.working
    section, service = tracks.numbers[report.section], working.service(report.train)
    if unit.seen and unit.seen.state.visit > service.last:
        service = working.running(unit.seen.state.visit)
    last = min(service.last, len(legs) - 1)
    planned = unit.course.sections if unit.course else frozenset()
    recent = set(unit.seen.state.steps if unit.seen else ())
    for visit in range(min(service.first + 1, last), last + 1):
        leg, before = legs[visit], working.bookings[visit - 1]
        platform = any(track.section == report.section for track in before.place.tracks)
        stopped = unit.brief.unpinned.visits[visit - 1].kind is VisitKind.STOP
        standing = platform and stopped and not report.speed_mps
        for step in tracks.steps_on([section]):
            length_m = tracks.length_m[step]
            head_m = min(max(report.offset_m or 0.0, INSIDE_M), length_m)
            stops = report.speed_mps == 0 and (report.offset_m is None or step in leg.goal.targets)
            steps, head_m = tracks.backed(
                [step],
                length_m if stops or (standing and report.offset_m is None) else head_m,
                leg.dynamics.length_m,
                lambda s: 4 * (s in recent) + 2 * (s >> 1 in planned) + tracks.allowed[s],
            )
            yield TrackState(visit, steps, round(head_m, 9), standing=int(standing))


def _with_locked_route(unit: Unit, board: Traffic, state: TrackState) -> TrackState:
    """A train that is found on the route set for it keeps that route."""
    live = live_locks(unit, board)
    for way in unit.course.ways if unit.course else ():
        if state.steps[-1] in way.steps:
            end = first = way.steps.index(state.steps[-1]) + 1
            while end < len(way.steps) and way.since[end] < board.moment:
                if way.steps[end] >> 1 not in live:
                    break
                end += 1
            return state._replace(steps=state.steps + tuple(way.steps[first:end]))
    return state


def _covered(unit: Unit, board: Traffic, leg: Leg, state: TrackState, speed: float) -> TrackState:
    """The state with the track that the train needs to stop, as far as it is sure to take it."""
    tracks = board.area.tracks
    needed_m = state.head_m + leg.dynamics.braking_m(max(0.0, speed - OVERSPEED_MPS))
    planned = unit.course.sections if unit.course else frozenset()
    while True:
        targets, passed = leg.goal.scan(leg.ahead(state), state.visit - leg.first)
        at_signal = state.steps[-1] in tracks.signals
        if at_signal and (targets or tracks.ends(state.steps)[-1] >= needed_m):
            return state
        used = {step >> 1 for step in state.steps}
        ways = [
            block.steps
            for block in tracks.blocks(state.steps[-1])
            if (targets or leg.goal.served_by(block.steps, passed))
            and used.isdisjoint(step >> 1 for step in block.steps)
        ]
        ways = [way for way in ways if planned.issuperset(s >> 1 for s in way)][:1] or ways
        # Beyond a signal, a route is locked as a whole or not at all.
        shared = takewhile(lambda steps: len(set(steps)) == 1, zip(*ways, strict=False))
        sure = tuple(steps[0] for steps in shared)
        if not sure or (at_signal and len(ways) > 1):
            return state
        state = state._replace(steps=state.steps + sure)
