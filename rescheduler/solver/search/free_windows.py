"""The free time windows of a move or a wait, among bans and other jobs' locks."""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import by_reference, inlined
from rescheduler.solver.core.arrays import NONE, record, unsigned
from rescheduler.solver.core.model import Model, View, precedences_of
from rescheduler.solver.core.occupancy import Bans, Table, applies_to, first_after
from rescheduler.solver.graph import FOREVER, Record, Records

# How the search biases a shortest path query, whose number is `query`. Jobs ranked above `rank`
# give way, `resource` is forbidden, and arrivals within `tolerance` of each other count as one.
BIAS = record(rank="f8", resource="i8", tolerance="i8", query="i8")

# The resource is known to be free from `begin` to `end`, in the query that has this number.
GAP = record(begin="i8", end="i8", query="i8")

# A job's first and last position in a resource's sequence. A lock gives way only if it is after
# the nearer of these. In a precedence the second job always gives way, and the first never does.
POSITION = record(first="i8", last="i8", precedence="?")


@by_reference
class Obstacles(NamedTuple):
    bans: Bans
    table: Table
    ranks: Records
    bias: Records  # one record
    gaps: Records
    positions: Records


def new_obstacles(model: Model, bans: Bans, table: Table) -> Obstacles:
    unbiased, resources = np.array([(np.inf, NONE, 0, 0)], BIAS), len(table.counts)
    positions = np.empty(resources, POSITION)
    positions[: model.first_precedence] = -FOREVER, -FOREVER, False
    positions[model.first_precedence :] = 0, 0, True
    ranks, gaps = np.zeros(len(model.jobs)), np.zeros(resources, GAP)
    return Obstacles(bans, table, ranks, unbiased, gaps, positions)


@inlined
def is_clear(view: View, obstacles: Obstacles, move: Record, start: int) -> tuple[bool, int]:
    """Whether a move can start at this time, and the last start up to which that stays so."""
    until, query = FOREVER, obstacles.bias[0].query
    first, stop = precedences_of(view, move)
    for index in range(move.first_lock, move.end_lock + stop - first):
        extra = index - move.end_lock
        lock = view.locks[unsigned(index)] if extra < 0 else view.precedences[first + extra]
        gap = obstacles.gaps[unsigned(lock.resource)]
        begin, end = start + lock.begin, start + lock.end
        if gap.query != query or begin < gap.begin or end > gap.end:
            if lock.resource == obstacles.bias[0].resource:
                return False, FOREVER
            blocked, freed = _next_obstacle(obstacles, view.job, lock.resource, begin)
            if blocked < end:
                return False, freed - lock.begin - 1
            gap.begin, gap.end, gap.query = begin, blocked, query
        until = min(until, gap.end - lock.end)
    return True, until


@inlined
def latest_leave(view: View, obstacles: Obstacles, node: Record, since: int) -> int:
    """Until when a job can wait at a node."""
    until = FOREVER
    for kept in view.locks[node.first_kept : node.end_kept]:
        until = min(until, _next_obstacle(obstacles, view.job, kept.resource, since)[0])
    return max(until, since)


@inlined
def nearer(position: Record, time: int) -> int:
    return int(position.first if time - position.first < position.last - time else position.last)


@inlined
def _next_obstacle(obstacles: Obstacles, job: int, resource: int, since: int) -> tuple[int, int]:
    """The span of the first ban or lock on a resource that is not over by this time."""
    bans, table, position = obstacles.bans, obstacles.table, obstacles.positions[resource]
    begin = end = 4 * FOREVER
    for index in range(bans.firsts[resource], bans.firsts[resource + 1]):
        ban = bans.items[index]
        if ban.end > since and ban.begin < begin and applies_to(ban, job):
            begin, end = ban.begin, ban.end
    own = nearer(position, since)
    for index in range(first_after(table, resource, since), table.counts[resource]):
        entry = table.rows[resource, index]
        if position.precedence:
            yields = obstacles.bias[0].rank < np.inf and entry.begin > -FOREVER
        else:
            yields = obstacles.ranks[entry.owner] > obstacles.bias[0].rank and entry.position >= own
        if not yields:
            return (entry.begin, entry.end) if entry.begin < begin else (begin, end)
    return begin, end
