"""A conflict-free answer that is changed a few jobs at a time, and can be changed back."""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import by_reference, inlined, inner
from rescheduler.solver.core.arrays import NONE, record
from rescheduler.solver.core.model import Model
from rescheduler.solver.core.occupancy import Bans, empty_table, first_owner, insert, remove
from rescheduler.solver.core.paths import Paths, copy_path, empty_paths, job_path
from rescheduler.solver.core.rng import seeded
from rescheduler.solver.graph import Records
from rescheduler.solver.parameters import STORAGE
from rescheduler.solver.search.free_windows import Obstacles, new_obstacles
from rescheduler.solver.search.shortest_path import Workspace, workspace

# The job's spans are in the table if it is `booked`. It is `touched` if the change under way has
# saved its path, and `pending` while it waits for a new one. `insertions` counts its new paths in
# that change. `alone` is its cost with nobody in its way. The rest is for retiming.
STATUS = record(
    alone="f8",
    insertions="i2",
    booked="?",
    touched="?",
    pending="?",
    retimed="?",
    awake="?",
    shifted="?",
)

TOTALS = record(touched="i8", retimed="i8", cost="f8", work="i8")


@by_reference
class Schedule(NamedTuple):
    paths: Paths
    saved: Paths
    status: Records
    touched: Records  # the first totals.touched are the jobs of the change under way
    retimed: Records  # likewise, the jobs that the retiming under way has looked at
    shifts: Records  # how far it moves each step
    least_shifts: Records
    totals: Records  # one record
    obstacles: Obstacles
    space: Workspace
    newest_span: Records
    random: Records


def empty_schedule(model: Model, bans: Bans, capacity: int, seed: int) -> Schedule:
    jobs = len(model.jobs)
    return Schedule(
        empty_paths(model),
        empty_paths(model),
        np.zeros(jobs, STATUS),
        np.zeros(jobs, np.int64),
        np.zeros(jobs, np.int64),
        np.zeros(model.steps, np.int64),
        np.zeros(model.steps, np.int64),
        np.zeros(1, TOTALS),
        new_obstacles(model, bans, empty_table(model.resources, capacity)),
        workspace(model, capacity * STORAGE.labels_per_lock),
        np.full(model.resources, NONE, np.int32),
        seeded(seed),
    )


@inner
def touch(model: Model, schedule: Schedule, job: int) -> None:
    """Make a job wait to be inserted again."""
    status, totals = schedule.status[job], schedule.totals[0]
    if not status.touched:
        copy_path(model, schedule.paths, schedule.saved, job)
        schedule.touched[totals.touched] = job
        totals.touched, status.insertions = totals.touched + 1, 0
    status.touched = status.pending = True


@inner
def unbook(model: Model, schedule: Schedule, job: int) -> None:
    """Take a job's locks out of the table, if they are in it."""
    if schedule.status[job].booked:
        for span in job_path(model, schedule.paths, job).spans:
            remove(schedule.obstacles.table, span.resource, span.begin)
        schedule.status[job].booked = False


@inner
def book(model: Model, schedule: Schedule, job: int) -> None:
    """Put the locks of an unbooked job in the table. Jobs in the way are touched and unbooked."""
    table = schedule.obstacles.table
    for span in job_path(model, schedule.paths, job).spans:
        while True:  # Numba cannot type an assignment in this loop's condition.
            other = first_owner(table, span.resource, span.begin, span.end)
            if other == NONE:
                break
            touch(model, schedule, other)
            unbook(model, schedule, other)
        entry = insert(table, span.resource, span.begin, span.end)
        entry.owner, entry.position = job, span.position
        entry.step = NONE if span.last == NONE else model.jobs[job].first_step + span.last
    schedule.status[job].booked, schedule.status[job].pending = True, False


@inner
def fits(model: Model, schedule: Schedule, job: int) -> bool:
    """Whether the path of an unbooked job is clear of all in the table."""
    for span in job_path(model, schedule.paths, job).spans:
        if first_owner(schedule.obstacles.table, span.resource, span.begin, span.end) != NONE:
            return False
    return True


@inlined
def excess(schedule: Schedule, job: int) -> float:
    """What other jobs now cost this one."""
    return float(schedule.paths.slots[job].cost - schedule.status[job].alone)


@inner
def cost_delta(schedule: Schedule) -> float:
    """What the change under way adds, if the pending jobs prove to be hindered by nobody."""
    change = 0.0
    for job in schedule.touched[: schedule.totals[0].touched]:
        status = schedule.status[job]
        cost = status.alone if status.pending else schedule.paths.slots[job].cost
        change += cost - schedule.saved.slots[job].cost
    return change


@inner
def commit(schedule: Schedule) -> None:
    totals = schedule.totals[0]
    totals.cost += cost_delta(schedule)
    for job in schedule.touched[: totals.touched]:
        schedule.status[job].touched = False
        schedule.obstacles.ranks[job] = schedule.paths.slots[job].begins
    totals.touched = 0


@inner
def undo(model: Model, schedule: Schedule) -> None:
    touched = schedule.touched[: schedule.totals[0].touched]
    for job in touched:
        unbook(model, schedule, job)
    for job in touched:
        copy_path(model, schedule.saved, schedule.paths, job)
        book(model, schedule, job)
    commit(schedule)
