"""Greedy insertion: give pending jobs their cheapest paths, by rank or in their old order.

In the old order, a job stays behind those that it followed and ahead of the rest. One that is ten
seconds late would otherwise go into the next free gap, which at a busy place is minutes away.
"""

import numpy as np

from rescheduler.jit import inlined, inner
from rescheduler.solver.core.arrays import NONE, UNFINISHED
from rescheduler.solver.core.model import Model, View, view_of
from rescheduler.solver.core.paths import evaluate, job_path, total_cost
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.parameters import REPAIR, RepairPolicy
from rescheduler.solver.search.free_windows import nearer
from rescheduler.solver.search.schedule import Schedule, book, cost_delta, fits, unbook
from rescheduler.solver.search.shortest_path import shortest_path, write_steps

HALF_A_UNIT = 0.5  # Costs are whole numbers, so this makes a cutoff take in its own value.

BELOW_ALL_RANKS = -2.0 * FOREVER  # but for that of a job which stays where it is


@inner
def insert_cheapest(model: Model, schedule: Schedule, job: int, cutoff: float) -> bool:
    """Book the cheapest path of a touched job, unless that costs `cutoff` or more."""
    found = reroute(model, schedule, job, cutoff)
    if found:
        book(model, schedule, job)
    return found


@inner
def reroute(model: Model, schedule: Schedule, job: int, cutoff: float) -> bool:
    """Unbook a touched job, and give it its cheapest path unless that costs `cutoff` or more."""
    view = view_of(model, job)
    unbook(model, schedule, job)
    stay = min(view.stay, UNFINISHED)
    label = shortest_path(view, schedule.obstacles, schedule.space, cutoff, stay)
    schedule.totals[0].work += 1
    if label != NONE:
        take_path(model, view, schedule, label)
    return label != NONE


@inner
def take_path(model: Model, view: View, schedule: Schedule, label: int) -> None:
    """Give an unbooked job the path that ends with a label of the last query."""
    buffer = schedule.paths.steps[model.jobs[view.job].first_step :]
    count = write_steps(view, schedule.space, label, buffer)
    evaluate(model, view, schedule.paths, count, schedule.newest_span)


@inner
def next_pending(schedule: Schedule) -> int:
    """The pending job of lowest rank, or NONE. Of equals, it is the one touched first."""
    ranks, first = schedule.obstacles.ranks, NONE
    for job in schedule.touched[: schedule.totals[0].touched]:
        if schedule.status[job].pending and (first == NONE or ranks[job] < ranks[first]):
            first = job
    return first


@inner
def insert_by_rank(
    model: Model, schedule: Schedule, allowance: float, pushes: int, detour: int
) -> bool:
    """Insert all pending jobs by rank, as long as the change can cost no more than `allowance`.

    The first so many may push aside jobs of higher rank, which are then pending too. Only the job
    `detour` keeps off the bias's resource.
    """
    ranks, bias = schedule.obstacles.ranks, schedule.obstacles.bias[0]
    avoided, placed = bias.resource, True
    while placed:
        job = next_pending(schedule)
        if job == NONE:
            break
        slack = allowance - cost_delta(schedule)
        bias.rank = ranks[job] if pushes > 0 else np.inf
        bias.resource = avoided if job == detour else NONE
        cutoff = schedule.status[job].alone + slack + HALF_A_UNIT
        placed = slack >= 0 and insert_cheapest(model, schedule, job, cutoff)
        ranks[job], pushes = -np.inf, pushes - 1
    bias.rank, bias.resource = np.inf, NONE
    return placed


@inner
def insert_in_order(model: Model, schedule: Schedule, policy: RepairPolicy, limit: float) -> bool:
    """Insert all pending jobs. Return false if one cannot be, or the total exceeds `limit`.

    Each may push aside the jobs that are after it in a sequence or a precedence, and others only
    if it must.
    """
    ranks, bias = schedule.obstacles.ranks, schedule.obstacles.bias[0]
    for _ in range(REPAIR.insertions_per_job * len(ranks)):
        job = next_pending(schedule)
        if job == NONE:
            return True
        status, slot = schedule.status[job], schedule.paths.slots[job]
        status.insertions += 1 if slot.spans else REPAIR.max_reinsertions
        max_cost = slot.cost + limit - total_cost(schedule.paths) + HALF_A_UNIT
        finishing = status.alone + min(model.jobs[job].stay, UNFINISHED) / 2
        bias.rank, bias.tolerance = BELOW_ALL_RANKS, REPAIR.tolerance * model.unit
        placed = _insert_in_position(model, schedule, job, policy, min(finishing, max_cost))
        set_all_positions(model, schedule, -FOREVER)
        bias.tolerance = 0
        if not placed and max_cost > finishing:
            placed = insert_cheapest(model, schedule, job, max_cost)
        bias.rank = np.inf
        if not placed:
            break
        if status.insertions >= REPAIR.max_reinsertions:
            ranks[job] = -np.inf
    return False


@inner
def _insert_in_position(
    model: Model, schedule: Schedule, job: int, policy: RepairPolicy, cutoff: float
) -> bool:
    positions, slot = schedule.obstacles.positions, schedule.paths.slots[job]
    keep_positions(model, schedule, job, 0)
    if not reroute(model, schedule, job, cutoff):
        return False
    if _slip(model, schedule, job) > policy.max_slip * model.unit:
        keep_positions(model, schedule, job, 0)
        if not (fits(model, schedule, job) or reroute(model, schedule, job, cutoff)):
            return False
    for span in job_path(model, schedule.paths, job).spans:
        if span.resource < model.first_precedence:
            span.position = min(span.position, nearer(positions[span.resource], span.begin))
    if not fits(model, schedule, job):
        set_all_positions(model, schedule, FOREVER)
        reroute(model, schedule, job, min(cutoff, slot.cost + policy.gap_premium))
    book(model, schedule, job)
    return True


@inner
def _slip(model: Model, schedule: Schedule, job: int) -> int:
    """How far the job's path is behind its positions, at the most."""
    slip, positions = 0, schedule.obstacles.positions
    for span in job_path(model, schedule.paths, job).spans:
        if span.resource < model.first_precedence:
            slip = max(slip, span.begin - nearer(positions[span.resource], span.begin))
    return slip


@inlined
def keep_positions(model: Model, schedule: Schedule, job: int, sooner: int) -> None:
    """Give the next query the positions of the job's spans. Elsewhere, it comes last."""
    set_all_positions(model, schedule, FOREVER)
    for span in job_path(model, schedule.paths, job).spans:
        if span.resource < model.first_precedence:
            position, time = schedule.obstacles.positions[span.resource], span.position - sooner
            position.last = time if position.first == FOREVER else max(position.last, time)
            position.first = min(position.first, time)


@inlined
def set_all_positions(model: Model, schedule: Schedule, time: int) -> None:
    """Between queries they are -FOREVER, so that only ranks count."""
    for position in schedule.obstacles.positions[: model.first_precedence]:
        position.first = position.last = time
