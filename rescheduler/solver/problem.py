"""The one problem: a path for each job through its graph, no two locking a resource at once."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rescheduler.solver.graph import FOREVER, Graph, Records

# A move with this mark starts within [earliest, latest], and costs `cost`.
MARK = np.dtype([("earliest", "i8"), ("latest", "i8"), ("cost", "i8")])


def open_marks(count: int) -> Records:
    """Marks that are free of cost and can be passed at any time."""
    marks = np.zeros(count, MARK)
    marks["earliest"], marks["latest"] = -FOREVER, FOREVER
    return marks


class Lateness(NamedTuple):
    """Starting a marked move at or after `due` costs `step`, and `rate` for each whole unit late.

    The move must lead to a node that waits or is final, so that starting it early never hurts.
    """

    mark: int
    due: int
    rate: int
    step: int = 0


class Span(NamedTuple):
    """A resource over a half-open span of time."""

    resource: int
    begin: int
    end: int


@dataclass(frozen=True, eq=False)
class Job:
    """One user of resources. A solver remembers a job's paths by `key`.

    The job is at the node `root` at the time `start`. What the root keeps is its own from the
    beginning of time, so no two jobs' roots may share any. `fixed` are locks that it has whatever
    path it takes, and `bans` are spans that it must not lock. `stay` is the cost of a null path,
    which ends at a waiting node and keeps its locks for ever; without one, the job must finish.
    The search gives it other locks than its hint, or later ones, only if that gains `least_gain`,
    which is not a cost.
    """

    key: Hashable
    graph: Graph
    marks: Records
    start: int
    root: int = 0
    lateness: tuple[Lateness, ...] = ()
    fixed: tuple[Span, ...] = ()
    bans: tuple[Span, ...] = ()
    stay: int | None = None
    least_gain: int = 0

    @cached_property
    def lateness_table(self) -> NDArray[np.int64]:
        return np.array(self.lateness, np.int64).reshape(-1, len(Lateness._fields))


class Precedence(NamedTuple):
    """If the jobs pass these marks, `then` does so at least `gap` after `first`.

    Jobs are given by their place in the problem. A gap of FOREVER lets only one of them pass.
    """

    first: int
    first_marks: tuple[int, ...]
    then: int
    then_marks: tuple[int, ...]
    gap: int = 0


@dataclass(frozen=True)
class Problem:
    """Resources are numbered from 0. Lateness is counted in whole `unit`s of time.

    Locks are widened to whole periods, counted from time 0, so that one job at most has each.
    """

    resources: int
    jobs: Sequence[Job]
    orders: Sequence[Precedence] = ()
    now: int = -FOREVER
    unit: int = 1
    period: int = 1


@dataclass(frozen=True, eq=False)
class Path:
    """The moves that a job makes from its root, by index in its graph, and when each starts."""

    moves: NDArray[np.int32]
    starts: NDArray[np.int64]
    cost: int = 0
    finished: bool = True


class Turns(NamedTuple):
    """When a job was to take each of some resources, on a graph that it no longer has."""

    resources: NDArray[np.int64]
    times: NDArray[np.int64]


# What the last answer had for a job. If a path no longer holds, the job still has its turns.
Hint = Path | Turns | None


@dataclass(frozen=True)
class Limits:
    """When to stop: at a `time.monotonic()` deadline, after an amount of work, or both.

    Work is counted in paths priced. Without a deadline the solver uses one thread, and the same
    calls give the same answers. A solve also ends as soon as its answer is proved optimal, or
    `interrupt` returns true. Whatever the limits, the last answer is repaired first.

    Beyond that repair, no answer is taken that departs from more than `changes` of the hints.
    `least_gain` is added to that of each job.
    """

    deadline: float | None = None
    work: int | None = None
    interrupt: Callable[[], bool] | None = None
    changes: int | None = None
    least_gain: int = 0


class Price(NamedTuple):
    """The dual price of a resource for the period that begins at `time`."""

    resource: int
    time: int
    price: float


class Clash(NamedTuple):
    """Jobs that share a resource at one instant in the best fractional answer, and their shares."""

    resource: int
    time: int
    shares: dict[int, float]


@dataclass
class Statistics:
    """What the dual did. The relaxation's bound, prices and clashes are from before branching."""

    cuts_added: int = 0
    cuts_removed: int = 0
    most_cuts_held: int = 0
    cuts_from_pool: int = 0
    branches: int = 0
    clusters: int = 0
    relaxation: float = 0.0
    prices: list[Price] = field(default_factory=list)
    clashes: list[Clash] = field(default_factory=list)
    progress: list[tuple[float, int]] = field(default_factory=list)  # (monotonic time, cost)


@dataclass(frozen=True)
class Solution:
    """A path for each job, or None if none was found. `optimal` and `infeasible` are proved."""

    paths: list[Path] | None
    cost: int
    lower_bound: int
    optimal: bool
    infeasible: bool
    statistics: Statistics
