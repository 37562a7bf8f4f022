"""The cheapest path of one job at the dual's prices.

One walk over the nodes, parents first, adds up the prices along the moves, so paths share the
work on a common prefix. Each node has a profile: the least cost of being there at each time. A
move shifts a profile and adds its prices, merging takes the lower of two, and waiting is a
running minimum. What cannot beat the cutoff is left out.
"""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import inlined, inner
from rescheduler.solver.estimate import last_useful_time, least_cost
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import NEVER, Model, View, gates_of, move_cost, window
from rescheduler.solver.profiles import (
    CHANGE,
    STRETCH,
    add_hold,
    add_lock,
    append,
    improves,
    lower_envelope,
    way_of,
)
from rescheduler.solver.records import Halted, Record, record, scratch, unsigned, wide
from rescheduler.solver.table import NONE, Bans, Table

PROFILE = record(begin="i4", end="i4")


class Sheet(NamedTuple):
    """One thread's room for pricing. Each node's profile is a run of `stretches`."""

    profiles: Records
    stretches: Records
    changes: Records
    halt: Records


def sheet(model: Model, room: int) -> Sheet:
    nodes = int(model.jobs["nodes"].max())
    stretches, changes = scratch(room + 2 * nodes, STRETCH), scratch(room, CHANGE)
    return Sheet(np.empty(nodes, PROFILE), stretches, changes, model.halt)


@inner
def price(
    view: View, around: tuple[Bans, Table], room: Sheet, cutoff: float, steps: Records
) -> tuple[float, int]:
    """What the cheapest path pays, and the number of its steps, which are written.

    If none pays less than the cutoff, it returns the cutoff and NONE.
    """
    for profile in room.profiles[view.root : len(view.nodes)]:
        profile.begin = profile.end = 0
    root = room.stretches[0]
    root.first = root.last = root.arrival = view.start
    root.cost, root.move, root.tail = 0.0, NONE, NONE
    room.profiles[view.root].end = used = 1
    best, best_node = NONE, NONE
    for index in range(view.root, len(view.nodes)):
        profile = room.profiles[unsigned(index)]
        if profile.begin == profile.end:
            continue
        if room.halt[0]:
            raise Halted
        node = view.nodes[unsigned(index)]
        if node.final:
            for place in range(profile.begin, profile.end):
                if room.stretches[place].cost < cutoff:
                    best, best_node, cutoff = place, index, room.stretches[place].cost
            continue
        if node.waits:
            profile.begin, profile.end = used, _wait(view, around, room, index, used, cutoff)
            used = profile.end
            last = room.stretches[used - 1]
            if profile.begin < used and last.last == FOREVER and last.cost + view.stay < cutoff:
                best, best_node, cutoff = used - 1, index, last.cost + view.stay
        for move in range(node.first_move, node.end_move if profile.begin < profile.end else 0):
            end = _move(view, around, room, index, move, used, cutoff)
            used = _merge(room, view.moves[move].head, used, end)
    return cutoff, NONE if best == NONE else _write_steps(view, room, best, best_node, steps)


@inlined
def _move(
    view: View,
    around: tuple[Bans, Table],
    room: Sheet,
    tail: int,
    index: int,
    begin: int,
    cutoff: float,
) -> int:
    """Write the profile of arrivals by one move from `begin` on, and return where it ends."""
    move, changes = view.moves[unsigned(index)], room.changes
    profile, head = room.profiles[unsigned(tail)], view.nodes[unsigned(move.head)]
    source = range(profile.begin, profile.end)
    opens, closes = window(view, move)
    first = max(opens, room.stretches[unsigned(profile.begin)].first)
    last = min(closes, room.stretches[unsigned(profile.end - 1)].last, NEVER)
    least = np.inf
    for place in source:
        least = min(least, room.stretches[unsigned(place)].cost)
    least += move_cost(view, move, first)
    if least + view.stay >= cutoff:
        last = min(last, last_useful_time(view, move.head, cutoff - least) - move.duration)
    if first > last:
        return begin
    count = _changes_of(view, around, room.changes, move, (first, last))
    # Where a job can wait, the first arrival at each price stands for the later ones.
    rests = head.waits or head.final
    end, seen, paid, bans = begin, 0, 0.0, 0
    changes_at = changes[0].time if count else FOREVER
    for place in source:
        stretch = room.stretches[unsigned(place)]
        time = max(stretch.first, first)
        while time <= min(stretch.last, last):
            while changes_at <= time:
                change, seen = changes[unsigned(seen)], seen + 1
                paid, bans = paid + change.price, bans + change.bans
                changes_at = changes[unsigned(seen)].time if seen < count else FOREVER
            until, arrival = min(stretch.last, last, changes_at - 1), time + move.duration
            cost = stretch.cost + paid + move_cost(view, move, time)
            if bans == 0 and cost + min(least_cost(view, move.head, arrival), view.stay) < cutoff:
                way = cost, wide(index), wide(tail), arrival if rests else 0
                latest = arrival if rests else until + move.duration
                end = append(room.stretches, begin, end, way, arrival, latest)
            time = until + 1
    return end


