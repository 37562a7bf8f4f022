"""Make a whole answer of paths that may clash: keep those that fit, and place the others anew."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rescheduler.jit import leaf
from rescheduler.solver.graph import Records
from rescheduler.solver.model import Model, view_of
from rescheduler.solver.placing import next_pending
from rescheduler.solver.problem import Hint, Path
from rescheduler.solver.records import flag
from rescheduler.solver.repair import adopt, clear, finish, let_finish
from rescheduler.solver.retime import close_up
from rescheduler.solver.schedule import (
    Paths,
    Schedule,
    change_in_cost,
    commit,
    copy_path,
    describe,
    empty_paths,
    fits,
    job_steps,
    lay,
    lift,
    touch,
    undo,
)
from rescheduler.solver.table import NONE, banned
from rescheduler.solver.trace import cost_of, is_path
from rescheduler.solver.turns import Manner, settle


class Hints(NamedTuple):
    """The paths that still hold are `valid`. Of the others, only the turns of their spans count."""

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
            room = paths.spans[spans[job] : spans[job + 1]][: len(hint.resources)]
            room["resource"], room["turn"] = hint.resources[: len(room)], hint.times[: len(room)]
            paths.slots["spans"][job] = len(room)
    _describe_hints(model, schedule, paths, written)
    return Hints(paths, written)


@leaf
def _describe_hints(model: Model, schedule: Schedule, hints: Paths, valid: Records) -> None:
    for job in range(len(model.jobs)):
        view, steps = view_of(model, job), job_steps(model, hints, job)[0]
        valid[job] = valid[job] and is_path(view, steps)
        if valid[job]:
            describe(model, view, hints, len(steps), schedule.newest_span)
            barred = banned(schedule.around.bans, job, job_steps(model, hints, job)[1])
            valid[job] = cost_of(view, steps)[0] < np.inf and not barred


@leaf
def mend(model: Model, schedule: Schedule, hints: Hints, order: Records, manner: Manner) -> bool:
    """Lay the hints that fit, and place the other jobs. Return whether that gave an answer."""
    clear(model, schedule)
    for position, job in enumerate(order):
        schedule.around.ranks[job] = position
        copy_path(model, hints.paths, schedule.paths, job)
        if hints.valid[job] and fits(model, schedule, job):
            lay(model, schedule, job)
    placed = settle(model, schedule, manner, np.inf)
    while placed and let_finish(model, schedule, order, flag(False)):
        pass
    finish(schedule)
    return placed


@leaf
def graft(
    model: Model,
    schedule: Schedule,
    base: Paths,
    paths: Paths,
    jobs: Records,
    manner: Manner,
    leeway: float,
) -> bool:
    """Adopt `base` with some jobs' paths from `paths`. Return false if that costs more.

    Jobs in the way of those paths are placed again, for as long as that has added less than
    `leeway`. With none, they make it fail.
    """
    adopt(model, schedule, base)
    for job in jobs:
        touch(model, schedule, job)
        lift(model, schedule, job)
    for job in jobs:
        copy_path(model, paths, schedule.paths, job)
        lay(model, schedule, job)
    placed = next_pending(schedule) == NONE
    if not placed and leeway > 0:
        placed = settle(model, schedule, manner, schedule.tally[0].cost + leeway)
        placed = placed and close_up(model, schedule, 0.0)
    if placed and change_in_cost(schedule) <= 0:
        commit(schedule)
        return True
    undo(model, schedule)
    return False
