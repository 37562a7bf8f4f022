"""The destroy and repair operators: remove a few jobs that meet, and insert them again.

A new search move is a branch of `random_change`, with its probability in `OperatorWeights`.
"""

import math

import numpy as np

from rescheduler.jit import inlined, inner
from rescheduler.solver.core.arrays import NONE
from rescheduler.solver.core.model import Model
from rescheduler.solver.core.paths import job_path
from rescheduler.solver.core.rng import below, exponential, uniform
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.parameters import OperatorWeights, RepairPolicy
from rescheduler.solver.search.insertion import (
    BELOW_ALL_RANKS,
    insert_by_rank,
    insert_in_order,
    keep_positions,
    reroute,
    set_all_positions,
)
from rescheduler.solver.search.neighbours import neighbour, worst_follower
from rescheduler.solver.search.retime import left_shift, retime, wake
from rescheduler.solver.search.schedule import Schedule, book, cost_delta, excess, touch, unbook


@inlined
def random_change(
    model: Model, schedule: Schedule, weights: OperatorWeights, job: int, allowance: float
) -> bool:
    """Make one random change around a job. If it adds more than `allowance`, return false.

    It is for the caller to commit the change or to undo it.
    """
    random = schedule.random
    if uniform(random) < weights.overtake:
        return _overtake(model, schedule, weights, job, allowance)
    rival, resource, meeting = neighbour(model, schedule, job, weights.blocker)
    clearing = rival != NONE and uniform(random) < weights.clear_out
    postponing = rival != NONE and not clearing and uniform(random) < weights.postpone
    if postponing and uniform(random) < weights.swap_roles:
        job, rival = rival, job
    touch(model, schedule, job)
    if rival != NONE and not postponing:
        touch(model, schedule, rival)
    if clearing:
        _touch_late(model, schedule, rival, exponential(random, weights.window) * model.unit)
    potential = _remove_more(model, schedule, weights, rival)
    detour, pushes = _perturb(model, schedule, weights, resource)
    if clearing:
        schedule.obstacles.ranks[rival] = np.inf
    if postponing:
        before, pushes = cost_delta(schedule), 0
        since = meeting - int(exponential(random, weights.look_back)) * model.unit
        delay = weights.min_delay * math.pow(weights.max_delay / weights.min_delay, uniform(random))
        if not _postpone(model, schedule, rival, since, int(delay) * model.unit):
            return False
        potential += max(0.0, cost_delta(schedule) - before)
    placed = insert_by_rank(model, schedule, allowance + potential, pushes, detour)
    return placed and left_shift(model, schedule, allowance)


@inner
def _overtake(
    model: Model, schedule: Schedule, weights: OperatorWeights, job: int, allowance: float
) -> bool:
    """Give a job earlier positions or, as often, the first position everywhere.

    Until the left shift, the others may lose up to twice what it gains.
    """
    random, bias = schedule.random, schedule.obstacles.bias[0]
    before = schedule.paths.slots[job].cost
    touch(model, schedule, job)
    if uniform(random) < 0.5:
        earlier = int(exponential(random, weights.look_back)) * model.unit
        keep_positions(model, schedule, job, earlier)
    bias.rank = BELOW_ALL_RANKS
    bias.tolerance = int(weights.max_tolerance * uniform(random)) * model.unit
    gains = reroute(model, schedule, job, before)
    set_all_positions(model, schedule, -FOREVER)
    bias.rank, schedule.obstacles.ranks[job] = np.inf, -np.inf
    if not gains:
        return False
    book(model, schedule, job)
    premium, slip = weights.policy
    policy = RepairPolicy(exponential(random, premium), int(exponential(random, slip)))
    limit = schedule.totals[0].cost + allowance + before - schedule.paths.slots[job].cost
    placed = insert_in_order(model, schedule, policy, limit)
    return placed and left_shift(model, schedule, allowance)


@inner
def _touch_late(model: Model, schedule: Schedule, job: int, window: float) -> None:
    slots = schedule.paths.slots
    for other in range(len(slots)):
        if abs(slots[other].begins - slots[job].begins) < window and excess(schedule, other) > 0:
            touch(model, schedule, other)


@inner
def _remove_more(model: Model, schedule: Schedule, weights: OperatorWeights, spared: int) -> float:
    """Touch some more jobs, and unbook them all. Return what those left behind them could gain."""
    random, totals = schedule.random, schedule.totals[0]
    while uniform(random) < weights.one_more:
        other = neighbour(model, schedule, schedule.touched[below(random, totals.touched)], 0.0)[0]
        if other != NONE and other != spared:
            touch(model, schedule, other)
    potential, index = 0.0, 0
    while index < totals.touched:
        other = worst_follower(model, schedule, schedule.touched[index])
        if other != NONE and other != spared and uniform(random) < weights.follower:
            touch(model, schedule, other)
            continue
        potential = potential if other == NONE else max(potential, excess(schedule, other))
        index += 1
    for job in schedule.touched[: totals.touched]:
        unbook(model, schedule, job)
    return potential


@inner
def _perturb(
    model: Model, schedule: Schedule, weights: OperatorWeights, contested: int
) -> tuple[int, int]:
    """Make the touched jobs choose otherwise. Return who makes a detour, and how many may push."""
    random, ranks, bias = schedule.random, schedule.obstacles.ranks, schedule.obstacles.bias[0]
    touched = schedule.touched[: schedule.totals[0].touched]
    bias.tolerance = int(weights.max_tolerance * uniform(random)) * model.unit
    detour, pushes = NONE, 0
    if uniform(random) < weights.detour:
        detour = touched[below(random, len(touched))]
        spans = job_path(model, schedule.paths, detour).spans
        anywhere = len(spans) > 0 and uniform(random) < 0.5
        bias.resource = spans[below(random, len(spans))].resource if anywhere else contested
    elif len(touched) > 1 and uniform(random) < 0.5:
        ranks[touched[0]] = ranks[touched[1]] = min(ranks[touched[0]], ranks[touched[1]])
    else:
        for index in range(1, len(touched)):
            one, other = touched[index], touched[below(random, index + 1)]
            ranks[one], ranks[other] = ranks[other], ranks[one]
    if uniform(random) < weights.push:
        pushes = len(touched) + int(exponential(random, weights.pushes))
        if uniform(random) < weights.push_all:
            ranks[touched[0]] = -FOREVER
    return detour, pushes


@inner
def _postpone(model: Model, schedule: Schedule, job: int, since: int, delay: int) -> bool:
    """Delay a job from a time on, and with it all that follow it, to open a gap before it."""
    for index, step in enumerate(job_path(model, schedule.paths, job).steps):
        if step.start >= since:
            wake(schedule, job)
            return retime(model, schedule, model.jobs[job].first_step + index, delay, np.inf)
    return False
