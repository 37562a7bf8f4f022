"""One thread's large neighbourhood search: a descent, and then runs of simulated annealing."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np

from rescheduler.solver.core.arrays import UNFINISHED, Full
from rescheduler.solver.core.paths import Paths, copy_of, path_steps
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.parameters import ORDER, REPAIR, SEARCH, OperatorWeights, RepairPolicy
from rescheduler.solver.problem import Hint, Limits
from rescheduler.solver.reorder.order_search import OrderSearch
from rescheduler.solver.search.anneal import anneal
from rescheduler.solver.search.construct import adopt, construct
from rescheduler.solver.search.incumbent import Incumbent
from rescheduler.solver.search.neighbours import gather
from rescheduler.solver.search.perturbation import clear_way
from rescheduler.solver.search.prepared_problem import PreparedProblem
from rescheduler.solver.search.repair import Hints, evaluate_hints, read_hints, repair_hints, splice
from rescheduler.solver.search.schedule import empty_schedule
from rescheduler.solver.search.work_share import WorkShare

Result = TypeVar("Result")


def _in_time(limits: Limits) -> bool:
    return limits.deadline is None or time.monotonic() < limits.deadline


class LocalSearch:
    """`slice` is the work between two pauses. If it `descends`, it does so before it anneals."""

    def __init__(
        self, prepared: PreparedProblem, incumbent: Incumbent, last_excess: Records, seed: int
    ) -> None:
        self.prepared, self.model, self.incumbent = prepared, prepared.model, incumbent
        self._last_excess = last_excess
        self.random = np.random.default_rng(seed)
        self.slice = 20
        self.work = 0
        self.descends = True
        self._allocate(prepared.capacity)

    def repair(self, hints: Sequence[Hint], limits: Limits, helper: Self) -> bool:
        """Make the first answer, keeping what is still valid of the hints.

        Returns false if that is so much worse than the last answer that a fresh start is due, and
        there was no time for one.
        """
        read, incumbent = read_hints(self.model, self.schedule, hints), self.incumbent
        least_gains = [job.least_gain + limits.least_gain for job in self.prepared.problem.jobs]
        incumbent.stay_near(read.paths, limits.changes, least_gains)
        self._repair_hints(read, helper, limits.deadline is not None and not read.valid.all())
        harmed = self._increase(incumbent.paths).sum() > REPAIR.strict_share * incumbent.cost
        if harmed and read.paths.slots["spans"].any() and _in_time(limits):
            self._repair(read, REPAIR.strict)
        was_unfinished = read.valid & ~read.paths.slots["finished"]
        could_finish = self.prepared.alone.slots["finished"] & ~was_unfinished
        blocked = could_finish & ~incumbent.paths.slots["finished"]
        increase = self._increase(incumbent.paths).sum()
        degraded = read.valid.any() and increase > REPAIR.restart_share * incumbent.cost
        in_time = _in_time(limits)
        if incumbent.cost >= UNFINISHED or blocked.any() or (degraded and in_time):
            self._construct(0)
        return in_time or not degraded

    def _repair_hints(self, hints: Hints, helper: Self, at_once: bool) -> None:
        """Repair with the yielding policy and with the insistent one, and keep the cheaper.

        The `helper` tries the second, which it may do `at_once` on the other core.
        """
        repair = repair_hints, hints, self.prepared.sequence, REPAIR.insistent
        insist: Callable[[], bool] = partial(helper._run, *repair)
        has_positions = hints.paths.slots["spans"].any()
        with ThreadPoolExecutor(1, "solver") as thread:
            if has_positions and at_once:
                insist = thread.submit(insist).result
            self._repair(hints, REPAIR.yielding)
        harmed = self.is_harmed() or self.incumbent.cost == math.inf
        if has_positions and harmed and insist():
            self.incumbent.offer(helper.schedule.paths)

    def _repair(self, hints: Hints, policy: RepairPolicy) -> None:
        if self._run(repair_hints, hints, self.prepared.sequence, policy):
            self.incumbent.offer(self.schedule.paths)

    def improve(self, open_jobs: Records) -> Iterator[None]:
        """Improve on the incumbent for ever. Only `open_jobs` can still gain."""
        incumbent, jobs = self.incumbent, len(self.model.jobs)
        stalled, effort, asides, share = 0, 1.0, 0, WorkShare()
        while True:
            if incumbent.cost >= UNFINISHED:
                asides = min(asides + jobs, REPAIR.max_asides_per_job * jobs)
                self._construct(asides)
            self.work += 1
            yield
            start = incumbent.paths
            self._run(adopt, start)
            excess = self.prepared.excess(start)
            late = np.flatnonzero((excess > 0) & open_jobs)
            if not len(late):
                continue
            best, before = copy_of(self.model, start), self.work
            descending = self.descends and effort == 1 and stalled < SEARCH.work_per_job * len(late)
            if not descending and share.second_is_due() and self._can_reorder(start):
                perturbing = self._order.work and self.random.random() < ORDER.perturb
                gain = yield from self.perturb(start, late) if perturbing else self.reorder(start)
                share.record(True, gain, self.work - before + 1)
                continue
            chances = self._probabilities(start, late)
            try:
                if descending:
                    focus = self.random.choice(late, 4 * SEARCH.focus, p=chances)
                    work = max(SEARCH.min_descent, 2 * self.slice)
                    yield from self._anneal(best, OperatorWeights(), focus, 0.0, work)
                else:
                    job = self.random.choice(late, p=chances)
                    yield from self._annealing_run(best, job, excess, effort)
                    gain = start.slots["cost"].sum() - best.slots["cost"].sum()
                    share.record(False, gain, self.work - before)
            except Full:
                self._allocate(2 * self._capacity)
                continue
            if self._share(start, best):
                stalled = 0 if descending else stalled
            elif descending:
                stalled += self.work - before
            else:
                effort *= SEARCH.growth ** min(1, SEARCH.focus / jobs)

    def perturb(self, start: Paths, late: Records) -> Generator[None, None, float]:
        """Clear the way for one of the latest jobs, whatever that costs, and anneal from there."""
        chances = self.prepared.excess(start)[late] ** 2
        job = int(self.random.choice(late, p=chances / chances.sum()))
        hints, sequence = clear_way(self.prepared, start, job, self.random)
        self.work += int((~hints.valid).sum())
        if not self._run(repair_hints, hints, sequence, REPAIR.yielding):
            return 0.0
        cleared = copy_of(self.model, self.schedule.paths)
        if not self._can_reorder(cleared):
            return 0.0
        return (yield from self.reorder(start, cleared, int(start.slots["begins"][job])))

    def reorder(
        self, start: Paths, perturbed: Paths | None = None, since: int | None = None
    ) -> Generator[None, None, float]:
        """Make one annealing run on the order of events. Returns what it has gained on `start`."""
        order, cost = self._order, float(start.slots["cost"].sum())
        lowest, excess = cost, float(self.prepared.excess(start).sum())
        for work in order.run(perturbed or start, excess, since):
            end = order.work + work
            while (before := order.work) < end:
                order.anneal(min(self.slice, end - before))
                self.work += order.work - before
                yield
            if order.cost < self.incumbent.cost and self._share_order(start):
                lowest = order.cost
        if order.cost <= cost and self._share_order(start):
            lowest = min(lowest, order.cost)
        return cost - lowest

    def _can_reorder(self, paths: Paths) -> bool:
        return self.prepared.has_event_graph and bool(paths.slots["finished"].all())

    @cached_property
    def _order(self) -> OrderSearch:
        return OrderSearch(self.model, self.random)

    def _share_order(self, start: Paths) -> bool:
        """Share the event graph's answer if it holds, even if another thread has got ahead."""
        paths, valid = self._order.steps(), np.ones(len(self.model.jobs), bool)
        evaluate_hints(self.model, self.schedule, paths, valid)
        if not valid.all():
            return False
        if self._order.cost > self.incumbent.cost:
            if self._order.cost < start.slots["cost"].sum():
                steps = partial(path_steps, self.model)
                same = [np.array_equal(steps(start, j), steps(paths, j)) for j in range(len(valid))]
                self.splice(paths, np.flatnonzero(np.logical_not(same)))
            return True
        if fits := self._run(splice, start, paths, np.arange(len(valid)), 0.0):
            self.incumbent.offer(self.schedule.paths, ties=True)
        return fits

    def complete(self) -> None:
        """A late find may have left room for jobs that are still on their null paths."""
        paths = self.incumbent.paths
        stranded = self.prepared.alone.slots["finished"] & ~paths.slots["finished"]
        if stranded.any() and self.incumbent.cost < UNFINISHED:
            if self.model.halt[0]:  # A kernel that was halted has left its schedule half changed.
                self.model.halt[0] = False
                self._allocate(self._capacity)
            self._repair(Hints(paths, np.ones(len(stranded), bool)), REPAIR.yielding)

    def is_harmed(self) -> bool:
        """Whether other jobs cost any one more than they did in the last answer."""
        return bool(self._increase(self.incumbent.paths).any())

    def _increase(self, paths: Paths) -> Records:
        """How much more other jobs cost each one than they did in the last answer."""
        return (self.prepared.excess(paths) - self._last_excess).clip(min=0)

    def _probabilities(self, paths: Paths, late: Records) -> Records:
        """Look first where the last answer has suffered, and at what will soon be past changing."""
        excess = np.minimum(self.prepared.excess(paths)[late], SEARCH.max_excess)
        increase = np.minimum(self._increase(paths)[late], SEARCH.max_excess)
        chances: Records = np.sqrt(excess + SEARCH.increase_weight * increase)
        if self.model.now > -FOREVER:
            ahead = np.maximum(paths.slots["begins"][late] - self.model.now, 0)
            chances /= SEARCH.soon + ahead / self.model.unit
        return chances / float(chances.sum())

    def splice(self, paths: Paths, jobs: Records, *, repairing: bool = True) -> None:
        """Try the incumbent with these jobs' paths. `repairing` reinserts those in the way."""
        base = self.incumbent.paths
        excess = self.prepared.excess(base)[jobs].sum()
        allowance = 1 + REPAIR.splice_allowance * max(float(excess), 0) if repairing else 0.0
        if self._run(splice, base, paths, jobs, allowance):
            self.incumbent.offer(self.schedule.paths)

    def _annealing_run(
        self, best: Paths, job: int, excess: Records, effort: float
    ) -> Iterator[None]:
        """Heat up the neighbourhood of a late job, and let it cool again."""
        focus = np.empty(int(SEARCH.focus * self.random.uniform(0.5, 1.5)), np.int64)
        focus[0] = job
        focus = focus[: gather(self.model, self.schedule, focus)]
        typical = float(np.mean(np.minimum(excess[focus][excess[focus] > 0], SEARCH.max_excess)))
        if len(self.model.jobs) <= SEARCH.few_jobs and self.random.random() < SEARCH.restart:
            focus = self.random.permutation(len(self.model.jobs))
            self._run(construct, focus, len(focus))
        work = SEARCH.work_per_job * len(focus) * self._log_uniform(1, effort) / SEARCH.stages
        weights, hottest = self._draw_weights(), self._log_uniform(*SEARCH.first_temperature)
        for temperature in np.geomspace(hottest, SEARCH.last_temperature, SEARCH.stages).tolist():
            yield from self._anneal(best, weights, focus, typical * temperature, work)

    def _draw_weights(self) -> OperatorWeights:
        chances = self.random.uniform(*SEARCH.weight, 5).tolist()
        return OperatorWeights(
            postpone=chances[0],
            detour=chances[1],
            one_more=chances[2],
            push=chances[3],
            overtake=chances[4],
            look_back=self._log_uniform(*SEARCH.look_back),
            max_delay=self._log_uniform(*SEARCH.max_delay),
        )

    def _log_uniform(self, least: float, most: float) -> float:
        """Every order of magnitude is as likely."""
        return least * math.pow(most / least, self.random.random())

    def _anneal(
        self, best: Paths, weights: OperatorWeights, focus: Records, temperature: float, work: float
    ) -> Iterator[None]:
        done = self.schedule.totals["work"]
        end = done[0] + work
        while (before := int(done[0])) < end:
            amount = min(self.slice, math.ceil(end - before))
            anneal(self.model, self.schedule, best, weights, focus, temperature, amount)
            self.work += int(done[0]) - before
            self.incumbent.offer(best)
            yield

    def _share(self, start: Paths, best: Paths) -> bool:
        """Share what was found, even if another thread has got ahead. Return whether it gained."""
        cost = best.slots["cost"].sum()
        gained = bool(cost < start.slots["cost"].sum())
        newest = self.schedule.paths if self.schedule.totals["cost"][0] <= cost else best
        if not self.incumbent.offer(newest, ties=True) and gained:
            now, before = best.slots[["cost", "begins"]], start.slots[["cost", "begins"]]
            self.splice(best, np.flatnonzero(now != before))
        return gained and self.incumbent.paths is not start

    def _construct(self, asides: int) -> None:
        self._run(construct, self.prepared.sequence, asides)
        self.work += len(self.model.jobs) + asides
        self.incumbent.offer(self.schedule.paths)

    def _run(self, kernel: Callable[..., Result], *arguments: object) -> Result:
        """Run a kernel that begins by clearing the schedule, with larger arrays if need be."""
        while True:
            try:
                return kernel(self.model, self.schedule, *arguments)
            except Full:
                self._allocate(2 * self._capacity)

    def _allocate(self, capacity: int) -> None:
        self._capacity, seed = capacity, int(self.random.integers(1 << 32))
        self.schedule = empty_schedule(self.model, self.prepared.bans, capacity, seed)
        self.schedule.status["alone"] = self.prepared.alone.slots["cost"]
