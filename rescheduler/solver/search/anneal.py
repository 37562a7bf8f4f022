"""Simulated annealing over the jobs of one neighbourhood."""

from rescheduler.jit import leaf
from rescheduler.solver.core.arrays import NONE
from rescheduler.solver.core.model import Model
from rescheduler.solver.core.paths import Paths, copy_path, total_cost
from rescheduler.solver.core.rng import below, exponential
from rescheduler.solver.graph import Records
from rescheduler.solver.parameters import OperatorWeights
from rescheduler.solver.search.operators import random_change
from rescheduler.solver.search.schedule import Schedule, commit, excess, undo


@leaf
def anneal(
    model: Model,
    schedule: Schedule,
    best: Paths,
    weights: OperatorWeights,
    focus: Records,
    temperature: float,
    work: int,
) -> None:
    """Try changes around the jobs in `focus` for so much work. `best` gets any cheaper answer."""
    totals, random, bias = schedule.totals[0], schedule.random, schedule.obstacles.bias[0]
    lowest, end = total_cost(best), totals.work + work
    while totals.work < end:
        totals.work += 1
        one, other = focus[below(random, len(focus))], focus[below(random, len(focus))]
        later = one if excess(schedule, one) > excess(schedule, other) else other
        if random_change(model, schedule, weights, later, exponential(random, temperature)):
            commit(schedule)
        else:
            undo(model, schedule)
        bias.resource, bias.tolerance = NONE, 0
        if totals.cost < lowest:
            lowest = totals.cost
            for job in range(len(model.jobs)):
                copy_path(model, schedule.paths, best, job)
