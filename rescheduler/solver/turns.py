"""Place waiting jobs in their turns: behind those that they followed, and ahead of the rest.

A job that is ten seconds late would otherwise go into the next free gap, which at a busy place is
minutes away.
"""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import inlined, inner
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.model import Model
from rescheduler.solver.obstacles import nearer
from rescheduler.solver.placing import HALF_A_UNIT, next_pending, place, reroute
from rescheduler.solver.schedule import UNFINISHED, Schedule, fits, job_steps, lay, total_cost
from rescheduler.solver.table import NONE

MOST_RETIMINGS = 3  # After so many, a job stays where it is, and others go round it.
PLACINGS_PER_JOB = 5  # Orders that go round in a circle could push jobs on for ever.
GRAIN = 4  # in units of time; see the bias of that name
BELOW_ALL_RANKS = -2.0 * FOREVER  # but for that of a job which stays where it is


class Manner(NamedTuple):
    """How a job treats those behind it.

    It takes a gap rather than push them, if that costs less than `patience` more. If it is over
    `longest_slip` units behind its turn anywhere, it takes new turns, by when it can come.
    """

    patience: float
    longest_slip: int


INSISTENT, YIELDING = Manner(30.0, 90), Manner(300.0, 30)


@inner
def settle(model: Model, schedule: Schedule, manner: Manner, limit: float) -> bool:
    """Place all pending jobs. Return false if one cannot be, or the paths cost more than `limit`.

    Each may push aside the jobs whose turn is after its own or that must follow it by an order,
    and others only if it must.
    """
    ranks, bias = schedule.around.ranks, schedule.around.bias[0]
    for _ in range(PLACINGS_PER_JOB * len(ranks)):
        job = next_pending(schedule)
        if job == NONE:
            return True
        status, slot = schedule.status[job], schedule.paths.slots[job]
        status.placings += 1 if slot.spans else MOST_RETIMINGS
        dearest = slot.cost + limit - total_cost(schedule.paths) + HALF_A_UNIT
        finishing = status.alone + min(model.jobs[job].stay, UNFINISHED) / 2
        bias.rank, bias.grain = BELOW_ALL_RANKS, GRAIN * model.unit
        placed = _place_in_turn(model, schedule, job, manner, min(finishing, dearest))
        set_all_turns(model, schedule, -FOREVER)
        bias.grain = 0
        placed = placed or (dearest > finishing and place(model, schedule, job, dearest))
        bias.rank = np.inf
        if not placed:
            break
        if status.placings >= MOST_RETIMINGS:
            ranks[job] = -np.inf
    return False


@inner
def _place_in_turn(
    model: Model, schedule: Schedule, job: int, manner: Manner, cutoff: float
) -> bool:
    turns, slot = schedule.around.turns, schedule.paths.slots[job]
    take_turns(model, schedule, job, 0)
    if not reroute(model, schedule, job, cutoff):
        return False
    if _slip(model, schedule, job) > manner.longest_slip * model.unit:
        take_turns(model, schedule, job, 0)
        if not (fits(model, schedule, job) or reroute(model, schedule, job, cutoff)):
            return False
    for span in job_steps(model, schedule.paths, job)[1]:
        if span.resource < model.first_gate:
            span.turn = min(span.turn, nearer(turns[span.resource], span.begin))
    if not fits(model, schedule, job):
        set_all_turns(model, schedule, FOREVER)
        reroute(model, schedule, job, min(cutoff, slot.cost + manner.patience))
    lay(model, schedule, job)
    return True


@inner
def _slip(model: Model, schedule: Schedule, job: int) -> int:
    """How far the job's path is behind its turns, at the most."""
    slip, turns = 0, schedule.around.turns
    for span in job_steps(model, schedule.paths, job)[1]:
        if span.resource < model.first_gate:
            slip = max(slip, span.begin - nearer(turns[span.resource], span.begin))
    return slip


@inlined
def take_turns(model: Model, schedule: Schedule, job: int, sooner: int) -> None:
    """Give the next routing the turns of the job's spans. On other resources, it comes last."""
    set_all_turns(model, schedule, FOREVER)
    for span in job_steps(model, schedule.paths, job)[1]:
        if span.resource < model.first_gate:
            turn, time = schedule.around.turns[span.resource], span.turn - sooner
            turn.last = time if turn.first == FOREVER else max(turn.last, time)
            turn.first = min(turn.first, time)


@inlined
def set_all_turns(model: Model, schedule: Schedule, time: int) -> None:
    """Between routings they are -FOREVER, so that only ranks count."""
    for turn in schedule.around.turns[: model.first_gate]:
        turn.first = turn.last = time
