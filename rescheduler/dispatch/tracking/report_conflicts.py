"""Settles who has the track where a new state contradicts what was presumed of another unit."""

from collections.abc import Iterator
from enum import IntEnum

from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import InitialState
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.tracking import initial_states
from rescheduler.dispatch.tracking.commitments import committed_locks
from rescheduler.paths import Action, TrackState
from rescheduler.paths.steps import section_of, sections_of
from rescheduler.paths.tracks import EPSILON_M

# A train that is in the way of a newer report has run on, if its plan has it clear this soon.
RUN_ON_S = 60
# No unit gives way more often than this for one plan.
MOST_RETREATS = 40
REPORTS_CONFLICT = "reports conflict"


class ClaimStrength(IntEnum):
    """How good a unit's claim to a resource is."""

    NOT_YET = 0
    LAPSED = 1
    LOCKED = 2
    PRESUMED_ON = 3
    CANNOT_STOP = 4
    REPORTED_ON = 5


def resolve_conflicts(traffic: Traffic) -> None:
    """Pull back the weaker of any two claims, until no resource is claimed twice.

    The strongest go first, so that a unit which has to give way has not pushed others back.
    """
    retreats: dict[Unit, int] = {}
    while conflicts := list(_conflicts(traffic)):
        resource, *units = max(conflicts, key=lambda conflict: _urgency(traffic, *conflict))
        loser, winner = sorted(units, key=lambda unit: _claim(unit, traffic, resource))
        retreats[loser] = retreats.get(loser, 0) + 1
        if retreats[loser] > MOST_RETREATS or not _give_way(loser, winner, traffic, resource):
            _displace(loser, winner, traffic, resource)


def _urgency(traffic: Traffic, resource: int, *units: Unit) -> tuple[int, ...]:
    weaker, stronger = sorted(_claim(unit, traffic, resource) for unit in units)
    return weaker[0], *stronger


def _conflicts(traffic: Traffic) -> Iterator[tuple[int, Unit, Unit]]:
    """Units that keep their trajectories agree, so one of the two needs a path."""
    units = traffic.in_plan()
    owners: dict[int, Unit] = {}
    for unit in units:
        for resource in unit.planned.since if unit.needs_path else ():
            if owners.setdefault(resource, unit) is not unit:
                yield resource, owners[resource], unit
    for unit in units if owners else ():
        for lock in committed_locks(unit, traffic.now):
            if lock.resource in owners:
                yield lock.resource, owners[lock.resource], unit


def _locate(traffic: Traffic, state: TrackState, resource: int) -> tuple[int, float] | None:
    """The first of a state's steps that locks a resource, and how far ahead of the head it is."""
    tracks = traffic.area.tracks
    for index, (step, end) in enumerate(zip(state.steps, tracks.ends(state.steps), strict=True)):
        if resource in tracks.resources[section_of(step)]:
            ahead_m = end - tracks.length_m[step] - state.head_m
            return index, ahead_m if index > tracks.head_index(state) else -1.0
    return None


def _claim(unit: Unit, traffic: Traffic, resource: int) -> tuple[ClaimStrength, int, int]:
    """Of two equal claims, the newer report wins, then the unit that keeps its path or had one."""
    seen = unit.observed.seen
    rest = seen.time if seen else 0, (not unit.needs_path) + bool(unit.published.trajectory)
    initial = initial_states.presumed_state(unit, traffic)
    found = _locate(traffic, initial.state, resource) if initial else (0, -1.0)
    if found is None:
        return ClaimStrength.NOT_YET, *rest
    if seen and (reported := _locate(traffic, seen.state, resource)):
        dynamics = initial_states.leg_of(unit, traffic, seen.state).dynamics
        if reported[1] < 0:
            return ClaimStrength.REPORTED_ON, *rest
        if reported[1] + EPSILON_M < dynamics.braking_m(seen.speed_mps):
            return ClaimStrength.CANNOT_STOP, *rest
    if found[1] < 0:
        return ClaimStrength.PRESUMED_ON, *rest
    locked = resource in initial_states.live_locks(unit, traffic)
    return ClaimStrength.LOCKED if locked else ClaimStrength.LAPSED, *rest


def _give_way(unit: Unit, winner: Unit, traffic: Traffic, resource: int) -> bool:
    """Returns false if the unit's own report leaves it nowhere else to be."""
    initial = initial_states.presumed_state(unit, traffic)
    if initial is None:
        return _take_as_gone(unit, traffic)
    found = _locate(traffic, initial.state, resource)
    if found is None:
        beyond = initial_states.leg_of(unit, traffic, initial.state).overlap
        overlap = not (initial.state.steps and resource in beyond(initial.state.steps[-1]))
        initial_states.replan_from_here(unit, traffic, overlap=overlap)
        return True
    reported = _locate(traffic, unit.observed.seen.state, resource) if unit.observed.seen else None
    if found[1] < 0 and reported and reported[1] < 0:
        return _run_on(unit, winner, traffic, resource)
    back = initial if found[1] >= 0 else _before(unit, traffic, resource) or unit.observed.seen
    unit.cause = f"{winner.name} has {traffic.area.resource_names[resource]}"
    if back is None:
        initial_states.restart_outside(unit, traffic, traffic.moment)
    else:
        short = short_of(traffic, back, resource)
        initial_states.restart(
            unit, traffic, short._replace(time=max(traffic.moment, initial.time))
        )
    return True


