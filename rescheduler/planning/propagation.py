"""How a delay spreads if nobody reschedules.

Every train keeps its route, its speeds and its turn on every section. It waits at the last place
where it can, for as long as it must. That is a longest path through the plan's precedences.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from heapq import heappop, heappush
from itertools import pairwise

import numpy as np

from rescheduler.dispatch import Traffic
from rescheduler.planning.study import Paths
from rescheduler.solver import Job, Path, Precedence

# A job's number, and the index of a move in its path.
Step = tuple[int, int]


class Precedences:
    """A plan as runs between waits, and how late each can be before it delays another."""

    def __init__(
        self, jobs: Sequence[Job], orders: Sequence[Precedence], paths: Paths, traffic: Traffic
    ) -> None:
        self._jobs = jobs
        self._paths = {number: path for number, path in enumerate(paths) if path}
        self._runs = {number: _runs(jobs[number], path) for number, path in self._paths.items()}
        self._buffers: dict[Step, list[tuple[Step, int]]] = defaultdict(list)
        for first, then, buffer_s in (*self._waits(), *self._orders(orders), *self._turns(traffic)):
            self._buffers[self._run(first)].append((self._run(then), buffer_s))

    def delayed(self, number: int, marks: Sequence[int], delay_s: int) -> dict[int, Path]:
        """The paths that change if a job passes some marks late, by the jobs' numbers."""
        late: dict[Step, int] = {}
        waiting = [(-delay_s, self._run(step)) for step in self._passing(number, marks)]
        while waiting:
            shift_s, run = heappop(waiting)
            if shift_s < 0 and run not in late:
                late[run] = -shift_s
                for onward, buffer_s in self._buffers[run]:
                    heappush(waiting, (shift_s + buffer_s, onward))
        changed = {}
        for job in sorted({job for job, _ in late}):
            shifts = [late.get((job, run), 0) for run in self._runs[job]]
            changed[job] = replace(self._paths[job], starts=self._paths[job].starts + shifts)
        return changed

    def _run(self, step: Step) -> Step:
        return step[0], self._runs[step[0]][step[1]]

    def _start(self, step: Step) -> int:
        return int(self._paths[step[0]].starts[step[1]])

    def _passing(self, number: int, marks: Sequence[int]) -> list[Step]:
        if number not in self._paths:
            return []
        passed = self._jobs[number].graph.moves["mark"][self._paths[number].moves]
        return [(number, index) for index in np.flatnonzero(np.isin(passed, marks)).tolist()]

    def _waits(self) -> Iterator[tuple[Step, Step, int]]:
        for number, path in self._paths.items():
            ends = path.starts + self._jobs[number].graph.moves["duration"][path.moves]
            for index in sorted(set(self._runs[number]))[1:]:
                yield (
                    (number, index - 1),
                    (number, index),
                    int(path.starts[index] - ends[index - 1]),
                )

    def _orders(self, orders: Sequence[Precedence]) -> Iterator[tuple[Step, Step, int]]:
        for order in orders:
            for first in self._passing(order.first, order.first_marks):
                for then in self._passing(order.then, order.then_marks):
                    yield first, then, self._start(then) - self._start(first) - order.gap

    def _turns(self, traffic: Traffic) -> Iterator[tuple[Step, Step, int]]:
        numbers = {job.key: number for number, job in enumerate(self._jobs)}
        locks = sorted(
            (lock, numbers[key])
            for key, unit in traffic.units.items()
            for lock in (unit.planned.trajectory.locks if unit.planned.trajectory else ())
            if lock.since < lock.until
        )
        for (one, first), (other, then) in pairwise(locks):
            if one.resource == other.resource and first != then:
                yield (first, one.freed), (then, other.taken), other.since - one.until


def _runs(job: Job, path: Path) -> list[int]:
    """For each move of a path, the index of the latest one so far before which the job can wait."""
    waits = np.append(True, job.graph.nodes["waits"][job.graph.moves["head"][path.moves[:-1]]])
    return list(np.maximum.accumulate(np.arange(len(waits)) * waits).tolist())
