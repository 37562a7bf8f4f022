"""Reservation tables: the bans on each resource, and the jobs' locks on it or else its prices."""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import by_reference, inlined, inner, leaf
from rescheduler.solver.core.arrays import NONE, Full, record, unsigned
from rescheduler.solver.graph import Record, Records

# A span that `job` must not lock or, if it is `reserved`, that only `job` may lock.
BAN = record(resource="i8", begin="i8", end="i8", job="i8", reserved="?")

# A job's lock, whose end moves with `step`, or else a price, which has no owner.
ENTRY = record(begin="i8", end="i8", position="i8", owner="i4", step="i4", price="f8")


@by_reference
class Bans(NamedTuple):
    """Resource r has the bans from firsts[r] to firsts[r + 1]."""

    firsts: Records
    items: Records


@by_reference
class Table(NamedTuple):
    """Resource r has the entries rows[r, :counts[r]], which are in time order and never overlap."""

    counts: Records
    rows: Records


def group_bans(bans: Records, resources: int) -> Bans:
    grouped = Bans(np.zeros(resources + 2, np.int64), np.empty(len(bans), BAN))
    _group(bans, grouped)
    return grouped


@leaf
def _group(bans: Records, grouped: Bans) -> None:
    index = grouped.firsts
    for ban in bans:
        index[ban.resource + 2] += 1
    for resource in range(2, len(index)):
        index[resource] += index[resource - 1]
    for ban in bans:
        grouped.items[index[ban.resource + 1]] = ban
        index[ban.resource + 1] += 1


@inlined
def applies_to(ban: Record, job: int) -> bool:
    return bool((ban.job == job) != ban.reserved)


@inner
def banned(bans: Bans, job: int, spans: Records) -> bool:
    for span in spans:
        for index in range(bans.firsts[span.resource], bans.firsts[span.resource + 1]):
            ban = bans.items[index]
            if applies_to(ban, job) and ban.begin < span.end and span.begin < ban.end:
                return True
    return False


def empty_table(resources: int, capacity: int) -> Table:
    return Table(np.zeros(resources, np.int64), np.empty((resources, capacity), ENTRY))


@inlined
def first_after(table: Table, resource: int, time: int) -> int:
    """The index of the resource's first entry that ends after `time`."""
    low, high = 0, table.counts[unsigned(resource)]
    while low < high:
        middle = (low + high) >> 1
        if table.rows[unsigned(resource), unsigned(middle)].end > time:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def first_owner(table: Table, resource: int, begin: int, end: int) -> int:
    """The owner of the first entry that overlaps the span, or NONE."""
    index = first_after(table, resource, begin)
    if index < table.counts[resource] and table.rows[resource, index].begin < end:
        return int(table.rows[resource, index].owner)
    return NONE


@inlined
def insert(table: Table, resource: int, begin: int, end: int) -> Record:
    """Add an entry, and return it for the rest to be filled in."""
    index = table.counts[resource]
    if index == table.rows.shape[1]:
        raise Full
    table.counts[resource] += 1
    while index > 0 and table.rows[resource, index - 1].begin > begin:
        table.rows[resource, index] = table.rows[resource, index - 1]
        index -= 1
    entry = table.rows[resource, index]
    entry.begin, entry.end = begin, end
    return entry


@inlined
def remove(table: Table, resource: int, begin: int) -> None:
    """Remove the entry that begins at this time."""
    first = first_after(table, resource, begin)
    table.counts[resource] -= 1
    for index in range(first, table.counts[resource]):
        table.rows[resource, index] = table.rows[resource, index + 1]
