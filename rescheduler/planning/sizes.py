"""How large each train's trees are. They are counted from its graph, and never laid out."""

from functools import cache

from msgspec import Struct

from rescheduler.dispatch import Settings
from rescheduler.dispatch.area import Area
from rescheduler.dispatch.pricing import timetable_tree
from rescheduler.dispatch.workings import Working
from rescheduler.paths import Detail, Forest, Tree, TreeTooLarge
from rescheduler.planning.budget import Budget
from rescheduler.planning.study import Study
from rescheduler.solver import NO_MARK

# Only nodes with the very same speed are shared, so such a graph unfolds to the unmerged trees.
LOSSLESS = Detail(merge_m=0.0, speed_class_mps=1e-9, most_moves=200_000)
MOST_ROUTES = 2000

Route = tuple[tuple[int, ...], ...]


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
    """A unit's graph, the trees that it stands for, and those with no merging at all.

    Trees are null if they are too large to count within the budget, or were not asked for.
    """

    trains: list[str]
    graph_nodes: int
    graph_moves: int
    merged: Trees | None
    unmerged: Trees | None


def tree_sizes(study: Study, budget: Budget, *, unmerged: bool) -> list[TreeSizes]:
    area = Area(study.scenario, Settings())
    area.forest = Forest(area.tracks, LOSSLESS)
    counted = cache(unfold)
    sizes = []
    for unit in study.units:
        assert unit.tree is not None
        budget.progress(f"Counting the paths of {unit.name}")
        exact = _lossless(area, unit.working) if unmerged and not budget.spent else None
        sizes.append(
            TreeSizes(
                [service.id for service in unit.working.services],
                len(unit.tree.graph.nodes),
                len(unit.tree.graph.moves),
                counted(unit.tree),
                counted(exact) if exact else None,
            )
        )
    return sizes


def _lossless(area: Area, working: Working) -> Tree | None:
    try:
        return timetable_tree(area, working)
    except TreeTooLarge:
        return None


def unfold(tree: Tree) -> Trees | None:
    """The trees that a graph stands for. None if there is no route, or there are too many."""
    blocks = {n: tuple(block.steps for block in mark.blocks) for n, mark in enumerate(tree.marks)}
    blocks[NO_MARK] = ()
    moves = tree.graph.moves[["head", "mark"]].tolist()
    nodes = tree.graph.nodes[["first_move", "end_move", "final"]].tolist()
    # For each node, the nodes and paths from it on, by the blocks that are yet to be taken.
    below: dict[int, dict[Route, tuple[int, int]]] = {}
    for index, (first, end, final) in reversed(list(enumerate(nodes))):
        here = below[index] = {(): (1, 1)} if final else {}
        for head, mark in moves[first:end]:
            for rest, (more_nodes, more_paths) in below[head].items():
                route = blocks[mark] + rest
                count, paths = here.get(route, (1, 0))
                here[route] = count + more_nodes, paths + more_paths
        if len(here) > MOST_ROUTES:
            return None
    sizes = [Size(*counts) for counts in below[0].values()]
    total = Size(sum(size.nodes for size in sizes), sum(size.paths for size in sizes))
    return Trees(len(sizes), min(sizes), max(sizes), total) if sizes else None
