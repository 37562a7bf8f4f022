"""A* search for the cheapest path of one job around the others' locks.

As in safe interval path planning, a label covers a whole range of times. Ties go to the deepest
label, so a job with a clear way costs little more than its own moves.
"""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import by_reference, inlined, inner
from rescheduler.solver.core.arrays import NONE, Full, Halted, int64, record, scratch, unsigned
from rescheduler.solver.core.cost_to_go import least_cost
from rescheduler.solver.core.model import Model, View, move_cost, window
from rescheduler.solver.graph import FOREVER, NEVER, Record, Records
from rescheduler.solver.search.free_windows import Obstacles, is_clear, latest_leave

# The job can leave `node` at any time from `first` to `last`, for `cost`. It came by `move` from
# the label `parent`, and has `waited` for marks to open. `sibling` is the node's previous label.
LABEL = record(
    first="i8", last="i8", waited="i8", cost="f8", node="i4", parent="i4", move="i4", sibling="i4"
)

# `best` is the label that ends the cheapest path so far, and `cost` is what there is to beat. If
# the tolerance has made the search `inexact`, a cheaper path may have been missed.
SEARCH_STATE = record(labels="i8", candidates="i8", best="i8", cost="f8", stay="f8", inexact="?")

# Make `move` from `label` at `time`. No path that does so costs less than `bound`. Among equal
# bounds, the one that has lost least time goes first, and then the deepest.
CANDIDATE = record(bound="f8", lost="i8", time="i8", label="i4", move="i4")


@by_reference
class Workspace(NamedTuple):
    """One thread's arrays for A*. `newest` has the last label of each node."""

    state: Records  # one record
    labels: Records
    heap: Records
    candidate: Records  # one record
    newest: Records
    halt: Records


def workspace(model: Model, capacity: int) -> Workspace:
    newest = np.full(int(model.jobs["nodes"].max()), NONE, np.int32)
    labels, heap = scratch(capacity, LABEL), scratch(capacity, CANDIDATE)
    return Workspace(
        np.zeros(1, SEARCH_STATE), labels, heap, np.empty(1, CANDIDATE), newest, model.halt
    )


@inner
def shortest_path(
    view: View, obstacles: Obstacles, space: Workspace, cutoff: float, stay: float
) -> int:
    """The last label of the cheapest path, or NONE if none costs less than `cutoff`.

    For `stay`, the path may end at a waiting node instead of a final one.
    """
    state = space.state[0]
    for label in space.labels[: state.labels]:
        space.newest[label.node] = NONE
    state.labels, state.candidates, state.best, state.cost, state.stay = 0, 0, NONE, cutoff, stay
    state.inexact = False
    obstacles.bias[0].query += 1
    root = _new_label(space, view.root, view.start, 0.0)
    root.parent, root.move, root.waited = NONE, NONE, 0
    reached = True
    while True:
        if reached:
            _expand(view, obstacles, space)
        if state.candidates == 0 or space.heap[0].bound >= state.cost:
            return int(state.best)
        first = space.heap[0]
        label, move, time = int64(first.label), int64(first.move), first.time
        _drop_first(space.heap, state.candidates)
        state.candidates -= 1
        reached = _try_move(view, obstacles, space, label, move, time)


@inner
def write_steps(view: View, space: Workspace, last: int, steps: Records) -> int:
    """Write the path that ends with a label, and return its number of moves."""
    count, label = 0, space.labels[last]
    while label.parent != NONE:
        count, label = count + 1, space.labels[label.parent]
    label = space.labels[last]
    time = label.first
    for index in range(count - 1, -1, -1):
        time = label.first if view.nodes[label.node].waits else time
        time -= view.moves[label.move].duration
        steps[index].move, steps[index].start = label.move, time
        label = space.labels[label.parent]
    return count


@inlined
def _new_label(space: Workspace, node: int, time: int, cost: float) -> Record:
    state = space.state[0]
    if state.labels == len(space.labels):
        raise Full
    if space.halt[0]:
        raise Halted
    label = space.labels[state.labels]
    label.node, label.cost, label.sibling = node, cost, space.newest[node]
    label.first = label.last = time
    space.newest[node] = state.labels
    state.labels += 1
    return label


