"""The best answer so far, shared between threads."""

import math
import threading
import time

from rescheduler.solver.graph import Records
from rescheduler.solver.schedule import Paths


def copy_of(paths: Paths) -> Paths:
    def copy(items: Records) -> Records:
        return items.view("u1").copy().view(items.dtype)

    return Paths(*map(copy, paths))


class Incumbent:
    """`paths` is replaced, never changed, so a reader needs no lock."""

    def __init__(self, paths: Paths) -> None:
        self.paths = paths
        self.cost = math.inf
        self.progress: list[tuple[float, int]] = []
        self._lock = threading.Lock()

    def offer(self, paths: Paths, *, ties: bool = False) -> bool:
        """Keep a copy of a conflict-free answer if it is cheaper or, with `ties`, as cheap."""
        cost = float(paths.slots["cost"].sum())
        with self._lock:
            if cost < self.cost:
                self.progress.append((time.monotonic(), round(cost)))
            elif not (ties and cost == self.cost):
                return False
            self.paths, self.cost = copy_of(paths), cost
            return True
