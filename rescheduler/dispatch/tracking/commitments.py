"""What a new plan may not change: the past, the routes that are locked, and what they imply."""

import numpy as np

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import BEFORE_ANY_MOVE, BlockingTime
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.tracking import initial_states
from rescheduler.paths.steps import sections_of
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.problem import Span


def commit_begun(unit: Unit, moment: int) -> None:
    """Commit the moves that start, or whose routes are set, before a moment."""
    trajectory, tree, moves = unit.current, unit.planned.tree, 0
    if trajectory and tree is None:
        moves = FOREVER
    elif trajectory and tree and min([trajectory.begin, *trajectory.starts[:1]]) < moment:
        set_at = trajectory.starts - tree.graph.moves["lead"][trajectory.moves]
        moves = int(np.flatnonzero(set_at < moment).max(initial=-1)) + 1
    unit.commit(moves)


def commit(traffic: Traffic) -> None:
    """A move may take a lock some seconds from now. Whoever has it first is committed to free it.

    So at the end of their commitments no two units lock one resource, and all can stop and stay.
    """
    units = [unit for unit in traffic.in_plan() if unit.current]
    grown = True
    while grown:
        coming: dict[int, int] = {}
        for unit in units:
            for lock in committed_locks(unit, traffic.moment):
                if lock.since >= traffic.moment:
                    coming[lock.resource] = max(lock.since, coming.get(lock.resource, 0))
        grown, last = False, max(coming.values(), default=-FOREVER)
        for unit in units:
            for lock in unit.current.locks if unit.current and unit.current.begin < last else ():
                wanted = lock.until <= coming.get(lock.resource, 0)
                if wanted and lock.freed >= unit.planned.committed:
                    unit.commit(lock.freed + 1)
                    grown = True
    release_from_closures(traffic)


def release_from_closures(traffic: Traffic) -> bool:
    """Plan afresh each unit that is committed to a lock on closed track, but has not taken it.

    The solver holds such a lock to be the unit's already, so a new path may keep it too long.
    """
    aside = (unit for unit in traffic.units.values() if unit.stage is Stage.SET_ASIDE)
    closures = traffic.closures() + [Span(r, 0, FOREVER) for u in aside for r in u.planned.since]
    released = False
    for unit in traffic.in_plan() if closures else ():
        locks = committed_locks(unit, traffic.now)
        bound = any(_breaks(lock, closures, traffic.moment) for lock in locks)
        if (bound or unit.needs_path) and _appears_on_closed_track(unit, closures, traffic):
            initial_states.restart_outside(unit, traffic)
        elif bound or _runs_into_closed_overlap(unit, closures, traffic):
            initial_states.replan_from_here(unit, traffic)
        else:
            continue
        released = True
    return released


def _appears_on_closed_track(unit: Unit, closures: list[Span], traffic: Traffic) -> bool:
    """A unit's route may be set some seconds before it is put on its first platform."""
    initial = None if unit.observed.seen else initial_states.presumed_state(unit, traffic)
    if initial is None or not initial.state.standing or initial.time <= traffic.moment:
        return False
    under = sections_of(traffic.area.tracks.shortened(initial.state).steps)
    return any(section in under and initial.time < end for section, _, end in closures)


def _runs_into_closed_overlap(unit: Unit, closures: list[Span], traffic: Traffic) -> bool:
    """Whether it is committed to a route, not yet set, over closed track that it has as overlap."""
    if not (traffic.area.tracks.overlaps and unit.current and (state := unit.state)):
        return False
    now = initial_states.presumed_state(unit, traffic)
    if now is None or not now.state.steps:
        return False
    overlap = traffic.area.tracks.overlaps.get(now.state.steps[-1], ())
    closed = {section for section, begin, end in closures if begin <= traffic.moment < end}
    routed = set(sections_of(state.steps)).difference(sections_of(now.state.steps))
    return not routed.isdisjoint(closed.intersection(overlap))


def committed_locks(unit: Unit, after: int) -> list[BlockingTime]:
    """The locks that the unit has or is committed to take, and that last beyond a time."""
    trajectory, committed = unit.current, unit.planned.committed
    if trajectory is None or not (committed or unit.planned.since):
        return []
    return [lock for lock in trajectory.locks if lock.taken < committed and lock.until > after]


def _breaks(lock: BlockingTime, closures: list[Span], moment: int) -> bool:
    """Whether a lock that is not yet taken would fall on a closure."""
    own = (closure for closure in closures if closure.resource == lock.resource)
    ahead = lock.taken != BEFORE_ANY_MOVE and moment <= lock.since
    return ahead and any(lock.since < end and begin < lock.until for _, begin, end in own)
