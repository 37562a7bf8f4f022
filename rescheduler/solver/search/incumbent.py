"""The best answer so far, shared between threads."""

import math
import threading
import time

import numpy as np
from numpy.typing import NDArray

from rescheduler.solver.core.model import Model
from rescheduler.solver.core.paths import Paths, copy_of
from rescheduler.solver.parameters import SEARCH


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
        """Refuse what departs from too many hints, or gains too little by departing from them."""
        self._hints, self._most_changes = hints, most_changes
        self._least_gains = np.array(least_gains, np.int64)
        counts = hints.slots["steps"]
        self._jobs = np.repeat(np.arange(len(counts)), counts)
        offsets = np.arange(len(self._jobs)) - (np.cumsum(counts) - counts)[self._jobs]
        self._steps = self._model.jobs["first_step"][self._jobs] + offsets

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
        changed, before = self._changed(paths), self._changed(self.paths)
        if self._most_changes is not None and changed.sum() > max(self._most_changes, before.sum()):
            return True
        return bool(self.cost - cost < self._least_gains @ changed - self._least_gains @ before)

    def _changed(self, paths: Paths) -> NDArray[np.bool_]:
        changed: NDArray[np.bool_] = paths.slots["steps"] != self._hints.slots["steps"]
        for field in "move", "start":
            differ = paths.steps[field][self._steps] != self._hints.steps[field][self._steps]
            changed[self._jobs[differ]] = True
        return changed
