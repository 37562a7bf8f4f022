"""Annealing runs on the order of events, each over a window of time."""

import math
from collections.abc import Iterator

import numpy as np

from rescheduler.solver.core.arrays import NONE
from rescheduler.solver.core.model import Model
from rescheduler.solver.core.paths import Paths, empty_paths
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.parameters import ORDER
from rescheduler.solver.reorder.answers import read_paths, write_steps
from rescheduler.solver.reorder.event_graph import event_graph
from rescheduler.solver.reorder.moves import anneal_order
from rescheduler.solver.reorder.timing import find_slacks


class OrderSearch:
    """One thread's event graph. Its problem must be one that `has_event_graph`."""

    def __init__(self, model: Model, random: np.random.Generator) -> None:
        self._model, self._random = model, random
        self._graph = event_graph(model, int(random.integers(1 << 32)))
        self._focus: Records = np.empty(0, np.int64)
        self._temperature = self._margin = 0.0

    @property
    def cost(self) -> int:
        return int(self._graph.state["cost"][0])

    @property
    def work(self) -> int:
        return int(self._graph.state["effort"][0]) // ORDER.effort_per_work

    def run(self, start: Paths, excess: float, since: int | None = None) -> Iterator[int]:
        """Heat up a window of an answer, and let it cool. Yields the work for `anneal` in a stage.

        `excess` is what the jobs cost each other. Runs grow with the work done so far, but for a
        short one over all the time `since` a perturbation.
        """
        read_paths(self._model, self._graph, start)
        waits = self._waits()
        if not len(waits):
            return
        if since is None:
            begin, end, work = self._window(waits)
        else:
            begin, end, work = since, FOREVER, ORDER.work_per_wait * int((waits >= since).sum())
        events = len(self._on_paths())
        stages = max(ORDER.stages, int(work / (ORDER.work_per_refresh * events)))
        typical = excess / len(waits)
        hottest = math.exp(self._random.uniform(*np.log(ORDER.first_temperature)))
        self._margin = ORDER.margin * typical
        for temperature in [*np.geomspace(hottest, ORDER.last_temperature, stages).tolist(), 0.0]:
            self._temperature = typical * temperature
            self._look_between(begin, end)
            if len(self._focus):
                yield math.ceil(work / stages)

    def anneal(self, work: int) -> None:
        schedule = self._focus, self._temperature, self._margin, work * ORDER.effort_per_work
        anneal_order(self._model, self._graph, ORDER.moves, *schedule)

    def steps(self) -> Paths:
        """The present answer, yet to be evaluated."""
        paths = empty_paths(self._model)
        write_steps(self._model, self._graph, paths)
        return paths

    def _window(self, waits: Records) -> tuple[int, int, float]:
        """A random span of time, and the work for it. The first is the whole."""
        count = min(len(waits), int(ORDER.fewest_waits * (1 + self._random.pareto(ORDER.tail))))
        count = count if self.work else len(waits)
        first = int(self._random.integers(-count // 2, len(waits) - count // 2 + 1))
        first = min(max(first, 0), len(waits) - count)
        begin = waits[first - 1] if first else -FOREVER
        end = waits[first + count] if first + count < len(waits) else FOREVER
        return begin, end, count * max(ORDER.work_per_wait, ORDER.growth * self.work / len(waits))

    def _on_paths(self) -> Records:
        return np.flatnonzero(self._graph.events["previous"] != NONE)

    def _waits(self) -> Records:
        """The times at which a job goes on after waiting for another, in order."""
        events, used = self._graph.events, self._on_paths()
        times, previous = events["time"][used], events["previous"][used]
        ready = events["time"][previous] + events["duration"][previous]
        return np.sort(times[times > np.maximum(ready, events["earliest"][used])])

    def _look_between(self, begin: int, end: int) -> None:
        """Focus on the events of a window, and most on those whose delay would cost something."""
        used = self._on_paths()
        times = self._graph.events["time"][used]
        find_slacks(self._model, self._graph, used[np.argsort(times, kind="stable")[::-1]])
        inside = used[(begin <= times) & (times <= end)]
        self._focus = inside.repeat(np.where(self._graph.slacks[inside] > 0, 1, ORDER.critical))
