"""Writes a unit's course as one published part for each of its services."""

from collections.abc import Sequence

from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.times import stamp, stamp_or_none
from rescheduler.dispatch.state.trajectory import Point, TimedRun, Times, Trajectory
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service
from rescheduler.paths import Action, Tracks, VisitKind
from rescheduler.paths.tracks import EPSILON_M
from rescheduler.railway.layout import Direction
from rescheduler.railway.plan import Lock, PlannedCall, Run, TrainPlan, Wait, Waypoint
from rescheduler.solver.graph import FOREVER

PARTS_OF_A_UNIT = 1000  # Distances and speeds are rounded to these.


def ways_of(unit: Unit, service: Service) -> list[TimedRun]:
    ways = unit.course.ways if unit.course else ()
    return [way for way in ways if service.first < way.points[0].visit <= service.last]


def part(
    unit: Unit, service: Service, board: Traffic, locks: Sequence[Lock], waits: Sequence[Wait] = ()
) -> TrainPlan:
    ways, times = ways_of(unit, service), unit.times
    calls = tuple(
        _call(unit, service, visit, times, _platform(unit, ways, visit, times, board.area.tracks))
        for visit in range(service.first, service.last + 1)
    )
    return TrainPlan(
        id=service.id,
        date=service.date,
        type=service.train.type,
        delay_s=_delay(unit, service, times),
        locks=tuple(locks),
        calls=calls,
        waits=tuple(waits),
        runs=tuple(_run(way, board.area.tracks) for way in ways),
        reported_delay_s=_reported_delay(service, calls[0], board),
    )


def locks_of(unit: Unit, service: Service, tracks: Tracks) -> list[Lock]:
    """At a turnaround, the next service takes over the locks as the unit arrives."""
    assert unit.course is not None
    spans: list[list[int]] = []
    latest: dict[int, list[int]] = {}
    for span in sorted(_spans(unit.course, service, len(tracks.names))):
        since, until, section = span
        if (last := latest.get(section)) and since <= last[1]:
            last[1] = max(last[1], until)
        elif since < until:
            spans.append(span)
            latest[section] = span
    return [Lock(tracks.names[n], stamp(since), stamp_or_none(until)) for since, until, n in spans]


def _spans(course: Trajectory, service: Service, sections: int) -> list[list[int]]:
    """The start, end and section of each of the service's holds. Crossings are left out."""
    first, last, times = service.first, service.last, course.times
    return [
        [
            times[Action.ARRIVE, first][0] if hold.visits[0] <= first else hold.since,
            times[Action.ARRIVE, last][0] if hold.visits[1] > last else hold.until,
            hold.resource,
        ]
        for hold in course.holds
        if hold.visits[0] <= last and hold.visits[1] > first and hold.resource < sections
    ]


def _run(way: TimedRun, tracks: Tracks) -> Run:
    tail_m = way.points[0].distance_m - way.points[0].limits.dynamics.length_m
    first = next((n for n, end in enumerate(way.ends) if end > tail_m + EPSILON_M), 0)
    behind_m = way.span(first)[0]
    points: list[Waypoint] = []
    for point in way.points:
        if point.standing and points:
            points.pop()
        points.append(_waypoint(point, behind_m))
    sections = tuple([tracks.names[step >> 1] for step in way.steps[first:]])
    limits = dict.fromkeys([point.limits for point in way.points])
    heeded = {n: limit for own in limits for n, limit in own.restrictions.items()}
    restricted = {tracks.names[s >> 1]: heeded[s >> 1] for s in way.steps if s >> 1 in heeded}
    direction: Direction = "backward" if way.steps[first] & 1 else "forward"
    return Run(sections, direction, tuple(points), restricted)


def _waypoint(point: Point, behind_m: float) -> Waypoint:
    return Waypoint(
        round((point.distance_m - behind_m) * PARTS_OF_A_UNIT) / PARTS_OF_A_UNIT,
        stamp(point.arrival),
        stamp_or_none(point.departure),
        round(point.speed_mps * PARTS_OF_A_UNIT) / PARTS_OF_A_UNIT,
        round(point.cruise_mps * PARTS_OF_A_UNIT) / PARTS_OF_A_UNIT,
    )


def _call(
    unit: Unit, service: Service, visit: int, times: Times, platform: str | None
) -> PlannedCall:
    booking, call = unit.working.bookings[visit], service.train.calls[visit - service.first]
    visits = unit.brief.itinerary.visits
    passes = visit < len(visits) and visits[visit].kind is VisitKind.PASS
    left = times.get((Action.DEPART, visit))
    arrival = times.get((Action.ARRIVE, visit)) or (left if passes else None)
    arrives, leaves = visit > service.first, visit < service.last
    return PlannedCall(
        place=call.place,
        platform=platform,
        planned_platform=call.track,
        stop=call.stop and not passes,
        planned_arrival=stamp_or_none(booking.arrival if arrives or not visit else None),
        planned_departure=stamp_or_none(booking.departure if leaves else None),
        arrival=stamp(arrival[0]) if arrival and arrives else None,
        departure=stamp(left[0]) if left and leaves else None,
    )


def _platform(
    unit: Unit, ways: list[TimedRun], visit: int, times: Times, tracks: Tracks
) -> str | None:
    """The track that the unit leaves from, was found standing on, or came to."""
    booking = unit.working.bookings[visit]
    came = times.get((Action.ARRIVE, visit)) or times.get((Action.APPEAR, visit))
    left = times.get((Action.DEPART, visit))
    sections = [left[1]] if left else []
    for way in ways[:1]:
        if way.points[0].standing and way.points[0].visit == visit + 1:
            sections += [step >> 1 for step in way.steps[way.step_at(way.distances[0]) :: -1]]
    for section in sections + ([came[1]] if came else []):
        ids = [t.id for t in booking.place.tracks if tracks.numbers[t.section] == section]
        if ids:
            return booking.track if booking.track in ids else ids[0]
    return None


def _delay(unit: Unit, service: Service, times: Times) -> int:
    """The lateness at the service's end, or at the last call that a held one gets to."""
    for visit in range(service.last, service.first - 1, -1):
        booking = unit.working.bookings[visit]
        dues = (Action.DEPART, booking.departure), (Action.ARRIVE, (unit.dues or {}).get(visit))
        for act, due in dues[visit == service.last : 2 - (visit == service.first)]:
            if due is not None and due < FOREVER and (act, visit) in times:
                return max(0, times[act, visit][0] - due)
    return 0


def _reported_delay(service: Service, first: PlannedCall, board: Traffic) -> int:
    """The last one, or the one that let the train in early."""
    delays = board.facts.of(service.id, service.date).delays
    if first.departure and first.planned_departure and first.departure < first.planned_departure:
        return int((first.departure - first.planned_departure).total_seconds())
    return round(delays[-1].delay_s) if delays else 0
