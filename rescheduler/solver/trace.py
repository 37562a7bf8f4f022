"""Follow a given path: is it allowed, what does it cost, and what does it lock?"""

import numpy as np

from rescheduler.jit import inlined, inner
from rescheduler.solver.forest import GOES_ON, OPENS, UNPRICED
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import NEVER, View, gates_of, move_cost, window
from rescheduler.solver.problem import Path
from rescheduler.solver.records import record
from rescheduler.solver.table import NONE

STEP = record(start="i8", move="i8")

# A lock whose beginning and end move with the steps `first` and `last` of its path, or with NONE.
# `turn` is its place in the resource's queue: when it begins, or did before it was pushed back.
SPAN = record(begin="i8", end="i8", turn="i8", resource="i4", earlier="i4", first="i4", last="i4")


def steps_of(path: Path) -> Records:
    steps = np.empty(len(path.moves), STEP)
    steps["move"], steps["start"] = path.moves, path.starts
    return steps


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
            for hold in view.locks[node.first_kept : node.end_kept]:
                piece = begin, end, index - 1, index
                count = join_piece(spans, count, newest, hold.resource, piece)
        if index == len(steps):
            break
        move = view.moves[steps[index].move]
        for lock in view.locks[move.first_lock : move.end_lock]:
            if lock.priced != UNPRICED or not priced:
                opens = lock.priced == OPENS or not priced
                begin, end = _widened(view.period, leaves + lock.begin, leaves + lock.end, opens)
                piece = begin, end, index - (lock.priced == GOES_ON and index == 0), index
                count = join_piece(spans, count, newest, lock.resource, piece)
        first, last = gates_of(view, move)
        for gate in view.gates[first:last]:
            piece = leaves + gate.begin, leaves + gate.end, index, index
            count = join_piece(spans, count, newest, gate.resource, piece)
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
        newest[span.resource], span.turn = NONE, span.begin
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
