"""Costs as step functions of time, so that work grows with the prices met and not the horizon."""

import numpy as np

from rescheduler.jit import inlined
from rescheduler.solver.core.arrays import OPENS, UNPRICED, Full, int64, record, unsigned
from rescheduler.solver.core.occupancy import Bans, Table, applies_to, first_after
from rescheduler.solver.graph import FOREVER, Record, Records

# A job can leave a node at any time from `first` to `last`, for `cost`. It came by `move` from the
# node `tail` and, if this one waits, at the time `arrival`. A profile is a run of these, in order.
SEGMENT = record(first="i8", last="i8", arrival="i8", cost="f8", move="i4", tail="i4")

# From `time` on, the price is higher by `price`, and `bans` more bans are in force.
BREAKPOINT = record(time="i8", price="f8", bans="i8")

# What a path must avoid, and the prices that it pays.
Penalties = tuple[Bans, Table]

# How a job came to a node: the `cost`, `move`, `tail` and `arrival` of a segment.
Origin = tuple[float, int, int, int]


@inlined
def append(segments: Records, begin: int, end: int, origin: Origin, first: int, last: int) -> int:
    """Add a segment to the profile from `begin` to `end`, and return its new end."""
    cost, move, _, arrival = origin
    if end > begin:
        before = segments[unsigned(end - 1)]
        alike = (before.cost == cost) & (before.move == move) & (before.arrival == arrival)
        if alike & (before.last + 1 == first):
            before.last = last
            return end
    if end == len(segments):
        raise Full
    new = segments[unsigned(end)]
    new.cost, new.move, new.tail, new.arrival = origin
    new.first, new.last = first, last
    return end + 1


@inlined
def origin_of(segment: Record) -> Origin:
    return segment.cost, int64(segment.move), int64(segment.tail), segment.arrival


@inlined
def improves(segments: Records, old: int, old_end: int, new: int, new_end: int) -> bool:
    """Whether the new profile is below the old one at any time."""
    for index in range(new, new_end):
        other = segments[unsigned(index)]
        time = other.first
        while time <= other.last:
            while old < old_end and segments[unsigned(old)].last < time:
                old += 1
            one = segments[unsigned(min(old, old_end - 1))]
            if old == old_end or one.first > time or one.cost > other.cost:
                return True
            time = one.last + 1
    return False


@inlined
def lower_envelope(segments: Records, old: int, old_end: int, new: int, new_end: int) -> int:
    """Write the lower of two profiles after `new_end`, and return where that ends."""
    begin = end = new_end
    time = -FOREVER
    while old < old_end or new < new_end:
        one = segments[unsigned(min(old, old_end - 1))]
        other = segments[unsigned(min(new, new_end - 1))]
        one_first = max(one.first, time) if old < old_end else 2 * FOREVER
        other_first = max(other.first, time) if new < new_end else 2 * FOREVER
        time = min(one_first, other_first)
        last = min(
            one.last if one_first == time else one_first - 1,
            other.last if other_first == time else other_first - 1,
        )
        keep = (one_first == time) & ((other_first > time) | (one.cost <= other.cost))
        origin = origin_of(segments[unsigned(old if keep else new)])
        old += (one_first == time) & (one.last == last)
        new += (other_first == time) & (other.last == last)
        end = append(segments, begin, end, origin, time, last)
        time = last + 1
    return end


@inlined
def add_lock(
    breaks: Records,
    count: int,
    penalties: Penalties,
    job: int,
    lock: Record,
    starts: tuple[int, int],
) -> int:
    """Add what a move's lock pays for each start in a range. Return the new `count`."""
    (bans, prices), (first, last), resource = penalties, starts, unsigned(lock.resource)
    for index in range(bans.firsts[resource], bans.firsts[unsigned(lock.resource + 1)]):
        ban = bans.items[unsigned(index)]
        begin, end = ban.begin - lock.end + 1, ban.end - lock.begin
        if applies_to(ban, job) and begin <= last and end > first:
            count = _add(breaks, _add(breaks, count, begin, 0.0, 1), end, 0.0, -1)
    since = first_after(prices, lock.resource, first + lock.begin)
    for index in range(since, prices.counts[resource]):
        entry = prices.rows[resource, unsigned(index)]
        begin = entry.begin - lock.end + 1
        if begin > last:
            break
        end = (entry.end if lock.priced == OPENS else entry.begin + 1) - lock.begin
        price = 0.0 if lock.priced == UNPRICED else entry.price
        count = _add(breaks, _add(breaks, count, begin, price, 0), end, -price, 0)
    return count


@inlined
def add_kept(
    breaks: Records, count: int, penalties: Penalties, job: int, resource: int, since: int
) -> int:
    """Add what a job pays for keeping a resource until each time after `since`."""
    bans, prices = penalties
    for index in range(bans.firsts[resource], bans.firsts[resource + 1]):
        ban = bans.items[index]
        if applies_to(ban, job) and ban.end > since:
            count = _add(breaks, count, max(ban.begin, since) + 1, np.inf, 0)
    for index in range(first_after(prices, resource, since), prices.counts[resource]):
        entry = prices.rows[resource, index]
        if entry.begin >= since:
            count = _add(breaks, count, entry.begin + 1, entry.price, 0)
    return count


@inlined
def _add(breaks: Records, count: int, time: int, price: float, bans: int) -> int:
    """Put a breakpoint in its place in time order."""
    if count == len(breaks):
        raise Full
    index = count
    while index > 0 and breaks[unsigned(index - 1)].time > time:
        breaks[unsigned(index)] = breaks[unsigned(index - 1)]
        index -= 1
    new = breaks[unsigned(index)]
    new.time, new.price, new.bans = time, price, bans
    return count + 1
