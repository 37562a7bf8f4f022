"""A conflict-free answer that is changed a few jobs at a time, and can be changed back."""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import inlined, inner, leaf
from rescheduler.solver.chance import seeded
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import Model, View
from rescheduler.solver.obstacles import Obstacles, obstacles
from rescheduler.solver.records import record
from rescheduler.solver.routing import Workspace, workspace
from rescheduler.solver.table import NONE, Bans, empty_table, first_owner, insert, remove
from rescheduler.solver.trace import SPAN, STEP, cost_of, write_spans

UNFINISHED = 1e12  # the cost, to the search, of a null path that the problem does not allow
LABELS_PER_ROOM = 500

# A job's path: how many steps and spans it has, and when it first takes a lock.
SLOT = record(steps="i8", spans="i8", cost="f8", begins="i8", finished="?")

# The job's spans are in the table if it is `laid`. It is `touched` if the change under way has
# saved its path, and `pending` while it waits to be placed again. It has had `placings` in its
# turn meanwhile. The rest is for retiming.
STATUS = record(
    alone="f8",
    placings="i2",
    laid="?",
    touched="?",
    pending="?",
    retimed="?",
    awake="?",
    shifted="?",
)

TALLY = record(touched="i8", retimed="i8", cost="f8", work="i8")


class Paths(NamedTuple):
    """A path for each job. Its steps and spans start where the model's job record says."""

    slots: Records
    steps: Records
    spans: Records


class Schedule(NamedTuple):
    paths: Paths
    saved: Paths
    status: Records
    touched: Records  # the first tally.touched are the jobs of the change under way
    retimed: Records  # likewise, the jobs that the retiming under way has looked at
    shifts: Records  # how far it moves each step
    least_shifts: Records
    tally: Records  # one record
    around: Obstacles
    space: Workspace
    newest_span: Records
    random: Records


def empty_paths(model: Model) -> Paths:
    slots = np.zeros(len(model.jobs), SLOT)
    return Paths(slots, np.empty(model.steps, STEP), np.empty(model.spans, SPAN))


def empty_schedule(model: Model, bans: Bans, room: int, seed: int) -> Schedule:
    jobs = len(model.jobs)
    return Schedule(
        empty_paths(model),
        empty_paths(model),
        np.zeros(jobs, STATUS),
        np.zeros(jobs, np.int64),
        np.zeros(jobs, np.int64),
        np.zeros(model.steps, np.int64),
        np.zeros(model.steps, np.int64),
        np.zeros(1, TALLY),
        obstacles(model, bans, empty_table(model.resources, room)),
        workspace(model, room * LABELS_PER_ROOM),
        np.full(model.resources, NONE, np.int32),
        seeded(seed),
    )


@inlined
def job_steps(model: Model, paths: Paths, job: int) -> tuple[Records, Records]:
    """A job's steps and spans."""
    step, span, slot = model.jobs[job].first_step, model.jobs[job].first_span, paths.slots[job]
    return paths.steps[step : step + slot.steps], paths.spans[span : span + slot.spans]


@inner
def copy_path(model: Model, source: Paths, target: Paths, job: int) -> None:
    slot, first = source.slots[job], model.jobs[job]
    target.slots[job] = slot
    for index in range(first.first_step, first.first_step + slot.steps):
        target.steps[index] = source.steps[index]
    for index in range(first.first_span, first.first_span + slot.spans):
        target.spans[index] = source.spans[index]


@inner
def describe(model: Model, view: View, paths: Paths, count: int, newest_span: Records) -> None:
    """Fill in a job's slot and spans, once `count` steps have been written."""
    job, slot = model.jobs[view.job], paths.slots[view.job]
    steps = paths.steps[job.first_step : job.first_step + count]
    cost, slot.finished = cost_of(view, steps)
    slot.steps, slot.cost = count, min(cost, UNFINISHED)
    spans = paths.spans[job.first_span :]
    slot.spans = write_spans(view, steps, False, newest_span, spans)
    begins = FOREVER
    for span in spans[: slot.spans]:
        if span.first != NONE:
            begins = min(begins, span.begin)
    slot.begins = view.start if begins == FOREVER else begins


@inner
def touch(model: Model, schedule: Schedule, job: int) -> None:
    """Make a job wait to be placed again."""
    status, tally = schedule.status[job], schedule.tally[0]
    if not status.touched:
        copy_path(model, schedule.paths, schedule.saved, job)
        schedule.touched[tally.touched] = job
        tally.touched, status.placings = tally.touched + 1, 0
    status.touched = status.pending = True


@inner
def lift(model: Model, schedule: Schedule, job: int) -> None:
    """Take a job's locks out of the table, if they are in it."""
    if schedule.status[job].laid:
        for span in job_steps(model, schedule.paths, job)[1]:
            remove(schedule.around.table, span.resource, span.begin)
        schedule.status[job].laid = False


@inner
def lay(model: Model, schedule: Schedule, job: int) -> None:
    """Put the locks of a lifted job in the table. Jobs in the way are touched and lifted."""
    table = schedule.around.table
    for span in job_steps(model, schedule.paths, job)[1]:
        while True:
            other = first_owner(table, span.resource, span.begin, span.end)
            if other == NONE:
                break
            touch(model, schedule, other)
            lift(model, schedule, other)
        entry = insert(table, span.resource, span.begin, span.end)
        entry.owner, entry.turn = job, span.turn
        entry.step = NONE if span.last == NONE else model.jobs[job].first_step + span.last
    schedule.status[job].laid, schedule.status[job].pending = True, False


@inner
def fits(model: Model, schedule: Schedule, job: int) -> bool:
    """Whether the path of a lifted job is clear of all in the table."""
    for span in job_steps(model, schedule.paths, job)[1]:
        if first_owner(schedule.around.table, span.resource, span.begin, span.end) != NONE:
            return False
    return True


@inlined
def excess(schedule: Schedule, job: int) -> float:
    """What other jobs now cost this one."""
    return float(schedule.paths.slots[job].cost - schedule.status[job].alone)


@inner
def total_cost(paths: Paths) -> float:
    total = 0.0
    for slot in paths.slots:
        total += slot.cost
    return total


@inner
def change_in_cost(schedule: Schedule) -> float:
    """What the change under way adds, if the pending jobs turn out to be hindered by nobody."""
    change = 0.0
    for job in schedule.touched[: schedule.tally[0].touched]:
        status = schedule.status[job]
        cost = status.alone if status.pending else schedule.paths.slots[job].cost
        change += cost - schedule.saved.slots[job].cost
    return change


@inner
def commit(schedule: Schedule) -> None:
    tally = schedule.tally[0]
    tally.cost += change_in_cost(schedule)
    for job in schedule.touched[: tally.touched]:
        schedule.status[job].touched = False
        schedule.around.ranks[job] = schedule.paths.slots[job].begins
    tally.touched = 0


@inner
def undo(model: Model, schedule: Schedule) -> None:
    touched = schedule.touched[: schedule.tally[0].touched]
    for job in touched:
        lift(model, schedule, job)
    for job in touched:
        copy_path(model, schedule.saved, schedule.paths, job)
        lay(model, schedule, job)
    commit(schedule)


def path_steps(model: Model, paths: Paths, job: int) -> Records:
    first = model.jobs["first_step"][job]
    return paths.steps[first : first + paths.slots["steps"][job]]


@leaf
def copy_paths(model: Model, source: Paths, target: Paths, jobs: Records) -> None:
    for job in jobs:
        copy_path(model, source, target, job)
