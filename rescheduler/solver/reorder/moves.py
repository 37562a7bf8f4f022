"""Simulated annealing on the event graph. A move changes who goes first, or on which track."""

from rescheduler.jit import inlined, inner, leaf
from rescheduler.solver.core.arrays import NONE
from rescheduler.solver.core.model import Model
from rescheduler.solver.core.rng import below, exponential, uniform
from rescheduler.solver.graph import Records
from rescheduler.solver.parameters import MoveWeights
from rescheduler.solver.reorder.event_graph import (
    EventGraph,
    begin_change,
    event_at,
    key_of,
    lock_at,
    undo_change,
    unlink,
)
from rescheduler.solver.reorder.reinsertion import Preference, reinsert
from rescheduler.solver.reorder.timing import retime


@leaf
def anneal_order(
    model: Model,
    graph: EventGraph,
    weights: MoveWeights,
    focus: Records,
    temperature: float,
    margin: float,
    effort: int,
) -> None:
    """Try moves at the events in `focus` for so much effort.

    A move is given up once its knock-on delay exceeds what is allowed by `margin`.
    """
    state = graph.state[0]
    end = state.effort + effort
    while state.effort < end:
        state.effort += 1
        index = focus[below(graph.random, len(focus))]
        if event_at(graph, index).previous == NONE:
            continue
        begin_change(graph)
        before = state.cost
        allowed = before + exponential(graph.random, temperature)
        state.use_slack = uniform(graph.random) < weights.use_slack
        if uniform(graph.random) < weights.reroute:
            moved = _reroute(model, graph, weights, index, NONE)
        else:
            lock = _wait_before(graph, weights, index)
            moved = lock != NONE and _meet(model, graph, weights, lock)
        if not (moved and retime(model, graph, allowed + margin) and state.cost <= allowed):
            undo_change(graph)
            state.cost = before


@inlined
def _wait_before(graph: EventGraph, weights: MoveWeights, index: int) -> int:
    """A lock that has had to wait for the one before it, on a longest path to an event."""
    chosen, event = NONE, event_at(graph, index)
    while event.previous != NONE:
        previous, waiting = event_at(graph, event.previous), NONE
        if event.time > previous.time + previous.duration:
            for own in range(event.first_lock, event.first_lock + event.locks):
                before = lock_at(graph, lock_at(graph, own).before)
                freed = event_at(graph, before.leave)
                if before.job != event.job and freed.time + before.release == event.time:
                    waiting, previous = own, freed
            if waiting == NONE:
                break
            chosen = waiting
            if uniform(graph.random) >= weights.farther:
                break
        event = previous
    return chosen


@inlined
def _meet(model: Model, graph: EventGraph, weights: MoveWeights, waiting: int) -> bool:
    """Let the job of a waiting lock go first, or else let either job choose its tracks first."""
    random, lock = graph.random, lock_at(graph, waiting)
    own, rival, contested = lock.enter, lock_at(graph, lock.before).enter, NONE
    passes = uniform(random) >= weights.exchange
    if passes:
        rival = _walk(graph, rival, -int(exponential(random, weights.hold_back)))
        if event_at(graph, rival).previous == NONE:
            return False
        _postpone(graph, rival, event_at(graph, own).time)
        contested = lock.resource
    elif uniform(random) < 0.5:
        own, rival = rival, own
    first = last = rival
    if not passes or uniform(random) < weights.displace:
        count = _reach(graph, weights.displaced)
        if passes or uniform(random) < 0.5:
            first = _walk(graph, rival, -count)
        else:
            last = _walk(graph, rival, count)
        index = event_at(graph, first).next
        while first != last and index != last:
            unlink(graph, index)
            index = event_at(graph, index).next
    if not _reroute(model, graph, weights, own, contested):
        return False
    ahead = weights.rival_ahead if passes else weights.reach
    first = min(first, _walk(graph, rival, -_reach(graph, weights.reach)))
    last = max(last, _walk(graph, rival, _reach(graph, ahead)))
    return first != last and reinsert(model, graph, first, last, _rule(model, graph, weights, NONE))


@inner
def _reroute(
    model: Model, graph: EventGraph, weights: MoveWeights, index: int, contested: int
) -> bool:
    """Reinsert a stretch around an event, from before any that is postponed."""
    reach = weights.reach if contested == NONE else weights.passing_reach
    first = _walk(graph, index, 1 - _reach(graph, reach))
    while key_of(graph, first) > graph.state[0].horizon and event_at(graph, first).previous != NONE:
        first = event_at(graph, first).previous
    first, last = _walk(graph, first, -1), _walk(graph, index, _reach(graph, reach))
    rule = _rule(model, graph, weights, contested)
    return first != last and reinsert(model, graph, first, last, rule)


@inner
def _reach(graph: EventGraph, mean: float) -> int:
    return 2 + int(exponential(graph.random, mean))


@inner
def _rule(model: Model, graph: EventGraph, weights: MoveWeights, contested: int) -> Preference:
    noise = exponential(graph.random, weights.noise) * model.unit
    return Preference(exponential(graph.random, weights.courtesy), noise, contested)


@inner
def _walk(graph: EventGraph, index: int, steps: int) -> int:
    """The event so many steps later on the same path, or else the one at that end of it."""
    for _ in range(abs(steps)):
        onward = event_at(graph, index).next if steps > 0 else event_at(graph, index).previous
        if onward == NONE:
            break
        index = onward
    return index


@inner
def _postpone(graph: EventGraph, first: int, horizon: int) -> None:
    """Put an event, and all that depend on it, behind all others up to the horizon in the order."""
    state = graph.state[0]
    state.horizon, state.postponement = horizon, horizon - event_at(graph, first).time + 1
    count = _put_back(graph, first, 0)
    while count > 0:
        event = event_at(graph, graph.stack[count - 1])
        count = count - 1 if event.next == NONE else _put_back(graph, event.next, count - 1)
        previous = event_at(graph, event.previous)
        for own in range(previous.first_lock, previous.first_lock + previous.locks):
            count = _put_back(graph, lock_at(graph, lock_at(graph, own).after).enter, count)


@inlined
def _put_back(graph: EventGraph, index: int, count: int) -> int:
    event, state = event_at(graph, index), graph.state[0]
    if event.time > state.horizon or event.stamp == state.stamp:
        return count
    event.key, event.stamp = event.time + state.postponement, state.stamp
    graph.stack[count] = index
    state.effort += 1
    return count + 1
