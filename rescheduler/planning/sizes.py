"""How large each train's trees are. They are counted from its graph, and never laid out."""

from functools import cache
from typing import NamedTuple

from msgspec import Struct

from rescheduler.dispatch import Area, Settings
from rescheduler.paths import Detail, Tree, TreeCache, TreeTooLarge
from rescheduler.planning.budget import Budget
from rescheduler.planning.lock_windows import legs_of
from rescheduler.planning.study import Study
from rescheduler.solver import NO_MARK

# Only nodes with the very same speed are shared, so such a graph unfolds to the unmerged trees.
LOSSLESS = Detail(merge_m=0.0, speed_class_mps=1e-9, most_moves=200_000)
MOST_ROUTES = 2000

Route = tuple[tuple[int, ...], ...]
_LEAF: dict[Route, tuple[int, int]] = {(): (1, 1)}


class Size(Struct, frozen=True, order=True):
    nodes: int
    paths: int


class Trees(Struct, frozen=True):
    """One tree for each of a train's `routes`. Paths that differ only in their waits are one."""

    routes: int
    smallest: Size
    largest: Size
    total: Size


class TreeSizes(Struct, frozen=True):
    """A train's part of its unit's graph, the trees that it stands for, and those with no merging.

    Trees are null if they are too large to count within the budget, or were not asked for.
    """

    train: str
    graph_nodes: int
    merged: Trees | None
    unmerged: Trees | None


class _Unfolded(NamedTuple):
    graph_nodes: int
    trees: Trees | None


def tree_sizes(study: Study, budget: Budget, *, unmerged: bool) -> list[TreeSizes]:
    budget.progress("Counting nodes and paths")
    area = Area(study.scenario, Settings())
    area.trees = TreeCache(area.tracks, LOSSLESS)
    unfold, too_large = cache(_unfold), set[Tree]()
    sizes = []
    for unit in study.units:
        assert unit.planned.tree is not None
        exact = None
        if unmerged and not budget.spent and unit.planned.tree not in too_large:
            budget.progress(f"Counting the unmerged trees of {unit.name}")
            try:
                exact = area.timetable_tree(unit.working)
            except TreeTooLarge:
                too_large.add(unit.planned.tree)
        for train, _, first, last in unit.working.services:
            trees = unfold(exact, first, last).trees if exact else None
            sizes.append(TreeSizes(train.id, *unfold(unit.planned.tree, first, last), trees))
    return sizes


def _unfold(tree: Tree, first_visit: int, last_visit: int) -> _Unfolded:
    """The trees from one visit to another. There are none if there are too many routes."""
    blocks = [tuple(block.steps for block in mark.blocks) for mark in tree.marks]
    moves = tree.graph.moves[["head", "mark"]].tolist()
    spans = tree.graph.nodes[["first_move", "end_move"]].tolist()
    inside = [first_visit < leg <= last_visit for leg in legs_of(tree).tolist()]
    nodes = [node for node, (first, end) in enumerate(spans) if first < end and inside[first]]
    # For each node, the nodes and paths from it on, by the blocks that are yet to be taken.
    below: dict[int, dict[Route, tuple[int, int]]] = {}
    for node in reversed(nodes):
        here = below[node] = {}
        for head, mark in moves[slice(*spans[node])]:
            for rest, (more_nodes, more_paths) in below.get(head, _LEAF).items():
                solve = rest if mark == NO_MARK else blocks[mark] + rest
                count, paths = here.get(solve, (1, 0))
                here[solve] = count + more_nodes, paths + more_paths
        if len(here) > MOST_ROUTES:
            return _Unfolded(len(nodes), None)
    heads = {head for (head, _), own in zip(moves, inside, strict=True) if own}
    routes = {r: size for root in nodes if root not in heads for r, size in below[root].items()}
    sizes = [Size(*size) for size in routes.values()]
    total = Size(sum(size.nodes for size in sizes), sum(size.paths for size in sizes))
    return _Unfolded(
        len(nodes), Trees(len(sizes), min(sizes), max(sizes), total) if sizes else None
    )
