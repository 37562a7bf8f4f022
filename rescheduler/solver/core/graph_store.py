"""The graphs in use, side by side in three arrays, where they stay from one solve to the next."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rescheduler.jit import inner, kernel
from rescheduler.solver.core.arrays import CONTINUES, OPENS, UNPRICED, GrowableArray, record
from rescheduler.solver.graph import FOREVER, LOCK, MOVE, NODE, Graph, Records
from rescheduler.solver.parameters import STORAGE
from rescheduler.solver.problem import Job

# From a node at time t, a job needs at least `time` more, and pays at least `cost` and, for each
# of the node's hinges, `rate` for every unit by which t is past `due`.
ESTIMATE = record(time="i8", cost="f8")
HINGE = record(due="i8", rate="i8")


class Offsets(NamedTuple):
    """Where a graph lies in the store, and the most moves and lock pieces on any of its paths."""

    first_node: int
    first_move: int
    first_lock: int
    most_moves: int
    most_pieces: int
    reach_back: int  # the longest that a lock begins before its move


def _hinges(job: Job) -> int:
    return min(STORAGE.max_hinges, len({term.due for term in job.lateness if term.rate}))


class GraphStore:
    def __init__(self) -> None:
        self.nodes, self.moves, self.locks = map(GrowableArray, (NODE, MOVE, LOCK))
        self.estimates, self.hinges = GrowableArray(ESTIMATE), GrowableArray(HINGE)
        self._clear(1)
        self._clear_estimates(1)

    def _clear(self, period: int) -> None:
        """The arrays keep their capacity, since fresh memory is slow to touch."""
        self.period = period
        self.offsets: dict[Graph, Offsets] = {}
        self.nodes.count = self.moves.count = self.locks.count = 0

    def _clear_estimates(self, unit: int) -> None:
        self._unit = unit
        # A job's first estimate, its first hinge, and its hinges per node.
        self.estimated: dict[Job, tuple[int, int, int]] = {}
        self.estimates.count = self.hinges.count = 0

    def reserve_estimates(self, jobs: Sequence[Job], unit: int) -> list[int]:
        """Allocate the estimates of the jobs that have none yet, and return which they are."""
        most_nodes = 3 * sum(len(job.graph.nodes) for job in jobs) + STORAGE.spare_nodes
        if self.estimates.count > most_nodes or unit != self._unit:
            self._clear_estimates(unit)
        new = [index for index, job in enumerate(jobs) if job not in self.estimated]
        sizes = [(len(jobs[index].graph.nodes), _hinges(jobs[index])) for index in new]
        self.estimates.ensure_capacity(sum(nodes for nodes, _ in sizes))
        self.hinges.ensure_capacity(sum(nodes * hinges for nodes, hinges in sizes))
        for index, (nodes, hinges) in zip(new, sizes, strict=True):
            firsts = self.estimates.reserve(nodes), self.hinges.reserve(nodes * hinges)
            self.estimated[jobs[index]] = *firsts, hinges
        return new

    def add(self, graphs: Iterable[Graph], period: int) -> None:
        """Make sure that these graphs are in the store. Others may be cleared away."""
        wanted = dict.fromkeys(graphs)
        most_locks = 2 * sum(len(graph.locks) for graph in wanted) + STORAGE.spare_locks
        if self.locks.count > most_locks or period != self.period:
            self._clear(period)
        new = [graph for graph in wanted if graph not in self.offsets]
        self.locks.ensure_capacity(sum(len(graph.locks) for graph in new))
        for graph in new:
            node = self.nodes.extend(graph.nodes)
            move = self.moves.extend(graph.moves)
            lock = self.locks.extend(graph.locks)
            arrays = graph.nodes, graph.moves, self.locks.used[lock:]
            reach_back = _choose_priced(*arrays, period)
            longest = _longest(graph.nodes, graph.moves)
            self.offsets[graph] = Offsets(node, move, lock, *longest, reach_back)


@kernel
def _longest(nodes: Records, moves: Records) -> tuple[int, int]:
    most_moves = np.zeros(len(nodes), np.int32)
    most_pieces = np.zeros(len(nodes), np.int32)
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        for move in moves[node.first_move : node.end_move]:
            pieces = most_pieces[move.head] + move.end_lock - move.first_lock
            most_moves[index] = max(most_moves[index], most_moves[move.head] + 1)
            most_pieces[index] = max(most_pieces[index], pieces)
        most_pieces[index] += node.end_kept - node.first_kept
    return int(most_moves.max()), int(most_pieces.max())


@kernel
def _choose_priced(nodes: Records, moves: Records, locks: Records, period: int) -> int:
    """Price every piece, but for one of any two on a path that could pay for the same period.

    That happens where a job takes a resource again before its last lock on it has run out.
    Paying twice would overstate the bound. Not paying only weakens it. Returns the longest that a
    lock begins before its move.
    """
    resources, reach_back = 0, 0
    for lock in locks:
        resources = max(resources, lock.resource + 1)
        reach_back = max(reach_back, period - 1 - lock.begin)
    _find_openings(nodes, moves, locks, np.full(resources, -1, np.int32))
    last_piece = np.full(resources, -1, np.int32)
    distances = np.full(len(nodes), FOREVER, np.int64)
    queue = np.empty(len(nodes), np.int32)
    for move in moves:
        reach = -FOREVER
        for piece in range(move.first_lock, move.end_lock):
            lock, twin = locks[piece], last_piece[locks[piece].resource]
            if twin >= 0 and locks[twin].end > lock.begin - period + 1:
                lock.priced = UNPRICED
            if twin < 0 or lock.end > locks[twin].end:
                last_piece[lock.resource] = piece
            reach = max(reach, lock.end + reach_back)
        queue[0], distances[move.head] = move.head, move.duration
        _look_ahead((nodes, moves, locks), last_piece, distances, queue, reach, period)
        for lock in locks[move.first_lock : move.end_lock]:
            last_piece[lock.resource] = -1
    return reach_back


@inner
def _find_openings(nodes: Records, moves: Records, locks: Records, holder: Records) -> None:
    for index in range(len(nodes)):
        node = nodes[index]
        for kept in locks[node.first_kept : node.end_kept]:
            holder[kept.resource] = index
        for move in moves[node.first_move : node.end_move]:
            for lock in locks[move.first_lock : move.end_lock]:
                lock.priced = CONTINUES if holder[lock.resource] == index else OPENS


@inner
def _look_ahead(
    graph: tuple[Records, Records, Records],
    last_piece: Records,
    distances: Records,
    queue: Records,
    reach: int,
    period: int,
) -> None:
    """Compare the pieces of one move with those within `reach`, from the node `queue[0]` on."""
    nodes, moves, locks = graph
    done, count = 0, 1
    while done < count and distances[queue[0]] < reach:
        for index in range(done + 1, count):  # The first in node order has its true distance.
            if queue[index] < queue[done]:
                queue[index], queue[done] = queue[done], queue[index]
        node, distance = nodes[queue[done]], distances[queue[done]]
        done += 1
        for move in moves[node.first_move : node.end_move]:
            for lock in locks[move.first_lock : move.end_lock]:
                twin = last_piece[lock.resource]
                begin = lock.begin - (period - 1 if lock.priced == OPENS else 0)
                if twin >= 0 and locks[twin].end > distance + begin:
                    (lock if begin < 0 else locks[twin]).priced = UNPRICED
            if distance + move.duration < min(reach, distances[move.head]):
                if distances[move.head] == FOREVER:
                    queue[count] = move.head
                    count += 1
                distances[move.head] = distance + move.duration
    for at in queue[:count]:
        distances[at] = FOREVER
