"""Longest paths in the event graph: every event as early as the order lets it be.

Only events whose time may have changed are looked at, in topological order, from a bucket queue.
"""

from rescheduler.jit import inlined, inner, leaf
from rescheduler.solver.core.arrays import NONE, unsigned
from rescheduler.solver.core.model import Model, view_of
from rescheduler.solver.graph import NEVER, Record, Records
from rescheduler.solver.reorder.event_graph import (
    IDLE,
    EventGraph,
    cost_at,
    event_at,
    key_of,
    lock_at,
)


@inner
def retime(model: Model, graph: EventGraph, cutoff: float) -> bool:
    """Pass on the change under way. Give up, and return false, once the cost is over `cutoff`."""
    state = graph.state[0]
    state.first_bucket = len(graph.buckets)
    for index in range(state.saved_events):
        _enqueue(graph, graph.trailed_events[index])
    for index in range(state.saved_locks):
        lock = lock_at(graph, graph.trailed_locks[index])
        if lock.after != NONE:
            _enqueue(graph, lock_at(graph, lock.after).enter)
            _enqueue(graph, _follower(graph, lock))
    going = True
    while state.waiting > 0:
        bucket = state.first_bucket
        while graph.buckets[unsigned(bucket)] == NONE:
            bucket += 1
        index = graph.buckets[unsigned(bucket)]
        event = event_at(graph, index)
        graph.buckets[unsigned(bucket)], event.queued = event.queued, IDLE
        state.first_bucket, state.waiting = bucket, state.waiting - 1
        state.effort += 1
        going = going and state.saved_times < len(graph.time_trail)
        if going:
            before = state.cost
            _update(model, graph, index)
            going = state.cost <= max(before, cutoff)
    return going


@inlined
def _follower(graph: EventGraph, lock: Record) -> int:
    """The event at which another job next takes the resource, or DUSK."""
    after = lock_at(graph, lock.after)
    while after.job == lock.job and after.job != NONE:
        after = lock_at(graph, after.after)
    return int(after.enter)


@inlined
def _enqueue(graph: EventGraph, index: int) -> None:
    event, state = event_at(graph, index), graph.state[0]
    if event.queued == IDLE and event.previous != NONE:
        event.key = key_of(graph, index)
        event.stamp = state.stamp
        bucket = min(max(event.key - state.origin, 0) >> state.bucket_bits, len(graph.buckets) - 1)
        before, after = NONE, graph.buckets[unsigned(bucket)]
        while after != NONE and event_at(graph, after).key <= event.key:
            before, after = after, event_at(graph, after).queued
        event.queued = after
        if before == NONE:
            graph.buckets[unsigned(bucket)] = index
        else:
            event_at(graph, before).queued = index
        state.first_bucket, state.waiting = min(state.first_bucket, bucket), state.waiting + 1


@inlined
def _update(model: Model, graph: EventGraph, index: int) -> None:
    event, state = event_at(graph, index), graph.state[0]
    previous, old = event_at(graph, event.previous), event.time
    time = max(previous.time + previous.duration, event.earliest)
    for own in range(event.first_lock, event.first_lock + event.locks):
        before = lock_at(graph, lock_at(graph, own).before)
        rival = before.job  # Of its locks in a row, any may be the last to be released.
        while before.job == rival and rival != event.job and rival != NONE:
            time = max(time, event_at(graph, before.leave).time + before.release)
            before = lock_at(graph, before.before)
    if time == old:
        return
    saved = graph.time_trail[unsigned(state.saved_times)]
    saved.event, saved.time = index, old
    state.saved_times += 1
    if event.priced:
        state.cost -= cost_at(model, graph, index)
        event.time = time
        state.cost += cost_at(model, graph, index)
    event.time, later = time, max(time, old)
    if event.next != NONE and later + event.duration >= event_at(graph, event.next).time:
        _enqueue(graph, event.next)
    for own in range(previous.first_lock, previous.first_lock + previous.locks):
        lock = lock_at(graph, own)
        follower = _follower(graph, lock)
        if later + lock.release >= event_at(graph, follower).time:
            _enqueue(graph, follower)


@leaf
def find_slacks(model: Model, graph: EventGraph, backward: Records) -> None:
    """How much later each event could be for nothing. `backward` has them from last to first."""
    for index in backward:
        event, slack = event_at(graph, index), NEVER
        previous = event_at(graph, event.previous)
        if event.priced:
            view = view_of(model, event.job)
            mark = view.moves[event.move].mark
            if mark >= 0:
                slack = min(slack, view.marks[mark].latest - event.time)
                for term in range(view.term_index[mark], view.term_index[mark + 1]):
                    slack = min(slack, max(view.terms[term].due - event.time, 0))
        if event.next != NONE:
            wait = event_at(graph, event.next).time - event.time - event.duration
            slack = min(slack, wait + graph.slacks[event.next])
        for own in range(previous.first_lock, previous.first_lock + previous.locks):
            lock = lock_at(graph, own)
            follower = _follower(graph, lock)
            wait = event_at(graph, follower).time - event.time - lock.release
            slack = min(slack, wait + graph.slacks[follower])
        graph.slacks[index] = slack
