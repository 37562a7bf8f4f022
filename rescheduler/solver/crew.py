"""Shares out the time between the search and the dual, on two threads or in turns on one."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import suppress

from rescheduler.solver.dual import Dual
from rescheduler.solver.records import Halted
from rescheduler.solver.search import Search

SEARCH_WORK_PER_DUAL_WORK = 3
SLICE_S = 0.002
WATCH_S = 0.005

# While the bound is farther than this below the cost, a proof is not in sight. The dual then has
# the second thread for a start, and after that only for a share of the time.
WIDE_GAP = 0.2
DUAL_START_S = 0.6
DUAL_SHARE = 0.15


def take_turns(
    search: Search | None, dual: Dual, proving: bool, finished: Callable[[], bool]
) -> None:
    """Go by work alone, so that the same calls give the same answers."""
    searching = search.improve(dual.open_jobs) if search else None
    tightening = dual.tighten()
    while not finished() and (proving or searching):
        ahead = search is None or search.work > SEARCH_WORK_PER_DUAL_WORK * dual.pricer.work
        if proving and ahead:
            proving = _step(tightening)
        elif searching:
            _step(searching)


def work_together(
    searches: list[Search], dual: Dual, proving: bool, finished: Callable[[], bool], deadline: float
) -> None:
    """One thread searches, and the other proves or, when that does not pay, searches too."""
    lanes = [_paced(search, dual) for search in searches]
    if proving:
        lanes = [*lanes[:-1], _prove_or_search(dual, lanes[-1] if lanes else None)]
    halt = dual.task.model.halt

    def run(lane: Iterator[None]) -> None:
        with suppress(Halted):
            while not halt[0] and not finished() and _step(lane):
                pass

    with ThreadPoolExecutor(2, "solver") as threads:
        running = [threads.submit(run, lane) for lane in lanes]
        try:
            while running and not finished():
                left = max(deadline - time.monotonic(), 0)
                if wait(running, min(left, WATCH_S), FIRST_COMPLETED).done:
                    break
        finally:
            halt[0] = True
    for lane in running:
        lane.result()


def _prove_or_search(dual: Dual, searching: Iterator[None] | None) -> Iterator[None]:
    tightening, started, spent = dual.tighten(), time.monotonic(), 0.0
    while True:
        now = time.monotonic()
        in_sight = dual.bound >= (1 - WIDE_GAP) * dual.incumbent.cost
        if searching and not in_sight and spent > DUAL_START_S + DUAL_SHARE * (now - started):
            _step(searching)
        elif _step(tightening):
            spent += time.monotonic() - now
        else:
            break
        yield
    yield from searching or ()


def _paced(search: Search, dual: Dual) -> Iterator[None]:
    """Size the search's slices so that it shares its finds often enough, and no more."""
    steps = search.improve(dual.open_jobs)
    while True:
        started = time.monotonic()
        _step(steps)
        quick = time.monotonic() - started < SLICE_S
        search.slice = (
            min(search.slice + 1 + search.slice // 4, 5000)
            if quick
            else max(search.slice * 2 // 3, 1)
        )
        yield


def _step(steps: Iterator[None]) -> bool:
    """Do one slice of work. Return false if there is none left."""
    return next(steps, False) is None
