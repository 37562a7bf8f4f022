"""Realised knock-on delay under the dispatcher and both baselines, on the two TS2 layouts.

    python benchmarks/knock_on.py DATA_FOLDER

Each seed draws entry delays and dwells from the layout's own distributions. The track is empty
when a window begins, and its trains are followed to their ends while later ones keep coming.
"""

import argparse
import datetime as dt
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from rescheduler.dispatch import Settings, compile_kernels
from rescheduler.formats.ts2 import import_ts2
from rescheduler.simulation.inputs.script import build_script, starting_at
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.scoring import ReferenceRuns
from rescheduler.simulation.runs.closed_loop import (
    InProcessDispatcher,
    SolveBudget,
    run_closed_loop,
)


class Window(NamedTuple):
    begin: dt.time
    hours: float
    horizon_s: int


# Twenty runs must share five minutes. So a plan gets less than the daemon's budget, on one core and
# with no search between events, and the terminus, which trains cross in minutes, a short horizon.
BUDGET_S = 0.3
WINDOWS = {
    "gretz-armainvilliers": Window(dt.time(4, 40), 6.0, 3600),
    "liverpool-st": Window(dt.time(7, 30), 1.0, 900),
}


class Case(NamedTuple):
    file: Path
    window: Window
    budget: SolveBudget


class Result(NamedTuple):
    services: int
    knock_on_s: list[int]  # dispatcher, timetable order, first come first served
    faults: list[str]


def run(case: Case) -> Result:
    scenario, _ = import_ts2(case.file)
    begin = dt.datetime.combine(scenario.layout.start.date(), case.window.begin, scenario.zone)
    scenario = starting_at(scenario, begin)
    duration_s = round(case.window.hours * 3600)
    script = build_script(scenario, duration_s, seed=case.budget.seed, entry_delays=True)
    dispatcher = InProcessDispatcher(
        RunLog(scenario), case.budget, Settings(horizon_s=case.window.horizon_s)
    )
    scores = ReferenceRuns(script).with_baselines(run_closed_loop(script, dispatcher))
    faults = [f"{score.control}: {fault}" for score in scores for fault in score.faults]
    return Result(
        len(scores[0].trains), [s.knock_on_s for s in scores], dispatcher.log.faults + faults
    )


def row(name: object, knock_on_s: list[int]) -> str:
    ours, *baselines = knock_on_s
    change = f"{ours / min(baselines) - 1:+.0%}" if min(baselines) else "-"
    return f"| {name} | {' | '.join(map(str, knock_on_s))} | {change} |"


def table(cases: list[Case], results: list[Result]) -> None:
    file, (begin, hours, horizon_s), budget = cases[0]
    print(f"\n{file.stem}: {results[0].services} services, {hours:g} h from {begin:%H:%M}")
    limit = f"budget {budget.budget_s:g} s" if budget.work is None else f"work {budget.work}"
    print(f"horizon {horizon_s} s, {limit}\n")
    print("| Seed | Dispatcher, s | Timetable order, s | First come, s | Against the better |")
    print("|---|---|---|---|---|")
    for case, result in zip(cases, results, strict=True):
        print(row(case.budget.seed, result.knock_on_s))
    columns = zip(*(result.knock_on_s for result in results), strict=True)
    print(row("all", [sum(column) for column in columns]), flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds ts2/")
    parser.add_argument("--layout", choices=WINDOWS, help="run only this one")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--budget", type=float, default=BUDGET_S, help="seconds for each plan")
    parser.add_argument("--work", type=int, help="paths for each plan, in place of the budget")
    parser.add_argument("--hours", type=float, help="the length of the windows")
    parser.add_argument("--horizon", type=int, dest="horizon_s", help="in seconds")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time")
    arguments = parser.parse_args()
    chosen = {name: value for name in Window._fields if (value := getattr(arguments, name, None))}
    compile_kernels()
    faults = []
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn")) as pool:
        for name in [arguments.layout] if arguments.layout else WINDOWS:
            file, window = arguments.data / "ts2" / f"{name}.json", WINDOWS[name]._replace(**chosen)
            seeds = range(1, arguments.seeds + 1)
            cases = [
                Case(file, window, SolveBudget(arguments.budget, arguments.work, seed))
                for seed in seeds
            ]
            results = list(pool.map(run, cases))
            table(cases, results)
            for seed, result in zip(seeds, results, strict=True):
                faults += [f"{name}, seed {seed}: {fault}" for fault in result.faults]
    print("\n" + ("\n".join(faults) or "No conflict, no deadlock, and every train accounted for."))
    return bool(faults)


if __name__ == "__main__":
    raise SystemExit(main())