@inlined
def _changes_of(
    view: View, around: tuple[Bans, Table], changes: Records, move: Record, starts: tuple[int, int]
) -> int:
    count = 0
    first_gate, end_gate = gates_of(view, move)
    for index in range(move.first_lock, move.end_lock + end_gate - first_gate):
        gate = index - move.end_lock
        lock = view.locks[unsigned(index)] if gate < 0 else view.gates[first_gate + gate]
        count = add_lock(changes, count, around, view.job, lock, starts)
    return count


@inlined
def _merge(room: Sheet, node: int, begin: int, end: int) -> int:
    """Lower a node's profile to the one just written. Return how many stretches are now used."""
    profile = room.profiles[unsigned(node)]
    if begin < end:
        if profile.begin < profile.end:
            if not improves(room.stretches, profile.begin, profile.end, begin, end):
                return begin
            begin, end = end, lower_envelope(room.stretches, profile.begin, profile.end, begin, end)
        profile.begin, profile.end = begin, end
    return end


@inlined
def _wait(
    view: View, around: tuple[Bans, Table], room: Sheet, index: int, begin: int, cutoff: float
) -> int:
    """Write the profile of departures from a node's arrivals, and return where it ends."""
    node, changes = view.nodes[index], room.changes
    arrivals = room.stretches[room.profiles[index].begin : room.profiles[index].end]
    count = 0
    for hold in view.locks[node.first_kept : node.end_kept]:
        count = add_hold(changes, count, around, view.job, hold.resource, arrivals[0].first)
    end, seen, arrived, time = begin, 0, 0, arrivals[0].first
    cost, move, tail, arrival = np.inf, NONE, NONE, 0
    while time <= FOREVER:
        while seen < count and changes[seen].time <= time:
            cost, seen = cost + changes[seen].price, seen + 1
        if arrived < len(arrivals) and arrivals[arrived].first == time:
            if arrivals[arrived].cost < cost:
                cost, move, tail, arrival = way_of(arrivals[arrived])
            arrived += 1
        onward = min(
            changes[seen].time if seen < count else FOREVER + 1,
            arrivals[arrived].first if arrived < len(arrivals) else FOREVER + 1,
        )
        if cost + min(least_cost(view, index, time), view.stay) < cutoff:
            end = append(room.stretches, begin, end, (cost, move, tail, arrival), time, onward - 1)
        time = onward
    return end


@inner
def _write_steps(view: View, room: Sheet, best: int, node: int, steps: Records) -> int:
    stretch, count = room.stretches[best], 0
    time = stretch.first
    while stretch.move != NONE:
        time = stretch.arrival if view.nodes[node].waits else time
        time -= view.moves[stretch.move].duration
        steps[count].move, steps[count].start = stretch.move, time
        node, count = stretch.tail, count + 1
        place = room.profiles[node].begin
        while room.stretches[place].last < time:
            place += 1
        stretch = room.stretches[place]
    for index in range(count // 2):
        one, other = steps[index], steps[count - 1 - index]
        one.move, one.start, other.move, other.start = other.move, other.start, one.move, one.start
    return count
