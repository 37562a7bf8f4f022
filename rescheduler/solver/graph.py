"""Graphs of timed moves that lock resources. Times are relative, so many jobs can share one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Record = Any
Records = NDArray[Any]

FOREVER = 1 << 60
NEVER = FOREVER // 2  # Any time from here on stands for FOREVER, whatever was added to it.
NO_MARK = -1

# A node's moves are moves[first_move:end_move]. A job may stay at a node that `waits` for as
# long as it likes, and meanwhile keeps the resources of locks[first_kept:end_kept].
NODE = np.dtype(
    [
        ("first_move", "i4"),
        ("end_move", "i4"),
        ("first_kept", "i4"),
        ("end_kept", "i4"),
        ("waits", "?"),
        ("final", "?"),
    ],
    align=True,
)

# A move leads to the node `head`. It may start `lead` after the problem's `now` at the earliest.
# Its `mark` is what a job hangs its own windows and costs on.
MOVE = np.dtype(
    [
        ("head", "i4"),
        ("mark", "i4"),
        ("first_lock", "i4"),
        ("end_lock", "i4"),
        ("duration", "i8"),
        ("lead", "i8"),
    ],
    align=True,
)

# A half-open span, counted from the start of the move. The solver fills in `priced`.
LOCK = np.dtype([("resource", "i4"), ("priced", "i1"), ("begin", "i8"), ("end", "i8")], align=True)


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes in an order in which every move leads to a later one.

    A lock that lasts over several moves is written in pieces: each move has a piece up to its
    own end (`end == duration`, even if that makes it empty), each node between them lists the
    resource as one that it keeps, and the next move has a piece from 0. A first piece may begin
    before its move, and a last one may end after it, or at FOREVER.
    """

    nodes: Records
    moves: Records
    locks: Records


class GraphBuilder:
    """Writes a small graph one node and one move at a time."""

    def __init__(self) -> None:
        self._nodes: list[tuple[int, int, bool, bool]] = []
        self._moves: list[list[tuple[int, int, int, int, int, int]]] = []
        self._locks: list[tuple[int, bool, int, int]] = []

    def node(self, *, waits: bool = False, keeps: Iterable[int] = (), final: bool = False) -> int:
        first = len(self._locks)
        self._locks += [(resource, True, 0, 0) for resource in keeps]
        self._nodes.append((first, len(self._locks), waits, final))
        self._moves.append([])
        return len(self._nodes) - 1

    def move(
        self,
        tail: int,
        head: int,
        duration: int = 0,
        locks: Iterable[tuple[int, int, int]] = (),
        *,
        mark: int = NO_MARK,
        lead: int = 0,
    ) -> None:
        """Add a move with its (resource, begin, end) locks."""
        if head <= tail:
            raise ValueError("a move must lead to a later node")
        first = len(self._locks)
        self._locks += [(resource, True, begin, end) for resource, begin, end in locks]
        self._moves[tail].append((head, mark, first, len(self._locks), duration, lead))

    def build(self) -> Graph:
        nodes = []
        moves: list[tuple[int, ...]] = []
        for node, outgoing in zip(self._nodes, self._moves, strict=True):
            nodes.append((len(moves), len(moves) + len(outgoing), *node))
            moves += outgoing
        return Graph(np.array(nodes, NODE), np.array(moves, MOVE), np.array(self._locks, LOCK))
