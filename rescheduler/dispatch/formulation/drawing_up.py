"""Has a unit run up to a signal and stand there, where it would otherwise hang back.

A unit that is cut off draws up to the blockage, so that it is away soonest and leaves room behind.
One that is overdue draws up to its first signal, since it cannot be reported until it is let in.
"""

from typing import NamedTuple

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.paths import Action, Tree, VisitKind
from rescheduler.paths.options import Mark
from rescheduler.paths.steps import sections_of

# An overdue unit that is to wait outside for longer than this is drawn in.
LONGEST_OUTSIDE_S = 10


class Stand(NamedTuple):
    """Marks of a tree. Those `from_rest` start only from a stand, and the `barred` ones never.

    Each second until the unit passes one of the `urgent` marks costs as lateness does.
    """

    from_rest: tuple[int, ...] = ()
    barred: tuple[int, ...] = ()
    urgent: tuple[int, ...] = ()


def before_resource(tree: Tree, marks: tuple[int, ...], resource: int, traffic: Traffic) -> Stand:
    """The stand at the last signal before the moves with these marks take a resource."""
    early = tuple(m for m in marks if block_taking(tree.marks[m], resource, traffic))
    return Stand(marks, early if len(early) < len(marks) else ())


def block_taking(mark: Mark, resource: int, traffic: Traffic) -> int:
    """How many blocks a move takes before a resource. It could wait at the end of each."""
    lockers = set(traffic.area.tracks.lockers[resource])
    locked = ((*sections_of(block.steps), *block.overlap) for block in mark.blocks)
    return next((n for n, sections in enumerate(locked) if not lockers.isdisjoint(sections)), 0)


def at_first_signal(unit: Unit, tree: Tree, traffic: Traffic) -> Stand:
    """A unit that starts on a platform has only to be put there."""
    visit = unit.start.visit
    if unit.working.visits[visit].kind is not VisitKind.ENTRY:
        return Stand(urgent=tree.marks_of(Action.APPEAR, visit))
    entries, following = tree.marks_of(Action.DEPART, visit), traffic.area.tracks.following
    beyond = {step for m in entries for step in following[tree.marks[m].blocks[0].steps[-1]]}
    onward = (n for n, m in enumerate(tree.marks) if m.blocks and m.blocks[0].steps[0] in beyond)
    early = tuple(m for m in entries if len(tree.marks[m].blocks) > 1)
    return Stand(tuple(onward), early if len(early) < len(entries) else (), entries)


def draw_in_overdue(traffic: Traffic) -> bool:
    """Note each overdue unit that its path keeps outside. Returns whether there is a new one."""
    changed = False
    for unit in traffic.in_plan():
        if unit.observed.overdue_since and not unit.start.drawn_in and _hangs_back(unit, traffic):
            unit.start, changed = unit.start._replace(drawn_in=True), True
    return changed


def _hangs_back(unit: Unit, traffic: Traffic) -> bool:
    state, initial, trajectory = unit.state, unit.planned.initial, unit.current
    if not (state and initial and trajectory and trajectory.finished) or state.steps:
        return False
    return trajectory.begin > max(traffic.moment, initial.time) + LONGEST_OUTSIDE_S
