"""The first answer: mend the last one or, if that fails, build one that cannot box a job in."""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import inner, leaf
from rescheduler.solver.chance import below, uniform
from rescheduler.solver.estimate import least_cost
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import Model, View, view_of
from rescheduler.solver.placing import lay_label, next_pending, place, place_pending
from rescheduler.solver.records import flag, record, wide
from rescheduler.solver.routing import cheapest, write_steps
from rescheduler.solver.schedule import (
    UNFINISHED,
    Paths,
    Schedule,
    change_in_cost,
    commit,
    copy_path,
    describe,
    fits,
    job_steps,
    lay,
    lift,
    touch,
    undo,
)
from rescheduler.solver.table import NONE, banned
from rescheduler.solver.trace import cost_of

ODDS_OF_ANY_REFUGE = 0.02  # against 1 for a refuge that other jobs may be able to get round
PLACINGS_PER_JOB = 5  # Orders that go round in a circle could push jobs on for ever.
GRAIN = 4  # in units of time; see the bias of that name

# A job's spans in the last answer, and what other jobs cost it there.
PAST = record(first_span="i8", end_span="i8", excess="f8")


class Past(NamedTuple):
    jobs: Records
    spans: Records


@leaf
def run_alone(model: Model, schedule: Schedule, alone: Paths, floors: Records) -> None:
    """Find each job a cheap path with only the bans in its way, and a cost that none is below."""
    bias = schedule.around.bias[0]
    for job in range(len(model.jobs)):
        view = view_of(model, job)
        for grain in (GRAIN * model.unit, 0):
            bias.grain = grain
            label = cheapest(
                view, schedule.around, schedule.space, np.inf, min(view.stay, UNFINISHED)
            )
            if label != NONE and schedule.space.walk[0].cost < UNFINISHED:
                break
        room = alone.steps[model.jobs[job].first_step :]
        count = 0 if label == NONE else write_steps(view, schedule.space, label, room)
        describe(model, view, alone, count, schedule.newest_span)
        if label == NONE:
            alone.slots[job].cost = UNFINISHED
        floors[job] = alone.slots[job].cost
        if bias.grain > 0 and schedule.space.walk[0].thinned:
            floors[job] = min(least_cost(view, view.root, view.start), view.stay)


@leaf
def read_hints(model: Model, schedule: Schedule, hints: Paths, given: Records) -> None:
    """Describe the hints whose steps are written. Those that no longer hold cease to be `given`."""
    for job in range(len(model.jobs)):
        view, steps = view_of(model, job), job_steps(model, hints, job)[0]
        given[job] = given[job] and cost_of(view, steps)[0] < np.inf
        if given[job]:
            describe(model, view, hints, len(steps), schedule.newest_span)
            given[job] = not banned(schedule.around.bans, job, job_steps(model, hints, job)[1])


@leaf
def mend(
    model: Model, schedule: Schedule, hints: Paths, given: Records, order: Records, past: Past
) -> bool:
    """Keep the hints that fit, and place the other jobs.

    Each may push aside the jobs that came after it in the `past` or must follow it by an order,
    and others only if it must.
    """
    _clear(model, schedule)
    ranks, bias = schedule.around.ranks, schedule.around.bias[0]
    for position, job in enumerate(order):
        ranks[job] = position
        if given[job]:
            copy_path(model, hints, schedule.paths, job)
            if fits(model, schedule, job):
                lay(model, schedule, job)
    placed, left = True, PLACINGS_PER_JOB * len(order)
    while placed:
        job = next_pending(schedule)
        if job == NONE:
            break
        spans = past.spans[past.jobs[job].first_span : past.jobs[job].end_span]
        _set_turns(model, schedule, spans)
        bias.rank, bias.grain = -1.0, GRAIN * model.unit
        cutoff = schedule.status[job].alone + min(model.jobs[job].stay, UNFINISHED) / 2
        placed = place(model, schedule, job, cutoff)
        for turn in schedule.around.turns:
            turn.first = turn.last = -FOREVER
        bias.rank, bias.grain = -1.0, 0
        placed, left = (placed or place(model, schedule, job, np.inf)) and left > 0, left - 1
        bias.rank, ranks[job] = np.inf, -np.inf
    while placed and _let_finish(model, schedule, order, flag(False)):
        pass
    _finish(schedule)
    return placed


@inner
def _set_turns(model: Model, schedule: Schedule, spans: Records) -> None:
    turns = schedule.around.turns[: model.first_gate]
    for turn in turns:
        turn.first = turn.last = FOREVER
    for span in spans:
        if span.resource < len(turns):
            turns[span.resource].first = min(turns[span.resource].first, span.begin)
            turns[span.resource].last = span.begin


