"""The first answer: mend the last one or, if that fails, build one that cannot box a job in."""

import numpy as np

from rescheduler.jit import inner, leaf
from rescheduler.solver.chance import below, uniform
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import Model, View, view_of
from rescheduler.solver.placing import lay_label, place, place_pending
from rescheduler.solver.pricing import cheapest, write_steps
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


@leaf
def run_alone(model: Model, schedule: Schedule, alone: Paths) -> None:
    """Find each job's cheapest path with nothing but the bans in its way, in an empty schedule."""
    for job in range(len(model.jobs)):
        view = view_of(model, job)
        stay = min(view.stay, UNFINISHED)
        label, _ = cheapest(view, schedule.around, schedule.space, np.inf, stay)
        room = alone.steps[model.jobs[job].first_step :]
        count = 0 if label == NONE else write_steps(view, schedule.space, label, room)
        describe(model, view, alone, count, schedule.newest_span)
        if label == NONE:
            alone.slots[job].cost = UNFINISHED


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
def mend(model: Model, schedule: Schedule, hints: Paths, given: Records, order: Records) -> bool:
    """Keep the hints that fit, and place the other jobs, pushing aside only where they must."""
    _clear(model, schedule)
    ranks = schedule.around.ranks
    for job in order:
        if given[job]:
            copy_path(model, hints, schedule.paths, job)
            if fits(model, schedule, job):
                lay(model, schedule, job)
    for position, job in enumerate(order):
        ranks[job] = position
    while True:
        job = _first_pending(schedule, order)
        if job == NONE:
            break
        cutoff = schedule.status[job].alone + min(model.jobs[job].stay, UNFINISHED) / 2
        if not place(model, schedule, job, cutoff):
            schedule.around.bias[0].rank = -1.0
            placed = place(model, schedule, job, np.inf)
            schedule.around.bias[0].rank = np.inf
            if not placed:
                return False
        ranks[job] = -np.inf
    while _let_finish(model, schedule, order, np.bool_(False)):
        pass
    _finish(schedule)
    return True


@leaf
def build(model: Model, schedule: Schedule, order: Records, shunts: int) -> None:
    """Start from null paths, which fit together, and only ever swap a path for one that fits.

    Jobs that start with holds go first. If none of them can finish, one at random moves on to a
    refuge, up to `shunts` times, in the hope of letting another by.
    """
    _clear(model, schedule)
    for job in order:
        describe(model, view_of(model, job), schedule.paths, np.int64(0), schedule.newest_span)
        lay(model, schedule, job)
    for shunt in range(shunts + 1):
        while _let_finish(model, schedule, order, np.bool_(True)):
            pass
        stuck, count = NONE, 0
        for job in order:
            if _is_inside(model, job) and not schedule.paths.slots[job].finished:
                count += 1
                stuck = job if below(schedule.random, count) == 0 else stuck
        if stuck == NONE or shunt == shunts:
            break
        _shunt(model, schedule, stuck)
    _let_finish(model, schedule, order, np.bool_(False))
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
        touch(model, schedule, job, np.int64(-FOREVER))
    for job in jobs:
        copy_path(model, paths, schedule.paths, job)
        lay(model, schedule, job)
    allowance = 0.0 if mending or not _any_pending(schedule) else -np.inf
    placed = place_pending(model, schedule, allowance, np.int64(0), NONE, np.int64(0))
    if placed and change_in_cost(schedule) <= allowance:
        commit(schedule)
        return True
    undo(model, schedule)
    return False


@inner
def _any_pending(schedule: Schedule) -> bool:
    return _first_pending(schedule, schedule.touched[: schedule.tally[0].touched]) != NONE


@inner
def _first_pending(schedule: Schedule, jobs: Records) -> int:
    for job in jobs:
        if schedule.status[job].pending:
            return int(job)
    return NONE


@inner
def _clear(model: Model, schedule: Schedule) -> None:
    """Empty the table, and make every job touched and pending."""
    schedule.around.table.counts[:] = 0
    schedule.tally[0].touched = len(model.jobs)
    for job in range(len(model.jobs)):
        status = schedule.status[job]
        status.kept, status.touched, status.pending = -FOREVER, True, True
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
    lift(model, schedule, job, np.int64(-FOREVER))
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
