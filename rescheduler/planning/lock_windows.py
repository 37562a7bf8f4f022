"""When a job may lock each resource, over all the paths that keep to its windows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rescheduler.paths import Tree
from rescheduler.solver import FOREVER, Job

Numbers = NDArray[np.int64]


class Reach(NamedTuple):
    """By leg and resource, a span that covers every lock. It is empty where there can be none.

    A leg has the number of the first visit that it leads to. `arrives` is the latest time at which
    the job can start its last move of each leg, and `departs` the earliest for its first.
    """

    since: Numbers
    until: Numbers
    departs: Numbers
    arrives: Numbers


def legs_of(tree: Tree) -> Numbers:
    """The leg of each move."""
    legs = np.array([tree.legs[option.during.visit].first for option in tree.options], np.int64)
    return np.asarray(legs[tree.drives["option"]])


def ranges(first: Numbers, end: Numbers) -> tuple[Numbers, Numbers]:
    """The number of each range as often as it has items, and the items themselves."""
    sizes = end - first
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return owners, np.arange(len(owners)) + (first - np.cumsum(sizes) + sizes)[owners]


def reach(tree: Tree, job: Job, resources: int) -> Reach:
    """No other job is in the way, and the job is taken to be able to wait anywhere."""
    graph, count = job.graph, len(tree.legs)
    tail, move, reached, earliest, latest = np.array([*_timings(job)], np.int64).reshape(-1, 5).T
    legs, nodes, moves = legs_of(tree)[move], graph.nodes[tail], graph.moves[move]
    since, until = np.full((count, resources), FOREVER), np.full((count, resources), -FOREVER)
    at, locks = ranges(nodes["first_kept"], nodes["end_kept"])
    cells = legs[at], graph.locks["resource"][locks]
    np.minimum.at(since, cells, reached[at])
    np.maximum.at(until, cells, latest[at])
    at, pieces = ranges(moves["first_lock"], moves["end_lock"])
    cells = legs[at], graph.locks["resource"][pieces]
    np.minimum.at(since, cells, earliest[at] + graph.locks["begin"][pieces])
    np.maximum.at(until, cells, latest[at] + graph.locks["end"][pieces])
    departs, arrives = np.full(count, FOREVER), np.full(count, -FOREVER)
    np.minimum.at(departs, legs, earliest)
    np.maximum.at(arrives, legs, latest)
    return Reach(since, until, departs, arrives)


def _timings(job: Job) -> Iterator[tuple[int, int, int, int, int]]:
    """Each usable move: its tail, itself, when the tail is first reached, and when it may start."""
    # A move with no mark finds the last window, which is always open.
    windows = [*job.marks[["earliest", "latest"]].tolist(), (-FOREVER, FOREVER)]
    nodes = job.graph.nodes[["first_move", "end_move", "final"]].tolist()
    tails = [node for node, (first, end, _) in enumerate(nodes) for _ in range(first, end)]
    moves = list(zip(tails, job.graph.moves[["head", "mark", "duration"]].tolist(), strict=True))
    reached = [FOREVER] * len(nodes)
    reached[job.root] = job.start
    for tail, (head, mark, duration) in moves:
        reached[head] = min(reached[head], max(reached[tail], windows[mark][0]) + duration)
    gone = [FOREVER if final else -FOREVER for _, _, final in nodes]
    for move, (tail, (head, mark, duration)) in reversed(list(enumerate(moves))):
        earliest = max(reached[tail], windows[mark][0])
        latest = min(gone[head] - duration, windows[mark][1])
        if earliest <= latest:
            gone[tail] = max(gone[tail], latest)
            yield tail, move, reached[tail], earliest, latest
