"""How time and memory grow with the trains, and the delay of the undisturbed TS2 timetables.

    python benchmarks/scale.py DATA

Each horizon of Liverpool Street from 07:00 gets a process of its own. Times are to the first
verified plan, with no budget for improving it. The first plan includes building the trees, and
the replan is the median over seeded delays. Memory is the process's peak, and how far that is
above the peak with only the kernels and the scenario loaded.
"""

import argparse
import datetime as dt
import multiprocessing
import os
import random
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from live import LAYOUT, late_train, peak_mb, print_header, print_row
from recording import within

from rescheduler.dispatch import Dispatcher, Settings, compile_kernels, plan_timetable
from rescheduler.formats.ts2 import import_ts2
from rescheduler.solver import Limits

START, SPACING = dt.time(7), dt.timedelta(seconds=10)
REPLANS = 3


def replan_ms(dispatcher: Dispatcher) -> float:
    began = time.monotonic()
    dispatcher.replan(Limits(work=0))
    return 1000 * (time.monotonic() - began)


def horizon_row(data: Path, hours: float) -> None:
    compile_kernels()
    scenario, _ = import_ts2(data / LAYOUT)
    start = dt.datetime.combine(scenario.layout.start, START, scenario.zone)
    settings = Settings(horizon_s=round(3600 * hours), expect_positions=False)
    idle_mb, chance = peak_mb(os.getpid()), random.Random(1)
    dispatcher = Dispatcher(scenario, settings, start=start)
    first_ms, first_mb = replan_ms(dispatcher), peak_mb(os.getpid())
    trains, later_ms = len(dispatcher.plan.trains), []
    for number in range(REPLANS):
        now = dispatcher.now + SPACING
        dispatcher.apply(late_train(dispatcher.plan, now, f"e{number}", chance))
        later_ms.append(replan_ms(dispatcher))
    last_mb = peak_mb(os.getpid())
    figures = first_ms, first_mb - idle_mb, statistics.median(later_ms), last_mb - idle_mb, last_mb
    print_row(f"{hours:g}", trains, *(f"{figure:.0f}" for figure in figures))


def growth(data: Path, horizons: list[float]) -> None:
    print_header(
        *("Horizon (h)", "Trains", "First plan (ms)", "Added by then (MB)", "Replan (ms)"),
        *("Added by then (MB)", "Peak (MB)"),
    )
    for hours in horizons:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            process.submit(horizon_row, data, hours).result()


def undisturbed(data: Path, window_s: float) -> None:
    compile_kernels()
    print(f"\nUndisturbed, with {window_s:g} s for each window:\n")
    print_header("Layout", "Trains", "Held", "Mean delay (s)", "Worst delay (s)", "Time (s)")
    for file in sorted((data / "ts2").glob("*.json")):
        plan = plan_timetable(import_ts2(file)[0], lambda: within(window_s))
        delays = [part.delay_s for part in plan.trains]
        cells = f"{statistics.mean(delays):.1f}", max(delays), f"{plan.solve_ms / 1000:.1f}"
        print_row(file.stem, len(delays), len(plan.held), *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--hours", type=float, nargs="+", default=[1, 16])
    parser.add_argument("--window", type=float, default=0.25, help="seconds for each window")
    arguments = parser.parse_args()
    growth(arguments.data, arguments.hours)
    undisturbed(arguments.data, arguments.window)


if __name__ == "__main__":
    main()
