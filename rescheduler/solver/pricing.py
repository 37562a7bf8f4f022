"""The cheapest path of one job, given prices or other jobs' locks.

The walk adds up prices along the moves, so paths share the work on a common prefix. It goes
depth first for as long as nothing cheaper is left behind. A label covers a whole range of times
at one cost, so the work grows with the obstacles met, and not with the length of the horizon.
"""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import inner
from rescheduler.solver.agenda import TRY, drop_first, push
from rescheduler.solver.estimate import least_cost
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import NEVER, Model, View, move_cost, window
from rescheduler.solver.obstacles import Obstacles, free_wait, price_of_move
from rescheduler.solver.records import OutOfRoom, record
from rescheduler.solver.table import NONE

WAIT_ON = -1  # in place of a move: wait past a price

# The job can leave `node` at any time from `first` to `last`, for `cost`. It came by `move` from
# the label `parent` and, if the node waits, at the time `arrival`. `excused` is the time that it
# waited for marks to open. `sibling` is the node's label before this one.
LABEL = record(
    first="i8",
    last="i8",
    arrival="i8",
    excused="i8",
    cost="f8",
    node="i4",
    parent="i4",
    move="i4",
    sibling="i4",
)

# `best` is the label that ends the cheapest path so far, and `cost` is what there is to beat.
WALK = record(labels="i8", tries="i8", best="i8", cost="f8", stay="f8")


class Workspace(NamedTuple):
    """One thread's room for pricing. `newest` and `usual` have a label and a move for each node."""

    walk: Records  # one record
    labels: Records
    agenda: Records
    draft: Records  # one record
    newest: Records
    usual: Records


def workspace(model: Model, room: int) -> Workspace:
    nodes = int(model.jobs["nodes"].max())
    return Workspace(
        np.zeros(1, WALK),
        np.empty(room, LABEL),
        np.empty(room, TRY),
        np.empty(1, TRY),
        np.full(nodes, NONE, np.int32),
        np.full(nodes, NONE, np.int32),
    )


@inner
def cheapest(
    view: View, around: Obstacles, space: Workspace, cutoff: float, stay: float
) -> tuple[int, float]:
    """The last label of the cheapest path and its cost, or NONE if none costs less than `cutoff`.

    For `stay`, the path may end at a waiting node instead of a final one.
    """
    walk = space.walk[0]
    for label in space.labels[: walk.labels]:
        space.newest[label.node] = NONE
    walk.labels, walk.tries, walk.best, walk.cost, walk.stay = 0, 0, NONE, cutoff, stay
    root = _new_label(space, view.root, view.start, 0.0)
    root.parent, root.move, root.excused = NONE, NONE, 0
    _spread(view, around, space)
    while walk.tries > 0 and space.agenda[0].bound < walk.cost:
        first = space.agenda[0]
        label, move, time = np.int64(first.label), np.int64(first.move), first.time
        drop_first(space.agenda, walk.tries)
        walk.tries -= 1
        if move == WAIT_ON:
            reached = _wait_on(view, around, space, label)
        else:
            reached = _try_move(view, around, space, label, move, time)
        if reached:
            _spread(view, around, space)
    return walk.best, walk.cost


@inner
def write_steps(view: View, space: Workspace, last: int, steps: Records) -> int:
    """Write the path that ends with a label, and return its number of moves."""
    count, label = 0, space.labels[last]
    while label.parent != NONE:
        count, label = count + 1, space.labels[label.parent]
    label = space.labels[last]
    time = label.first
    for index in range(count - 1, -1, -1):
        time = label.arrival if view.nodes[label.node].waits else time
        time -= view.moves[label.move].duration
        steps[index].move, steps[index].start = label.move, time
        label = space.labels[label.parent]
    return count


@inner
def _new_label(space: Workspace, node: int, time: int, cost: float) -> Records:
    walk = space.walk[0]
    if walk.labels == len(space.labels):
        raise OutOfRoom
    label = space.labels[walk.labels]
    label.node, label.cost, label.sibling = node, cost, space.newest[node]
    label.first = label.last = label.arrival = time
    space.newest[node] = walk.labels
    walk.labels += 1
    return label


