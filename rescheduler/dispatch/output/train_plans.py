"""Writes a unit's trajectory as one published part for each of its services."""

from collections.abc import Sequence

from msgspec import UNSET

from rescheduler.dispatch.state.times import stamp, stamp_or_none
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import Point, TimedRun, Times, Trajectory
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service
from rescheduler.paths import Action, Tracks, VisitKind
from rescheduler.paths.steps import is_backward, section_of
from rescheduler.paths.tracks import EPSILON_M
from rescheduler.railway.layout import Direction
from rescheduler.railway.plan import Lock, PlannedCall, Run, TrainPlan, Wait, Waypoint
from rescheduler.solver.graph import FOREVER

PARTS_OF_A_UNIT = 1000  # Distances and speeds are rounded to these.


def runs_of(unit: Unit, service: Service) -> list[TimedRun]:
    return [run for run in unit.planned.runs if service.first < run.points[0].visit <= service.last]


def part(
    unit: Unit,
    service: Service,
    traffic: Traffic,
    locks: Sequence[Lock],
    waits: Sequence[Wait] = (),
) -> TrainPlan:
    runs, times = runs_of(unit, service), unit.times
    calls = tuple(
        _call(unit, service, visit, times, _platform(unit, runs, visit, times, traffic.area.tracks))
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
        runs=tuple(_run(run, service, traffic.area.tracks) for run in runs),
        reported_delay_s=_reported_delay(service, calls[0], traffic),
    )


def locks_of(unit: Unit, service: Service, tracks: Tracks) -> list[Lock]:
    """At a turnaround, the next service takes over the locks as the unit arrives."""
    assert unit.planned.trajectory is not None
    spans: list[list[int]] = []
    latest: dict[int, list[int]] = {}
    for span in sorted(_spans(unit.planned.trajectory, service, len(tracks.names))):
        since, until, section = span
        if (last := latest.get(section)) and since <= last[1]:
            last[1] = max(last[1], until)
        elif since < until:
            spans.append(span)
            latest[section] = span
    return [Lock(tracks.names[n], stamp(since), stamp_or_none(until)) for since, until, n in spans]


def _spans(trajectory: Trajectory, service: Service, sections: int) -> list[list[int]]:
    """The start, end and section of each of the service's locks. Crossings are left out."""
    first, last, times = service.first, service.last, trajectory.times
    return [
        [
            times[Action.ARRIVE, first][0] if lock.visits[0] <= first else lock.since,
            times[Action.ARRIVE, last][0] if lock.visits[1] > last else lock.until,
            lock.resource,
        ]
        for lock in trajectory.locks
        if lock.visits[0] <= last and lock.visits[1] > first and lock.resource < sections
    ]


def _run(run: TimedRun, service: Service, tracks: Tracks) -> Run:
    length_m = run.points[0].limits.dynamics.length_m
    tail_m = run.points[0].distance_m - length_m
    first = next((n for n, end in enumerate(run.ends) if end > tail_m + EPSILON_M), 0)
    behind_m = run.span(first)[0]
    points: list[Waypoint] = []
    for point in run.points:
        if point.standing and points:
            points.pop()
        points.append(_waypoint(point, behind_m))
    sections = tuple([tracks.names[section_of(step)] for step in run.steps[first:]])
    limits = dict.fromkeys([point.limits for point in run.points])
    heeded = {n: limit for own in limits for n, limit in own.restrictions.items()}
    restricted = {
        tracks.names[section_of(s)]: heeded[section_of(s)]
        for s in run.steps
        if section_of(s) in heeded
    }
    direction: Direction = "backward" if is_backward(run.steps[first]) else "forward"
    usual = length_m == tracks.network.train_types[service.train.type].length_m
    return Run(sections, direction, tuple(points), restricted, UNSET if usual else length_m)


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
    visits = unit.schedule.itinerary.visits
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
    unit: Unit, runs: list[TimedRun], visit: int, times: Times, tracks: Tracks
) -> str | None:
    """The track that the unit leaves from, was found standing on, or came to."""
    booking = unit.working.bookings[visit]
    came = times.get((Action.ARRIVE, visit)) or times.get((Action.APPEAR, visit))
    left = times.get((Action.DEPART, visit))
    sections = [left[1]] if left else []
    for run in runs[:1]:
        splits = not visit and unit.working.visits[0].guest  # It has no lock to show the track.
        if (run.points[0].standing or splits) and run.points[0].visit == visit + 1:
            sections += [section_of(step) for step in run.steps[run.first_step :: -1]]
    for section in sections + ([came[1]] if came else []):
        ids = [t.id for t in booking.place.tracks if tracks.numbers[t.section] == section]
        if ids:
            return booking.track if booking.track in ids else ids[0]
    return None


def _delay(unit: Unit, service: Service, times: Times) -> int:
    """The lateness at the service's end, or at the last call that a held one gets to."""
    for visit in range(service.last, service.first - 1, -1):
        booking = unit.working.bookings[visit]
        due_times = (
            (Action.DEPART, booking.departure),
            (Action.ARRIVE, unit.due_times.get(visit)),
        )
        for action, due in due_times[visit == service.last : 2 - (visit == service.first)]:
            if due is not None and due < FOREVER and (action, visit) in times:
                return max(0, times[action, visit][0] - due)
    return 0


def _reported_delay(service: Service, first: PlannedCall, traffic: Traffic) -> int:
    """The last one, or the one that let the train in early."""
    delays = traffic.facts.of(service.id, service.date).delays
    if first.departure and first.planned_departure and first.departure < first.planned_departure:
        return int((first.departure - first.planned_departure).total_seconds())
    return round(delays[-1].delay_s) if delays else 0
