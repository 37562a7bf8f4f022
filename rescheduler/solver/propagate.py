"""What must hold in every answer: who has a resource first, and until when at the least.

A job's root holds are its own until it can have moved off them, and a job that comes second in
an order waits for the first. Each such delay can cause another, so they are passed on in rounds.
"""

import numpy as np

from rescheduler.jit import inlined, inner, leaf
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import NEVER, Model, View, gates_of, periods_at, view_of, window
from rescheduler.solver.problem import Problem
from rescheduler.solver.records import Record, join, record
from rescheduler.solver.table import BAN, NONE

SPARE_ROUNDS = 5

# The resource is `job`'s alone until `until`. `freed` is what the current round makes of that.
CLAIM = record(job="i8", until="i8", freed="i8", first_to_leave="?")


def propagate(problem: Problem, model: Model) -> tuple[Records, bool]:
    """Return all bans, given and deduced, and whether the jobs are proved to be in deadlock."""
    claims = np.zeros(model.resources, CLAIM)
    earliest = np.empty(int(model.jobs["nodes"].max()), np.int64)
    _stake(model, claims, earliest)
    stuck = _deadlocked(model, claims.copy().view(CLAIM), earliest)
    _pass_on(model, claims, earliest, len(model.jobs) + SPARE_ROUNDS)

    claimed = np.flatnonzero((claims["job"] != NONE) & (claims["until"] > -NEVER))
    deduced = np.empty(len(claimed), BAN)
    deduced["resource"], deduced["job"] = claimed, claims["job"][claimed]
    deduced["begin"], deduced["end"] = -FOREVER, claims["until"][claimed]
    deduced["reserved"] = True
    given = [
        (*span, index, reserved)
        for index, job in enumerate(problem.jobs)
        for spans, reserved in ((job.fixed, True), (job.bans, False))
        for span in spans
        if span.begin < span.end
    ]
    bans = join((np.array(given, BAN), deduced), BAN)
    if model.period > 1:
        bans["begin"] = periods_at(model, bans["resource"], bans["begin"])[0]
        bans["end"] = periods_at(model, bans["resource"], bans["end"] - 1)[1]
    return bans, stuck


@leaf
def _stake(model: Model, claims: Records, reached: Records) -> None:
    """Claim the roots' holds, and the gates that a job cannot get round."""
    for claim in claims:
        claim.job, claim.until = NONE, -FOREVER
    for job in range(len(model.jobs)):
        view = view_of(model, job)
        root = view.nodes[view.root]
        for hold in view.locks[root.first_kept : root.end_kept]:
            claims[hold.resource].job = job
        if view.stay == np.inf:
            for move in view.moves[root.first_move : view.nodes[-1].end_move]:
                first, end = gates_of(view, move)
                for gate in view.gates[first:end]:
                    new = gate.begin == -FOREVER and claims[gate.resource].job == NONE
                    if new and not _avoidable(view, gate.resource, reached):
                        claims[gate.resource].job = job


@inner
def _avoidable(view: View, resource: int, reached: Records) -> bool:
    reached[: len(view.nodes)] = 0
    reached[view.root] = 1
    for index in range(view.root, len(view.nodes)):
        node = view.nodes[index]
        if reached[index] and node.final:
            return True
        for move in view.moves[node.first_move : node.end_move]:
            first, end = gates_of(view, move)
            if reached[index] and not _locks(view.gates[first:end], resource):
                reached[move.head] = 1
    return False


@inner
def _locks(locks: Records, resource: int) -> bool:
    for lock in locks:  # noqa: SIM110 - numba compiles no generators
        if lock.resource == resource:
            return True
    return False


@leaf
def _pass_on(model: Model, claims: Records, earliest: Records, rounds: int) -> None:
    for _ in range(rounds):
        _free(model, claims, earliest, False)
        moved = False
        for claim in claims:
            if claim.job != NONE and claim.freed > claim.until:
                claim.until, moved = min(claim.freed, FOREVER), True
        if not moved:
            return


