"""The steps of the local search: take out a few jobs that meet, and place them anew."""

import math
from typing import NamedTuple

import numpy as np

from rescheduler.jit import inlined, inner
from rescheduler.solver.chance import below, exponential, uniform
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.model import Model
from rescheduler.solver.neighbours import latest_follower, neighbour
from rescheduler.solver.placing import place_pending, reroute
from rescheduler.solver.retime import close_up, retime, wake
from rescheduler.solver.schedule import (
    Schedule,
    change_in_cost,
    excess,
    job_steps,
    lay,
    lift,
    touch,
)
from rescheduler.solver.table import NONE
from rescheduler.solver.turns import BELOW_ALL_RANKS, Manner, set_all_turns, settle, take_turns


class Mix(NamedTuple):
    """The odds of each kind of step, and its sizes. Times are in the problem's units."""

    overtake: float = 0.5  # The late job goes sooner, and those it passes keep their other turns.
    blocker: float = 0.7  # The rival is a job that goes first, and not just any neighbour.
    clear_out: float = 0.1  # The rival goes after all the late jobs that begin at about its time.
    hold_back: float = 0.45  # The rival keeps its moves, and is put off to open a gap.
    turn_about: float = 0.3  # It is the late job that is put off instead.
    one_more: float = 0.45  # Another neighbour is taken out, again and again.
    follower: float = 0.4  # A job that may gain is taken out, again and again.
    detour: float = 0.4  # One job must keep off a resource.
    push: float = 0.5  # A job may push aside others that begin later.
    push_all: float = 0.15  # The late job may push aside anybody.
    pushes: float = 4.0
    look_back: float = 300.0  # how long before the meeting a rival is held back, on average
    window: float = 300.0  # how far apart the jobs that are cleared out begin, on average
    shortest_hold: float = 20.0
    longest_hold: float = 2000.0
    coarsest_grain: float = 20.0
    patience: float = 60.0  # These two are the means of the manner of the jobs that are overtaken.
    longest_slip: float = 90.0


@inlined
def change(model: Model, schedule: Schedule, mix: Mix, job: int, allowance: float) -> bool:
    """Make one random change around a job. If it adds more than `allowance`, return false.

    It is for the caller to commit the change or to undo it.
    """
    random = schedule.random
    if uniform(random) < mix.overtake:
        return _overtake(model, schedule, mix, job, allowance)
    rival, resource, meeting = neighbour(model, schedule, job, mix.blocker)
    clearing = rival != NONE and uniform(random) < mix.clear_out
    holding = rival != NONE and not clearing and uniform(random) < mix.hold_back
    if holding and uniform(random) < mix.turn_about:
        job, rival = rival, job
    touch(model, schedule, job)
    if rival != NONE and not holding:
        touch(model, schedule, rival)
    if clearing:
        _touch_late_around(model, schedule, rival, exponential(random, mix.window) * model.unit)
    hope = _take_out(model, schedule, mix, rival)
    detour, pushes = _vary(model, schedule, mix, resource)
    if clearing:
        schedule.around.ranks[rival] = np.inf
    if holding:
        before, pushes = change_in_cost(schedule), 0
        since = meeting - int(exponential(random, mix.look_back)) * model.unit
        delay = mix.shortest_hold * math.pow(mix.longest_hold / mix.shortest_hold, uniform(random))
        if not _hold_back(model, schedule, rival, since, int(delay) * model.unit):
            return False
        hope += max(0.0, change_in_cost(schedule) - before)
    placed = place_pending(model, schedule, allowance + hope, pushes, detour)
    return placed and close_up(model, schedule, allowance)


@inner
def _overtake(model: Model, schedule: Schedule, mix: Mix, job: int, allowance: float) -> bool:
    """Give a job earlier turns or, as often, the first turn everywhere.

    Until they close up, the others may lose up to twice what it gains.
    """
    random, bias, before = schedule.random, schedule.around.bias[0], schedule.paths.slots[job].cost
    touch(model, schedule, job)
    if uniform(random) < 0.5:
        take_turns(model, schedule, job, int(exponential(random, mix.look_back)) * model.unit)
    bias.rank, bias.grain = BELOW_ALL_RANKS, int(mix.coarsest_grain * uniform(random)) * model.unit
    gains = reroute(model, schedule, job, before)
    set_all_turns(model, schedule, -FOREVER)
    bias.rank, schedule.around.ranks[job] = np.inf, -np.inf
    if not gains:
        return False
    lay(model, schedule, job)
    manner = Manner(exponential(random, mix.patience), int(exponential(random, mix.longest_slip)))
    limit = schedule.tally[0].cost + allowance + before - schedule.paths.slots[job].cost
    return settle(model, schedule, manner, limit) and close_up(model, schedule, allowance)


@inner
def _touch_late_around(model: Model, schedule: Schedule, job: int, window: float) -> None:
    slots = schedule.paths.slots
    for other in range(len(slots)):
        if abs(slots[other].begins - slots[job].begins) < window and excess(schedule, other) > 0:
            touch(model, schedule, other)


@inner
def _take_out(model: Model, schedule: Schedule, mix: Mix, spared: int) -> float:
    """Touch some more jobs, and lift them all. Return what those left behind them could gain."""
    random, tally = schedule.random, schedule.tally[0]
    while uniform(random) < mix.one_more:
        other = neighbour(model, schedule, schedule.touched[below(random, tally.touched)], 0.0)[0]
        if other != NONE and other != spared:
            touch(model, schedule, other)
    hope, index = 0.0, 0
    while index < tally.touched:
        other = latest_follower(model, schedule, schedule.touched[index])
        if other != NONE and other != spared and uniform(random) < mix.follower:
            touch(model, schedule, other)
            continue
        hope = hope if other == NONE else max(hope, excess(schedule, other))
        index += 1
    for job in schedule.touched[: tally.touched]:
        lift(model, schedule, job)
    return hope


@inner
def _vary(model: Model, schedule: Schedule, mix: Mix, contested: int) -> tuple[int, int]:
    """Make the touched jobs choose otherwise. Return who makes a detour, and how many may push."""
    random, ranks, bias = schedule.random, schedule.around.ranks, schedule.around.bias[0]
    touched = schedule.touched[: schedule.tally[0].touched]
    bias.grain = int(mix.coarsest_grain * uniform(random)) * model.unit
    detour, pushes = NONE, 0
    if uniform(random) < mix.detour:
        detour = touched[below(random, len(touched))]
        spans = job_steps(model, schedule.paths, detour)[1]
        anywhere = len(spans) > 0 and uniform(random) < 0.5
        bias.resource = spans[below(random, len(spans))].resource if anywhere else contested
    elif len(touched) > 1 and uniform(random) < 0.5:
        ranks[touched[0]] = ranks[touched[1]] = min(ranks[touched[0]], ranks[touched[1]])
    else:
        for index in range(1, len(touched)):
            one, other = touched[index], touched[below(random, index + 1)]
            ranks[one], ranks[other] = ranks[other], ranks[one]
    if uniform(random) < mix.push:
        pushes = len(touched) + int(exponential(random, mix.pushes))
        if uniform(random) < mix.push_all:
            ranks[touched[0]] = -FOREVER
    return detour, pushes


@inner
def _hold_back(model: Model, schedule: Schedule, job: int, since: int, delay: int) -> bool:
    """Put a job off from a time on, and with it all that follow it, to open a gap before it."""
    for index, step in enumerate(job_steps(model, schedule.paths, job)[0]):
        if step.start >= since:
            wake(schedule, job)
            return retime(model, schedule, model.jobs[job].first_step + index, delay, np.inf)
    return False
