"""An in-station dispatching instance as a solver problem, and its answer in the set's own form.

Each train gets a start, a route and a dwell. The cost is the delay: the sum of the end times,
less that sum if each train had the station to itself.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product
from typing import Any, NamedTuple

from rescheduler.formats.instances.station_reader import Kind, Route, Station, Train
from rescheduler.railway.errors import InputError
from rescheduler.solver import (
    FOREVER,
    Graph,
    GraphBuilder,
    Job,
    Lateness,
    Precedence,
    Problem,
    Solution,
    open_marks,
)

Lock = tuple[int, int, int]


class MarkedMove(NamedTuple):
    """What a mark stands for. The train ends `to_end` after its move, if that is its last."""

    route: int
    starts: bool
    to_end: int | None


@dataclass(frozen=True, eq=False)
class Pattern:
    """The graph of all trains of one kind with the same routes."""

    graph: Graph
    moves_by_mark: list[MarkedMove]
    first_locks: list[list[Lock]]  # for each way to start, what it locks whatever the dwell


class StationProblem:
    def __init__(self, station: Station) -> None:
        self.trains = station.trains
        opening = min((train.earliest for train in self.trains), default=0)
        settled = _settled(self.trains)
        keys = [(train.kind, train.routes, train in settled) for train in self.trains]
        shared = {key: _pattern(*key) for key in dict.fromkeys(keys)}
        self.patterns = [shared[key] for key in keys]
        jobs = [
            _job(index, train, self.patterns[index], opening)
            for index, train in enumerate(self.trains)
        ]
        self.problem = Problem(station.edges, jobs, list(self._entry_precedences()))
        self.unhindered = sum(map(_unhindered, self.trains))

    def _entry_precedences(self) -> Iterator[Precedence]:
        """Trains enter over one edge in the order of their earliest times."""
        queues = defaultdict(list)
        for index, train in sorted(enumerate(self.trains), key=lambda pair: pair[1].earliest):
            if train.kind != "origin":
                queues[train.routes[0].blocks[0].edge].append(index)
        for first, then in (pair for queue in queues.values() for pair in pairwise(queue)):
            one, other = self.patterns[first], self.patterns[then]
            yield Precedence(first, _starts(one), then, _starts(other), _headway(one, other))

    def answer(self, solution: Solution) -> dict[str, Any]:
        """The lower bound is on the sum of the end times."""
        starts, routes, dwells = [], [], []
        for train, pattern, path in zip(
            self.trains, self.patterns, solution.paths or (), strict=True
        ):
            marks = pattern.graph.moves["mark"][path.moves].tolist()
            timed = zip(marks, path.starts.tolist(), strict=True)
            taken = [(pattern.moves_by_mark[mark], time) for mark, time in timed if mark >= 0]
            (first, start), (last, time) = taken[0], taken[-1]
            starts.append(start)
            routes.append(train.numbers[first.route])
            dwells.append(time + (last.to_end or 0) - start - train.routes[first.route].duration)
        return {
            "wm_start": starts,
            "wm_route": routes,
            "wm_dwell": dwells,
            "lower_bound": self.unhindered + solution.lower_bound,
            "optimal": solution.optimal,
        }


def _unhindered(train: Train) -> int:
    return train.earliest + min(route.least_dwell + route.duration for route in train.routes)


def _platform(route: Route) -> set[int]:
    return {block.edge for block in route.blocks if block.stop}


def _settled(trains: list[Train]) -> set[Train]:
    """The trains that are sure to have their platform before any other can."""
    if any(block.begin < 0 for train in trains for route in train.routes for block in route.blocks):
        return set()
    origins = [train for train in trains if train.kind == "origin"]
    users = defaultdict(set)
    for train in origins:
        for edge in set().union(*map(_platform, train.routes)):
            users[edge].add(train)
    return {
        train
        for train in origins
        if all(_platform(route) == _platform(train.routes[0]) for route in train.routes)
        and all(len(users[edge]) == 1 for edge in _platform(train.routes[0]))
    }


def _job(key: int, train: Train, pattern: Pattern, opening: int) -> Job:
    marks = open_marks(len(pattern.moves_by_mark))
    marks["earliest"][list(_starts(pattern))] = train.earliest
    lateness = tuple(
        Lateness(mark, _unhindered(train) - marked.to_end, 1)
        for mark, marked in enumerate(pattern.moves_by_mark)
        if marked.to_end is not None
    )
    start = opening if train.kind == "origin" else train.earliest
    return Job(key, pattern.graph, marks, start, lateness=lateness)


def _starts(pattern: Pattern) -> tuple[int, ...]:
    return tuple(mark for mark, marked in enumerate(pattern.moves_by_mark) if marked.starts)


def _fixed_dwells(kind: Kind, route: Route, routes: tuple[Route, ...]) -> range:
    """The dwells that get a move of their own. Others, if any, are waits at a node."""
    stops = [block for block in route.blocks if block.stop]
    if kind == "origin" or not stops:
        return range(route.least_dwell, 1)
    if kind == "vanish" and route.blocks[-1].after:
        return range(route.least_dwell, max(other.least_dwell for other in routes) + 1)
    # A lock of no length is no lock, which a wait of no length would be.
    if kind == "vanish" or any(block.end + route.least_dwell == block.begin for block in stops):
        return range(route.least_dwell, route.least_dwell + 1)
    return range(0)


def _locks(kind: Kind, route: Route, dwell: int) -> list[Lock]:
    locks = []
    for edge, begin, end, stop, after in route.blocks:
        begin, end = begin + dwell * after, end + dwell * (after or stop)
        begin = 0 if stop and kind == "origin" else begin
        locks.append((edge, begin, FOREVER if stop and kind == "dest" else end))
    return [lock for lock in locks if lock[1] < lock[2]]


def _pattern(kind: Kind, routes: tuple[Route, ...], settled: bool) -> Pattern:
    builder = GraphBuilder()
    moves_by_mark: list[MarkedMove] = []
    first_locks = []
    chooses_platform = kind == "origin" and not settled
    root = builder.node(waits=not chooses_platform, keeps=_platform(routes[0]) if settled else ())
    platforms = [builder.node(waits=True, keeps=_platform(route)) for route in routes]
    end = builder.node(final=True)

    def add(tail: int, head: int, duration: int, locks: list[Lock], marked: MarkedMove) -> None:
        builder.move(tail, head, duration, locks, mark=len(moves_by_mark))
        moves_by_mark.append(marked)
        if marked.starts:
            first_locks.append(locks)

    for index, (route, platform) in enumerate(zip(routes, platforms, strict=True)):
        if chooses_platform:
            builder.move(root, platform, 0, [(edge, 0, 0) for edge in _platform(route)])
        for dwell in _fixed_dwells(kind, route, routes):
            marked = MarkedMove(index, True, dwell + route.duration)
            add(platform if chooses_platform else root, end, 0, _locks(kind, route, dwell), marked)
        if kind in ("pass", "dest") and _platform(route):
            stands, arriving, leaving = _halves(kind, route)
            add(root, platform, stands + route.least_dwell, arriving, MarkedMove(index, True, None))
            add(platform, end, 0, leaving, MarkedMove(index, False, route.duration - stands))
    return Pattern(builder.build(), moves_by_mark, first_locks)


def _halves(kind: Kind, route: Route) -> tuple[int, list[Lock], list[Lock]]:
    """Cut a route at a time when it has all its platform: that time, and the locks either side."""
    stops = [block for block in route.blocks if block.stop]
    stands = min(block.end for block in stops)
    if any(block.begin > stands + route.least_dwell for block in stops) or stands < 0:
        raise InputError("b_stop: the blocks of a stop are never all locked at once")
    arriving, leaving = [], []
    for edge, begin, end, stop, after in route.blocks:
        if stop:
            arriving.append((edge, begin, stands + route.least_dwell))
            leaving.append((edge, 0, FOREVER if kind == "dest" else end - stands))
        elif begin < end and after:
            leaving.append((edge, begin - stands, end - stands))
        elif begin < end:
            arriving.append((edge, begin, end))
    return stands, arriving, leaving


@lru_cache(maxsize=256)
def _headway(first: Pattern, then: Pattern) -> int:
    """The least time by which one train can start behind another."""
    least = FOREVER
    for ahead, behind in product(first.first_locks, then.first_locks):
        clashing = sorted(
            (begin - other_end, end - other_begin)
            for (edge, begin, end), (other, other_begin, other_end) in product(ahead, behind)
            if edge == other and begin < end and other_begin < other_end
        )
        gap = 0
        for low, high in clashing:
            gap = high if low < gap < high else gap
        least = min(least, gap)
    return least
