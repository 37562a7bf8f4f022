"""The cheapest path of one job around the others' locks, for the local search.

It goes depth first for as long as nothing cheaper is left behind, so a job with a clear way costs
little more than its own moves. A label covers a whole range of times.
"""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import inlined, inner
from rescheduler.solver.agenda import TRY, drop_first, push
from rescheduler.solver.estimate import least_cost
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import NEVER, Model, View, move_cost, window
from rescheduler.solver.obstacles import Obstacles, is_clear, latest_leave
from rescheduler.solver.records import Halted, OutOfRoom, Record, record, scratch, wide
from rescheduler.solver.table import NONE

# The job can leave `node` at any time from `first` to `last`, for `cost`. It came by `move` from
# the label `parent`. `excused` is the time that it waited for marks to open. `sibling` is the
# node's label before this one.
LABEL = record(
    first="i8", last="i8", excused="i8", cost="f8", node="i4", parent="i4", move="i4", sibling="i4"
)

# `best` is the label that ends the cheapest path so far, and `cost` is what there is to beat. If
# the walk is `thinned` by the grain, a cheaper path may have been missed.
WALK = record(labels="i8", tries="i8", best="i8", cost="f8", stay="f8", thinned="?")


class Workspace(NamedTuple):
    """One thread's room for routing. `newest` has the last label of each node."""

    walk: Records  # one record
    labels: Records
    agenda: Records
    draft: Records  # one record
    newest: Records
    halt: Records


def workspace(model: Model, room: int) -> Workspace:
    newest = np.full(int(model.jobs["nodes"].max()), NONE, np.int32)
    labels, agenda = scratch(room, LABEL), scratch(room, TRY)
    return Workspace(np.zeros(1, WALK), labels, agenda, np.empty(1, TRY), newest, model.halt)


@inner
def cheapest(view: View, around: Obstacles, space: Workspace, cutoff: float, stay: float) -> int:
    """The last label of the cheapest path, or NONE if none costs less than `cutoff`.

    For `stay`, the path may end at a waiting node instead of a final one.
    """
    walk = space.walk[0]
    for label in space.labels[: walk.labels]:
        space.newest[label.node] = NONE
    walk.labels, walk.tries, walk.best, walk.cost, walk.stay = 0, 0, NONE, cutoff, stay
    walk.thinned = False
    around.bias[0].routing += 1
    root = _new_label(space, view.root, view.start, 0.0)
    root.parent, root.move, root.excused = NONE, NONE, 0
    reached = True
    while True:
        if reached:
            _spread(view, around, space)
        if walk.tries == 0 or space.agenda[0].bound >= walk.cost:
            return int(walk.best)
        first = space.agenda[0]
        label, move, time = wide(first.label), wide(first.move), first.time
        drop_first(space.agenda, walk.tries)
        walk.tries -= 1
        reached = _try_move(view, around, space, label, move, time)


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
    walk = space.walk[0]
    if walk.labels == len(space.labels):
        raise OutOfRoom
    if space.halt[0]:
        raise Halted
    label = space.labels[walk.labels]
    label.node, label.cost, label.sibling = node, cost, space.newest[node]
    label.first = label.last = time
    space.newest[node] = walk.labels
    walk.labels += 1
    return label


@inlined
def _spread(view: View, around: Obstacles, space: Workspace) -> None:
    """Put the ways on from the newest label on the agenda."""
    walk = space.walk[0]
    index = walk.labels - 1
    label = space.labels[index]
    node = view.nodes[label.node]
    if node.waits:
        label.last = latest_leave(view, around, node, label.first)
    cost = label.cost if node.final else label.cost + walk.stay
    if (node.final or (node.waits and label.last == FOREVER)) and cost < walk.cost:
        walk.best, walk.cost = index, cost
    for move in range(wide(node.first_move), wide(node.end_move)):
        _offer(view, space, index, move, label.first)


@inlined
def _offer(view: View, space: Workspace, source: int, index: int, time: int) -> None:
    """Put a move on the agenda, for the first time from `time` on at which it may start."""
    walk, label, move, draft = (
        space.walk[0],
        space.labels[source],
        view.moves[index],
        space.draft[0],
    )
    earliest, latest = window(view, move)
    time = max(time, earliest)
    if time <= min(label.last, latest, NEVER):
        arrival = time + move.duration
        rest = min(least_cost(view, move.head, arrival), walk.stay)
        draft.bound = label.cost + move_cost(view, move, time) + rest
        if draft.bound < walk.cost:
            excused = label.excused + max(0, earliest - label.first)
            draft.lost = arrival + view.estimates[move.head].time - excused
            draft.label, draft.move, draft.time = source, index, time
            push(space.agenda, walk.tries, draft)
            walk.tries += 1


@inlined
def _try_move(
    view: View, around: Obstacles, space: Workspace, source: int, index: int, time: int
) -> bool:
    """Make a label for the move if it is open and new. The later times go back on the agenda."""
    parent, move = space.labels[source], view.moves[index]
    earliest, latest = window(view, move)
    arrival, cost = time + move.duration, parent.cost + move_cost(view, move, time)
    grain = around.bias[0].grain
    if view.nodes[move.head].waits or parent.last - time >= grain:
        grain = 0
    new, last = _is_new(space, move.head, arrival, cost, grain)
    if new:
        new, until = is_clear(view, around, move, time)
        last = min(last, until + move.duration) if new else until + move.duration
    if new:
        label = _new_label(space, move.head, arrival, cost)
        label.parent, label.move = source, index
        label.last = min(last, min(parent.last, latest) + move.duration)
        label.excused = parent.excused + max(0, earliest - parent.first)
    _offer(view, space, source, index, last - move.duration + 1)
    return new


@inlined
def _is_new(space: Workspace, node: int, time: int, cost: float, grain: int) -> tuple[bool, int]:
    """Whether no label is at the node at this time for as little, and until when that stays so."""
    until, index = FOREVER, space.newest[node]
    while index != NONE:
        label = space.labels[index]
        if label.cost <= cost and label.last + grain >= time:
            if label.first <= time:
                space.walk[0].thinned |= grain > 0
                return False, label.last + grain
            until = min(until, label.first - 1)
        index = label.sibling
    return True, until
