"""An answer as an event graph: each job's events in a chain, and each resource's locks in another.

An event is a job's move to a node. It begins the locks that the node keeps, and ends those of the
node before. Every change goes on a trail, from which it can be undone.
"""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import by_reference, inlined, inner, leaf
from rescheduler.solver.core.arrays import NONE, record, unsigned
from rescheduler.solver.core.model import Model, View, move_cost, view_of, window
from rescheduler.solver.core.rng import seeded
from rescheduler.solver.graph import FOREVER, NEVER, Record, Records
from rescheduler.solver.parameters import STORAGE
from rescheduler.solver.problem import Problem

# There is one for each node of each job, and it is on the job's path if it has a `previous` one.
# `key` counts while `stamp` is that of the change under way. `queued` chains a bucket's events.
# If it is `priced`, its time may cost something or break a rule.
EVENT = record(
    time="i8",
    key="i8",
    earliest="i8",
    duration="i8",
    previous="i4",
    next="i4",
    move="i4",
    job="i4",
    first_lock="i4",
    stamp="i4",
    queued="i4",
    locks="i2",
    priced="?",
)
IDLE = -2  # as `queued`
DAWN, DUSK = 0, 1  # Two events of no job, before and after all others.

# A lock lasts from the event `enter` until `release` after the event `leave`. Resource r's locks
# are in a ring, which begins and ends with the record r. One that is in no ring has no `after`.
LOCK = record(
    release="i8", resource="i4", job="i4", enter="i4", leave="i4", before="i4", after="i4"
)

# Events later than `horizon` are put back by `postponement` in the order, but not in time. The
# queue for retiming has `waiting` events, in buckets of 2^bucket_bits from the time `origin`.
# A stretch that is reinserted must end before `last_key`. The old one let its job finish at
# `last_time` at best.
STATE = record(
    cost="i8",
    stamp="i8",
    horizon="i8",
    postponement="i8",
    saved_events="i8",
    saved_locks="i8",
    saved_times="i8",
    origin="i8",
    bucket_bits="i8",
    first_bucket="i8",
    waiting="i8",
    effort="i8",
    last_key="i8",
    last_time="i8",
    use_slack="?",
)
SAVED_TIME = record(time="i8", event="i8")

# A way to `event` by `move` from the label `parent`. It comes at `key` in the order and must go on
# before `until`. It is expected at `time`, and the next job wants one of its resources at `due`.
LABEL = record(
    key="i8",
    until="i8",
    time="i8",
    due="i8",
    penalty="f8",
    event="i4",
    move="i4",
    parent="i4",
    sibling="i4",
)
BROKEN = 1 << 40  # the cost of an event outside its window


@by_reference
class EventGraph(NamedTuple):
    events: Records
    locks: Records
    firsts: Records  # each job's event for its node 0
    state: Records  # one record
    event_trail: Records
    trailed_events: Records
    lock_trail: Records
    trailed_locks: Records
    time_trail: Records
    buckets: Records
    fingers: Records  # for each resource, a lock near the last one that was looked for
    labels: Records
    newest: Records  # each event's last label
    stack: Records
    slacks: Records
    random: Records


def event_graph(model: Model, seed: int) -> EventGraph:
    """One with no job on a path."""
    nodes = [model.nodes[first:][:count] for first, count in model.jobs[["first_node", "nodes"]]]
    kept = np.concatenate([[0, 0], *(own["end_kept"] - own["first_kept"] for own in nodes)])
    events, locks = len(kept), model.resources + int(kept.sum())
    graph = EventGraph(
        np.zeros(events, EVENT),
        np.zeros(locks, LOCK),
        DUSK + 1 + np.cumsum(model.jobs["nodes"]) - model.jobs["nodes"],
        np.zeros(1, STATE),
        np.empty(4 * events, EVENT),
        np.empty(4 * events, np.int32),
        np.empty(12 * locks, LOCK),
        np.empty(12 * locks, np.int32),
        np.empty(4 * events, SAVED_TIME),
        np.full(2 * events, NONE, np.int32),
        np.arange(model.resources, dtype=np.int32),
        np.empty(STORAGE.order_labels, LABEL),
        np.full(events, NONE, np.int32),
        np.empty(events, np.int32),
        np.zeros(events, np.int64),
        seeded(seed),
    )
    graph.events["locks"] = kept
    graph.events["first_lock"] = model.resources + np.cumsum(kept) - kept
    graph.events["job"][DUSK + 1 :] = np.repeat(np.arange(len(nodes)), model.jobs["nodes"])
    graph.events["time"][: DUSK + 1] = -FOREVER, FOREVER
    graph.events["queued"] = IDLE
    return graph


def has_event_graph(problem: Problem, model: Model) -> bool:
    """Whether the order of the locks on each resource is all that ties a problem's times."""
    first = problem.jobs[0]
    plain = all(job.start == first.start and not (job.fixed or job.bans) for job in problem.jobs)
    return plain and problem.period == 1 and not problem.orders and _waits_everywhere(model)


@leaf
def _waits_everywhere(model: Model) -> bool:
    """Whether jobs can wait after every move, and a move locks only what its two nodes keep."""
    for job in range(len(model.jobs)):
        view = view_of(model, job)
        for index in range(view.root, len(view.nodes)):
            node = view.nodes[index]
            for move in view.moves[node.first_move : node.end_move]:
                head = view.nodes[move.head]
                if head.waits == head.final or (head.final and head.end_kept > head.first_kept):
                    return False
                for lock in view.locks[move.first_lock : move.end_lock]:
                    left = _keeps(view, node, lock.resource) and lock.end > 0
                    kept = left or _keeps(view, head, lock.resource)
                    if lock.begin != 0 or lock.end >= NEVER or not kept:
                        return False
    return True


