"""Shares the time between the search and the bound, on two threads or interleaved on one."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import suppress

from rescheduler.solver.bound.decomposition import Decomposition
from rescheduler.solver.core.arrays import Halted
from rescheduler.solver.parameters import THREADS
from rescheduler.solver.search.local_search import LocalSearch

Stop = Callable[[], bool]


def run_interleaved(
    search: LocalSearch | None, dual: Decomposition, proving: bool, finished: Stop
) -> None:
    """Go by work alone, so that the same calls give the same answers."""
    searching = search.improve(dual.open_jobs) if search else None
    tightening = dual.tighten()
    while not finished() and (proving or searching):
        if proving and (not search or search.work > THREADS.search_work_ratio * dual.pricer.work):
            proving = _advance(tightening)
        elif searching:
            _advance(searching)


def run_parallel(
    searches: list[LocalSearch], dual: Decomposition, proving: bool, finished: Stop, deadline: float
) -> None:
    """One thread searches, and the other proves or, when that does not pay, searches too."""
    workers = [_paced(search, dual) for search in searches]
    if proving:
        workers = [*workers[:-1], _prove_or_search(dual, workers[-1] if workers else None)]
    halt = dual.prepared.model.halt

    def run(worker: Iterator[None]) -> None:
        with suppress(Halted):
            while not halt[0] and not finished() and _advance(worker):
                pass

    with ThreadPoolExecutor(2, "solver") as threads:
        running = [threads.submit(run, worker) for worker in workers]
        try:
            while running and not finished():
                left = max(deadline - time.monotonic(), 0)
                if wait(running, min(left, THREADS.poll_s), FIRST_COMPLETED).done:
                    break
        finally:
            halt[0] = True
    for worker in running:
        worker.result()


def _prove_or_search(dual: Decomposition, searching: Iterator[None] | None) -> Iterator[None]:
    tightening, started, spent = dual.tighten(), time.monotonic(), 0.0
    while True:
        now = time.monotonic()
        in_sight = dual.bound >= (1 - THREADS.wide_gap) * dual.incumbent.cost
        allowed = THREADS.bound_start_s + THREADS.bound_share * (now - started)
        if searching and not in_sight and spent > allowed:
            _advance(searching)
        elif _advance(tightening):
            spent += time.monotonic() - now
        else:
            break
        yield
    yield from searching or ()


def _paced(search: LocalSearch, dual: Decomposition) -> Iterator[None]:
    """Size the search's slices so that it shares its finds often enough, and no more."""
    steps = search.improve(dual.open_jobs)
    while True:
        started = time.monotonic()
        _advance(steps)
        if time.monotonic() - started < THREADS.slice_s:
            search.slice = min(search.slice + 1 + search.slice // 4, THREADS.max_slice)
        else:
            search.slice = max(search.slice * 2 // 3, 1)
        yield


def _advance(steps: Iterator[None]) -> bool:
    """Do one slice of work. Return false if there is none left."""
    return next(steps, False) is None
