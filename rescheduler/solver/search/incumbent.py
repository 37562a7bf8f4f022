"""The best answer so far, shared between threads."""

import math
import threading
import time

import numpy as np

from rescheduler.jit import leaf
from rescheduler.solver.core.arrays import UNFINISHED
from rescheduler.solver.core.model import Model
from rescheduler.solver.core.paths import Paths, copy_of, job_path
from rescheduler.solver.graph import Records
from rescheduler.solver.parameters import SEARCH

# How a path departs from its hint. One that is upset locks other resources, or some of them later.
SAME, RETIMED, UPSET = 0, 1, 2


class Incumbent:
    """`paths` is replaced, never changed, so a reader needs no lock.

    `least` is the cost of the cheapest answer that was offered, even if it was refused.
    """

    def __init__(self, model: Model, paths: Paths) -> None:
        self._model, self.paths = model, paths
        self.cost = self.least = math.inf
        self.progress: list[tuple[float, int]] = []
        self._lock = threading.Lock()
        self._most_changes: int | None = None
        self._least_gains = np.zeros(0, np.int64)
        self._compared: tuple[Paths, Records] | None = None

    def stay_near(self, hints: Paths, most_changes: int | None, least_gains: list[int]) -> None:
        """Refuse what departs from too many hints, and weigh what upsets them against its gain."""
        self._hints, self._most_changes = hints, most_changes
        self._least_gains, self._compared = np.array(least_gains, np.int64), None

    def offer(self, paths: Paths, *, ties: bool = False) -> bool:
        """Keep a copy of a conflict-free answer if it is better or, with `ties`, as good."""
        cost = float(paths.slots["cost"].sum())
        with self._lock:
            self.least = min(self.least, cost)
            gain = self._gain(paths, cost)
            if gain < 0 or (gain == 0 and not ties):
                return False
            if cost < self.cost:
                self.progress.append((time.monotonic(), round(cost)))
            self.paths, self.cost = copy_of(self._model, paths), cost
            return True

    def _gain(self, paths: Paths, cost: float) -> float:
        """What an answer saves, less the least gains of the further jobs that it upsets.

        So a dearer one that upsets fewer may win. None is asked for letting more jobs finish, or
        for a great gain that upsets few.
        """
        saved = self.cost - cost
        unlimited = self._most_changes is None and not self._least_gains.any()
        if unlimited or self.cost >= UNFINISHED:
            return saved
        if paths.slots["finished"].sum() != self.paths.slots["finished"].sum():
            return saved
        if self._compared is None or self._compared[0] is not self.paths:
            self._compared = self.paths, self._departures(self.paths)
        new, old = self._departures(paths), self._compared[1]
        great = saved >= SEARCH.great_gain * self.cost
        changed, before = int((new != SAME).sum()), int((old != SAME).sum())
        most = math.inf if great or self._most_changes is None else self._most_changes
        if changed > max(most, before):
            return -math.inf
        upset = (new == UPSET).astype(int) - (old == UPSET)
        if great and saved > 0 and upset.sum() <= SEARCH.few_upset:
            return saved
        return saved - float(self._least_gains @ upset)

    def _departures(self, paths: Paths) -> Records:
        departures = np.empty(len(self._least_gains), np.int64)
        compare(self._model, self._hints, paths, departures)
        return departures


@leaf
def compare(model: Model, hints: Paths, paths: Paths, departures: Records) -> None:
    """Write how each job's path departs from its hint."""
    for job in range(len(departures)):
        old, new = job_path(model, hints, job), job_path(model, paths, job)
        departures[job] = SAME if len(old.steps) == len(new.steps) else RETIMED
        for index in range(min(len(old.steps), len(new.steps))):
            was, step = old.steps[index], new.steps[index]
            if was.move != step.move or was.start != step.start:
                departures[job] = RETIMED
        if len(old.spans) != len(new.spans):
            departures[job] = UPSET
        for index in range(min(len(old.spans), len(new.spans))):
            was, span = old.spans[index], new.spans[index]
            later = span.begin - was.position > SEARCH.slight * model.unit
            if later or was.resource != span.resource:
                departures[job] = UPSET
