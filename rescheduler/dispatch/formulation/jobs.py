"""Puts each unit to the solver as a job, from the end of what it is committed to."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rescheduler.dispatch.formulation.costs import CostModel
from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.tracking.commitments import committed_locks
from rescheduler.dispatch.tracking.report_conflicts import contested
from rescheduler.paths import Action, Tree, VisitKind
from rescheduler.paths.kernels.growth import earliest_starts
from rescheduler.paths.steps import section_of
from rescheduler.solver.graph import FOREVER, GraphBuilder
from rescheduler.solver.problem import Hint, Job, Path, Span, Turns, open_marks


class Window(NamedTuple):
    """Moves with these marks start no earlier than a time. At FOREVER, they never do."""

    marks: tuple[int, ...]
    earliest: int


class Terms(NamedTuple):
    """All that a job is made from. While it stays the same, so does the job."""

    cost_model: CostModel | None
    published: frozenset[int]
    root: int
    start: int
    fixed: tuple[Span, ...]
    bans: tuple[Span, ...]
    windows: tuple[Window, ...]


def _nothing_left() -> Job:
    builder = GraphBuilder()
    builder.node(final=True)
    return Job("", builder.build(), open_marks(0), 0)


_THROUGH = _nothing_left()


class JobCache:
    """Each unit's last cost model and job. The solver keeps its work on a job that it knows."""

    def __init__(self, area: Area) -> None:
        self._area = area
        self._models: dict[str, CostModel] = {}
        self._jobs: dict[str, tuple[Terms, Job]] = {}

    def cost_model(self, unit: Unit) -> CostModel:
        working, tree = unit.working, unit.planned.tree
        assert tree is not None
        model = self._models.get(working.key)
        if model is None or model.tree is not tree or model.working is not working:
            model = self._models[working.key] = CostModel(self._area, working, tree, unit.due_times)
        return model

    def job(self, key: str, terms: Terms) -> Job:
        if key not in self._jobs or self._jobs[key][0] != terms:
            self._jobs[key] = terms, _job(key, terms)
        return self._jobs[key][1]

    def keep_only(self, units: Iterable[Unit]) -> None:
        for key in self._jobs.keys() - {unit.working.key for unit in units}:
            del self._jobs[key]
            self._models.pop(key, None)


class Jobs:
    """Makes the jobs of one draft."""

    def __init__(self, traffic: Traffic, cache: JobCache) -> None:
        self.traffic, self.cache = traffic, cache
        self.units = traffic.in_plan()
        self._locks = {unit: _root_locks(unit, traffic) for unit in self.units}
        self._owned = {resource for held in self._locks.values() for resource in held}
        self._bans = [Span(section, *times) for section, times in traffic.closures().items()]
        for unit in traffic.units.values():
            self._bans += [Span(r, traffic.now, FOREVER) for r in contested(unit, traffic)]

    def job(self, unit: Unit, windows: Iterable[Window]) -> Job:
        tree, traffic = unit.planned.tree, self.traffic
        # A root's locks are its own from the beginning of time, which covers earlier locks too.
        fixed = tuple(
            Span(lock.resource, lock.since, lock.until)
            for lock in committed_locks(unit, traffic.now)
            if lock.freed < unit.planned.committed and lock.resource not in self._owned
        )
        if tree is None or unit.state is None:
            terms = Terms(None, frozenset(), 0, unit.end, fixed, (), ())
        else:
            bans, retaken = self._barred(unit, tree)
            every = (*_earliest_windows(unit, tree), *retaken, *windows)
            model = self.cache.cost_model(unit)
            terms = Terms(model, unit.published.sections, *root_of(unit), fixed, bans, every)
        return self.cache.job(unit.working.key, terms)

    def soonest(self, unit: Unit, windows: Iterable[Window]) -> NDArray[np.int64]:
        """When the unit could pass each mark, if it were alone. FOREVER if it never could."""
        tree, traffic = unit.planned.tree, self.traffic
        assert tree is not None
        closed = [
            n
            for n, span in traffic.closures().items()
            if span[0] <= traffic.now and span[1] >= FOREVER
        ]
        earliest = self.cache.cost_model(unit).marks["earliest"].copy()
        shut = Window(taking(tree, traffic, closed), FOREVER)
        for marks, time in (*_earliest_windows(unit, tree), shut, *windows):
            earliest[list(marks)] = np.maximum(earliest[list(marks)], min(time, FOREVER))
        return earliest_starts(tree.graph.nodes, tree.graph.moves, earliest, *root_of(unit))

    def _barred(self, unit: Unit, tree: Tree) -> tuple[tuple[Span, ...], list[Window]]:
        """A unit may keep closed track that it has locked, but may not take it again or as a guest.

        Nor may it take track with a restriction that its tree lacks.
        """
        sections, held = len(self.traffic.area.tracks.names), self._locks[unit]
        bans, retaken = [], []
        for ban in self._bans:
            if ban.resource in held or ban.resource in tree.legs[-1].shared:
                marks = taking(tree, self.traffic, [ban.resource])
                retaken.append(Window(marks, ban.end + self.traffic.area.tracks.lead_s))
            elif ban.resource in tree.sections or ban.resource >= sections:
                bans.append(ban)
        if unheeded := self.traffic.unheeded(unit):
            retaken.append(Window(tuple(tree.marks_onto(unheeded)), FOREVER))
        return tuple(bans), retaken


