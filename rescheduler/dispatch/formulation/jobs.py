"""Puts each unit to the solver as a job, from the end of what it is committed to."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rescheduler.dispatch.formulation.blockages import Blockages
from rescheduler.dispatch.formulation.costs import CostModel, change_price_s
from rescheduler.dispatch.formulation.drawing_up import Stand, at_first_signal, before_resource
from rescheduler.dispatch.formulation.holding_back import published_turns
from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.tracking.commitments import committed_locks
from rescheduler.dispatch.tracking.overstays import presumed_delay_s
from rescheduler.paths import Action, Tree, VisitKind
from rescheduler.paths.kernels.growth import earliest_starts
from rescheduler.paths.steps import section_of
from rescheduler.solver.graph import FOREVER, Graph, GraphBuilder, Records
from rescheduler.solver.problem import Hint, Job, Lateness, Path, Span, Turns, open_marks

GRAPHS_KEPT = 128
# Presumed lateness of so many seconds costs so much more: just enough that none is chosen idly.
TOKEN_COSTS = (3, 1), (8, 1), (15, 2), (30, 2), (60, 3), (120, 4), (200, 5)


class Window(NamedTuple):
    """Moves with these marks start no earlier than a time. At FOREVER, they never do."""

    marks: tuple[int, ...]
    earliest: int


class Terms(NamedTuple):
    """All that a job is made from. While it stays the same, so does the job.

    Being up to `presumed_s` later than the unit could be is all but free.
    """

    cost_model: CostModel | None
    published: frozenset[int]
    root: int
    start: int
    fixed: tuple[Span, ...]
    bans: tuple[Span, ...]
    windows: tuple[Window, ...]
    stand: Stand = Stand()
    presumed_s: int = 0
    change_price_s: int = 0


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
        self.blockages = Blockages(traffic)

    def find_cut_off(self) -> None:
        """Note the units that could not reach their ends even if they were alone."""
        for unit in self.units if self.blockages.lasting else ():
            if (tree := unit.planned.tree) and unit.state and not unit.held:
                ends = list(tree.marks_of(Action.ARRIVE, len(tree.legs) - 1))
                if self.soonest(unit, ())[ends].min(initial=FOREVER) >= FOREVER:
                    self.blockages.cut_off.add(unit)

    def job(self, unit: Unit, windows: Iterable[Window]) -> Job:
        tree, traffic = unit.planned.tree, self.traffic
        # A root's locks are its own from the beginning of time, which covers earlier locks too.
        fixed = tuple(
            Span(lock.resource, lock.since, lock.until)
            for lock in committed_locks(unit, traffic.now)
            if lock.freed < unit.planned.committed and lock.resource not in self._owned
        )
        if unit.stage is Stage.HALTED:  # Its locks are among the bans.
            terms = Terms(None, frozenset(), 0, traffic.now, (), (), ())
        elif tree is None or unit.state is None:
            terms = Terms(None, frozenset(), 0, unit.end, fixed, (), ())
        else:
            bans, retaken = self._barred(unit, tree)
            every = (*earliest_windows(unit, tree), *retaken, *windows)
            every += self._holding_back(unit, tree) if unit in traffic.held_back else ()
            model = self.cache.cost_model(unit)
            terms = Terms(model, unit.published.sections, *root_of(unit), fixed, bans, every)
            terms = terms._replace(
                stand=self._stand(unit, tree),
                presumed_s=presumed_delay_s(unit),
                change_price_s=change_price_s(unit, traffic),
            )
        return self.cache.job(unit.working.key, terms)

    def soonest(self, unit: Unit, windows: Iterable[Window]) -> NDArray[np.int64]:
        """When the unit could pass each mark, if it were alone. FOREVER if it never could."""
        tree, traffic = unit.planned.tree, self.traffic
        assert tree is not None
        earliest = self.cache.cost_model(unit).marks["earliest"].copy()

        def passed(further: Iterable[Window]) -> NDArray[np.int64]:
            return first_passings(tree, earliest, further, *root_of(unit))

        times = passed((*earliest_windows(unit, tree), *windows))
        if unit in self.blockages.cut_off or not self.blockages.lasting:
            return times
        return passed(
            Window(
                tuple(m for m in taking(tree, traffic, [resource]) if times[m] >= begin), FOREVER
            )
            for resource, begin, _ in self.blockages.lasting
        )

    def retaken_closures(self) -> list[tuple[Unit, Window]]:
        """A window for each path that takes again, during a closure to come, what it holds now."""
        found = []
        for unit in self.units:
            tree, own = unit.planned.tree, self._locks[unit]
            for resource, begin, end in self.blockages.bans_on(unit) if tree else ():
                locks = unit.current.locks if unit.current and resource in own else ()
                for lock in (k for k in locks if k.taken >= unit.planned.committed):
                    if (
                        tree
                        and lock.resource == resource
                        and begin < lock.until
                        and lock.since < end
                    ):
                        marks = taking(tree, self.traffic, [resource])
                        later = tuple(
                            m for m in marks if not 0 < tree.marks[m].towards < lock.visits[0]
                        )
                        found.append((unit, Window(later, end + self.traffic.area.tracks.lead_s)))
        return found

    def _holding_back(self, unit: Unit, tree: Tree) -> tuple[Window, ...]:
        """One on the track that is cut off keeps its presumed way on, or it would not run up."""
        turns, ahead = published_turns(unit), tree.sections - self._locks[unit]
        if self._locks[unit] and unit in self.blockages.cut_off:
            ahead = ahead.intersection(turns)
        return tuple(Window(tuple(tree.marks_onto({n})), turns.get(n, FOREVER)) for n in ahead)

    def _stand(self, unit: Unit, tree: Tree) -> Stand:
        if unit.planned.stands_before and self.blockages.cut_off:
            resource, visit = unit.planned.stands_before
            marks = taking(tree, self.traffic, [resource])
            own = tuple(mark for mark in marks if tree.marks[mark].towards == visit)
            return before_resource(tree, own, resource, self.traffic)
        return at_first_signal(unit, tree, self.traffic) if unit.drawn_in else Stand()

    def _barred(self, unit: Unit, tree: Tree) -> tuple[tuple[Span, ...], list[Window]]:
        """A unit may keep closed track that it has locked, but may not take it again or as a guest.

        Nor may it take track with a restriction that its tree lacks.
        """
        sections, held = len(self.traffic.area.tracks.names), self._locks[unit]
        bans, retaken = [], []
        for ban in self.blockages.bans_on(unit):
            guest = ban.resource in tree.legs[-1].shared
            if (guest or ban.resource in held) and ban.begin <= self.traffic.moment:
                marks = taking(tree, self.traffic, [ban.resource])
                retaken.append(Window(marks, ban.end + self.traffic.area.tracks.lead_s))
            elif ban.resource not in held and (
                ban.resource in tree.sections or ban.resource >= sections
            ):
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


def first_passings(
    tree: Tree, earliest: NDArray[np.int64], windows: Iterable[Window], root: int, start: int
) -> NDArray[np.int64]:
    """When a lone unit could pass each mark. The windows are added to the `earliest` times."""
    for marks, time in windows:
        earliest[list(marks)] = np.maximum(earliest[list(marks)], min(time, FOREVER))
    return earliest_starts(tree.graph.nodes, tree.graph.moves, earliest, root, start)


def hint(unit: Unit, now: int) -> Hint:
    """The rest of the unit's path or, if that no longer holds, its places in the running order."""
    trajectory = unit.planned.presumed or unit.planned.trajectory
    if trajectory is None or unit.stage is Stage.HALTED:
        return None
    if unit.needs_path or unit.planned.presumed:
        resources, since, until = trajectory.spans.T
        return Turns(resources[until > now], since[until > now])
    rest = slice(unit.planned.committed, None)
    return Path(trajectory.moves[rest], trajectory.starts[rest], finished=trajectory.finished)