@leaf
def _deadlocked(model: Model, claims: Records, earliest: Records) -> bool:
    """Whether jobs that must finish each wait for another to move off first, whatever the times."""
    if not _any_must_finish(model):
        return False
    _free(model, claims, earliest, False)
    for claim in claims:
        claim.until = FOREVER if claim.job != NONE and claim.first_to_leave else -FOREVER
    moved = True
    while moved:
        stuck, moved = _free(model, claims, earliest, True), False
        for claim in claims:
            if claim.until == FOREVER and claim.freed < NEVER:
                claim.until, moved = -FOREVER, True
    return stuck


@inner
def _any_must_finish(model: Model) -> bool:
    for job in model.jobs:  # noqa: SIM110 - numba compiles no generators
        if job.stay == np.inf:
            return True
    return False


@inner
def _free(model: Model, claims: Records, earliest: Records, untimed: bool) -> bool:
    """Find when each claim can be given up. Return whether a job that must finish cannot."""
    for claim in claims:
        claim.freed, claim.first_to_leave = FOREVER, True
    stuck = False
    for job in range(len(model.jobs)):
        view = view_of(model, job)
        if view.stay == np.inf or _holds_claim(view, claims, view.nodes[view.root]):
            finishes = _earliest_times(view, claims, earliest, untimed)
            stuck |= view.stay == np.inf and not finishes
    return stuck


@inner
def _earliest_times(view: View, claims: Records, earliest: Records, untimed: bool) -> bool:
    """Run a job as if it could wait anywhere. One that may stay is run only off its claims."""
    earliest[view.root : len(view.nodes)] = FOREVER
    earliest[view.root] = view.start
    finishes = False
    for index in range(view.root, len(view.nodes)):
        if earliest[index] >= NEVER:
            continue
        node = view.nodes[index]
        finishes |= node.final
        if node.final:
            for hold in view.locks[node.first_kept : node.end_kept]:
                _give_up(view, claims[hold.resource], earliest[index], 0)
        if view.stay < np.inf and not _holds_claim(view, claims, node):
            continue
        for move in view.moves[node.first_move : node.end_move]:
            start = _earliest_start(view, claims, move, earliest[index], untimed)
            if start < NEVER:
                earliest[move.head] = min(earliest[move.head], start + move.duration)
                _give_up_behind(view, claims, node, move, start)
    return finishes


@inlined
def _holds_claim(view: View, claims: Records, node: Record) -> bool:
    for hold in view.locks[node.first_kept : node.end_kept]:
        if claims[hold.resource].job == view.job:
            return True
    return False


@inlined
def _earliest_start(view: View, claims: Records, move: Record, ready: int, untimed: bool) -> int:
    opens, closes = window(view, move)
    start = max(ready, opens)
    first, end = gates_of(view, move)
    for locks in (view.locks[move.first_lock : move.end_lock], view.gates[first:end]):
        for lock in locks:
            claim = claims[lock.resource]
            binds = claim.job != view.job and claim.until > -NEVER and lock.begin < lock.end
            if binds and (lock.begin <= 0 or not untimed):
                start = max(start, claim.until - lock.begin)
    return start if start <= closes else FOREVER


@inlined
def _give_up_behind(view: View, claims: Records, node: Record, move: Record, start: int) -> None:
    """Note the claims that end with this move: holds that do not go on, and gates passed."""
    head, pieces = view.nodes[move.head], view.locks[move.first_lock : move.end_lock]
    for hold in view.locks[node.first_kept : node.end_kept]:
        claim = claims[hold.resource]
        onward = view.locks[head.first_kept : head.end_kept]
        if claim.job == view.job and not _locks(onward, hold.resource):
            after = 0
            for lock in pieces:
                if lock.resource == hold.resource and lock.begin <= after:
                    after = max(after, lock.end)
            _give_up(view, claim, start, after)
    first, end = gates_of(view, move)
    for gate in view.gates[first:end]:
        _give_up(view, claims[gate.resource], start, gate.end)


@inlined
def _give_up(view: View, claim: Record, start: int, after: int) -> None:
    if claim.job == view.job:
        claim.freed = min(claim.freed, start + after)
        claim.first_to_leave &= after > 0
