"""The pricing problem: the cheapest path of one job at the dual's prices.

Dynamic programming over the nodes, parents first, adds up the prices along the moves, so paths
share the work on a common prefix. Each node has a profile: the least cost of being there at each
time. A move shifts a profile and adds its prices, merging takes the lower of two, and waiting is a
running minimum. What cannot beat the cutoff is left out.
"""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import inlined, inner, leaf
from rescheduler.solver.bound.pool import CutPool, Cuts, complete_cut, is_new, next_free
from rescheduler.solver.bound.step_functions import (
    BREAKPOINT,
    SEGMENT,
    Penalties,
    add_kept,
    add_lock,
    append,
    improves,
    lower_envelope,
    origin_of,
)
from rescheduler.solver.core.arrays import NONE, Full, Halted, int64, record, scratch, unsigned
from rescheduler.solver.core.cost_to_go import last_useful_time, least_cost
from rescheduler.solver.core.model import Model, View, move_cost, precedences_of, view_of, window
from rescheduler.solver.core.occupancy import Bans, Table, empty_table, first_after, insert
from rescheduler.solver.graph import FOREVER, NEVER, Record, Records
from rescheduler.solver.parameters import BOUND, STORAGE

ROUNDING = 1e-7  # A path that pays no more than this less is no better.
PROFILE = record(begin="i4", end="i4")


class _Workspace(NamedTuple):
    """One thread's arrays for pricing. Each node's profile is a run of `segments`."""

    profiles: Records
    segments: Records
    breaks: Records
    halt: Records


def _workspace(model: Model, capacity: int) -> _Workspace:
    nodes = int(model.jobs["nodes"].max())
    segments, breaks = scratch(capacity + 2 * nodes, SEGMENT), scratch(capacity, BREAKPOINT)
    return _Workspace(np.empty(nodes, PROFILE), segments, breaks, model.halt)


@inner
def _price(
    view: View, penalties: Penalties, space: _Workspace, cutoff: float, steps: Records
) -> tuple[float, int]:
    """What the cheapest path pays, and the number of its steps, which are written.

    If none pays less than the cutoff, it returns the cutoff and NONE.
    """
    for profile in space.profiles[view.root : len(view.nodes)]:
        profile.begin = profile.end = 0
    root = space.segments[0]
    root.first = root.last = root.arrival = view.start
    root.cost, root.move, root.tail = 0.0, NONE, NONE
    space.profiles[view.root].end = used = 1
    best, best_node = NONE, NONE
    for index in range(view.root, len(view.nodes)):
        profile = space.profiles[unsigned(index)]
        if profile.begin == profile.end:
            continue
        if space.halt[0]:
            raise Halted
        node = view.nodes[unsigned(index)]
        if node.final:
            for place in range(profile.begin, profile.end):
                if space.segments[place].cost < cutoff:
                    best, best_node, cutoff = place, index, space.segments[place].cost
            continue
        if node.waits:
            profile.begin, profile.end = used, _wait(view, penalties, space, index, used, cutoff)
            used = profile.end
            last = space.segments[used - 1]
            if profile.begin < used and last.last == FOREVER and last.cost + view.stay < cutoff:
                best, best_node, cutoff = used - 1, index, last.cost + view.stay
        for move in range(node.first_move, node.end_move if profile.begin < profile.end else 0):
            end = _move(view, penalties, space, index, move, used, cutoff)
            used = _merge(space, view.moves[move].head, used, end)
    return cutoff, NONE if best == NONE else _write_steps(view, space, best, best_node, steps)