def cost_of(job: Job, path: Path) -> int:
    """What a path would cost a job, whether or not it is still allowed."""
    marks = job.graph.moves["mark"][path.moves]
    starts = dict(zip(marks.tolist(), path.starts.tolist(), strict=True))
    late = sum(
        (starts[mark] - due) * rate + step
        for mark, due, rate, step in job.lateness
        if starts.get(mark, -FOREVER) >= due
    )
    prices = job.marks["cost"][marks[(marks >= 0) & (marks < len(job.marks))]]
    return late + int(prices.sum()) + (0 if path.finished else job.stay or 0)


def can_wait(unit: Unit, action: Action, visit: int) -> bool:
    """Whether the unit can still be made to wait before it does something."""
    state, tree = unit.state, unit.planned.tree
    if state is None or tree is None:
        return False
    if not state.steps or state.standing == 1:
        return True
    leg, place = tree.legs[state.visit], unit.schedule.unpinned.visits[visit]
    if visit < state.visit:
        return False
    if visit > leg.last or (place.kind is VisitKind.STOP and action is not Action.ARRIVE):
        return True
    return all(section_of(step) not in place.sections for step in leg.ahead(state))


def earliest_windows(unit: Unit, tree: Tree) -> Iterable[Window]:
    """A train that is too near to be late for its arrival is late for what follows."""
    visits = unit.schedule.itinerary.visits
    for (action, visit), earliest in unit.schedule.earliest_times.items():
        if visit >= len(visits):
            continue
        at_exit = earliest.firm and visits[visit].kind is VisitKind.EXIT
        if can_wait(unit, action, visit) or (at_exit and can_stand(unit, action, visit)):
            yield Window(tree.marks_of(action, visit), earliest.time)
        elif action is Action.ARRIVE and can_wait(unit, Action.DEPART, visit):
            yield Window(tree.marks_of(Action.DEPART, visit), earliest.time + visits[visit].dwell_s)


