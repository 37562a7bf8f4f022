"""One thread's local search: first descend, and then anneal one neighbourhood at a time."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np

from rescheduler.solver import repair
from rescheduler.solver.anneal import anneal, gather
from rescheduler.solver.changes import Mix
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.incumbent import Incumbent, copy_of
from rescheduler.solver.mending import Hints, graft, mend, read_hints
from rescheduler.solver.problem import Hint, Limits
from rescheduler.solver.records import OutOfRoom
from rescheduler.solver.schedule import UNFINISHED, Paths, empty_schedule
from rescheduler.solver.task import Task
from rescheduler.solver.turns import INSISTENT, YIELDING

Result = TypeVar("Result")

FOCUS = 10  # jobs in a neighbourhood, on average
WORK_PER_JOB = 10  # in a descent, and in the first episodes of annealing
GROWTH = 1.15  # of the episodes, for each one that fails on every job
LEAST_HEAT, MOST_HEAT = 0.1, 6.0  # as shares of what a typical late job has to gain
LOOK_BACK = 100.0, 3000.0
LONGEST_HOLD = 300.0, 8000.0
LAST_HEAT = 0.02
FEW_JOBS = 25
RESTART = 0.3  # the odds that an episode on so few jobs starts from nothing
STAGES = 6
LEAST_DESCENT = 50
DAMAGE_WEIGHT = 30
WRECKED = 0.25  # Where a repair has added this share of the cost, starting afresh may be better.
LEEWAY = 0.3  # of what some jobs have to gain: how much dearer a graft may be on its way
HOPELESS = 20_000
SOON = 900
MOST_SHUNTS_PER_JOB = 20


class Search:
    """`slice` is the work between two pauses."""

    def __init__(self, task: Task, incumbent: Incumbent, last_excess: Records, seed: int) -> None:
        self.task, self.model, self.incumbent = task, task.model, incumbent
        self._last_excess = last_excess
        self.random = np.random.default_rng(seed)
        self.slice = 20
        self.work = 0
        self._make_room(task.room)

    def repair(self, hints: Sequence[Hint], limits: Limits, helper: "Search") -> bool:
        """Make the first answer, keeping what still holds of the hints.

        Returns false if that is so much worse than the last answer that a fresh start is due, and
        there was no time for one.
        """
        read, incumbent = read_hints(self.model, self.schedule, hints), self.incumbent
        incumbent.stay_near(read.paths, limits.changes)
        self._mend(read, helper, at_once=limits.deadline is not None and not read.valid.all())
        was_held = read.valid & ~read.paths.slots["finished"]
        could_finish = self.task.alone.slots["finished"] & ~was_held
        boxed_in = could_finish & ~incumbent.paths.slots["finished"]
        damage = self._damage(incumbent.paths).sum()
        wrecked = read.valid.any() and damage > WRECKED * incumbent.cost
        in_time = limits.deadline is None or time.monotonic() < limits.deadline
        if incumbent.cost >= UNFINISHED or boxed_in.any() or (wrecked and in_time):
            self._build(0)
        return in_time or not wrecked

    def _mend(self, hints: Hints, helper: "Search", *, at_once: bool) -> None:
        """Jobs yield their turns or else insist on them, whichever costs less.

        The `helper` tries the second, which it may do `at_once` on the other core.
        """
        insist: Callable[[], bool] = partial(
            helper._run, mend, hints, self.task.sequence, INSISTENT
        )
        has_turns = hints.paths.slots["spans"].any()
        with ThreadPoolExecutor(1, "solver") as thread:
            if has_turns and at_once:
                insist = thread.submit(insist).result
            if self._run(mend, hints, self.task.sequence, YIELDING):
                self.incumbent.offer(self.schedule.paths)
        harmed = self._damage(self.incumbent.paths).any() or self.incumbent.cost == math.inf
        if has_turns and harmed and insist():
            self.incumbent.offer(helper.schedule.paths)

    def improve(self, open_jobs: Records) -> Iterator[None]:
        """Improve on the incumbent for ever. Only `open_jobs` can still gain."""
        incumbent, jobs = self.incumbent, len(self.model.jobs)
        in_vain, effort, shunts = 0, 1.0, 0
        while True:
            if incumbent.cost >= UNFINISHED:
                shunts = min(shunts + jobs, MOST_SHUNTS_PER_JOB * jobs)
                self._build(shunts)
            self.work += 1
            yield
            start = incumbent.paths
            self._run(repair.adopt, start)
            excess = start.slots["cost"] - self.schedule.status["alone"]
            late = np.flatnonzero((excess > 0) & open_jobs)
            if not len(late):
                continue
            best, before = copy_of(self.model, start), self.work
            descending = effort == 1 and in_vain < WORK_PER_JOB * len(late)
            odds = self._odds(start, late)
            try:
                if descending:
                    focus = self.random.choice(late, 4 * FOCUS, p=odds)
                    yield from self._anneal(
                        best, Mix(), focus, 0.0, max(LEAST_DESCENT, 2 * self.slice)
                    )
                else:
                    yield from self._episode(best, self.random.choice(late, p=odds), excess, effort)
            except OutOfRoom:
                self._make_room(2 * self._room)
                continue
            if self._hand_in(start, best):
                in_vain = 0 if descending else in_vain
            elif descending:
                in_vain += self.work - before
            else:
                effort *= GROWTH ** min(1, FOCUS / jobs)

    def _damage(self, paths: Paths) -> Records:
        """How much more other jobs cost each one than they did in the last answer."""
        excess = paths.slots["cost"] - self.task.alone.slots["cost"]
        damage: Records = np.maximum(excess - self._last_excess, 0)
        return damage

    def _odds(self, paths: Paths, late: Records) -> Records:
        """Look first where the last answer has suffered, and at what will soon be past changing."""
        excess = (paths.slots["cost"] - self.task.alone.slots["cost"])[late]
        damage = np.minimum(self._damage(paths)[late], HOPELESS)
        odds: Records = np.sqrt(np.minimum(excess, HOPELESS) + DAMAGE_WEIGHT * damage)
        if self.model.now > -FOREVER:
            odds /= (
                SOON + np.maximum(paths.slots["begins"][late] - self.model.now, 0) / self.model.unit
            )
        return odds / float(odds.sum())

    def graft(self, paths: Paths, jobs: Records, *, mending: bool = True) -> None:
        """Try the incumbent with these jobs' paths. `mending` re-places the jobs in their way."""
        base = self.incumbent.paths
        excess = (base.slots["cost"] - self.task.alone.slots["cost"])[jobs].sum()
        leeway = 1 + LEEWAY * max(float(excess), 0) if mending else 0.0
        if self._run(graft, base, paths, jobs, INSISTENT, leeway):
            self.incumbent.offer(self.schedule.paths)

    def _episode(self, best: Paths, job: int, excess: Records, effort: float) -> Iterator[None]:
        """Heat up the neighbourhood of a late job, and let it cool again."""
        focus = np.empty(int(FOCUS * self.random.uniform(0.5, 1.5)), np.int64)
        focus[0] = job
        focus = focus[: gather(self.model, self.schedule, focus)]
        typical = float(np.mean(np.minimum(excess[focus][excess[focus] > 0], HOPELESS)))
        if len(self.model.jobs) <= FEW_JOBS and self.random.random() < RESTART:
            focus = self.random.permutation(len(self.model.jobs))
            self._run(repair.build, focus, len(focus))
        work = WORK_PER_JOB * len(focus) * self._between(1, effort) / STAGES
        mix, hottest = self._mix(), self._between(LEAST_HEAT, MOST_HEAT)
        for heat in np.geomspace(hottest, LAST_HEAT, STAGES).tolist():
            yield from self._anneal(best, mix, focus, typical * heat, work)

    def _mix(self) -> Mix:
        """No one mix of steps suits every problem, so each episode draws its own."""
        odds = self.random.uniform(0.1, 0.8, 5).tolist()
        return Mix(
            hold_back=odds[0],
            detour=odds[1],
            one_more=odds[2],
            push=odds[3],
            overtake=odds[4],
            look_back=self._between(*LOOK_BACK),
            longest_hold=self._between(*LONGEST_HOLD),
        )

    def _between(self, least: float, most: float) -> float:
        """Every order of magnitude is as likely."""
        return least * math.pow(most / least, self.random.random())

    def _anneal(
        self, best: Paths, mix: Mix, focus: Records, heat: float, work: float
    ) -> Iterator[None]:
        done = self.schedule.tally["work"]
        end = done[0] + work
        while (before := int(done[0])) < end:
            amount = min(self.slice, math.ceil(end - before))
            anneal(self.model, self.schedule, best, mix, focus, heat, amount)
            self.work += int(done[0]) - before
            self.incumbent.offer(best)
            yield

    def _hand_in(self, start: Paths, best: Paths) -> bool:
        """Share what was found, even if another thread has got ahead. Return whether it gained."""
        cost = best.slots["cost"].sum()
        gained = bool(cost < start.slots["cost"].sum())
        newest = self.schedule.paths if self.schedule.tally["cost"][0] <= cost else best
        if not self.incumbent.offer(newest, ties=True) and gained:
            now, before = best.slots[["cost", "begins"]], start.slots[["cost", "begins"]]
            self.graft(best, np.flatnonzero(now != before))
        return gained and self.incumbent.paths is not start

    def _build(self, shunts: int) -> None:
        self._run(repair.build, self.task.sequence, shunts)
        self.work += len(self.model.jobs) + shunts
        self.incumbent.offer(self.schedule.paths)

    def _run(self, kernel: Callable[..., Result], *arguments: object) -> Result:
        """Run a kernel that begins by clearing the schedule, with more room if it needs it."""
        while True:
            try:
                return kernel(self.model, self.schedule, *arguments)
            except OutOfRoom:
                self._make_room(2 * self._room)

    def _make_room(self, room: int) -> None:
        self._room, seed = room, int(self.random.integers(1 << 32))
        self.schedule = empty_schedule(self.model, self.task.bans, room, seed)
        self.schedule.status["alone"] = self.task.alone.slots["cost"]