@inlined
def _expand(view: View, obstacles: Obstacles, space: Workspace) -> None:
    """Put the moves from the newest label on the heap."""
    state = space.state[0]
    index = state.labels - 1
    label = space.labels[index]
    node = view.nodes[label.node]
    if node.waits:
        label.last = latest_leave(view, obstacles, node, label.first)
    cost = label.cost if node.final else label.cost + state.stay
    if (node.final or (node.waits and label.last == FOREVER)) and cost < state.cost:
        state.best, state.cost = index, cost
    for move in range(int64(node.first_move), int64(node.end_move)):
        _enqueue(view, space, index, move, label.first)


@inlined
def _enqueue(view: View, space: Workspace, source: int, index: int, time: int) -> None:
    """Put a move on the heap, for the first time from `time` on at which it may start."""
    state, candidate = space.state[0], space.candidate[0]
    label, move = space.labels[source], view.moves[index]
    earliest, latest = window(view, move)
    time = max(time, earliest)
    if time <= min(label.last, latest, NEVER):
        arrival = time + move.duration
        rest = min(least_cost(view, move.head, arrival), state.stay)
        candidate.bound = label.cost + move_cost(view, move, time) + rest
        if candidate.bound < state.cost:
            waited = label.waited + max(0, earliest - label.first)
            candidate.lost = arrival + view.estimates[move.head].time - waited
            candidate.label, candidate.move, candidate.time = source, index, time
            _push(space.heap, state.candidates, candidate)
            state.candidates += 1


@inlined
def _try_move(
    view: View, obstacles: Obstacles, space: Workspace, source: int, index: int, time: int
) -> bool:
    """Make a label for the move if it is open and new. The later times go back on the heap."""
    parent, move = space.labels[source], view.moves[index]
    earliest, latest = window(view, move)
    arrival, cost = time + move.duration, parent.cost + move_cost(view, move, time)
    tolerance = obstacles.bias[0].tolerance
    if view.nodes[move.head].waits or parent.last - time >= tolerance:
        tolerance = 0
    new, last = _undominated(space, move.head, arrival, cost, tolerance)
    if new:
        new, until = is_clear(view, obstacles, move, time)
        last = min(last, until + move.duration) if new else until + move.duration
    if new:
        label = _new_label(space, move.head, arrival, cost)
        label.parent, label.move = source, index
        label.last = min(last, min(parent.last, latest) + move.duration)
        label.waited = parent.waited + max(0, earliest - parent.first)
    _enqueue(view, space, source, index, last - move.duration + 1)
    return new


@inlined
def _undominated(
    space: Workspace, node: int, time: int, cost: float, tolerance: int
) -> tuple[bool, int]:
    """Whether no label is at the node at this time for as little, and until when that stays so."""
    until, index = FOREVER, space.newest[node]
    while index != NONE:
        label = space.labels[index]
        if label.cost <= cost and label.last + tolerance >= time:
            if label.first <= time:
                space.state[0].inexact |= tolerance > 0
                return False, label.last + tolerance
            until = min(until, label.first - 1)
        index = label.sibling
    return True, until


@inlined
def _before(one: Record, other: Record) -> bool:
    deeper = (one.lost == other.lost) & (one.label > other.label)
    tie_won = (one.bound == other.bound) & ((one.lost < other.lost) | deeper)
    return bool((one.bound < other.bound) | tie_won)


@inner
def _push(heap: Records, size: int, item: Record) -> None:
    """Add an item, which must lie outside it, to a binary heap of `size` items."""
    if size == len(heap):
        raise Full
    while size > 0 and _before(item, heap[unsigned((size - 1) >> 1)]):
        heap[unsigned(size)] = heap[unsigned((size - 1) >> 1)]
        size = (size - 1) >> 1
    heap[unsigned(size)] = item


@inner
def _drop_first(heap: Records, size: int) -> None:
    """Remove the first of `size` items."""
    last, index = size - 1, 0
    while 2 * index + 1 < last:
        child = 2 * index + 1
        child += (child + 1 < last) & _before(heap[unsigned(child + 1)], heap[unsigned(child)])
        if not _before(heap[unsigned(child)], heap[last]):
            break
        heap[unsigned(index)] = heap[unsigned(child)]
        index = child
    heap[index] = heap[last]
