"""Settles who has the track where a new footing contradicts what was presumed of another unit."""

from enum import IntEnum

from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.trajectory import TrainState
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.tracking import initial_states
from rescheduler.dispatch.tracking.commitments import committed_holds
from rescheduler.paths import TrackState
from rescheduler.paths.tracks import EPSILON_M

# A train that is in the way of a newer report has run on, if its plan has it clear this soon.
RUN_ON_S = 60
# No unit gives way more often than this for one plan.
MOST_RETREATS = 40


class ClaimStrength(IntEnum):
    """How good a unit's claim to a resource is."""

    NOT_YET = 0
    LAPSED = 1
    LOCKED = 2
    PRESUMED_ON = 3
    CANNOT_STOP = 4
    REPORTED_ON = 5


def settle(board: Traffic) -> None:
    """Pull back the weaker of any two claims, until no resource is claimed twice."""
    retreats: dict[Unit, int] = {}
    while dispute := _dispute(board):
        resource, *units = dispute
        loser, winner = sorted(units, key=lambda unit: _claim(unit, board, resource))
        retreats[loser] = retreats.get(loser, 0) + 1
        if retreats[loser] > MOST_RETREATS or not _give_way(loser, winner, board, resource):
            _displace(loser, winner, board, resource)


def _dispute(board: Traffic) -> tuple[int, Unit, Unit] | None:
    """Units that keep their courses agree with each other, so one of the two is loose."""
    units = board.planned()
    owners: dict[int, Unit] = {}
    for unit in units:
        for resource in unit.since if unit.loose else ():
            if owners.setdefault(resource, unit) is not unit:
                return resource, owners[resource], unit
    for unit in units if owners else ():
        for hold in committed_holds(unit, board.now):
            if hold.resource in owners:
                return hold.resource, owners[hold.resource], unit
    return None


def _locate(board: Traffic, state: TrackState, resource: int) -> tuple[int, float] | None:
    """The first of a state's steps that locks a resource, and how far ahead of the head it is."""
    tracks = board.area.tracks
    for index, (step, end) in enumerate(zip(state.steps, tracks.ends(state.steps), strict=True)):
        if resource in tracks.resources[step >> 1]:
            ahead_m = end - tracks.length_m[step] - state.head_m
            return index, ahead_m if index > initial_states.head_index(tracks, state) else -1.0
    return None


def _claim(unit: Unit, board: Traffic, resource: int) -> tuple[ClaimStrength, int, bool]:
    """Of two equal titles, the newer report wins, and then the unit that keeps its course."""
    seen = unit.seen
    rest = seen.time if seen else 0, not unit.loose
    footing = initial_states.presumed_footing(unit, board)
    found = _locate(board, footing.state, resource) if footing else (0, -1.0)
    if found is None:
        return ClaimStrength.NOT_YET, *rest
    if seen and (reported := _locate(board, seen.state, resource)):
        dynamics = initial_states.leg_of(unit, board, seen.state).dynamics
        if reported[1] < 0:
            return ClaimStrength.REPORTED_ON, *rest
        if reported[1] + EPSILON_M < dynamics.braking_m(seen.speed_mps):
            return ClaimStrength.CANNOT_STOP, *rest
    if found[1] < 0:
        return ClaimStrength.PRESUMED_ON, *rest
    return ClaimStrength.LOCKED if resource in initial_states.live_locks(
        unit, board
    ) else ClaimStrength.LAPSED, *rest