@inner
def _keeps(view: View, node: Record, resource: int) -> bool:
    kept = False
    for index in range(node.first_kept, node.end_kept):
        kept |= view.locks[index].resource == resource
    return kept


@inlined
def event_at(graph: EventGraph, index: int) -> Record:
    return graph.events[unsigned(index)]


@inlined
def lock_at(graph: EventGraph, index: int) -> Record:
    return graph.locks[unsigned(index)]


@inlined
def key_of(graph: EventGraph, index: int) -> int:
    """The event's place in a topological order. Between changes, that is its time."""
    event, state = event_at(graph, index), graph.state[0]
    key: int = event.time + (state.postponement if event.time > state.horizon else 0)
    return int(event.key) if event.stamp == state.stamp else key


@inner
def cost_at(model: Model, graph: EventGraph, index: int) -> int:
    event = event_at(graph, index)
    view = view_of(model, event.job)
    move, tail = view.moves[event.move], view.nodes[event.previous - graph.firsts[event.job]]
    latest = window(view, move)[1] if tail.waits else view.start
    return move_cost(view, move, event.time) + (BROKEN if event.time > latest else 0)


@inlined
def changed_event(graph: EventGraph, index: int) -> Record:
    state = graph.state[0]
    graph.event_trail[state.saved_events] = event_at(graph, index)
    graph.trailed_events[state.saved_events] = index
    state.saved_events += 1
    return event_at(graph, index)


@inlined
def changed_lock(graph: EventGraph, index: int) -> Record:
    state = graph.state[0]
    graph.lock_trail[state.saved_locks] = lock_at(graph, index)
    graph.trailed_locks[state.saved_locks] = index
    state.saved_locks += 1
    return lock_at(graph, index)


@inner
def unlink(graph: EventGraph, index: int) -> None:
    """Take an event's locks out of their rings, if they are in them."""
    event = event_at(graph, index)
    for own in range(event.first_lock, event.first_lock + event.locks):
        if lock_at(graph, own).after != NONE:
            lock = changed_lock(graph, own)
            changed_lock(graph, lock.before).after = lock.after
            changed_lock(graph, lock.after).before = lock.before
            graph.fingers[lock.resource], lock.after = lock.before, NONE


@inner
def link(graph: EventGraph, index: int) -> None:
    """Put an event's locks into their rings, by its key."""
    event, key = event_at(graph, index), key_of(graph, index)
    for own in range(event.first_lock, event.first_lock + event.locks):
        lock = changed_lock(graph, own)
        before = gap_at(graph, lock.resource, event.job, key)[0]
        after = lock_at(graph, before).after
        while lock_at(graph, after).job == event.job and lock_at(graph, after).enter < index:
            before, after = after, lock_at(graph, after).after
        lock.before, lock.after = before, after
        changed_lock(graph, before).after = changed_lock(graph, after).before = own


@inlined
def gap_at(graph: EventGraph, resource: int, job: int, key: int) -> tuple[int, int]:
    """Of other jobs' locks on a resource, the last that has ended by this key, and the next."""
    before = int(graph.fingers[resource])
    before = resource if lock_at(graph, before).after == NONE else before
    while lock_at(graph, before).job == job or key_of(graph, lock_at(graph, before).leave) > key:
        before = lock_at(graph, before).before
    after = lock_at(graph, before).after
    while after != resource:
        lock = lock_at(graph, after)
        if lock.job != job:
            if key_of(graph, lock.leave) > key:
                break
            before = after
        after = lock.after
    graph.fingers[resource] = before
    return before, after


@inner
def join(model: Model, graph: EventGraph, tail: int, number: int, time: int) -> int:
    """Make the job go on from an event by one of its moves. Return the event that this leads to."""
    job = event_at(graph, tail).job
    view = view_of(model, job)
    move, source = view.moves[number], changed_event(graph, tail)
    head = source.next = graph.firsts[job] + move.head
    for own in range(source.first_lock, source.first_lock + source.locks):
        lock = changed_lock(graph, own)
        lock.leave, lock.release = head, 1
        for index in range(move.first_lock, move.end_lock):
            if view.locks[index].resource == lock.resource:
                lock.release = max(lock.release, view.locks[index].end)
    event = changed_event(graph, head)
    event.previous, event.move, event.time, event.duration = tail, number, time, move.duration
    event.earliest, latest = window(view, move)
    waits = view.nodes[tail - graph.firsts[job]].waits
    event.priced = not waits or latest < FOREVER or move_cost(view, move, time) != 0
    if move.mark >= 0:
        event.priced |= view.term_index[move.mark + 1] > view.term_index[move.mark]
    if event.priced:
        graph.state[0].cost += cost_at(model, graph, head)
    return int(head)


@inner
def begin_change(graph: EventGraph) -> None:
    state = graph.state[0]
    state.stamp += 1
    state.horizon, state.postponement = FOREVER, 0
    state.saved_events = state.saved_locks = state.saved_times = 0


@inner
def undo_change(graph: EventGraph) -> None:
    state = graph.state[0]
    for index in range(state.saved_times - 1, -1, -1):
        event_at(graph, graph.time_trail[index].event).time = graph.time_trail[index].time
    for index in range(state.saved_events - 1, -1, -1):
        graph.events[graph.trailed_events[index]] = graph.event_trail[index]
    for index in range(state.saved_locks - 1, -1, -1):
        graph.locks[graph.trailed_locks[index]] = graph.lock_trail[index]
