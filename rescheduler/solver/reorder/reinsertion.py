"""Take a stretch of one job's path out of the event graph, and put the best one in its place.

The stretch has to fit into the order of events, but not between their times. So it may hold up
any number of other jobs, and yet it cannot cause a deadlock.
"""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import inlined, inner
from rescheduler.solver.core.arrays import NONE
from rescheduler.solver.core.model import Model, View, move_cost, view_of, window
from rescheduler.solver.core.rng import uniform
from rescheduler.solver.graph import FOREVER, NEVER, Record
from rescheduler.solver.reorder.event_graph import (
    EventGraph,
    changed_event,
    cost_at,
    event_at,
    gap_at,
    join,
    key_of,
    link,
    lock_at,
    unlink,
)


class Preference(NamedTuple):
    """A stretch is rated by when it ends, plus `courtesy` times how long it holds up others.

    Each move adds up to `noise`. The resource `contested` must be taken before the horizon.
    """

    courtesy: float
    noise: float
    contested: int


@inner
def reinsert(model: Model, graph: EventGraph, first: int, last: int, rule: Preference) -> bool:
    """Find a new way between two events of a job, whose own locks keep their places."""
    state, index = graph.state[0], event_at(graph, first).next
    while True:
        if event_at(graph, index).priced:
            state.cost -= cost_at(model, graph, index)
        if index == last:
            break
        unlink(graph, index)
        event = changed_event(graph, index)
        index, event.previous = event.next, NONE
    label, count = _search(model, graph, first, last, rule), 0
    while label > 0:
        graph.stack[count], label, count = label, graph.labels[label].parent, count + 1
    index = first
    for place in range(count - 1, -1, -1):
        step = graph.labels[graph.stack[place]]
        index = join(model, graph, index, step.move, step.time if place else _time(graph, last))
        event_at(graph, index).key, event_at(graph, index).stamp = step.key, state.stamp
        if place:
            link(graph, index)
            graph.slacks[index] = graph.slacks[last]
    if count and event_at(graph, last).next != NONE:
        changed_event(graph, event_at(graph, last).next)
    return count > 0


@inlined
def _time(graph: EventGraph, index: int) -> int:
    return int(event_at(graph, index).time)


@inlined
def _due(graph: EventGraph, index: int) -> int:
    return _time(graph, index) + int(graph.slacks[index] if graph.state[0].use_slack else 0)


@inner
def _search(model: Model, graph: EventGraph, first: int, last: int, rule: Preference) -> int:
    """Label the nodes in their order. Return the best label of the last one, or NONE."""
    view = view_of(model, event_at(graph, first).job)
    base, root, count = graph.firsts[view.job], graph.labels[0], 1
    _, _, root.until, root.due = _neighbours(graph, first)
    root.key, root.time, root.penalty = key_of(graph, first), _time(graph, first), 0.0
    root.event, root.sibling, graph.newest[first] = first, NONE, 0
    onward = event_at(graph, last).next
    graph.state[0].last_key = NEVER if onward == NONE else key_of(graph, onward) + 1
    graph.state[0].last_time = _time(graph, last) + view.estimates[last - base].time
    for index in range(first, last):
        node, source = view.nodes[index - base], graph.newest[index]
        graph.newest[index] = NONE
        while source != NONE:
            for number in range(node.first_move, node.end_move):
                if base + view.moves[number].head <= last:
                    count = _extend(view, graph, source, number, last, rule, count)
            source = graph.labels[source].sibling
    best, least, source = NONE, np.inf, graph.newest[last]
    graph.newest[last] = NONE
    while source != NONE:
        if _rating(graph.labels[source]) < least:
            best, least = source, _rating(graph.labels[source])
        source = graph.labels[source].sibling
    graph.state[0].effort += 2 * count
    return best


@inlined
def _rating(label: Record) -> float:
    return float(label.time + label.penalty)


