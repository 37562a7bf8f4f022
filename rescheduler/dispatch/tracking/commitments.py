"""What a new plan may not change: the past, the routes that are locked, and what they imply."""

import numpy as np

from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.trajectory import BlockingTime
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.tracking import initial_states
from rescheduler.solver.graph import FOREVER


def commit_begun(unit: Unit, moment: int) -> None:
    """Commit the moves that start, or whose routes are set, before a moment."""
    course, tree = unit.course, unit.tree
    unit.committed = FOREVER if course and tree is None and not unit.loose else 0
    if course is None or tree is None or unit.loose or not len(course.moves):
        return
    if min(course.begin, course.starts[0]) < moment:
        begun = np.flatnonzero(course.starts - tree.graph.moves["lead"][course.moves] < moment)
        unit.committed = int(begun[-1]) + 1 if len(begun) else 0


def commit(board: Traffic) -> None:
    """A move may take a lock some seconds from now. Whoever has it first is committed to free it.

    So at the end of their commitments no two units hold one resource, and all can stop and stay.
    """
    units = [unit for unit in board.planned() if unit.course and not unit.loose]
    closures = board.closures()
    grown = True
    while grown:
        coming: dict[int, int] = {}
        for unit in units:
            for hold in committed_holds(unit, board.moment):
                if hold.since >= board.moment:
                    coming[hold.resource] = max(hold.since, coming.get(hold.resource, 0))
        grown, last = False, max(coming.values(), default=-FOREVER)
        for unit in units:
            for hold in unit.course.holds if unit.course and unit.course.begin < last else ():
                if hold.freed >= unit.committed and hold.until <= coming.get(hold.resource, 0):
                    unit.committed, grown = hold.freed + 1, True
    for unit in units if closures else ():
        if any(_breaks(hold, closures, board.moment) for hold in committed_holds(unit, board.now)):
            initial_states.cut(unit, board)


def committed_holds(unit: Unit, after: int) -> list[BlockingTime]:
    """The locks that the unit has or is committed to take, and that last beyond a time."""
    if unit.course is None or unit.loose or not (unit.committed or unit.since):
        return []
    return [h for h in unit.course.holds if h.taken < unit.committed and h.until > after]


def _breaks(hold: BlockingTime, closures: dict[int, tuple[int, int]], moment: int) -> bool:
    """Whether a lock that is not yet taken would fall on a closure."""
    since, until = closures.get(hold.resource, (FOREVER, FOREVER))
    return moment <= hold.since < until and since < hold.until
