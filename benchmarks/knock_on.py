"""Realised knock-on delay under the dispatcher and both baselines, on the two TS2 layouts.

    python benchmarks/knock_on.py DATA_FOLDER

Each seed draws entry delays and dwells from the layout's own distributions. The track is empty
when a window begins, and its trains are followed to their ends while later ones keep coming.
"""

import argparse
import datetime as dt
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from rescheduler.dispatch import compile_kernels
from rescheduler.formats.ts2 import import_ts2
from rescheduler.simulation.desk import Desk, Thinking
from rescheduler.simulation.ledger import Ledger
from rescheduler.simulation.loop import close_loop
from rescheduler.simulation.scoring import with_baselines
from rescheduler.simulation.script import starting_at, write_script
from rescheduler.simulation.yardsticks import Yardsticks

# When each window begins, and its length in hours.
WINDOWS = {"gretz-armainvilliers": (dt.time(4, 40), 6.0), "liverpool-st": (dt.time(7, 30), 1.0)}


class Case(NamedTuple):
    file: Path
    begin: dt.time
    hours: float
    thinking: Thinking


class Result(NamedTuple):
    services: int
    knock_on_s: list[int]  # dispatcher, timetable order, first come first served
    faults: list[str]


def run(case: Case) -> Result:
    scenario, _ = import_ts2(case.file)
    begin = dt.datetime.combine(scenario.layout.start.date(), case.begin, scenario.zone)
    scenario = starting_at(scenario, begin)
    duration_s = round(case.hours * 3600)
    script = write_script(scenario, duration_s, seed=case.thinking.seed, entry_delays=True)
    desk = Desk(Ledger(scenario), case.thinking)
    scores = with_baselines(Yardsticks(script), close_loop(script, desk))
    faults = [f"{score.control}: {fault}" for score in scores for fault in score.faults]
    return Result(
        len(scores[0].trains), [s.knock_on_s for s in scores], desk.ledger.faults + faults
    )


def row(name: object, knock_on_s: list[int]) -> str:
    ours, *baselines = knock_on_s
    change = f"{ours / min(baselines) - 1:+.0%}" if min(baselines) else "-"
    return f"| {name} | {' | '.join(map(str, knock_on_s))} | {change} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds ts2/")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--work", type=int, default=300, help="paths priced for each plan")
    parser.add_argument("--hours", type=float, help="the length of the windows")
    parser.add_argument("--layout", choices=WINDOWS, help="run only this one")
    arguments = parser.parse_args()
    compile_kernels()
    faults = []
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        for name in [arguments.layout] if arguments.layout else WINDOWS:
            begin, hours = WINDOWS[name][0], arguments.hours or WINDOWS[name][1]
            file, seeds = arguments.data / "ts2" / f"{name}.json", range(1, arguments.seeds + 1)
            cases = [Case(file, begin, hours, Thinking(work=arguments.work, seed=s)) for s in seeds]
            results = list(pool.map(run, cases))
            print(f"\n{name}: {results[0].services} services, {hours:g} h from {begin:%H:%M}\n")
            print(
                "| Seed | Dispatcher, s | Timetable order, s | First come, s | Against the better |"
            )
            print("|---|---|---|---|---|")
            for seed, result in zip(seeds, results, strict=True):
                print(row(seed, result.knock_on_s))
                faults += [f"{name}, seed {seed}: {fault}" for fault in result.faults]
            totals = [sum(column) for column in zip(*(r.knock_on_s for r in results), strict=True)]
            print(row("all", totals), flush=True)
    print("\n" + ("\n".join(faults) or "No conflict, no deadlock, and every train accounted for."))
    return bool(faults)


if __name__ == "__main__":
    raise SystemExit(main())