@inlined
def _extend(
    view: View, graph: EventGraph, source: int, number: int, last: int, rule: Preference, count: int
) -> int:
    """Add a label for each gap in the order that a move can take. Return the new count."""
    parent, move = graph.labels[source], view.moves[number]
    head = graph.firsts[view.job] + move.head
    before = view.moves[parent.move].duration if source else event_at(graph, parent.event).duration
    earliest, latest = window(view, move)
    key, ready, release = parent.key, max(parent.time + before, earliest), 0
    for index in range(move.first_lock, move.end_lock):
        if view.locks[index].end != move.duration:
            release = max(release, view.locks[index].end)
    penalty = parent.penalty + rule.noise * uniform(graph.random)
    closes = min(parent.until, graph.state[0].last_key)
    while key < closes and count < len(graph.labels):
        if head == last:
            opens, free, until, due = _neighbours(graph, last)
            key, until = max(key, opens), FOREVER
        else:
            key, free, until, due = _next_gap(graph, head, key, rule.contested)
        label = graph.labels[count]
        graph.state[0].effort += 1
        label.key, label.until, label.time, label.due = key, until, max(ready, free), due
        if key >= closes or label.time > latest:
            break
        label.penalty = penalty + rule.courtesy * max(0, label.time + release - parent.due)
        label.penalty += view.unit * float(move_cost(view, move, label.time))
        label.event, label.move, label.parent = head, number, source
        count += _keep(graph, count)
        if head != last and label.time + view.estimates[move.head].time > graph.state[0].last_time:
            break
        key = until
    return count


@inlined
def _keep(graph: EventGraph, index: int) -> int:
    """Add a label to its event's, and drop those that it dominates. Return 0 if it is dominated."""
    label = graph.labels[index]
    label.sibling, kept = graph.newest[label.event], label
    while kept.sibling != NONE:
        other = graph.labels[kept.sibling]
        if other.until == label.until:
            if other.key <= label.key and _rating(other) <= _rating(label):
                return 0
            if other.key >= label.key and _rating(other) >= _rating(label):
                kept.sibling = other.sibling
                continue
        kept = other
    graph.newest[label.event] = index
    return 1


@inlined
def _next_gap(graph: EventGraph, index: int, key: int, contested: int) -> tuple[int, int, int, int]:
    """The first key from `key` on at which all of an event's resources are free.

    With it come the time when they are, and the key and the time at which one is next taken.
    """
    event = event_at(graph, index)
    own, free, until, due = event.first_lock, -FOREVER, FOREVER, FOREVER
    while own < event.first_lock + event.locks:
        resource = lock_at(graph, own).resource
        if resource == contested and key > graph.state[0].horizon:
            return FOREVER, free, until, due
        before, after = gap_at(graph, resource, event.job, key)
        ended, coming = lock_at(graph, before), lock_at(graph, after)
        taken = key_of(graph, coming.enter)
        if taken <= key:
            key = key_of(graph, coming.leave)
            own, free, until, due = event.first_lock, -FOREVER, FOREVER, FOREVER
        else:
            free = max(free, _time(graph, ended.leave) + ended.release)
            own, until, due = own + 1, min(until, taken), min(due, _due(graph, coming.enter))
    return key, free, until, due


@inner
def _neighbours(graph: EventGraph, index: int) -> tuple[int, int, int, int]:
    """The same four for an event whose locks are in their rings."""
    event = event_at(graph, index)
    key, free, until, due = -FOREVER, -FOREVER, FOREVER, FOREVER
    for own in range(event.first_lock, event.first_lock + event.locks):
        ended = coming = lock_at(graph, own)
        while ended.job == event.job:
            ended = lock_at(graph, ended.before)
        while coming.job == event.job:
            coming = lock_at(graph, coming.after)
        key = max(key, key_of(graph, ended.leave))
        free = max(free, _time(graph, ended.leave) + ended.release)
        until, due = min(until, key_of(graph, coming.enter)), min(due, _due(graph, coming.enter))
    return key, free, until, due
