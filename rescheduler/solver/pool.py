"""The cut pool of one cluster: every path worth remembering, whether the dual holds it or not."""

from collections.abc import Iterable

import numpy as np

from rescheduler.solver.cuts import CUT, Cuts, add_paths, keep_only
from rescheduler.solver.graph import Records
from rescheduler.solver.model import Model
from rescheduler.solver.records import join
from rescheduler.solver.table import NONE
from rescheduler.solver.trace import SPAN, STEP

POOLED_PER_JOB = 40


class Pool:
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

    def make_room(self, more: tuple[int, int, int] | None = None) -> None:
        """Make room for so many more cuts, steps and spans: by default, a path of each member."""
        last = self.cuts.items[len(self) - 1] if len(self) else None
        used = (0, 0, 0) if last is None else (len(self), last["end_step"], last["end_span"])
        arrays = list(self.cuts[1:4])
        for index, (old, count, extra) in enumerate(
            zip(arrays, used, more or self._round, strict=True)
        ):
            if count + extra >= len(old):
                arrays[index] = np.empty(2 * (count + extra) + 1, old.dtype)
                arrays[index][:count].view("u1")[:] = old[:count].view("u1")
        self.cuts = self.cuts._replace(items=arrays[0], steps=arrays[1], spans=arrays[2])

    def add(self, paths: Iterable[tuple[int, Records]]) -> None:
        """Pool (job, steps) pairs. Paths that are no longer valid are passed over."""
        listed = [(self._member_of[job], steps) for job, steps in paths]
        if listed:
            sizes = np.array([(member, len(steps)) for member, steps in listed], np.int64)
            self.make_room((len(listed), sizes[:, 1].sum(), self._spans[sizes[:, 0]].sum()))
            steps = join((steps for _, steps in listed), STEP)
            add_paths(self.model, self.cuts, self.members, sizes, steps)

    def recent(self, per_job: int) -> list[tuple[int, Records]]:
        """The (job, steps) of the cuts that were needed last."""
        rows = self.items[["job", "first_step", "end_step"]][self._most_recent(per_job)].tolist()
        return [(job, self.cuts.steps[first:end]) for job, first, end in rows]

    def trim(self) -> Records | None:
        """Forget old cuts if the pool has grown large. If so, return the indices of those kept."""
        if len(self) < 2 * POOLED_PER_JOB * len(self.members) + self.items["held"].sum():
            return None
        kept = np.union1d(self._most_recent(POOLED_PER_JOB), np.flatnonzero(self.items["held"]))
        keep_only(self.cuts, kept)
        return kept

    def _most_recent(self, per_job: int) -> Records:
        return np.argsort(-self.items["used"], kind="stable")[: per_job * len(self.members)]
