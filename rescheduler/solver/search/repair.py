"""Repair: make a whole answer of paths that may clash. Those that fit are kept."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rescheduler.jit import leaf
from rescheduler.solver.core.arrays import NONE
from rescheduler.solver.core.model import Model, view_of
from rescheduler.solver.core.occupancy import banned
from rescheduler.solver.core.path_eval import cost_of, is_path
from rescheduler.solver.core.paths import Paths, copy_path, empty_paths, evaluate, job_path
from rescheduler.solver.graph import Records
from rescheduler.solver.parameters import REPAIR, RepairPolicy
from rescheduler.solver.problem import Hint, Path
from rescheduler.solver.search.construct import adopt, clear, complete_paths, finish
from rescheduler.solver.search.insertion import insert_in_order, next_pending
from rescheduler.solver.search.retime import left_shift
from rescheduler.solver.search.schedule import (
    Schedule,
    book,
    commit,
    cost_delta,
    fits,
    touch,
    unbook,
    undo,
)


class Hints(NamedTuple):
    """Paths that are still allowed are `valid`. Of the others, only the spans' positions count."""

    paths: Paths
    valid: Records


def read_hints(model: Model, schedule: Schedule, hints: Sequence[Hint]) -> Hints:
    paths, written = empty_paths(model), np.zeros(len(model.jobs), bool)
    moves, starts = paths.steps["move"], paths.steps["start"]
    steps = [*model.jobs["first_step"].tolist(), model.steps]
    spans = [*model.jobs["first_span"].tolist(), model.spans]
    for job, hint in enumerate(hints):
        if isinstance(hint, Path):
            if (end := steps[job] + len(hint.moves)) <= steps[job + 1]:
                written[job], paths.slots["steps"][job] = True, len(hint.moves)
                moves[steps[job] : end], starts[steps[job] : end] = hint.moves, hint.starts
        elif hint is not None:
            buffer = paths.spans[spans[job] : spans[job + 1]][: len(hint.resources)]
            count = paths.slots["spans"][job] = len(buffer)
            buffer["resource"], buffer["position"] = hint.resources[:count], hint.times[:count]
    evaluate_hints(model, schedule, paths, written)
    return Hints(paths, written)


@leaf
def evaluate_hints(model: Model, schedule: Schedule, hints: Paths, valid: Records) -> None:
    """Fill in the paths whose steps are written, as `valid` says, and tell which are allowed."""
    for job in range(len(model.jobs)):
        view, steps = view_of(model, job), job_path(model, hints, job).steps
        valid[job] = valid[job] and is_path(view, steps)
        if valid[job]:
            evaluate(model, view, hints, len(steps), schedule.newest_span)
            barred = banned(schedule.obstacles.bans, job, job_path(model, hints, job).spans)
            valid[job] = cost_of(view, steps)[0] < np.inf and not barred


@leaf
def repair_hints(
    model: Model, schedule: Schedule, hints: Hints, sequence: Records, policy: RepairPolicy
) -> bool:
    """Keep the hints that fit, and insert the other jobs. Return whether that gave an answer."""
    clear(model, schedule)
    for rank, job in enumerate(sequence):
        schedule.obstacles.ranks[job] = rank
        copy_path(model, hints.paths, schedule.paths, job)
        if hints.valid[job] and fits(model, schedule, job):
            book(model, schedule, job)
    placed = insert_in_order(model, schedule, policy, np.inf)
    while placed and complete_paths(model, schedule, sequence, False):
        pass
    finish(schedule)
    return placed


@leaf
def splice(
    model: Model, schedule: Schedule, base: Paths, paths: Paths, jobs: Records, allowance: float
) -> bool:
    """Adopt `base` with some jobs' paths from `paths`. Return false if that costs more.

    Jobs in the way of those paths are inserted again, for as long as that has added less than
    `allowance`. With none, they make it fail.
    """
    adopt(model, schedule, base)
    for job in jobs:
        touch(model, schedule, job)
        unbook(model, schedule, job)
    for job in jobs:
        copy_path(model, paths, schedule.paths, job)
        book(model, schedule, job)
    placed = next_pending(schedule) == NONE
    if not placed and allowance > 0:
        limit = schedule.totals[0].cost + allowance
        placed = insert_in_order(model, schedule, REPAIR.insistent, limit)
        placed = placed and left_shift(model, schedule, 0.0)
    if placed and cost_delta(schedule) <= 0:
        commit(schedule)
        return True
    undo(model, schedule)
    return False