@leaf
def build(model: Model, schedule: Schedule, order: Records, shunts: int) -> None:
    """Start from null paths, which fit together, and only ever swap a path for one that fits.

    Jobs that start with holds go first. If none of them can finish, one at random moves on to a
    refuge, up to `shunts` times, in the hope of letting another by.
    """
    _clear(model, schedule)
    for job in order:
        describe(model, view_of(model, job), schedule.paths, wide(0), schedule.newest_span)
        lay(model, schedule, job)
    for shunt in range(shunts + 1):
        while _let_finish(model, schedule, order, flag(True)):
            pass
        stuck, count = NONE, 0
        for job in order:
            if _is_inside(model, job) and not schedule.paths.slots[job].finished:
                count += 1
                stuck = job if below(schedule.random, count) == 0 else stuck
        if stuck == NONE or shunt == shunts:
            break
        _shunt(model, schedule, stuck)
    _let_finish(model, schedule, order, flag(False))
    for job in order:
        if not schedule.paths.slots[job].finished and not place(model, schedule, job, np.inf):
            lay(model, schedule, job)
            schedule.paths.slots[job].cost = UNFINISHED
    _finish(schedule)


@leaf
def adopt(model: Model, schedule: Schedule, paths: Paths) -> None:
    """Make the schedule hold a whole conflict-free answer."""
    _clear(model, schedule)
    for job in range(len(model.jobs)):
        copy_path(model, paths, schedule.paths, job)
        lay(model, schedule, job)
    _finish(schedule)


@leaf
def graft(
    model: Model, schedule: Schedule, base: Paths, paths: Paths, jobs: Records, mending: bool
) -> bool:
    """Adopt `base` with some jobs' paths from `paths`. Return false if that costs more.

    Jobs in the way of those paths are placed again if `mending`, and otherwise make it fail.
    """
    adopt(model, schedule, base)
    for job in jobs:
        touch(model, schedule, job)
        lift(model, schedule, job)
    for job in jobs:
        copy_path(model, paths, schedule.paths, job)
        lay(model, schedule, job)
    allowance = 0.0 if mending or next_pending(schedule) == NONE else -np.inf
    placed = place_pending(model, schedule, allowance, wide(0), NONE)
    if placed and change_in_cost(schedule) <= allowance:
        commit(schedule)
        return True
    undo(model, schedule)
    return False


@inner
def _clear(model: Model, schedule: Schedule) -> None:
    """Empty the table, and make every job touched and pending."""
    schedule.around.table.counts[:] = 0
    schedule.tally[0].touched = len(model.jobs)
    for job in range(len(model.jobs)):
        status = schedule.status[job]
        status.laid, status.touched, status.pending = False, True, True
        schedule.paths.slots[job].steps = 0
        schedule.touched[job] = job


@inner
def _finish(schedule: Schedule) -> None:
    commit(schedule)
    schedule.tally[0].cost = 0.0
    for slot in schedule.paths.slots:
        schedule.tally[0].cost += slot.cost


@inner
def _is_inside(model: Model, job: int) -> bool:
    root = model.nodes[model.jobs[job].first_node + model.jobs[job].root]
    return bool(root.end_hold > root.first_hold)


@inner
def _let_finish(model: Model, schedule: Schedule, order: Records, inside_only: bool) -> bool:
    """Give a whole path to each unfinished job that has one. Return whether any had."""
    progress = False
    for job in order:
        if not schedule.paths.slots[job].finished and (_is_inside(model, job) or not inside_only):
            if place(model, schedule, job, min(model.jobs[job].stay, UNFINISHED)):
                progress = True
            else:
                lay(model, schedule, job)
    return progress


@inner
def _shunt(model: Model, schedule: Schedule, job: int) -> None:
    """Move a job that cannot finish to a random node at which it can stay for ever."""
    view, space = view_of(model, job), schedule.space
    lift(model, schedule, job)
    cheapest(view, schedule.around, space, np.inf, UNFINISHED)
    chosen, total = NONE, 0.0
    for index in range(space.walk[0].labels):
        label = space.labels[index]
        if view.nodes[label.node].waits and label.last == FOREVER:
            odds = 1.0 if _has_bypass(view, label.node) else ODDS_OF_ANY_REFUGE
            total += odds
            chosen = index if uniform(schedule.random) * total < odds else chosen
    if chosen == NONE:
        lay(model, schedule, job)
    else:
        lay_label(model, view, schedule, chosen)


@inner
def _has_bypass(view: View, node: int) -> bool:
    for move in view.moves[view.nodes[view.root].first_move : view.nodes[node].first_move]:
        if move.head > node:
            return True
    return False