def root_of(unit: Unit) -> tuple[int, int]:
    """The node at the end of the unit's commitments, and when it is there."""
    initial, tree, trajectory = unit.planned.initial, unit.planned.tree, unit.planned.trajectory
    assert initial is not None
    if not (unit.planned.committed and tree and trajectory):
        return 0, max(initial.time, initial.ready)
    last = unit.planned.committed - 1
    move = tree.graph.moves[trajectory.moves[last]]
    return int(move["head"]), int(trajectory.starts[last] + move["duration"])


def hint(unit: Unit, now: int) -> Hint:
    """The rest of the unit's path or, if it has a new tree, its places in the order of trains."""
    if (trajectory := unit.planned.trajectory) is None:
        return None
    if unit.needs_path:
        resources, since, until = trajectory.spans.T
        return Turns(resources[until > now], since[until > now]) if trajectory.finished else None
    rest = slice(unit.planned.committed, None)
    return Path(trajectory.moves[rest], trajectory.starts[rest], finished=trajectory.finished)


def can_wait(unit: Unit, action: Action, visit: int) -> bool:
    """Whether the unit can still be made to wait before it does something."""
    state, tree = unit.state, unit.planned.tree
    if state is None or tree is None:
        return False
    if not state.steps or state.standing == 1:
        return True
    leg, place = tree.legs[state.visit], unit.schedule.itinerary.visits[visit]
    if visit < state.visit:
        return False
    if visit > leg.last or (place.kind is VisitKind.STOP and action is not Action.ARRIVE):
        return True
    return all(section_of(step) not in place.sections for step in leg.ahead(state))


def _earliest_windows(unit: Unit, tree: Tree) -> Iterable[Window]:
    """A train that is too near to be late for its arrival is late for what follows."""
    visits = unit.schedule.itinerary.visits
    for (action, visit), earliest in unit.schedule.earliest_times.items():
        if visit >= len(visits):
            continue
        if can_wait(unit, action, visit):
            yield Window(tree.marks_of(action, visit), earliest.time)
        elif action is Action.ARRIVE and can_wait(unit, Action.DEPART, visit):
            yield Window(tree.marks_of(Action.DEPART, visit), earliest.time + visits[visit].dwell_s)


def _root_locks(unit: Unit, traffic: Traffic) -> set[int]:
    if unit.needs_path:
        return set(unit.planned.since)
    return {
        h.resource for h in committed_locks(unit, traffic.now) if h.freed >= unit.planned.committed
    }


def taking(tree: Tree, traffic: Traffic, resources: Iterable[int]) -> tuple[int, ...]:
    """The marks of the moves that take any of the resources. A split takes nothing."""
    marks = tree.marks_onto({n for r in resources for n in traffic.area.tracks.lockers[r]})
    return tuple(m for m in marks if tree.marks[m].towards or not tree.legs[0].shared)


def _job(key: str, terms: Terms) -> Job:
    cost_model = terms.cost_model
    if cost_model is None:
        return Job(key, _THROUGH.graph, _THROUGH.marks, terms.start, fixed=terms.fixed)
    marks = cost_model.marks.copy()
    marks["cost"] += cost_model.change_costs(terms.published)
    for numbers, earliest in terms.windows:
        chosen = list(numbers)
        if earliest >= FOREVER:
            marks["latest"][chosen] = -FOREVER
        else:
            marks["earliest"][chosen] = np.maximum(marks["earliest"][chosen], earliest)
    graph, lateness, stay = cost_model.tree.graph, cost_model.lateness, cost_model.stay
    return Job(key, graph, marks, terms.start, terms.root, lateness, terms.fixed, terms.bans, stay)
