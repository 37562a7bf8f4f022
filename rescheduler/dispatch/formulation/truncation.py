"""Cuts the paths that were planned over a blockage short of it, and those that rest on them.

A path can only be cut where its unit stands. One that was to pass at speed is told to stand there
in the next solve, and is cut at its last stand before that if there is no next solve.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rescheduler.dispatch.formulation.blockages import Blockages
from rescheduler.dispatch.formulation.decode import decoded
from rescheduler.dispatch.formulation.dependencies import Dependencies
from rescheduler.dispatch.formulation.drawing_up import block_taking
from rescheduler.dispatch.formulation.jobs import root_of, taking
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import Trajectory
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.paths import Tree
from rescheduler.solver.graph import NO_MARK

NO_RESOURCE = -1


class Truncation:
    """`barred` has each unit's first move that it cannot make, and the resource that this takes."""

    def __init__(self, traffic: Traffic, blockages: Blockages, dependencies: Dependencies) -> None:
        self._paths = {
            unit: (unit.planned.tree, unit.current)
            for unit in traffic.in_plan()
            if unit.stage is Stage.ROUTED and unit.planned.tree and unit.current and unit.state
        }
        self._traffic, self._closures = traffic, traffic.closures()
        self._needs = [need for need in dependencies.dependencies if need.needed]
        self._blocked = [
            (unit, move, ban.resource)
            for unit, (tree, trajectory) in self._paths.items()
            for ban in (blockages.lasting if unit in blockages.cut_off else ())
            for move in _moves(unit, tree, trajectory, taking(tree, traffic, [ban.resource]))
            if trajectory.starts[move] + tree.graph.moves["duration"][trajectory.moves[move]]
            > ban.begin
        ] + [
            (unit, move, NO_RESOURCE)
            for need in dependencies.awaiting
            if (unit := need.then.unit) in self._paths
            for move in _moves(unit, *self._paths[unit], need.marks)[:1]
        ]

    def ask_for_stands(self) -> bool:
        """Have each unit stand right before what it cannot take. Returns if any does not yet."""
        barred, changed = self._barred(at_stands=False), False
        for unit, (tree, trajectory) in self._paths.items():
            if unit not in barred:
                unit.stand_before(None)
                continue
            move, resource = barred[unit]
            if resource == NO_RESOURCE:
                continue
            mark = tree.marks[tree.graph.moves["mark"][trajectory.moves[move]]]
            if self._last_stand(unit, move) != move or block_taking(mark, resource, self._traffic):
                changed |= unit.planned.stands_before != (resource, mark.towards)
                unit.stand_before((resource, mark.towards))
        return changed

    def cut(self, before: Mapping[Unit, Trajectory | None]) -> bool:
        """Returns false, and cuts nothing, if some unit has no stand left before its barred move.

        A path that is cut as it was `before` stays the very trajectory that it was.
        """
        stands = {u: self._last_stand(u, m) for u, (m, _) in self._barred(at_stands=True).items()}
        if any(stand is None and not _is_outside(unit) for unit, stand in stands.items()):
            return False
        for unit, stand in stands.items():
            (tree, whole), old = self._paths[unit], before.get(unit)
            moves, starts = whole.moves[:stand], whole.starts[:stand]
            if stand is None:
                moves, starts = _stopping_short(tree), starts[:1]
            same = old and np.array_equal(old.moves, moves) and np.array_equal(old.starts, starts)
            unit.follow(old if old and same else decoded(unit, moves, starts), presumed=whole)
        return True

    def _barred(self, *, at_stands: bool) -> dict[Unit, tuple[int, int]]:
        barred: dict[Unit, tuple[int, int]] = {}
        waiting = sorted(self._blocked, key=lambda entry: -entry[1])
        while waiting:
            unit, move, resource = waiting.pop()
            if unit not in barred or self._order(unit, move, resource) < self._order(
                unit, *barred[unit]
            ):
                barred[unit] = move, resource
                stand = self._last_stand(unit, move) if at_stands else move
                if stand is None:
                    stand = 0 if _is_outside(unit) else move
                waiting += self._behind(unit, stand)
                waiting += self._closing(unit, stand)
        return barred

    def _order(self, unit: Unit, move: int, resource: int) -> tuple[int, int]:
        """The move, and which of its blocks takes the resource."""
        tree, trajectory = self._paths[unit]
        mark = tree.graph.moves["mark"][trajectory.moves[move]] if move >= 0 else NO_MARK
        if resource == NO_RESOURCE or mark == NO_MARK:
            return move, 0
        return move, block_taking(tree.marks[mark], resource, self._traffic)

    def _behind(self, unit: Unit, end: int) -> Iterator[tuple[Unit, int, int]]:
        """The others' moves that need the unit to make more than its first `end` moves."""
        tree, trajectory = self._paths[unit]
        kept = {k.resource: k.since for k in trajectory.locks if k.taken < end <= k.freed}
        for other, (_, theirs) in self._paths.items() if kept else ():
            for lock in theirs.locks if other is not unit else ():
                if lock.resource in kept and lock.since > kept[lock.resource]:
                    yield other, lock.taken, lock.resource
        for need in self._needs:
            if need.first.unit is unit and (then := need.then.unit) in self._paths:
                own = _moves(unit, tree, trajectory, need.first.marks)
                if own and own[0] >= end:
                    moves = _moves(then, *self._paths[then], need.marks)
                    yield from ((then, move, NO_RESOURCE) for move in moves[:1])

    def _closing(self, unit: Unit, end: int) -> Iterator[tuple[Unit, int, int]]:
        """Its own moves onto track that is to close, if it stayed there after its first `end`."""
        for lock in self._paths[unit][1].locks:
            chosen = unit.planned.committed <= lock.taken < end <= lock.freed
            if chosen and any(n == lock.resource and lock.since < t for n, _, t in self._closures):
                yield unit, lock.taken, lock.resource

    def _last_stand(self, unit: Unit, move: int) -> int | None:
        """How many moves the unit makes up to its last stand before a move, if it may still."""
        (tree, trajectory), first = self._paths[unit], unit.planned.committed
        if move < first:
            return None
        nodes = [root_of(unit)[0], *tree.graph.moves["head"][trajectory.moves[first:move]]]
        stands = np.flatnonzero(tree.graph.nodes["waits"][nodes])
        return first + int(stands[-1]) if len(stands) else None


def _is_outside(unit: Unit) -> bool:
    """Whether the unit, which was to come in at speed, can still stop short of the boundary."""
    return not (unit.planned.committed or unit.planned.since)


def _stopping_short(tree: Tree) -> NDArray[np.int32]:
    root, marks = tree.graph.nodes[0], tree.graph.moves["mark"]
    moves = range(root["first_move"], root["end_move"])
    return np.array([move for move in moves if marks[move] == NO_MARK], np.int32)


def _moves(unit: Unit, tree: Tree, trajectory: Trajectory, marks: Sequence[int]) -> list[int]:
    """The places in the trajectory of the moves with these marks that are not yet committed."""
    first = unit.planned.committed
    own = tree.graph.moves["mark"][trajectory.moves[first:]]
    return [first + index for index in np.flatnonzero(np.isin(own, marks)).tolist()]
