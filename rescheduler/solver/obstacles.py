"""What a move or a wait runs into, among bans and other jobs' locks."""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import inlined
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import Model, View, gates_of
from rescheduler.solver.records import Record, record, unsigned
from rescheduler.solver.table import NONE, Bans, Table, first_after

# How the local search bends a routing. Jobs whose rank is above `rank` give way, `resource` is not
# to be used, and ways of reaching a node that differ by `grain` or less count as one. `routing`
# numbers the routings.
BIAS = record(rank="f8", resource="i8", grain="i8", routing="i8")

# The resource is known to be free from `begin` to `end`, in the routing that has this number.
GAP = record(begin="i8", end="i8", routing="i8")

# A job's first and last turn on a resource. A lock gives way only if its turn is after the nearer
# of these. On a gate, the job that comes second gives way whatever its rank, and the one that comes
# first never does.
TURN = record(first="i8", last="i8", gate="?")


class Obstacles(NamedTuple):
    bans: Bans
    table: Table
    ranks: Records
    bias: Records  # one record
    gaps: Records
    turns: Records


def obstacles(model: Model, bans: Bans, table: Table) -> Obstacles:
    unbiased, resources = np.array([(np.inf, NONE, 0, 0)], BIAS), len(table.counts)
    turns = np.empty(resources, TURN)
    turns[: model.first_gate], turns[model.first_gate :] = (-FOREVER, -FOREVER, False), (0, 0, True)
    return Obstacles(
        bans, table, np.zeros(len(model.jobs)), unbiased, np.zeros(resources, GAP), turns
    )


@inlined
def is_clear(view: View, around: Obstacles, move: Record, start: int) -> tuple[bool, int]:
    """Whether a move can start at this time, and the last start up to which that stays so."""
    until, routing = FOREVER, around.bias[0].routing
    first_gate, end_gate = gates_of(view, move)
    for index in range(move.first_lock, move.end_lock + end_gate - first_gate):
        gate = index - move.end_lock
        lock = view.locks[unsigned(index)] if gate < 0 else view.gates[first_gate + gate]
        gap, begin, end = around.gaps[unsigned(lock.resource)], start + lock.begin, start + lock.end
        if gap.routing != routing or begin < gap.begin or end > gap.end:
            if lock.resource == around.bias[0].resource:
                return False, FOREVER
            blocked, freed = _next_obstacle(around, view.job, lock.resource, begin)
            if blocked < end:
                return False, freed - lock.begin - 1
            gap.begin, gap.end, gap.routing = begin, blocked, routing
        until = min(until, gap.end - lock.end)
    return True, until


@inlined
def latest_leave(view: View, around: Obstacles, node: Record, since: int) -> int:
    """Until when a job can wait at a node."""
    until = FOREVER
    for hold in range(node.first_kept, node.end_kept):
        until = min(until, _next_obstacle(around, view.job, view.locks[hold].resource, since)[0])
    return max(until, since)


@inlined
def nearer(turn: Record, time: int) -> int:
    return int(turn.first if time - turn.first < turn.last - time else turn.last)


@inlined
def _next_obstacle(around: Obstacles, job: int, resource: int, since: int) -> tuple[int, int]:
    """The span of the first ban or lock on a resource that is not over by this time."""
    bans, table, turn = around.bans, around.table, around.turns[resource]
    begin = end = 4 * FOREVER
    for index in range(bans.firsts[resource], bans.firsts[resource + 1]):
        ban = bans.items[index]
        if ban.end > since and ban.begin < begin and (ban.job == job) != ban.reserved:
            begin, end = ban.begin, ban.end
    own = nearer(turn, since)
    for index in range(first_after(table, resource, since), table.counts[resource]):
        entry = table.rows[resource, index]
        if turn.gate:
            gives_way = around.bias[0].rank < np.inf and entry.begin > -FOREVER
        else:
            gives_way = around.ranks[entry.owner] > around.bias[0].rank and entry.turn >= own
        if not gives_way:
            return (entry.begin, entry.end) if entry.begin < begin else (begin, end)
    return begin, end
