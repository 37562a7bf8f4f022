"""Simulated annealing over the jobs of one neighbourhood."""

from rescheduler.jit import leaf
from rescheduler.solver.chance import below, exponential
from rescheduler.solver.changes import Mix, change
from rescheduler.solver.graph import Records
from rescheduler.solver.model import Model
from rescheduler.solver.neighbours import neighbour
from rescheduler.solver.schedule import Paths, Schedule, commit, copy_path, excess, total_cost, undo
from rescheduler.solver.table import NONE

DRAWS_PER_PLACE = 4


@leaf
def anneal(
    model: Model, schedule: Schedule, best: Paths, mix: Mix, focus: Records, heat: float, work: int
) -> None:
    """Try changes around the jobs in `focus` for so much work. `best` gets any cheaper answer."""
    tally, random, bias = schedule.tally[0], schedule.random, schedule.around.bias[0]
    record, end = total_cost(best), tally.work + work
    while tally.work < end:
        tally.work += 1
        one, other = focus[below(random, len(focus))], focus[below(random, len(focus))]
        later = one if excess(schedule, one) > excess(schedule, other) else other
        if change(model, schedule, mix, later, exponential(random, heat)):
            commit(schedule)
        else:
            undo(model, schedule)
        bias.resource, bias.grain = NONE, 0
        if tally.cost < record:
            record = tally.cost
            for job in range(len(model.jobs)):
                copy_path(model, schedule.paths, best, job)


@leaf
def gather(model: Model, schedule: Schedule, focus: Records) -> int:
    """Fill `focus` with neighbours of its first job, and theirs. Return how many it then has."""
    count = 1
    schedule.status[focus[0]].touched = True
    for _ in range(DRAWS_PER_PLACE * len(focus)):
        if count < len(focus):
            other = neighbour(model, schedule, focus[below(schedule.random, count)], 0.0)[0]
            if other != NONE:
                schedule.status[other].touched, focus[count] = True, other
                count += 1
    for job in focus[:count]:
        schedule.status[job].touched = False
    return count
