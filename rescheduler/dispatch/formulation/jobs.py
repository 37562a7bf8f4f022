"""Puts each unit to the solver as a job, from the end of what it is committed to."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rescheduler.dispatch.formulation.costs import CostModel, dues_of
from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.tracking.commitments import committed_holds
from rescheduler.dispatch.tracking.report_conflicts import contested
from rescheduler.paths import Action, Tree, VisitKind
from rescheduler.paths.kernels.growth import earliest_starts
from rescheduler.solver.graph import FOREVER, GraphBuilder
from rescheduler.solver.problem import Hint, Job, Path, Span, Turns, open_marks


class Window(NamedTuple):
    """Moves with these marks start no earlier than a time. At FOREVER, they never do."""

    marks: tuple[int, ...]
    earliest: int


class Terms(NamedTuple):
    """All that a job is made from. While it stays the same, so does the job."""

    pricing: CostModel | None
    published: frozenset[int]
    root: int
    start: int
    fixed: tuple[Span, ...]
    bans: tuple[Span, ...]
    windows: tuple[Window, ...]


class Offer(NamedTuple):
    terms: Terms
    job: Job


def _nothing_left() -> Job:
    builder = GraphBuilder()
    builder.node(final=True)
    return Job("", builder.build(), open_marks(0), 0)


_THROUGH = _nothing_left()


class Jobs:
    """Makes the jobs of one draft."""

    def __init__(self, board: Traffic) -> None:
        self.board = board
        self.units = board.planned()
        self._holds = {unit: _root_holds(unit, board) for unit in self.units}
        self._owned = {resource for held in self._holds.values() for resource in held}
        self._bans = [Span(section, *times) for section, times in board.closures().items()]
        for unit in board.units.values():
            self._bans += [Span(r, board.now, FOREVER) for r in contested(unit, board)]

    def job(self, unit: Unit, windows: Iterable[Window]) -> Job:
        tree, board = unit.tree, self.board
        # A root's holds are its own from the beginning of time, which covers earlier locks too.
        fixed = tuple(
            Span(hold.resource, hold.since, hold.until)
            for hold in committed_holds(unit, board.now)
            if hold.freed < unit.committed and hold.resource not in self._owned
        )
        if tree is None or unit.state is None:
            terms = Terms(None, frozenset(), 0, unit.end, fixed, (), ())
        else:
            bans, retaken = self._barred(unit, tree)
            every = (*_bounds(unit, tree), *retaken, *windows)
            terms = Terms(priced(unit, board), unit.published, *root_of(unit), fixed, bans, every)
        if unit.offer is None or unit.offer.terms != terms:
            unit.offer = Offer(terms, _job(unit.working.key, terms))
        return unit.offer.job

    def soonest(self, unit: Unit, windows: Iterable[Window]) -> NDArray[np.int64]:
        """When the unit could pass each mark, if it were alone. FOREVER if it never could."""
        tree, board = unit.tree, self.board
        assert tree is not None
        closed = [
            n for n, span in board.closures().items() if span[0] <= board.now and span[1] >= FOREVER
        ]
        earliest = priced(unit, board).marks["earliest"].copy()
        shut = Window(taking(tree, board, closed), FOREVER)
        for marks, time in (*_bounds(unit, tree), shut, *windows):
            earliest[list(marks)] = np.maximum(earliest[list(marks)], min(time, FOREVER))
        return earliest_starts(tree.graph.nodes, tree.graph.moves, earliest, *root_of(unit))

    def _barred(self, unit: Unit, tree: Tree) -> tuple[tuple[Span, ...], list[Window]]:
        """A unit may keep closed track that it holds, but may not take it again or as a guest.

        Nor may it take track with a restriction that its tree lacks.
        """
        sections, held = len(self.board.area.tracks.names), self._holds[unit]
        bans, retaken = [], []
        for ban in self._bans:
            if ban.resource in held or ban.resource in tree.legs[-1].shared:
                marks = taking(tree, self.board, [ban.resource])
                retaken.append(Window(marks, ban.end + self.board.area.tracks.lead_s))
            elif ban.resource in tree.sections or ban.resource >= sections:
                bans.append(ban)
        if unheeded := self.board.unheeded(unit):
            retaken.append(Window(tuple(tree.marks_onto(unheeded)), FOREVER))
        return tuple(bans), retaken


def priced(unit: Unit, board: Traffic) -> CostModel:
    assert unit.tree is not None
    if unit.dues is None:
        unit.dues = dues_of(board.area, unit.working)
    if unit.pricing is None or unit.pricing.tree is not unit.tree:
        unit.pricing = CostModel(board.area, unit.working, unit.tree, unit.dues)
    return unit.pricing


def root_of(unit: Unit) -> tuple[int, int]:
    """The node at the end of the unit's commitments, and when it is there."""
    assert unit.footing is not None
    if not (unit.committed and unit.tree and unit.course):
        return 0, max(unit.footing.time, unit.footing.ready)
    move = unit.tree.graph.moves[unit.course.moves[unit.committed - 1]]
    return int(move["head"]), int(unit.course.starts[unit.committed - 1] + move["duration"])


