"""Fill a schedule: with each job alone, from null paths, or with paths that are given."""

import numpy as np

from rescheduler.jit import inner, leaf
from rescheduler.solver.chance import below, uniform
from rescheduler.solver.estimate import least_cost
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import Model, View, view_of
from rescheduler.solver.placing import place, take_label
from rescheduler.solver.records import flag, wide
from rescheduler.solver.routing import cheapest, write_steps
from rescheduler.solver.schedule import (
    UNFINISHED,
    Paths,
    Schedule,
    commit,
    copy_path,
    describe,
    lay,
    lift,
    total_cost,
)
from rescheduler.solver.table import NONE
from rescheduler.solver.turns import GRAIN

ODDS_OF_ANY_REFUGE = 0.02  # against 1 for a refuge that other jobs may be able to get round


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
def build(model: Model, schedule: Schedule, order: Records, shunts: int) -> None:
    """Start from null paths, which fit together, and only ever swap a path for one that fits.

    Jobs that start with holds go first. If none of them can finish, one at random moves on to a
    refuge, up to `shunts` times, in the hope of letting another by.
    """
    clear(model, schedule)
    for job in order:
        describe(model, view_of(model, job), schedule.paths, wide(0), schedule.newest_span)
        lay(model, schedule, job)
    for shunt in range(shunts + 1):
        while let_finish(model, schedule, order, flag(True)):
            pass
        stuck, count = NONE, 0
        for job in order:
            if _is_inside(model, job) and not schedule.paths.slots[job].finished:
                count += 1
                stuck = job if below(schedule.random, count) == 0 else stuck
        if stuck == NONE or shunt == shunts:
            break
        _shunt(model, schedule, stuck)
    let_finish(model, schedule, order, flag(False))
    for job in order:
        if not schedule.paths.slots[job].finished and not place(model, schedule, job, np.inf):
            lay(model, schedule, job)
            schedule.paths.slots[job].cost = UNFINISHED
    finish(schedule)


@leaf
def adopt(model: Model, schedule: Schedule, paths: Paths) -> None:
    """Make the schedule hold a whole conflict-free answer."""
    clear(model, schedule)
    for job in range(len(model.jobs)):
        copy_path(model, paths, schedule.paths, job)
        lay(model, schedule, job)
    finish(schedule)


@inner
def clear(model: Model, schedule: Schedule) -> None:
    """Empty the table, and make every job touched and pending."""
    schedule.around.table.counts[:] = 0
    schedule.tally[0].touched = len(model.jobs)
    for job in range(len(model.jobs)):
        status = schedule.status[job]
        status.laid, status.touched, status.pending, status.placings = False, True, True, 0
        schedule.paths.slots[job].steps = 0
        schedule.touched[job] = job


@inner
def finish(schedule: Schedule) -> None:
    commit(schedule)
    schedule.tally[0].cost = total_cost(schedule.paths)


@inner
def _is_inside(model: Model, job: int) -> bool:
    root = model.nodes[model.jobs[job].first_node + model.jobs[job].root]
    return bool(root.end_kept > root.first_kept)


@inner
def let_finish(model: Model, schedule: Schedule, order: Records, inside_only: bool) -> bool:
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
        take_label(model, view, schedule, chosen)
        lay(model, schedule, job)


@inner
def _has_bypass(view: View, node: int) -> bool:
    for move in view.moves[view.nodes[view.root].first_move : view.nodes[node].first_move]:
        if move.head > node:
            return True
    return False
