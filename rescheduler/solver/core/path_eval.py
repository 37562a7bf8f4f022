"""Evaluate a given path: is it allowed, what does it cost, and what does it lock?"""

import numpy as np

from rescheduler.jit import inlined, inner, kernel
from rescheduler.solver.core.arrays import CONTINUES, NONE, OPENS, UNPRICED, record
from rescheduler.solver.core.model import View, move_cost, precedences_of, window
from rescheduler.solver.graph import FOREVER, NEVER, Records
from rescheduler.solver.problem import Job, Path, Span

STEP = record(start="i8", move="i8")

# A lock whose beginning and end move with the steps `first` and `last` of its path, or with NONE.
# `position` orders the resource's locks: when it begins, or did before it was pushed back.
SPAN = record(
    begin="i8", end="i8", position="i8", resource="i4", earlier="i4", first="i4", last="i4"
)


@inner
def is_path(view: View, steps: Records) -> bool:
    """Whether the moves lead on from the root, whatever their times."""
    node = view.nodes[view.root]
    for step in steps:
        if not node.first_move <= step.move < node.end_move:
            return False
        node = view.nodes[view.moves[step.move].head]
    return True


@inner
def cost_of(view: View, steps: Records) -> tuple[float, bool]:
    """The cost of a path, infinite if it is not one of the job's, and whether it finishes."""
    node, time, cost = view.nodes[view.root], view.start, 0
    for step in steps:
        if not node.first_move <= step.move < node.end_move:
            return np.inf, False
        move = view.moves[step.move]
        earliest, latest = window(view, move)
        if not max(time, earliest) <= step.start <= (latest if node.waits else min(latest, time)):
            return np.inf, False
        cost += move_cost(view, move, step.start)
        node, time = view.nodes[move.head], step.start + move.duration
    if node.final:
        return float(cost), True
    return cost + view.stay if node.waits else np.inf, False


@inner
def write_spans(view: View, steps: Records, priced: bool, newest: Records, spans: Records) -> int:
    """Write a path's locks, or only the priced ones, with their pieces joined. Return how many.

    `newest` has NONE for each resource, before and after.
    """
    node, time, count = view.nodes[view.root], view.start, 0
    for index in range(len(steps) + 1):
        leaves = steps[index].start if index < len(steps) else FOREVER
        if leaves > time and not node.final:
            begin, end = _widened(view.period, time, leaves, not priced)
            for kept in view.locks[node.first_kept : node.end_kept]:
                piece = begin, end, index - 1, index
                count = join_piece(spans, count, newest, kept.resource, piece)
        if index == len(steps):
            break
        move = view.moves[steps[index].move]
        for lock in view.locks[move.first_lock : move.end_lock]:
            if lock.priced != UNPRICED or not priced:
                opens = lock.priced == OPENS or not priced
                begin, end = _widened(view.period, leaves + lock.begin, leaves + lock.end, opens)
                piece = begin, end, index - (lock.priced == CONTINUES and index == 0), index
                count = join_piece(spans, count, newest, lock.resource, piece)
        first, last = precedences_of(view, move)
        for lock in view.precedences[first:last]:
            piece = leaves + lock.begin, leaves + lock.end, index, index
            count = join_piece(spans, count, newest, lock.resource, piece)
        node, time = view.nodes[move.head], leaves + move.duration
    return drop_empty(spans, count, newest)


@inner
def _widened(period: int, begin: int, end: int, opens: bool) -> tuple[int, int]:
    """The periods whose first instant a piece covers, and the one that it `opens` in."""
    if period == 1:
        return begin, end
    return begin - begin % period if opens else begin + -begin % period, end + -end % period


@inner
def drop_empty(spans: Records, count: int, newest: Records) -> int:
    kept = 0
    for span in spans[:count]:
        newest[span.resource], span.position = NONE, span.begin
        if span.begin < span.end:
            spans[kept] = span
            kept += 1
    return kept


@inlined
def join_piece(
    spans: Records, count: int, newest: Records, resource: int, piece: tuple[int, int, int, int]
) -> int:
    """Join a piece with the spans that it touches, or add it. Return the new number of spans."""
    begin, end, first, last = piece
    if begin <= -NEVER:
        begin, first = -FOREVER, NONE
    if end >= NEVER:
        end, last = FOREVER, NONE
    home, index = NONE, newest[resource]
    while index != NONE:
        span = spans[index]
        if span.begin <= end and begin <= span.end:
            if span.begin <= begin:
                begin, first = span.begin, span.first
            if span.end > end:
                end, last = span.end, span.last
            home, span.begin, span.end = index, FOREVER, -FOREVER
        index = span.earlier
    if home == NONE:
        home, count = count, count + 1
        spans[home].resource, spans[home].earlier = resource, newest[resource]
        newest[resource] = home
    span = spans[home]
    span.begin, span.end, span.first, span.last = begin, end, first, last
    return count


def footprint(job: Job, path: Path) -> list[Span]:
    """A path's locks with their pieces joined. What the root keeps is locked from the start."""
    graph, steps = job.graph, np.empty(len(path.moves), STEP)
    steps["move"], steps["start"] = path.moves, path.starts
    spans = _spans(graph.nodes, graph.moves, graph.locks, job.root, job.start, steps)
    return list(map(Span, *(spans[field].tolist() for field in Span._fields)))


@kernel
def _spans(
    nodes: Records, moves: Records, locks: Records, root: int, start: int, steps: Records
) -> Records:
    pieces, node, time = [], nodes[root], start
    for index in range(len(steps) + 1):
        leaves = steps[index].start if index < len(steps) else FOREVER
        if not node.final:
            for kept in locks[node.first_kept : node.end_kept]:
                pieces.append((kept.resource, time, leaves))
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
