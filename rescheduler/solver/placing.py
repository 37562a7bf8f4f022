"""Give waiting jobs their cheapest paths, one after another."""

import numpy as np

from rescheduler.jit import inner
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
    model: Model, schedule: Schedule, allowance: float, pushes: int, detour: int
) -> bool:
    """Place all pending jobs by rank, as long as the change can cost no more than `allowance`.

    Until `pushes` jobs are touched, each may push aside untouched jobs that begin after it. The
    job `detour` alone obeys the bias's ban.
    """
    ranks, bias = schedule.around.ranks, schedule.around.bias[0]
    banned, placed = bias.resource, True
    while placed:
        job = next_pending(schedule)
        if job == NONE:
            break
        slack = allowance - change_in_cost(schedule)
        cutoff = schedule.status[job].alone + slack + TOLLS_ALLOWED * bias.toll + HALF_A_UNIT
        pushing = schedule.tally[0].touched < pushes
        bias.rank = max(ranks[job], -float(FOREVER)) if pushing else np.inf
        bias.resource = banned if job == detour else NONE
        placed = slack >= 0 and place(model, schedule, job, cutoff)
        ranks[job] = -np.inf
    bias.rank, bias.resource, bias.toll = np.inf, NONE, 0.0
    return placed and change_in_cost(schedule) <= allowance