@inlined
def _move(
    view: View,
    penalties: Penalties,
    space: _Workspace,
    tail: int,
    index: int,
    begin: int,
    cutoff: float,
) -> int:
    """Write the profile of arrivals by one move from `begin` on, and return where it ends."""
    move, breaks = view.moves[unsigned(index)], space.breaks
    profile, head = space.profiles[unsigned(tail)], view.nodes[unsigned(move.head)]
    source = range(profile.begin, profile.end)
    opens, closes = window(view, move)
    first = max(opens, space.segments[unsigned(profile.begin)].first)
    last = min(closes, space.segments[unsigned(profile.end - 1)].last, NEVER)
    least = np.inf
    for place in source:
        least = min(least, space.segments[unsigned(place)].cost)
    least += move_cost(view, move, first)
    if least + view.stay >= cutoff:
        last = min(last, last_useful_time(view, move.head, cutoff - least) - move.duration)
    if first > last:
        return begin
    count = _breakpoints_of(view, penalties, space.breaks, move, (first, last))
    # Where a job can wait, the first arrival at each price stands for the later ones.
    rests = head.waits or head.final
    end, seen, paid, bans = begin, 0, 0.0, 0
    next_break = breaks[0].time if count else FOREVER
    for place in source:
        segment = space.segments[unsigned(place)]
        time = max(segment.first, first)
        while time <= min(segment.last, last):
            while next_break <= time:
                step, seen = breaks[unsigned(seen)], seen + 1
                paid, bans = paid + step.price, bans + step.bans
                next_break = breaks[unsigned(seen)].time if seen < count else FOREVER
            until, arrival = min(segment.last, last, next_break - 1), time + move.duration
            cost = segment.cost + paid + move_cost(view, move, time)
            if bans == 0 and cost + min(least_cost(view, move.head, arrival), view.stay) < cutoff:
                origin = cost, int64(index), int64(tail), arrival if rests else 0
                latest = arrival if rests else until + move.duration
                end = append(space.segments, begin, end, origin, arrival, latest)
            time = until + 1
    return end


@inlined
def _breakpoints_of(
    view: View, penalties: Penalties, breaks: Records, move: Record, starts: tuple[int, int]
) -> int:
    count = 0
    first, stop = precedences_of(view, move)
    for index in range(move.first_lock, move.end_lock + stop - first):
        extra = index - move.end_lock
        lock = view.locks[unsigned(index)] if extra < 0 else view.precedences[first + extra]
        count = add_lock(breaks, count, penalties, view.job, lock, starts)
    return count


@inlined
def _merge(space: _Workspace, node: int, begin: int, end: int) -> int:
    """Lower a node's profile to the one just written. Return how many segments are now used."""
    profile = space.profiles[unsigned(node)]
    if begin < end:
        if profile.begin < profile.end:
            if not improves(space.segments, profile.begin, profile.end, begin, end):
                return begin
            begin, end = end, lower_envelope(space.segments, profile.begin, profile.end, begin, end)
        profile.begin, profile.end = begin, end
    return end


@inlined
def _wait(
    view: View, penalties: Penalties, space: _Workspace, index: int, begin: int, cutoff: float
) -> int:
    """Write the profile of departures from a node's arrivals, and return where it ends."""
    node, breaks = view.nodes[index], space.breaks
    arrivals = space.segments[space.profiles[index].begin : space.profiles[index].end]
    count = 0
    for kept in view.locks[node.first_kept : node.end_kept]:
        count = add_kept(breaks, count, penalties, view.job, kept.resource, arrivals[0].first)
    end, seen, arrived, time = begin, 0, 0, arrivals[0].first
    cost, move, tail, arrival = np.inf, NONE, NONE, 0
    while time <= FOREVER:
        while seen < count and breaks[seen].time <= time:
            cost, seen = cost + breaks[seen].price, seen + 1
        if arrived < len(arrivals) and arrivals[arrived].first == time:
            if arrivals[arrived].cost < cost:
                cost, move, tail, arrival = origin_of(arrivals[arrived])
            arrived += 1
        onward = min(
            breaks[seen].time if seen < count else FOREVER + 1,
            arrivals[arrived].first if arrived < len(arrivals) else FOREVER + 1,
        )
        if cost + min(least_cost(view, index, time), view.stay) < cutoff:
            end = append(space.segments, begin, end, (cost, move, tail, arrival), time, onward - 1)
        time = onward
    return end


