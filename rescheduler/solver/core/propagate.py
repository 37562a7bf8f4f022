"""Constraint propagation: who has a resource first in every answer, and until when at the least.

What a job keeps at its root is its own until it can have moved off, and a job that comes second in
a precedence waits for the first. Each such delay can cause another, so they spread in rounds.
"""

import numpy as np

from rescheduler.jit import inlined, inner, leaf
from rescheduler.solver.core.arrays import MUST_FINISH, NONE, concatenate, record
from rescheduler.solver.core.model import Model, View, periods_at, precedences_of, view_of, window
from rescheduler.solver.core.occupancy import BAN
from rescheduler.solver.graph import FOREVER, NEVER, Record, Records
from rescheduler.solver.problem import Problem

SPARE_ROUNDS = 5  # beyond one for each job. Stopping early only weakens the deduced bans.

# The resource is `job`'s alone until `until`. `freed` is what the current round makes of that.
CLAIM = record(job="i8", until="i8", freed="i8", first_to_leave="?")


def propagate(problem: Problem, model: Model) -> tuple[Records, bool]:
    """Return all bans, given and deduced, and whether the jobs are proved to be in deadlock."""
    claims = np.zeros(model.resources, CLAIM)
    earliest = np.empty(int(model.jobs["nodes"].max()), np.int64)
    _initial_claims(model, claims, earliest)
    must_finish = MUST_FINISH in model.jobs["stay"]
    stuck = must_finish and _deadlocked(model, claims.copy().view(CLAIM), earliest)
    _extend_claims(model, claims, earliest, len(model.jobs) + SPARE_ROUNDS)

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
    bans = concatenate((np.array(given, BAN), deduced), BAN)
    if model.period > 1:
        bans["begin"] = periods_at(model, bans["resource"], bans["begin"])[0]
        bans["end"] = periods_at(model, bans["resource"], bans["end"] - 1)[1]
    return bans, stuck


@leaf
def _initial_claims(model: Model, claims: Records, reached: Records) -> None:
    """Claim what the roots keep, and the precedences that a job cannot avoid."""
    for claim in claims:
        claim.job, claim.until = NONE, -FOREVER
    for job in range(len(model.jobs)):
        view = view_of(model, job)
        root = view.nodes[view.root]
        for kept in view.locks[root.first_kept : root.end_kept]:
            claims[kept.resource].job = job
        if view.stay == MUST_FINISH:
            for move in view.moves[root.first_move : view.nodes[-1].end_move]:
                first, end = precedences_of(view, move)
                for lock in view.precedences[first:end]:
                    new = lock.begin == -FOREVER and claims[lock.resource].job == NONE
                    if new and not _avoidable(view, lock.resource, reached):
                        claims[lock.resource].job = job


@inner
def _avoidable(view: View, resource: int, reached: Records) -> bool:
    reached[: len(view.nodes)] = 0
    reached[view.root] = 1
    for index in range(view.root, len(view.nodes)):
        node = view.nodes[index]
        if reached[index] and node.final:
            return True
        for move in view.moves[node.first_move : node.end_move]:
            first, end = precedences_of(view, move)
            if reached[index] and not _locks(view.precedences[first:end], resource):
                reached[move.head] = 1
    return False


@inner
def _locks(locks: Records, resource: int) -> bool:
    for lock in locks:  # noqa: SIM110 - numba compiles no generators
        if lock.resource == resource:
            return True
    return False


@leaf
def _extend_claims(model: Model, claims: Records, earliest: Records, rounds: int) -> None:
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
def _free(model: Model, claims: Records, earliest: Records, untimed: bool) -> bool:
    """Find when each claim can be given up. Return whether a job that must finish cannot."""
    for claim in claims:
        claim.freed, claim.first_to_leave = FOREVER, True
    stuck = False
    for job in range(len(model.jobs)):
        view = view_of(model, job)
        if view.stay == MUST_FINISH or _keeps_claim(view, claims, view.nodes[view.root]):
            finishes = _earliest_times(view, claims, earliest, untimed)
            stuck |= view.stay == MUST_FINISH and not finishes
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
            for kept in view.locks[node.first_kept : node.end_kept]:
                _release(view, claims[kept.resource], earliest[index], 0)
        if view.stay != MUST_FINISH and not _keeps_claim(view, claims, node):
            continue
        for move in view.moves[node.first_move : node.end_move]:
            start = _earliest_start(view, claims, move, earliest[index], untimed)
            if start < NEVER:
                earliest[move.head] = min(earliest[move.head], start + move.duration)
                _release_behind(view, claims, node, move, start)
    return finishes


@inlined
def _keeps_claim(view: View, claims: Records, node: Record) -> bool:
    for kept in view.locks[node.first_kept : node.end_kept]:
        if claims[kept.resource].job == view.job:
            return True
    return False


@inlined
def _earliest_start(view: View, claims: Records, move: Record, ready: int, untimed: bool) -> int:
    opens, closes = window(view, move)
    start = max(ready, opens)
    first, end = precedences_of(view, move)
    for locks in (view.locks[move.first_lock : move.end_lock], view.precedences[first:end]):
        for lock in locks:
            claim = claims[lock.resource]
            binds = claim.job != view.job and claim.until > -NEVER and lock.begin < lock.end
            if binds and (lock.begin <= 0 or not untimed):
                start = max(start, claim.until - lock.begin)
    return start if start <= closes else FOREVER


@inlined
def _release_behind(view: View, claims: Records, node: Record, move: Record, start: int) -> None:
    """Note the claims that end with this move: resources left behind, and precedences met."""
    head, pieces = view.nodes[move.head], view.locks[move.first_lock : move.end_lock]
    for kept in view.locks[node.first_kept : node.end_kept]:
        claim = claims[kept.resource]
        onward = view.locks[head.first_kept : head.end_kept]
        if claim.job == view.job and not _locks(onward, kept.resource):
            after = 0
            for lock in pieces:
                if lock.resource == kept.resource and lock.begin <= after:
                    after = max(after, lock.end)
            _release(view, claim, start, after)
    first, end = precedences_of(view, move)
    for lock in view.precedences[first:end]:
        _release(view, claims[lock.resource], start, lock.end)


@inlined
def _release(view: View, claim: Record, start: int, after: int) -> None:
    if claim.job == view.job:
        claim.freed = min(claim.freed, start + after)
        claim.first_to_leave &= after > 0