@inner
def _spread(view: View, around: Obstacles, space: Workspace) -> None:
    """Put the ways on from the newest label on the agenda."""
    walk = space.walk[0]
    index = walk.labels - 1
    label = space.labels[index]
    node = view.nodes[label.node]
    if node.final:
        if label.cost < walk.cost:
            walk.best, walk.cost = index, label.cost
        return
    if node.waits:
        label.last, price = free_wait(view, around, node, label.first)
        if label.last == FOREVER:
            if label.cost + walk.stay < walk.cost:
                walk.best, walk.cost = index, label.cost + walk.stay
        elif price < np.inf:
            time = label.last + 1
            bound = label.cost + price + min(least_cost(view, label.node, time), walk.stay)
            lost = time + view.estimates[label.node].time - label.excused
            _schedule(space, bound, lost, index, WAIT_ON, time)
    for move in range(node.first_move, node.end_move):
        _offer(view, around, space, index, move, label.first)


@inner
def _offer(
    view: View, around: Obstacles, space: Workspace, source: int, index: int, time: int
) -> None:
    """Put a move on the agenda, for the first time from `time` on at which it may start."""
    label, move = space.labels[source], view.moves[index]
    earliest, latest = window(view, move)
    time = max(time, earliest)
    if time <= min(label.last, latest, NEVER):
        arrival = time + move.duration
        rest = min(least_cost(view, move.head, arrival), space.walk[0].stay)
        bound = _cost_after(view, around, space, source, index, time) + rest
        excused = label.excused + max(0, earliest - label.first)
        lost = arrival + view.estimates[move.head].time - excused
        _schedule(space, bound, lost, source, index, time)


@inner
def _cost_after(
    view: View, around: Obstacles, space: Workspace, source: int, index: int, time: int
) -> float:
    label = space.labels[source]
    usual = space.usual[label.node]
    toll = around.bias[0].toll if usual >= 0 and usual != index else 0.0
    return float(label.cost + move_cost(view, view.moves[index], time) + toll)


@inner
def _schedule(space: Workspace, bound: float, lost: int, label: int, move: int, time: int) -> None:
    walk, draft = space.walk[0], space.draft[0]
    if bound < walk.cost:
        draft.bound, draft.lost, draft.time = bound, lost, time
        draft.label, draft.move = label, move
        push(space.agenda, walk.tries, draft)
        walk.tries += 1


@inner
def _try_move(
    view: View, around: Obstacles, space: Workspace, source: int, index: int, time: int
) -> bool:
    """Make a label for the move if it is open and new. The later times go back on the agenda."""
    parent, move = space.labels[source], view.moves[index]
    earliest, latest = window(view, move)
    arrival = time + move.duration
    cost = _cost_after(view, around, space, source, index, time)
    beaten, last = _beaten(space, move.head, arrival, cost)
    if not beaten:
        price, steady = price_of_move(view, around, move, time)
        cost += price
        if price == np.inf:
            beaten, last = True, NEVER + move.duration
        elif price > 0:
            beaten, last = _beaten(space, move.head, arrival, cost)
        last = min(last, steady + move.duration)
    if not beaten:
        label = _new_label(space, move.head, arrival, cost)
        label.parent, label.move = source, index
        label.last = min(last, min(parent.last, latest) + move.duration)
        label.excused = parent.excused + max(0, earliest - parent.first)
    _offer(view, around, space, source, index, last - move.duration + 1)
    return not beaten


@inner
def _wait_on(view: View, around: Obstacles, space: Workspace, source: int) -> bool:
    """Make a label for waiting past the price at the end of another, unless one is as cheap."""
    before = space.labels[source]
    time = before.last + 1
    cost = before.cost + free_wait(view, around, view.nodes[before.node], before.first)[1]
    if _beaten(space, before.node, time, cost)[0]:
        return False
    label = _new_label(space, before.node, time, cost)
    label.parent, label.move = before.parent, before.move
    label.arrival, label.excused = before.arrival, before.excused
    return True


@inner
def _beaten(space: Workspace, node: int, time: int, cost: float) -> tuple[bool, int]:
    """Whether a label is at the node at this time for no more, and until when that stays so."""
    until, index = FOREVER, space.newest[node]
    while index != NONE:
        label = space.labels[index]
        if label.cost <= cost and label.last >= time:
            if label.first <= time:
                return True, label.last
            until = min(until, label.first - 1)
        index = label.sibling
    return False, until
