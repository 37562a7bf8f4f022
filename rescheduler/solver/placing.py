"""Give waiting jobs their cheapest paths, one after another."""

import numpy as np

from rescheduler.jit import inner
from rescheduler.solver.chance import uniform
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.model import Model, View, view_of
from rescheduler.solver.pricing import cheapest, write_steps
from rescheduler.solver.schedule import (
    UNFINISHED,
    Schedule,
    change_in_cost,
    describe,
    job_steps,
    lay,
    lift,
)
from rescheduler.solver.table import NONE

HALF_A_UNIT = 0.5  # Costs are whole numbers, so this makes a cutoff take in its own value.
TOLLS_ALLOWED = 2
COURTESIES_ALLOWED = 10


@inner
def place(model: Model, schedule: Schedule, job: int, cutoff: float) -> bool:
    """Lay the cheapest path of a touched job, unless that costs `cutoff` or more."""
    view, space = view_of(model, job), schedule.space
    lift(model, schedule, job, np.int64(-FOREVER))
    steps = job_steps(model, schedule.paths, job)[0]
    node = view.root
    for step in steps:
        space.usual[node], node = step.move, view.moves[step.move].head
    label, _ = cheapest(view, schedule.around, space, cutoff, min(view.stay, UNFINISHED))
    space.usual[view.root] = NONE
    for step in steps:
        space.usual[view.moves[step.move].head] = NONE
    schedule.tally[0].work += 1
    if label != NONE:
        lay_label(model, view, schedule, label)
    return label != NONE


@inner
def lay_label(model: Model, view: View, schedule: Schedule, label: int) -> None:
    """Lay the path that ends with a label of the last pricing."""
    room = schedule.paths.steps[model.jobs[view.job].first_step :]
    count = write_steps(view, schedule.space, label, room)
    describe(model, view, schedule.paths, count, schedule.newest_span)
    lay(model, schedule, view.job)


@inner
def next_pending(schedule: Schedule) -> int:
    """The pending job of lowest rank, or NONE."""
    ranks, first = schedule.around.ranks, NONE
    for job in schedule.touched[: schedule.tally[0].touched]:
        if schedule.status[job].pending and (first == NONE or ranks[job] < ranks[first]):
            first = job
    return first


@inner
def place_pending(
    model: Model, schedule: Schedule, allowance: float, pushes: int, detour: int, sweep: int
) -> bool:
    """Place all pending jobs by rank, as long as the change can cost no more than `allowance`.

    The first so many may push aside jobs of higher rank. With a `sweep`, they may push aside any
    job, but each only that much later than the one before. The job `detour` obeys the bias's ban.
    """
    ranks, bias = schedule.around.ranks, schedule.around.bias[0]
    banned, placed, courtesy = bias.resource, True, bias.courtesy
    while placed:
        job = next_pending(schedule)
        if job == NONE:
            break
        slack = allowance - change_in_cost(schedule)
        bias.rank = np.inf if pushes <= 0 else -np.inf if sweep else max(ranks[job], -float(FOREVER))
        bias.resource = banned if job == detour else NONE
        extras = TOLLS_ALLOWED * bias.toll + (COURTESIES_ALLOWED * courtesy if pushes > 0 else 0)
        cutoff = schedule.status[job].alone + slack + extras + HALF_A_UNIT
        placed = slack >= 0 and place(model, schedule, job, cutoff)
        if sweep:
            ranks[job] = bias.since = bias.since + int(2 * sweep * uniform(schedule.random))
        else:
            ranks[job] = -np.inf
        pushes -= 1
    bias.rank, bias.since, bias.courtesy, bias.resource, bias.toll = np.inf, -FOREVER, 0, NONE, 0
    return placed
