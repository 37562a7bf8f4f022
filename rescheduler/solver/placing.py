"""Give waiting jobs their cheapest paths, one after another."""

import numpy as np

from rescheduler.jit import inner
from rescheduler.solver.model import Model, View, view_of
from rescheduler.solver.routing import cheapest, write_steps
from rescheduler.solver.schedule import UNFINISHED, Schedule, change_in_cost, describe, lay, lift
from rescheduler.solver.table import NONE

HALF_A_UNIT = 0.5  # Costs are whole numbers, so this makes a cutoff take in its own value.


@inner
def place(model: Model, schedule: Schedule, job: int, cutoff: float) -> bool:
    """Lay the cheapest path of a touched job, unless that costs `cutoff` or more."""
    found = reroute(model, schedule, job, cutoff)
    if found:
        lay(model, schedule, job)
    return found


@inner
def reroute(model: Model, schedule: Schedule, job: int, cutoff: float) -> bool:
    """Lift a touched job, and give it its cheapest path unless that costs `cutoff` or more."""
    view = view_of(model, job)
    lift(model, schedule, job)
    label = cheapest(view, schedule.around, schedule.space, cutoff, min(view.stay, UNFINISHED))
    schedule.tally[0].work += 1
    if label != NONE:
        take_label(model, view, schedule, label)
    return label != NONE


@inner
def take_label(model: Model, view: View, schedule: Schedule, label: int) -> None:
    """Give a lifted job the path that ends with a label of the last routing."""
    room = schedule.paths.steps[model.jobs[view.job].first_step :]
    count = write_steps(view, schedule.space, label, room)
    describe(model, view, schedule.paths, count, schedule.newest_span)


@inner
def next_pending(schedule: Schedule) -> int:
    """The pending job of lowest rank, or NONE. Of equals, it is the one touched first."""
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

    The first so many may push aside jobs of higher rank, which are then pending too. Only the job
    `detour` keeps off the bias's resource.
    """
    ranks, bias = schedule.around.ranks, schedule.around.bias[0]
    shunned, placed = bias.resource, True
    while placed:
        job = next_pending(schedule)
        if job == NONE:
            break
        slack = allowance - change_in_cost(schedule)
        bias.rank = ranks[job] if pushes > 0 else np.inf
        bias.resource = shunned if job == detour else NONE
        cutoff = schedule.status[job].alone + slack + HALF_A_UNIT
        placed = slack >= 0 and place(model, schedule, job, cutoff)
        ranks[job], pushes = -np.inf, pushes - 1
    bias.rank, bias.resource = np.inf, NONE
    return placed
