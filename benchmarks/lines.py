"""What the solver's work on single lines gives the dispatcher: `python benchmarks/lines.py DATA`.

Seeded delays go through the dispatcher, on the single-line scenario and at Gretz-Armainvilliers.
Each of its problems is also solved with no hints and no search. That is the deadlock-free
construction alone, with the trains standing and running wherever the last plan had them. Costs and
bounds are the solver's, added up over the problems.
"""

import argparse
import datetime as dt
import random
import statistics
from pathlib import Path

from live import late_train, print_header, print_row
from recording import Recorder, within

from rescheduler.dispatch import Dispatcher, Settings, compile_kernels
from rescheduler.formats import load_scenario
from rescheduler.formats.ts2 import import_ts2
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import Limits, Solution, Solver

BUDGET_S = 1.0
SPACING = dt.timedelta(minutes=4)


def unfinished(solutions: list[Solution]) -> int:
    return sum(not path.finished for solution in solutions for path in solution.paths)


def measure(scenario: Scenario, events: int, seed: int) -> None:
    chance, recorder = random.Random(seed), Recorder()
    dispatcher = Dispatcher(scenario, Settings(expect_positions=False), solver=recorder)
    dispatcher.replan(within(BUDGET_S))
    built, solved, taken_ms = [], [], []
    for number in range(events):
        now = dispatcher.now + SPACING
        dispatcher.apply(late_train(dispatcher.plan, now, f"e{number}", chance))
        recorder.solves.clear()
        if plan := dispatcher.replan(within(BUDGET_S)):
            built.append(Solver().solve(recorder.solves[0].problem, Limits(work=0)))
            solved.append(recorder.solves[0].solution)
            taken_ms.append(plan.solve_ms)
    print_row(
        *(scenario.layout.area, len(solved)),
        *(f"{sum(s.cost for s in built):,}", unfinished(built)),
        *(f"{sum(s.cost for s in solved):,}", unfinished(solved)),
        *(f"{sum(s.lower_bound for s in solved):,}", sum(s.optimal for s in solved)),
        f"{statistics.median(taken_ms):.0f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--events", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    compile_kernels()
    print_header(
        *("Layout", "Plans", "Cost, constructed", "Held", "Cost, published", "Held", "Bound"),
        *("Proved", "Median time (ms)"),
    )
    gretz, _ = import_ts2(arguments.data / "ts2" / "gretz-armainvilliers.json")
    for scenario in load_scenario("single-line"), gretz:
        measure(scenario, arguments.events, arguments.seed)


if __name__ == "__main__":
    main()
