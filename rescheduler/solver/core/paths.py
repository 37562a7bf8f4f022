"""A path for each job, with its locks and its cost, in flat arrays."""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import by_reference, inlined, inner, leaf
from rescheduler.solver.core.arrays import NONE, UNFINISHED, record
from rescheduler.solver.core.model import Model, View
from rescheduler.solver.core.path_eval import SPAN, STEP, cost_of, write_spans
from rescheduler.solver.graph import FOREVER, Records

# A job's path: how many steps and spans it has, and when it first takes a lock.
SLOT = record(steps="i8", spans="i8", cost="f8", begins="i8", finished="?")


@by_reference
class Paths(NamedTuple):
    """A path for each job. Its steps and spans start where the model's job record says."""

    slots: Records
    steps: Records
    spans: Records


class JobPath(NamedTuple):
    steps: Records
    spans: Records


def empty_paths(model: Model) -> Paths:
    slots = np.zeros(len(model.jobs), SLOT)
    return Paths(slots, np.empty(model.steps, STEP), np.empty(model.spans, SPAN))


@inlined
def job_path(model: Model, paths: Paths, job: int) -> JobPath:
    step, span, slot = model.jobs[job].first_step, model.jobs[job].first_span, paths.slots[job]
    steps = paths.steps[step : step + slot.steps]
    return JobPath(steps, paths.spans[span : span + slot.spans])


@inner
def copy_path(model: Model, source: Paths, target: Paths, job: int) -> None:
    slot, first = source.slots[job], model.jobs[job]
    target.slots[job] = slot
    for index in range(first.first_step, first.first_step + slot.steps):
        target.steps[index] = source.steps[index]
    for index in range(first.first_span, first.first_span + slot.spans):
        target.spans[index] = source.spans[index]


@inner
def evaluate(model: Model, view: View, paths: Paths, count: int, newest_span: Records) -> None:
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
def total_cost(paths: Paths) -> float:
    total = 0.0
    for slot in paths.slots:
        total += slot.cost
    return total


def path_steps(model: Model, paths: Paths, job: int) -> Records:
    """A job's steps, for callers in Python."""
    first = model.jobs["first_step"][job]
    return paths.steps[first : first + paths.slots["steps"][job]]


@leaf
def copy_paths(model: Model, source: Paths, target: Paths, jobs: Records) -> None:
    for job in jobs:
        copy_path(model, source, target, job)


def copy_of(model: Model, paths: Paths) -> Paths:
    """Most of the arrays' capacity is never used, and is left untouched."""
    copy = empty_paths(model)
    copy_paths(model, paths, copy, np.arange(len(model.jobs)))
    return copy