def short_of(traffic: Traffic, initial: InitialState, resource: int) -> InitialState:
    """The state with its authority ended before a resource, at a signal if one lies between."""
    tracks, state = traffic.area.tracks, initial.state
    if (found := _locate(traffic, state, resource)) is None:
        return initial
    ahead = range(tracks.head_index(state), found[0])
    last = max((n for n in ahead if state.steps[n] in tracks.signals), default=found[0] - 1)
    return initial._replace(state=state._replace(steps=state.steps[: last + 1], overlap=False))


def _before(unit: Unit, traffic: Traffic, resource: int) -> InitialState | None:
    """The unit at the last signal before a resource, or else just short of it, on its path."""
    tracks = traffic.area.tracks
    floor = unit.observed.where if unit.observed.where and not unit.needs_path else (0, 0)
    runs = unit.planned.runs
    for number, run in reversed(list(enumerate(runs))):
        if run.points[0].arrival > traffic.moment:
            continue
        index = next(
            (n for n, s in enumerate(run.steps) if resource in tracks.resources[section_of(s)]), 0
        )
        places = [
            n
            for n in range(index)
            if run.ends[n] >= run.distances[0] - EPSILON_M and (number, n) >= floor
        ]
        if places:
            last = max((n for n in places if run.steps[n] in tracks.signals), default=places[-1])
            point = run.point_before(run.ends[last])
            state = run.state(point, run.ends[last], -float("inf"))
            return InitialState(
                state, 0.0, traffic.moment, run.points[point].ready * state.standing
            )
    return None


def _run_on(unit: Unit, winner: Unit, traffic: Traffic, resource: int) -> bool:
    """A moving train whose report is the older one is taken to have run on along its path."""
    seen, newer, trajectory = unit.observed.seen, winner.observed.seen, unit.planned.trajectory
    if not (seen and newer and trajectory and seen.speed_mps):
        return False
    head = section_of(traffic.area.tracks.head_step(seen.state))
    if head not in trajectory.sections:
        return False
    if head == resource and newer.time - seen.time <= traffic.area.settings.tolerance_s:
        return False
    locks = (h for h in trajectory.locks if h.resource == resource and h.since < traffic.moment)
    cleared = max((lock.until for lock in locks), default=None)
    if cleared is None or cleared > traffic.now + RUN_ON_S:
        return False
    initial = trajectory.state_at(cleared, min(cleared, traffic.moment))
    if initial is None:  # It may have been given more work since.
        ends = (Action.ARRIVE, len(unit.schedule.itinerary.visits) - 1) in trajectory.times
        return ends and _take_as_gone(unit, traffic)
    if seen.time >= traffic.now and head not in sections_of(initial.state.steps):
        return False
    unit.observed = unit.observed._replace(seen=initial._replace(time=seen.time))
    unit.cause = f"{winner.name} is reported behind it"
    initial_states.restart(unit, traffic, initial._replace(time=traffic.moment), known=True)
    return True


def _take_as_gone(unit: Unit, traffic: Traffic) -> bool:
    """Returns false for a unit that is reported in the area at this very moment."""
    if any(seconds(report.time) >= traffic.now for report in unit.observed.reports):
        return False
    initial_states.withdraw(unit, traffic, "it is taken to have left")
    return True


def _displace(unit: Unit, winner: Unit, traffic: Traffic, resource: int) -> None:
    """The two cannot both be right. The loser is held, and looked at again with every plan."""
    name = traffic.area.resource_names[resource]
    conflict = f"{REPORTS_CONFLICT}: {unit.name} and {winner.name} cannot both be on {name}"
    traffic.warnings.append(conflict)
    unit.observed = unit.observed._replace(seen=unit.observed.seen or unit.planned.initial)
    unit.take_off(Stage.DISPLACED, conflict, traffic.now)


def contested(unit: Unit, traffic: Traffic) -> list[int]:
    """The resources under a unit that is displaced or set aside. No other may take them."""
    if unit.stage is Stage.SET_ASIDE:
        return list(unit.planned.since)
    if not (unit.stage is Stage.DISPLACED and unit.observed.seen):
        return []
    state = traffic.area.tracks.shortened(unit.observed.seen.state)
    return initial_states.leg_of(unit, traffic, state).locked(state)
