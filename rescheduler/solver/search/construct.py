"""Construction heuristics: fill a schedule with each job alone, from null paths, or as given."""

import numpy as np

from rescheduler.jit import inner, leaf
from rescheduler.solver.core.arrays import NONE, UNFINISHED
from rescheduler.solver.core.cost_to_go import least_cost
from rescheduler.solver.core.model import Model, View, view_of
from rescheduler.solver.core.paths import Paths, copy_path, evaluate, total_cost
from rescheduler.solver.core.rng import below, uniform
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.parameters import REPAIR
from rescheduler.solver.search.insertion import insert_cheapest, take_path
from rescheduler.solver.search.schedule import Schedule, book, commit, unbook
from rescheduler.solver.search.shortest_path import shortest_path, write_steps


@leaf
def solve_alone(model: Model, schedule: Schedule, alone: Paths, lower_bounds: Records) -> None:
    """Find each job a cheap path with only the bans in its way, and a cost that none is below."""
    bias = schedule.obstacles.bias[0]
    for job in range(len(model.jobs)):
        view, stay = view_of(model, job), min(model.jobs[job].stay, UNFINISHED)
        for tolerance in (REPAIR.tolerance * model.unit, 0):
            bias.tolerance = tolerance
            label = shortest_path(view, schedule.obstacles, schedule.space, np.inf, stay)
            if label != NONE and schedule.space.state[0].cost < UNFINISHED:
                break
        buffer = alone.steps[model.jobs[job].first_step :]
        count = 0 if label == NONE else write_steps(view, schedule.space, label, buffer)
        evaluate(model, view, alone, count, schedule.newest_span)
        if label == NONE:
            alone.slots[job].cost = UNFINISHED
        lower_bounds[job] = alone.slots[job].cost
        if bias.tolerance > 0 and schedule.space.state[0].inexact:
            lower_bounds[job] = min(least_cost(view, view.root, view.start), view.stay)


@leaf
def construct(model: Model, schedule: Schedule, sequence: Records, asides: int) -> None:
    """Start from null paths, which fit together, and only ever swap a path for one that fits.

    Jobs that start on a resource go first. If none of them can finish, a random one moves aside to
    a waiting node, up to `asides` times, in the hope of letting another by.
    """
    clear(model, schedule)
    for job in sequence:
        evaluate(model, view_of(model, job), schedule.paths, 0, schedule.newest_span)
        book(model, schedule, job)
    for aside in range(asides + 1):
        while complete_paths(model, schedule, sequence, True):
            pass
        stuck, count = NONE, 0
        for job in sequence:
            if _starts_inside(model, job) and not schedule.paths.slots[job].finished:
                count += 1
                stuck = job if below(schedule.random, count) == 0 else stuck
        if stuck == NONE or aside == asides:
            break
        _move_aside(model, schedule, stuck)
    complete_paths(model, schedule, sequence, False)
    for job in sequence:
        slot = schedule.paths.slots[job]
        if not slot.finished and not insert_cheapest(model, schedule, job, np.inf):
            book(model, schedule, job)
            slot.cost = UNFINISHED
    finish(schedule)


@leaf
def adopt(model: Model, schedule: Schedule, paths: Paths) -> None:
    """Make the schedule hold a whole conflict-free answer."""
    clear(model, schedule)
    for job in range(len(model.jobs)):
        copy_path(model, paths, schedule.paths, job)
        book(model, schedule, job)
    finish(schedule)


@inner
def clear(model: Model, schedule: Schedule) -> None:
    """Empty the table, and make every job touched and pending."""
    schedule.obstacles.table.counts[:] = 0
    schedule.totals[0].touched = len(model.jobs)
    for job in range(len(model.jobs)):
        status = schedule.status[job]
        status.booked, status.touched, status.pending, status.insertions = False, True, True, 0
        schedule.paths.slots[job].steps = 0
        schedule.touched[job] = job


@inner
def finish(schedule: Schedule) -> None:
    commit(schedule)
    schedule.totals[0].cost = total_cost(schedule.paths)


@inner
def _starts_inside(model: Model, job: int) -> bool:
    root = model.nodes[model.jobs[job].first_node + model.jobs[job].root]
    return bool(root.end_kept > root.first_kept)


@inner
def complete_paths(model: Model, schedule: Schedule, sequence: Records, inside: bool) -> bool:
    """Try for a whole path for each unfinished job, or just those `inside`. Tell if any got one."""
    progress = False
    for job in sequence:
        if not schedule.paths.slots[job].finished and (_starts_inside(model, job) or not inside):
            if insert_cheapest(model, schedule, job, min(model.jobs[job].stay, UNFINISHED)):
                progress = True
            else:
                book(model, schedule, job)
    return progress


@inner
def _move_aside(model: Model, schedule: Schedule, job: int) -> None:
    """Move a job that cannot finish to a random node at which it can stay for ever."""
    view, space = view_of(model, job), schedule.space
    unbook(model, schedule, job)
    shortest_path(view, schedule.obstacles, space, np.inf, UNFINISHED)
    chosen, total = NONE, 0.0
    for index in range(space.state[0].labels):
        label = space.labels[index]
        if view.nodes[label.node].waits and label.last == FOREVER:
            weight = 1.0 if _has_bypass(view, label.node) else REPAIR.no_bypass_weight
            total += weight
            chosen = index if uniform(schedule.random) * total < weight else chosen
    if chosen != NONE:
        take_path(model, view, schedule, chosen)
    book(model, schedule, job)


@inner
def _has_bypass(view: View, node: int) -> bool:
    for move in view.moves[view.nodes[view.root].first_move : view.nodes[node].first_move]:
        if move.head > node:
            return True
    return False
