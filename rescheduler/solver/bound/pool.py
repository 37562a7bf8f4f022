"""The cut pool of one cluster: every path worth remembering, in the master LP or not.

A cut of the dual is a column of the primal: one path of one job.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from rescheduler.jit import inner, kernel, leaf
from rescheduler.solver.bound.clashes import USE
from rescheduler.solver.core.arrays import NONE, UNPRICED, concatenate, record
from rescheduler.solver.core.model import Model, View, view_of
from rescheduler.solver.core.occupancy import Bans, banned
from rescheduler.solver.core.path_eval import SPAN, STEP, cost_of, write_spans
from rescheduler.solver.core.paths import Paths, evaluate, job_path
from rescheduler.solver.graph import Record, Records
from rescheduler.solver.parameters import BOUND

# `member` is the job's place in its cluster. A cut is `in_master`, or else only in the pool.
# It was last needed at the round `used`. Its spans are the priced ones.
CUT = record(
    job="i8",
    member="i8",
    cost="f8",
    first_step="i8",
    end_step="i8",
    first_span="i8",
    end_span="i8",
    used="i8",
    in_master="?",
    banned="?",
    all_priced="?",
)

# A capacity constraint: one job at most has this period of this resource. Its dual is a price.
CONSTRAINT = record(resource="i8", time="i8", end="i8")


class Cuts(NamedTuple):
    """The arrays can take one more path of every member. `size` says how many cuts are in use."""

    size: Records  # one number
    items: Records
    steps: Records
    spans: Records
    newest_span: Records


@inner
def next_free(cuts: Cuts) -> Record:
    """The next free cut, ready for its steps."""
    cut, count = cuts.items[cuts.size[0]], cuts.size[0]
    cut.first_step = cuts.items[count - 1].end_step if count else 0
    cut.first_span = cuts.items[count - 1].end_span if count else 0
    cut.in_master = cut.banned = False
    cut.used = 0
    return cut


@inner
def complete_cut(view: View, cuts: Cuts, cut: Record, member: int, steps: int) -> None:
    cut.job, cut.member, cut.end_step = view.job, member, cut.first_step + steps
    path = cuts.steps[cut.first_step : cut.end_step]
    cut.cost, cut.end_span = cost_of(view, path)[0], cut.first_span
    if cut.cost < np.inf:
        buffer = cuts.spans[cut.first_span :]
        cut.end_span += write_spans(view, path, True, cuts.newest_span, buffer)
        cut.all_priced = view.period == 1
        for step in path:
            move = view.moves[step.move]
            for lock in view.locks[move.first_lock : move.end_lock]:
                cut.all_priced &= lock.priced != UNPRICED


@inner
def is_new(cuts: Cuts, cut: Record) -> bool:
    path = cuts.steps[cut.first_step : cut.end_step]
    for old in cuts.items[: cuts.size[0]]:
        same = old.job == cut.job and old.end_step - old.first_step == len(path)
        for index in range(len(path) if same else 0):
            step = cuts.steps[old.first_step + index]
            if step.move != path[index].move or step.start != path[index].start:
                same = False
                break
        if same:
            return False
    return True


@leaf
def add_paths(model: Model, cuts: Cuts, members: Records, paths: Records, steps: Records) -> None:
    """Pool the paths that are valid and new. Each row of `paths` is (member, number of steps)."""
    first = 0
    for index in range(len(paths)):
        member, count, cut = paths[index, 0], paths[index, 1], next_free(cuts)
        for step in range(count):
            cuts.steps[cut.first_step + step] = steps[first + step]
        first += count
        complete_cut(view_of(model, members[member]), cuts, cut, member, count)
        cuts.size[0] += cut.cost < np.inf and is_new(cuts, cut)


@leaf
def keep_only(cuts: Cuts, kept: Records) -> None:
    """Compact the arrays to these cuts, given in rising order."""
    step = span = 0
    for place, index in enumerate(kept):
        cuts.items[place] = cuts.items[index]
        cut = cuts.items[place]
        steps = cuts.steps[cut.first_step : cut.end_step]
        spans = cuts.spans[cut.first_span : cut.end_span]
        cut.first_step, cut.first_span = step, span
        cut.end_step, cut.end_span = step, span = step + len(steps), span + len(spans)
        for offset in range(len(steps)):
            cuts.steps[cut.first_step + offset] = steps[offset]
        for offset in range(len(spans)):
            cuts.spans[cut.first_span + offset] = spans[offset]
    cuts.size[0] = len(kept)


@leaf
def mark_banned(model: Model, cuts: Cuts, bans: Bans) -> None:
    buffer = cuts.spans[next_free(cuts).first_span :]
    for cut in cuts.items[: cuts.size[0]]:
        spans = cuts.spans[cut.first_span : cut.end_span]
        if not cut.all_priced:
            view, path = view_of(model, cut.job), cuts.steps[cut.first_step : cut.end_step]
            spans = buffer[: write_spans(view, path, False, cuts.newest_span, buffer)]
        cut.banned = banned(bans, cut.job, spans)


@kernel
def coverage(cuts: Cuts, chosen: Records, constraints: Records) -> tuple[Records, Records]:
    """Which of the chosen cuts are in which constraints, as two arrays of indices into those."""
    order = np.argsort(constraints["resource"].copy())
    resources, times = constraints["resource"][order], constraints["time"][order]
    rows, columns = [], []
    for row in range(len(chosen)):
        cut = cuts.items[chosen[row]]
        for span in cuts.spans[cut.first_span : cut.end_span]:
            index = np.searchsorted(resources, span.resource)
            while index < len(order) and resources[index] == span.resource:
                if span.begin <= times[index] < span.end:
                    rows.append(row)
                    columns.append(order[index])
                index += 1
    return np.array(rows), np.array(columns)


@kernel
def uses_of_cuts(cuts: Cuts, chosen: Records, weights: Records) -> Records:
    total = 0
    for index in chosen:
        total += cuts.items[index].end_span - cuts.items[index].first_span
    uses, count = np.empty(total, USE), 0
    for place in range(len(chosen)):
        cut = cuts.items[chosen[place]]
        spans = cuts.spans[cut.first_span : cut.end_span]
        _write_uses(uses[count:], spans, cut.job, chosen[place], weights[place])
        count += len(spans)
    return uses


@leaf
def write_uses(model: Model, paths: Paths, jobs: Records, uses: Records) -> None:
    count = 0
    for job in jobs:
        spans = job_path(model, paths, job).spans
        _write_uses(uses[count:], spans, job, job, 1.0)
        count += len(spans)


def uses_of_paths(model: Model, paths: Paths, jobs: Records) -> Records:
    uses = np.empty(int(paths.slots["spans"][jobs].sum()), USE)
    write_uses(model, paths, jobs, uses)
    return uses


@inner
def _write_uses(uses: Records, spans: Records, job: int, path: int, weight: float) -> None:
    for index in range(len(spans)):
        use, span = uses[index], spans[index]
        use.begin, use.end, use.resource = span.begin, span.end, span.resource
        use.job, use.path, use.weight = job, path, weight


@leaf
def write_paths(model: Model, cuts: Cuts, chosen: Records, paths: Paths) -> None:
    """Make these cuts the paths of their jobs."""
    for index in chosen:
        cut = cuts.items[index]
        first, count = model.jobs[cut.job].first_step, cut.end_step - cut.first_step
        for step in range(count):
            paths.steps[first + step] = cuts.steps[cut.first_step + step]
        evaluate(model, view_of(model, cut.job), paths, count, cuts.newest_span)


class CutPool:
    def __init__(self, model: Model, members: Records) -> None:
        self.model, self.members = model, members
        self._member_of = {job: member for member, job in enumerate(members.tolist())}
        self._steps = np.diff(model.jobs["first_step"], append=model.steps)[members]
        self._spans = np.diff(model.jobs["first_span"], append=model.spans)[members]
        self._round = (len(members), int(self._steps.sum()), int(self._spans.sum()))
        self.cuts = Cuts(
            np.zeros(1, np.int64),
            np.empty(0, CUT),
            np.empty(0, STEP),
            np.empty(0, SPAN),
            np.full(model.resources, NONE, np.int32),
        )

    def __len__(self) -> int:
        return int(self.cuts.size[0])

    @property
    def items(self) -> Records:
        return self.cuts.items[: len(self)]

    def ensure_capacity(self, more: tuple[int, int, int] | None = None) -> None:
        """Allow for so many more cuts, steps and spans: by default, a path of each member."""
        last = self.cuts.items[len(self) - 1] if len(self) else None
        used = (0, 0, 0) if last is None else (len(self), last["end_step"], last["end_span"])
        sizes = zip(("items", "steps", "spans"), used, more or self._round, strict=True)
        for name, count, extra in sizes:
            if count + extra >= len(old := getattr(self.cuts, name)):
                new: Any = np.empty(2 * (count + extra) + 1, old.dtype)
                new[:count].view("u1")[:] = old[:count].view("u1")
                self.cuts = self.cuts._replace(**{name: new})

    def add(self, paths: Iterable[tuple[int, Records]]) -> None:
        """Pool (job, steps) pairs. Paths that are no longer valid are passed over."""
        listed = [(self._member_of[job], steps) for job, steps in paths]
        if listed:
            sizes = np.array([(member, len(steps)) for member, steps in listed], np.int64)
            self.ensure_capacity((len(listed), sizes[:, 1].sum(), self._spans[sizes[:, 0]].sum()))
            steps = concatenate((steps for _, steps in listed), STEP)
            add_paths(self.model, self.cuts, self.members, sizes, steps)

    def recent(self, per_job: int) -> list[tuple[int, Records]]:
        """The (job, steps) of the cuts that were needed last."""
        rows = self.items[["job", "first_step", "end_step"]][self._most_recent(per_job)].tolist()
        return [(job, self.cuts.steps[first:end]) for job, first, end in rows]

    def trim(self) -> Records | None:
        """Forget old cuts if the pool has grown large. If so, return the indices of those kept."""
        in_master = np.flatnonzero(self.items["in_master"])
        if len(self) < 2 * BOUND.pooled_per_job * len(self.members) + len(in_master):
            return None
        kept = np.union1d(self._most_recent(BOUND.pooled_per_job), in_master)
        keep_only(self.cuts, kept)
        return kept

    def _most_recent(self, per_job: int) -> Records:
        return np.argsort(-self.items["used"], kind="stable")[: per_job * len(self.members)]
