"""Which jobs are in each other's way in a schedule."""

import numpy as np

from rescheduler.jit import inner, leaf
from rescheduler.solver.core.arrays import NONE
from rescheduler.solver.core.model import Model
from rescheduler.solver.core.occupancy import first_after
from rescheduler.solver.core.paths import job_path
from rescheduler.solver.core.rng import below, uniform
from rescheduler.solver.graph import Records
from rescheduler.solver.parameters import SEARCH
from rescheduler.solver.search.schedule import Schedule, excess


@inner
def neighbour(
    model: Model, schedule: Schedule, job: int, ahead_only: float
) -> tuple[int, int, int]:
    """An untouched job next to this one, or NONE, with the resource and time at which they meet.

    The closer it comes, the likelier it is. With probability `ahead_only`, it must go first.
    """
    table, reach = schedule.obstacles.table, 1 if uniform(schedule.random) < ahead_only else 2
    chosen, resource, time, least = NONE, NONE, 0, np.inf
    for span in job_path(model, schedule.paths, job).spans:
        own = first_after(table, span.resource, span.begin)
        for index in range(max(own - 1, 0), min(own + reach, table.counts[span.resource])):
            entry = table.rows[span.resource, index]
            gap = SEARCH.near + max(entry.begin - span.end, span.begin - entry.end) / model.unit
            if not schedule.status[entry.owner].touched and gap < SEARCH.remote * least:
                score = gap * np.sqrt(uniform(schedule.random))
                if score < least:
                    chosen, resource, least = entry.owner, span.resource, score
                    time = min(max(entry.begin, span.begin), entry.end, span.end)
    return chosen, resource, time


@inner
def worst_follower(model: Model, schedule: Schedule, job: int) -> int:
    """Of the untouched jobs right behind this one, the one with the most to gain, or NONE."""
    table, chosen, most = schedule.obstacles.table, NONE, 0.0
    for span in job_path(model, schedule.paths, job).spans:
        index = first_after(table, span.resource, span.begin) + 1
        if index < table.counts[span.resource]:
            entry = table.rows[span.resource, index]
            close = entry.begin - span.end <= SEARCH.near * model.unit
            gain = excess(schedule, entry.owner)
            if close and not schedule.status[entry.owner].touched and gain > most:
                chosen, most = entry.owner, gain
    return chosen


@leaf
def gather(model: Model, schedule: Schedule, focus: Records) -> int:
    """Fill `focus` with neighbours of its first job, and theirs. Return how many it then has."""
    count = 1
    schedule.status[focus[0]].touched = True
    for _ in range(SEARCH.draws_per_job * len(focus)):
        if count < len(focus):
            other = neighbour(model, schedule, focus[below(schedule.random, count)], 0.0)[0]
            if other != NONE:
                schedule.status[other].touched, focus[count] = True, other
                count += 1
    for job in focus[:count]:
        schedule.status[job].touched = False
    return count
