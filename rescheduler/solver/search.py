"""One thread's local search, in episodes: heat up one neighbourhood, and let it cool again."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from rescheduler.solver import repair
from rescheduler.solver.anneal import anneal, gather
from rescheduler.solver.graph import Records
from rescheduler.solver.incumbent import Incumbent, copy_of
from rescheduler.solver.problem import Path
from rescheduler.solver.records import OutOfRoom
from rescheduler.solver.schedule import UNFINISHED, Paths, empty_paths, empty_schedule, path_steps
from rescheduler.solver.task import Task

Result = TypeVar("Result")

TUNE = np.array(
    [0.7, 0.55, 0.7, 6, 0.25, 0.4, 0.6, 0.25, 300, 0.4, 30, 0.6, 5, 0.3, 30, 16, 1.15, 0.03, 0.5, 0.3, 0.25, 300, 0.3, 3000, 3, 0.4, 0.5, 300, 20, 100, 0.0, 0.3]
)
for item in os.environ.get("TUNE", "").split():
    TUNE[int(item.split("=")[0])] = float(item.split("=")[1])
STAGES = 6


class Search:
    def __init__(self, task: Task, incumbent: Incumbent, seed: int) -> None:
        self.task, self.model, self.incumbent = task, task.model, incumbent
        self.random = np.random.default_rng(seed)
        self.slice = 20
        self.work = 0
        self._make_room(task.room)

    def _make_room(self, room: int) -> None:
        seed = int(self.random.integers(1 << 32))
        self.schedule = empty_schedule(self.model, self.task.bans, room, seed)
        self.schedule.status["alone"] = self.task.alone.slots["cost"]

    def _run(self, kernel: Callable[..., Result], *arguments: object) -> Result:
        """Run a kernel that begins by clearing the schedule, with more room if it needs it."""
        while True:
            try:
                return kernel(self.model, self.schedule, *arguments)
            except OutOfRoom:
                self._make_room(2 * self.schedule.around.table.rows.shape[1])

    @property
    def cost(self) -> float:
        return float(self.schedule.tally["cost"][0])

    def repair(self, hints: Sequence[Path | None]) -> None:
        """Make the first answer, keeping what still holds of the hints."""
        paths, given = empty_paths(self.model), np.zeros(len(self.model.jobs), bool)
        room = np.diff(self.model.jobs["first_step"], append=self.model.steps)
        for job, hint in enumerate(hints):
            if hint is not None and len(hint.moves) <= room[job]:
                given[job], paths.slots["steps"][job] = True, len(hint.moves)
                steps = path_steps(self.model, paths, job)
                steps["move"], steps["start"] = hint.moves, hint.starts
        repair.read_hints(self.model, self.schedule, paths, given)
        if self._run(repair.mend, paths, given, self.task.sequence):
            self.incumbent.offer(self.schedule.paths)
            could_finish = self.task.alone.slots["finished"] & (~given | paths.slots["finished"])
            if not (could_finish & ~self.schedule.paths.slots["finished"]).any():
                return
        self._build(0)

    def _build(self, shunts: int) -> None:
        self._run(repair.build, self.task.sequence, shunts)
        self.work += len(self.model.jobs) + shunts
        self.incumbent.offer(self.schedule.paths)

    def improve(self, open_jobs: Records) -> Iterator[None]:
        """Improve on the incumbent for ever, pausing after each slice of work."""
        effort, shunts, incumbent, jobs = 1.0, 0, self.incumbent, len(self.model.jobs)
        while True:
            if incumbent.cost >= UNFINISHED:
                shunts = min(shunts + jobs, 20 * jobs)
                self._build(shunts)
                yield
            start = incumbent.paths
            self._run(repair.adopt, start)
            best, before = copy_of(start), self.cost
            try:
                yield from self._episode(best, open_jobs, effort, incumbent)
            except OutOfRoom:
                self._make_room(2 * self.schedule.around.table.rows.shape[1])
                continue
            self._share(start, best, incumbent)
            if incumbent.cost >= before:
                effort *= TUNE[16] ** min(1, TUNE[15] / jobs)

    def _episode(
        self, best: Paths, open_jobs: Records, effort: float, incumbent: Incumbent
    ) -> Iterator[None]:
        excess = self.schedule.paths.slots["cost"] - self.schedule.status["alone"]
        late = np.flatnonzero((excess > 0) & open_jobs)
        if not len(late):
            self.work += 1
            yield
            return
        focus = np.empty(int(TUNE[15] * self.random.uniform(0.5, 1.5)), np.int64)
        focus[0] = self.random.choice(late)
        focus = focus[: gather(self.model, self.schedule, focus)]
        local = excess[focus]
        scale = min(float(np.median(local[local > 0])), 1000)
        heat = (
            TUNE[13] * scale * math.exp(self.random.uniform(-1.5, 0.5)) * min(1, (effort - 1) + 0.1)
        )
        work = TUNE[14] * len(focus) * effort / STAGES
        for stage in range(STAGES):
            temperature = heat * TUNE[17] ** (stage / (STAGES - 1))
            end = self.work + work
            while self.work < end:
                amount = int(min(self.slice, end - self.work + 1))
                anneal(self.model, self.schedule, best, focus, temperature, amount, TUNE)
                self.work += amount
                incumbent.offer(best)
                yield

    def _share(self, start: Paths, best: Paths, incumbent: Incumbent) -> None:
        """Hand in what the episode found, even if another thread has got ahead meanwhile."""
        if self.cost <= best.slots["cost"].sum():
            best = self.schedule.paths
        if incumbent.offer(best, ties=True):
            return
        changed = np.flatnonzero(
            (best.slots["cost"] != start.slots["cost"])
            | (best.slots["begins"] != start.slots["begins"])
        )
        if best.slots["cost"].sum() < start.slots["cost"].sum():
            self.graft(copy_of(best), changed)

    def graft(self, paths: Paths, jobs: Records, mending: bool = True) -> None:
        """Try the incumbent with these jobs' paths. `mending` places the jobs in their way again."""
        if self._run(repair.graft, self.incumbent.paths, paths, jobs, mending):
            self.incumbent.offer(self.schedule.paths)