def hint(unit: Unit, now: int) -> Hint:
    """The rest of the unit's course or, if it has a new tree, the turns that it had."""
    if unit.course is None:
        return None
    if unit.loose:
        resources, since, until = unit.course.spans.T
        return Turns(resources[until > now], since[until > now]) if unit.course.finished else None
    rest = slice(unit.committed, None)
    return Path(unit.course.moves[rest], unit.course.starts[rest], finished=unit.course.finished)


def can_wait(unit: Unit, act: Action, visit: int) -> bool:
    """Whether the unit can still be made to wait before it does something."""
    state, tree = unit.state, unit.tree
    if state is None or tree is None:
        return False
    if not state.steps or state.standing == 1:
        return True
    leg, place = tree.legs[state.visit], unit.brief.itinerary.visits[visit]
    if visit < state.visit:
        return False
    if visit > leg.last or (place.kind is VisitKind.STOP and act is not Action.ARRIVE):
        return True
    return all(step >> 1 not in place.sections for step in leg.ahead(state))


def _bounds(unit: Unit, tree: Tree) -> Iterable[Window]:
    """A train that is too near to be late for its arrival is late for what follows."""
    visits = unit.brief.itinerary.visits
    for (act, visit), bound in unit.brief.bounds.items():
        if visit >= len(visits):
            continue
        if can_wait(unit, act, visit):
            yield Window(tree.marks_of(act, visit), bound.time)
        elif act is Action.ARRIVE and can_wait(unit, Action.DEPART, visit):
            yield Window(tree.marks_of(Action.DEPART, visit), bound.time + visits[visit].dwell_s)


def _root_holds(unit: Unit, board: Traffic) -> set[int]:
    if unit.loose:
        return set(unit.since)
    return {h.resource for h in committed_holds(unit, board.now) if h.freed >= unit.committed}


def taking(tree: Tree, board: Traffic, resources: Iterable[int]) -> tuple[int, ...]:
    """The marks of the moves that take any of the resources. A split takes nothing."""
    marks = tree.marks_onto({n for r in resources for n in board.area.tracks.lockers[r]})
    return tuple(m for m in marks if tree.marks[m].towards or not tree.legs[0].shared)


def _job(key: str, terms: Terms) -> Job:
    pricing = terms.pricing
    if pricing is None:
        return Job(key, _THROUGH.graph, _THROUGH.marks, terms.start, fixed=terms.fixed)
    marks = pricing.marks.copy()
    marks["cost"] += pricing.change_costs(terms.published)
    for numbers, earliest in terms.windows:
        chosen = list(numbers)
        if earliest >= FOREVER:
            marks["latest"][chosen] = -FOREVER
        else:
            marks["earliest"][chosen] = np.maximum(marks["earliest"][chosen], earliest)
    graph, lateness = pricing.tree.graph, pricing.lateness
    return Job(
        key, graph, marks, terms.start, terms.root, lateness, terms.fixed, terms.bans, pricing.stay
    )
