"""What a move or a wait runs into, and for how long that stays the same."""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import inner
from rescheduler.solver.forest import OPENS, UNPRICED
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import View, gates_of
from rescheduler.solver.records import Record, record
from rescheduler.solver.table import NONE, Bans, Table, first_after

# How the local search bends one pricing. A job whose rank is above `rank` can be pushed off its
# locks that begin from `since` on, for a price of `courtesy` each. The span of `resource` is
# banned. Leaving the usual way through the graph costs `toll`.
BIAS = record(rank="f8", since="i8", courtesy="f8", resource="i8", begin="i8", end="i8", toll="f8")


class Obstacles(NamedTuple):
    bans: Bans
    table: Table
    ranks: Records
    bias: Records  # one record


def obstacles(bans: Bans, table: Table, jobs: int) -> Obstacles:
    unbiased = np.array([(np.inf, -FOREVER, 0, NONE, 0, 0, 0)], BIAS)
    return Obstacles(bans, table, np.zeros(jobs), unbiased)


@inner
def _price_of_entry(around: Obstacles, entry: Record) -> float:
    bias = around.bias[0]
    if entry.owner != NONE and around.ranks[entry.owner] > bias.rank and entry.begin >= bias.since:
        return float(bias.courtesy)
    return float(entry.price)


@inner
def price_of_move(view: View, around: Obstacles, move: Record, start: int) -> tuple[float, int]:
    """The price of starting a move at this time, and the last start up to which that holds."""
    total, steady = 0.0, FOREVER
    for index in range(move.first_lock, move.end_lock):
        price, until = _price_of_lock(around, view.job, view.locks[index], start)
        if price == np.inf:
            return price, until
        total, steady = total + price, min(steady, until)
    first, end = gates_of(view, move)
    for index in range(first, end):
        price, until = _price_of_lock(around, view.job, view.gates[index], start)
        if price == np.inf:
            return price, until
        total, steady = total + price, min(steady, until)
    return total, steady


@inner
def _price_of_lock(around: Obstacles, job: int, lock: Record, start: int) -> tuple[float, int]:
    resource, begin, end = lock.resource, start + lock.begin, start + lock.end
    bans, table, bias = around.bans, around.table, around.bias[0]
    price, steady = 0.0, FOREVER
    if resource == bias.resource and bias.end > begin:
        if bias.begin < end:
            return np.inf, bias.end - lock.begin - 1
        steady = bias.begin - lock.end
    for index in range(bans.index[resource], bans.index[resource + 1]):
        ban = bans.items[index]
        if ban.end > begin and (ban.job == job) != ban.reserved:
            if ban.begin < end:
                return np.inf, ban.end - lock.begin - 1
            steady = min(steady, ban.begin - lock.end)
    for index in range(first_after(table, resource, begin), table.counts[resource]):
        entry = table.rows[resource, index]
        asked = _price_of_entry(around, entry)
        if asked == 0:
            continue
        if entry.begin >= end:
            return price, min(steady, entry.begin - lock.end)
        if asked == np.inf:
            return np.inf, entry.end - lock.begin - 1
        last = entry.end - 1 if lock.priced == OPENS else entry.begin
        if begin <= last:
            price += 0.0 if lock.priced == UNPRICED else asked
            steady = min(steady, last - lock.begin)
    return price, steady


@inner
def free_wait(view: View, around: Obstacles, node: Record, since: int) -> tuple[int, float]:
    """Until when a job can wait at a node for nothing, and the price of one instant more."""
    bans, table, bias = around.bans, around.table, around.bias[0]
    until, price = FOREVER, 0.0
    for hold in range(node.first_hold, node.end_hold):
        resource = view.locks[hold].resource
        if resource == bias.resource and bias.end > since and bias.begin <= until:
            until, price = bias.begin, np.inf
        for index in range(bans.index[resource], bans.index[resource + 1]):
            ban = bans.items[index]
            if ban.end > since and ban.begin <= until and (ban.job == view.job) != ban.reserved:
                until, price = ban.begin, np.inf
        for index in range(first_after(table, resource, since), table.counts[resource]):
            entry = table.rows[resource, index]
            asked = _price_of_entry(around, entry)
            if asked == np.inf or (asked > 0 and entry.begin >= since):
                if entry.begin < until:
                    until, price = entry.begin, 0.0
                if entry.begin == until:
                    price += asked
                break
    return max(until, since), price
