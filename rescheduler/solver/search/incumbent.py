"""The best answer so far, shared between threads."""

import math
import threading
import time

import numpy as np

from rescheduler.jit import leaf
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

    def stay_near(self, hints: Paths, most_changes: int | None, least_gains: list[int]) -> None:
        """Refuse what departs from too many hints, or gains too little by upsetting them."""
        self._hints, self._most_changes = hints, most_changes
        self._least_gains = np.array(least_gains, np.int64)

    def offer(self, paths: Paths, *, ties: bool = False) -> bool:
        """Keep a copy of a conflict-free answer if it is cheaper or, with `ties`, as cheap."""
        cost = float(paths.slots["cost"].sum())
        with self._lock:
            self.least = min(self.least, cost)
            if cost > self.cost or (cost == self.cost and not ties) or self._too_far(paths, cost):
                return False
            if cost < self.cost:
                self.progress.append((time.monotonic(), round(cost)))
            self.paths, self.cost = copy_of(self._model, paths), cost
            return True

    def _too_far(self, paths: Paths, cost: float) -> bool:
        """No number of changes is too many for a great gain, or to let more jobs finish."""
        unlimited = self._most_changes is None and not self._least_gains.any()
        if unlimited or cost <= (1 - SEARCH.great_gain) * self.cost:
            return False
        if paths.slots["finished"].sum() > self.paths.slots["finished"].sum():
            return False
        new, old = self._departures(paths), self._departures(self.paths)
        changed, before = int((new != SAME).sum()), int((old != SAME).sum())
        if self._most_changes is not None and changed > max(self._most_changes, before):
            return True
        asked = self._least_gains @ (new == UPSET) - self._least_gains @ (old == UPSET)
        return bool(self.cost - cost < asked)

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
