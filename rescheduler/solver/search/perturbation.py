"""The perturbation of an iterated local search: a late job goes first, and those with slack wait.

Jobs with slack start as early as they can, and fill the sidings ahead of a late one. No small move
gains until all of them have given way.
"""

import numpy as np

from rescheduler.solver.core.paths import Paths, copy_of
from rescheduler.solver.graph import Records
from rescheduler.solver.parameters import ORDER
from rescheduler.solver.search.prepared_problem import PreparedProblem
from rescheduler.solver.search.repair import Hints


def clear_way(
    prepared: PreparedProblem, paths: Paths, job: int, random: np.random.Generator
) -> tuple[Hints, Records]:
    """Hints without the job and most that could yield to it, and the order of inserting them."""
    excess, begins = prepared.excess(paths), paths.slots["begins"]
    ends = paths.steps["start"][prepared.model.jobs["first_step"] + paths.slots["steps"] - 1]
    removed = prepared.starts_outside & (ends > begins[job]) & (begins < ends[job])
    removed &= excess < excess[job] * random.uniform(0, ORDER.yielding_excess)
    removed &= random.random(len(removed)) < random.uniform(*ORDER.yielding_share)
    turns = np.where(removed, 2, 0)
    turns[job] = 1
    rest = copy_of(prepared.model, paths)
    rest.slots["steps"][turns > 0] = rest.slots["spans"][turns > 0] = 0
    sequence = prepared.sequence[np.argsort(turns[prepared.sequence], kind="stable")]
    return Hints(rest, turns == 0), sequence