def _give_way(unit: Unit, winner: Unit, board: Traffic, resource: int) -> bool:
    """Returns false if the unit's own report leaves it nowhere else to be."""
    footing = initial_states.presumed_footing(unit, board)
    if footing is None:
        initial_states.take_off(unit, board, withdrawn="it is taken to have left")
        return True
    found = _locate(board, footing.state, resource)
    if found is None:
        initial_states.cut(unit, board)
        return True
    reported = _locate(board, unit.seen.state, resource) if unit.seen else None
    if found[1] < 0 and reported and reported[1] < 0:
        return _run_on(unit, winner, board, resource)
    back = footing if found[1] >= 0 else _before(unit, board, resource) or unit.seen
    unit.note = f"{winner.name} has {board.area.tracks.resource_names[resource]}"
    if back is None:
        initial_states.start_over(unit, board, board.moment)
    else:
        short = _short_of(board, back, resource)
        initial_states.put(unit, board, short._replace(time=max(board.moment, footing.time)))
    return True


def _short_of(board: Traffic, footing: TrainState, resource: int) -> TrainState:
    """The footing with its authority ended before a resource, at a signal if one lies between."""
    tracks, state = board.area.tracks, footing.state
    if (found := _locate(board, state, resource)) is None:
        return footing
    ahead = range(initial_states.head_index(tracks, state), found[0])
    last = max((n for n in ahead if state.steps[n] in tracks.signals), default=found[0] - 1)
    return footing._replace(state=state._replace(steps=state.steps[: last + 1]))


def _before(unit: Unit, board: Traffic, resource: int) -> TrainState | None:
    """The unit at the last signal before a resource, or else just short of it, on its course."""
    tracks = board.area.tracks
    floor = unit.place if unit.place and not unit.loose else (0, 0)
    for number, way in reversed(list(enumerate(unit.course.ways if unit.course else ()))):
        if way.points[0].arrival > board.moment:
            continue
        index = next(
            (n for n, s in enumerate(way.steps) if resource in tracks.resources[s >> 1]), 0
        )
        places = [
            n
            for n in range(index)
            if way.ends[n] >= way.distances[0] - EPSILON_M and (number, n) >= floor
        ]
        if places:
            last = max((n for n in places if way.steps[n] in tracks.signals), default=places[-1])
            point = way.point_before(way.ends[last])
            state = way.state(point, way.ends[last], -float("inf"))
            return TrainState(state, 0.0, board.moment, way.points[point].ready * state.standing)
    return None


def _run_on(unit: Unit, winner: Unit, board: Traffic, resource: int) -> bool:
    """A moving train whose report is the older one is taken to have cleared the resource."""
    if not (unit.seen and winner.seen and unit.course and unit.seen.speed_mps):
        return False
    head = unit.seen.state.steps[initial_states.head_index(board.area.tracks, unit.seen.state)]
    older_s = winner.seen.time - unit.seen.time
    if head >> 1 == resource and older_s <= board.area.settings.tolerance_s:
        return False
    holds = (h for h in unit.course.holds if h.resource == resource and h.since < board.moment)
    cleared = max((hold.until for hold in holds), default=None)
    if cleared is None or cleared > board.now + RUN_ON_S:
        return False
    footing = unit.course.footing_at(cleared, min(cleared, board.moment))
    if footing is None:
        initial_states.take_off(unit, board, withdrawn="it is taken to have left")
        return True
    unit.seen = footing._replace(time=unit.seen.time)
    unit.note = f"{winner.name} is reported behind it"
    initial_states.put(unit, board, footing._replace(time=board.moment), known=True)
    return True


def _displace(unit: Unit, winner: Unit, board: Traffic, resource: int) -> None:
    """The two cannot both be right. The loser is held, and looked at again with every plan."""
    name = board.area.tracks.resource_names[resource]
    conflict = f"reports conflict: {unit.name} and {winner.name} cannot both be on {name}"
    board.warnings.append(conflict)
    seen = unit.seen or unit.footing
    initial_states.take_off(unit, board, held=conflict)
    unit.seen, unit.displaced = seen, True


def contested(unit: Unit, board: Traffic) -> list[int]:
    """The resources under a displaced unit. No other may take them."""
    if not (unit.displaced and unit.seen):
        return []
    state = initial_states.shortened(board.area.tracks, unit.seen.state, 0)
    return initial_states.leg_of(unit, board, state).held(state)
