"""How long the checker takes: `python benchmarks/checker.py SCENARIO PLAN`.

PLAN is a whole day's, from `rescheduler solve SCENARIO --out PLAN`. Its busiest stretch is checked
cold, and then again with a few trains changed, as between two publications.
"""

import argparse
import statistics
import time
from copy import copy

from msgspec.structs import replace

from rescheduler.formats import load_scenario, read_plan
from rescheduler.railway.plan import Plan
from rescheduler.verify import Checker

TRAINS = 160
CHANGED = (0, 4, 16)
REPEATS = 30


def milliseconds(checker: Checker, plan: Plan) -> float:
    started = time.perf_counter()
    checker.check(plan)
    return 1000 * (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("plan")
    arguments = parser.parse_args()
    scenario, day = load_scenario(arguments.scenario), read_plan(arguments.plan)
    trains = sorted((t for t in day.trains if t.locks), key=lambda train: train.locks[0].since)
    starts = [train.locks[0].since for train in trains]
    count = min(TRAINS, len(trains))
    first = min(range(len(trains) - count + 1), key=lambda i: starts[i + count - 1] - starts[i])
    plan = replace(day, trains=tuple(trains[first : first + count]), horizon=None)
    # Cutting the day parts some turnarounds, so the plan is judged as of its end.
    plan = replace(plan, time=starts[-1])
    checker = Checker(scenario)
    print(f"{count} trains, cold: {milliseconds(checker, plan):.1f} ms")
    for changed in CHANGED:
        times = []
        for _ in range(REPEATS):
            plan = replace(plan, trains=(*map(copy, plan.trains[:changed]), *plan.trains[changed:]))
            times.append(milliseconds(checker, plan))
        print(f"{changed} changed, median: {statistics.median(times):.1f} ms")


if __name__ == "__main__":
    main()
