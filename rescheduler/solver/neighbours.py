"""Which jobs are in each other's way in a schedule."""

import numpy as np

from rescheduler.jit import inner
from rescheduler.solver.chance import uniform
from rescheduler.solver.model import Model
from rescheduler.solver.schedule import Schedule, excess, job_steps
from rescheduler.solver.table import NONE, first_after

NEAR = 10  # units of time within which two locks count as touching
REMOTE = 30  # No job this many times farther off than the best so far is drawn.


@inner
def neighbour(
    model: Model, schedule: Schedule, job: int, odds_ahead: float
) -> tuple[int, int, int]:
    """An untouched job next to this one, or NONE, with the resource and time at which they meet.

    The closer it comes, the likelier it is. With `odds_ahead`, only jobs that go first are drawn.
    """
    table, reach = schedule.around.table, 1 if uniform(schedule.random) < odds_ahead else 2
    chosen, resource, time, least = NONE, NONE, 0, np.inf
    for span in job_steps(model, schedule.paths, job)[1]:
        own = first_after(table, span.resource, span.begin)
        for index in range(max(own - 1, 0), min(own + reach, table.counts[span.resource])):
            entry = table.rows[span.resource, index]
            gap = NEAR + max(entry.begin - span.end, span.begin - entry.end) / model.unit
            if not schedule.status[entry.owner].touched and gap < REMOTE * least:
                score = gap * np.sqrt(uniform(schedule.random))
                if score < least:
                    chosen, resource, least = entry.owner, span.resource, score
                    time = min(max(entry.begin, span.begin), entry.end, span.end)
    return chosen, resource, time


@inner
def latest_follower(model: Model, schedule: Schedule, job: int) -> int:
    """Of the untouched jobs hard behind this one, the one with the most to gain, or NONE."""
    table, chosen, most = schedule.around.table, NONE, 0.0
    for span in job_steps(model, schedule.paths, job)[1]:
        index = first_after(table, span.resource, span.begin) + 1
        if index < table.counts[span.resource]:
            entry = table.rows[span.resource, index]
            close = entry.begin - span.end <= NEAR * model.unit
            if (
                close
                and not schedule.status[entry.owner].touched
                and excess(schedule, entry.owner) > most
            ):
                chosen, most = entry.owner, excess(schedule, entry.owner)
    return chosen
