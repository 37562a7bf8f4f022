"""The locks of a path, for those who read an answer."""

import numpy as np

from rescheduler.jit import kernel
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.problem import Job, Path, Span
from rescheduler.solver.table import NONE
from rescheduler.solver.trace import SPAN, drop_empty, join_piece, steps_of


def footprint(job: Job, path: Path) -> list[Span]:
    """A path's locks with their pieces joined. The root's holds begin at the job's start."""
    graph = job.graph
    spans = _spans(graph.nodes, graph.moves, graph.locks, job.root, job.start, steps_of(path))
    return list(map(Span, *(spans[field].tolist() for field in Span._fields)))


@kernel
def _spans(
    nodes: Records, moves: Records, locks: Records, root: int, start: int, steps: Records
) -> Records:
    pieces, node, time = [], nodes[root], start
    for index in range(len(steps) + 1):
        leaves = steps[index].start if index < len(steps) else FOREVER
        if not node.final:
            for hold in locks[node.first_kept : node.end_kept]:
                pieces.append((hold.resource, time, leaves))
        if index < len(steps):
            move = moves[steps[index].move]
            for lock in locks[move.first_lock : move.end_lock]:
                pieces.append((lock.resource, leaves + lock.begin, leaves + lock.end))
            node, time = nodes[move.head], leaves + move.duration
    resources = 0
    for resource, _, _ in pieces:
        resources = max(resources, resource + 1)
    spans, newest, count = np.empty(len(pieces), SPAN), np.full(resources, NONE, np.int32), 0
    for resource, begin, end in pieces:
        count = join_piece(spans, count, newest, resource, (begin, end, NONE, NONE))
    return spans[: drop_empty(spans, count, newest)]