@inner
def _write_steps(view: View, space: _Workspace, best: int, node: int, steps: Records) -> int:
    segment, count = space.segments[best], 0
    time = segment.first
    while segment.move != NONE:
        time = segment.arrival if view.nodes[node].waits else time
        time -= view.moves[segment.move].duration
        steps[count].move, steps[count].start = segment.move, time
        node, count = segment.tail, count + 1
        place = space.profiles[node].begin
        while space.segments[place].last < time:
            place += 1
        segment = space.segments[place]
    for index in range(count // 2):
        one, other = steps[index], steps[count - 1 - index]
        one.move, one.start, other.move, other.start = other.move, other.start, one.move, one.start
    return count


class Pricer:
    def __init__(self, model: Model, bans: Bans) -> None:
        self.model, self.work = model, 0
        self._bans, self._table = bans, empty_table(model.resources, STORAGE.prices_per_resource)
        self._space = _workspace(model, STORAGE.segments)

    def set_prices(self, constraints: Records, prices: Records, bans: Bans) -> None:
        self._bans = bans
        while True:
            try:
                return write_prices(self._table, constraints, prices)
            except Full:
                self._table = empty_table(self.model.resources, 2 * self._table.rows.shape[1])

    def pooled(self, pool: CutPool, limits: Records, *, in_master: bool) -> tuple[Records, Records]:
        """The least that a cut of each job pays, up to its limit, and the cuts that do so.

        Cuts in the master LP count only if `in_master`.
        """
        least, found = limits.copy(), np.empty(len(limits), np.int64)
        price_pool(pool.cuts, self._table, in_master, least, found)
        return least, found[found != NONE]

    def graphs(self, pool: CutPool, least: Records) -> None:
        pool.ensure_capacity()
        self.work += BOUND.work_per_graph * len(least)
        penalties, members = (self._bans, self._table), pool.members
        while True:
            try:
                return price_graphs(self.model, penalties, self._space, pool.cuts, members, least)
            except Full:
                self._space = _workspace(self.model, 2 * len(self._space.segments))


@leaf
def write_prices(table: Table, constraints: Records, prices: Records) -> None:
    table.counts[:] = 0
    for index in range(len(constraints)):
        constraint = constraints[index]
        if prices[index] > 0:
            entry = insert(table, constraint.resource, constraint.time, constraint.end)
            entry.owner, entry.price = NONE, prices[index]


@inner
def _priced_cost(cuts: Cuts, cut: Record, prices: Table) -> float:
    total: float = cut.cost
    for span in cuts.spans[cut.first_span : cut.end_span]:
        first = first_after(prices, span.resource, span.begin)
        for index in range(first, prices.counts[span.resource]):
            if prices.rows[span.resource, index].begin >= span.end:
                break
            total += prices.rows[span.resource, index].price
    return total


@leaf
def price_pool(cuts: Cuts, prices: Table, in_master: bool, least: Records, found: Records) -> None:
    """Find each member's cut that pays least, or NONE if none pays less than `least` already is."""
    found[:] = NONE
    for index in range(cuts.size[0] - 1, -1, -1):
        cut = cuts.items[index]
        if (in_master or not cut.in_master) and not cut.banned and cut.cost < least[cut.member]:
            priced = _priced_cost(cuts, cut, prices)
            if priced < least[cut.member]:
                least[cut.member], found[cut.member] = priced, index


@leaf
def price_graphs(
    model: Model,
    penalties: Penalties,
    space: _Workspace,
    cuts: Cuts,
    members: Records,
    least: Records,
) -> None:
    """Pool each member's cheapest path, if it pays less than `least`, and lower that to it."""
    for member in range(len(members)):
        view, cut = view_of(model, members[member]), next_free(cuts)
        cutoff = least[member] - ROUNDING
        least[member], steps = _price(view, penalties, space, cutoff, cuts.steps[cut.first_step :])
        if steps != NONE:
            complete_cut(view, cuts, cut, member, steps)
            cuts.size[0] += is_new(cuts, cut)