def can_stand(unit: Unit, action: Action, visit: int) -> bool:
    """Whether a unit whose route is set to a place stands, or can, before it passes or leaves."""
    if (tree := unit.planned.tree) is None or unit.state is None:
        return False
    nodes, moves, leaving = tree.graph.nodes, tree.graph.moves, tree.marks_of(action, visit)
    reached = [root_of(unit)[0]]
    for node in reached:
        onward = moves[nodes["first_move"][node] : nodes["end_move"][node]]
        if len(onward) and nodes["waits"][node]:
            return True
        heads = onward["head"][~np.isin(onward["mark"], leaving)]
        reached += set(heads.tolist()).difference(reached)
    return False


def _root_locks(unit: Unit, traffic: Traffic) -> set[int]:
    if unit.needs_path:
        return set(unit.planned.since)
    return {
        h.resource for h in committed_locks(unit, traffic.now) if h.freed >= unit.planned.committed
    }


def taking(tree: Tree, traffic: Traffic, resources: Iterable[int]) -> tuple[int, ...]:
    """The marks of the moves that take any of the resources. A split takes nothing."""
    marks = tree.marks_onto({n for r in resources for n in traffic.area.tracks.lockers[r]})
    splits = not tree.legs[0].shared.isdisjoint(tree.labelled.get((Action.APPEAR, 0), ()))
    return tuple(m for m in marks if tree.marks[m].towards or not splits)


def _job(key: str, terms: Terms) -> Job:
    cost_model = terms.cost_model
    if cost_model is None:
        return Job(key, _THROUGH.graph, _THROUGH.marks, terms.start, fixed=terms.fixed)
    marks = cost_model.marks.copy()
    marks["cost"] += cost_model.change_costs(terms.published, terms.change_price_s)
    for numbers, earliest in (*terms.windows, Window(terms.stand.barred, FOREVER)):
        chosen = list(numbers)
        if earliest >= FOREVER:
            marks["latest"][chosen] = -FOREVER
        else:
            marks["earliest"][chosen] = np.maximum(marks["earliest"][chosen], earliest)
    graph, lateness, stay = cost_model.tree.graph, cost_model.lateness, cost_model.stay
    if terms.presumed_s:
        lateness = _presuming(lateness, graph, marks, terms)
    priority = cost_model.working.services[0].train.priority
    lateness += tuple(Lateness(mark, terms.start, priority) for mark in terms.stand.urgent)
    if terms.stand.from_rest:
        graph, never = _stopping(graph, terms.stand.from_rest, len(marks)), open_marks(1)
        never["latest"] = -FOREVER
        marks = np.concatenate((marks, never))
    least_gain = cost_model.least_gain_s(terms.change_price_s)
    spans = terms.fixed, terms.bans
    return Job(key, graph, marks, terms.start, terms.root, lateness, *spans, stay, least_gain)


def _presuming(
    lateness: tuple[Lateness, ...], graph: Graph, marks: Records, terms: Terms
) -> tuple[Lateness, ...]:
    """The lateness that the unit is likely to have anyway costs next to nothing, so it yields.

    It may come after all, and so its path must be no slower than that takes.
    """
    earliest = np.ascontiguousarray(marks["earliest"])
    passed = earliest_starts(graph.nodes, graph.moves, earliest, terms.root, terms.start)
    soonest: dict[int, int] = {}
    for mark, due, _, _ in lateness:
        soonest[due] = min(int(passed[mark]), soonest.get(due, FOREVER))
    ahead = [own for own in lateness if soonest[own.due] < FOREVER]
    first = min((own.due for own in ahead), default=None)
    tokens = (
        Lateness(own.mark, soonest[own.due] + late_s, 0, cost)
        for own in ahead
        for late_s, cost in TOKEN_COSTS
        if own.due == first and late_s < terms.presumed_s
    )
    beyond = (own._replace(due=max(own.due, soonest[own.due] + terms.presumed_s)) for own in ahead)
    return *tokens, *beyond


@lru_cache(GRAPHS_KEPT)
def _stopping(graph: Graph, marks: tuple[int, ...], barred: int) -> Graph:
    """The graph in which the moves with these marks that start at speed have the `barred` one."""
    nodes, moves = graph.nodes, graph.moves.copy()
    at_speed = np.repeat(~nodes["waits"], nodes["end_move"] - nodes["first_move"])
    moves["mark"][at_speed & np.isin(moves["mark"], marks)] = barred
    return Graph(nodes, moves, graph.locks)
