"""What a warm re-solve gains, and what each part earns: Liverpool Street, 07:00 to 10:00.

    python benchmarks/warm.py DATA
    python benchmarks/warm.py DATA --events 40 --parts

The disturbances of latency.py go through the dispatcher, with a horizon of 60 minutes and 1 s for
each plan. Each of its problems is solved again cold for 1 s, by a new solver with no hints: that
cost is the one to match. With `--parts`, each variant of the solver then gets the same problems
and hints, at a short budget.

Without the warm pool, the solver also forgets its prices, its bounds and which jobs had lost.
Without warm trees, the timetable's tree of every job is built again and made ready for the solver
within the budget. A cost that is never matched counts as an infinite time.
"""

import argparse
import datetime as dt
import math
import random
import time
from collections import defaultdict
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

from live import LAYOUT, SPAN, START, disturbance, print_header, print_row
from recording import Recorder, Solve, within

from rescheduler.dispatch import Dispatcher, Settings, compile_kernels
from rescheduler.dispatch.state.area import Area
from rescheduler.formats.ts2 import import_ts2
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import Limits, Options, Solution, Solver
from rescheduler.solver.core.graph_store import GraphStore

SETTINGS = Settings(horizon_s=3600, expect_positions=False)
FULL_S = 1.0
COLD, WARM, REPLAN = "Cold solve", "Warm solve", "Warm, timed from the event"
NO_TREES = "Without warm trees"
VARIANTS = {
    "All parts": Options(),
    "Without the warm pool": Options(warm=False),
    NO_TREES: Options(),
    "Without the dual": Options(dual=False),
    "Without the search": Options(search=False),
}


class Result(NamedTuple):
    cost: int
    excess: float  # over the cold cost
    gap: float
    match_s: float
    taken_s: float

    @classmethod
    def of(cls, solution: Solution, began: float, ended: float, cold_cost: int) -> "Result":
        cost, progress = solution.cost, solution.statistics.progress
        matched = next((at for at, reached in progress if reached <= cold_cost), math.inf)
        excess = (cost - cold_cost) / max(cold_cost, 1)
        gap = (cost - solution.lower_bound) / max(cost, 1)
        return cls(cost, excess, gap, matched - began, ended - began)


def solve_again(
    solver: Solver, solve: Solve, budget_s: float, regrow: Scenario | None
) -> tuple[Solution, float, float]:
    """The solution, and when the work began and ended. `regrow` takes away the warm trees."""
    area = Area(regrow, SETTINGS) if regrow else None
    day = area.calendar.day(regrow.layout.start.date()) if area else []
    keys = {job.key for job in solve.problem.jobs if len(job.graph.moves)}
    began = time.monotonic()
    if area:
        solver._store = GraphStore()
        for working in day:
            if working.key in keys:
                area.timetable_tree(working)
    solution = solver.solve(solve.problem, Limits(began + budget_s), solve.hints)
    return solution, began, time.monotonic()


def measure(
    scenario: Scenario, events: int, short_s: float | None, seed: int
) -> dict[str, list[Result]]:
    chance, recorder, results = random.Random(seed), Recorder(), defaultdict(list)
    start = dt.datetime.combine(scenario.layout.start, START, scenario.zone)
    dispatcher = Dispatcher(scenario, SETTINGS, start=start, solver=recorder)
    dispatcher.prepare()
    dispatcher.replan(within(FULL_S))
    solvers = {name: Solver(options) for name, options in VARIANTS.items() if short_s}
    for solver in solvers.values():
        solve_again(solver, recorder.solves[0], short_s, None)
    for number in range(1, events + 1):
        recorder.solves.clear()
        now = start + SPAN * number // events
        event = disturbance(scenario, dispatcher.plan, now, f"e{number}", chance)
        sent = time.monotonic()
        dispatcher.apply(event)
        dispatcher.replan(Limits(sent + FULL_S))
        answered, solve = time.monotonic(), recorder.solves[0]
        cold = solve_again(Solver(), solve._replace(hints=()), FULL_S, None)
        runs = {
            COLD: cold,
            WARM: (solve.solution, solve.began, answered),
            REPLAN: (solve.solution, sent, answered),
        }
        for name, solver in solvers.items():
            runs[name] = solve_again(solver, solve, short_s, scenario if name == NO_TREES else None)
        for name, run in runs.items():
            results[name].append(Result.of(*run, cold[0].cost))
    return results


def report(results: dict[str, list[Result]], short_s: float) -> None:
    print_header(
        *("Solver", "Budget (s)", "Median cost", "Mean over cold", "Median gap", "Matched cold"),
        *("Median to match (ms)", "Median taken (ms)"),
    )
    for name, rows in results.items():
        costs, excesses, gaps, matches_s, taken_s = zip(*rows, strict=True)
        print_row(
            name,
            short_s if name in VARIANTS else FULL_S,
            f"{median(costs):.0f}",
            f"{mean(excesses):+.1%}",
            f"{median(gaps):.1%}",
            f"{sum(map(math.isfinite, matches_s))} of {len(rows)}",
            f"{1000 * median(matches_s):.0f}",
            f"{1000 * median(taken_s):.0f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--events", type=int, default=200)
    parser.add_argument("--parts", action="store_true", help="also solve without each part")
    parser.add_argument("--short", type=float, default=0.25, help="the variants' budget in seconds")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    compile_kernels()
    scenario, _ = import_ts2(arguments.data / LAYOUT)
    short_s = arguments.short if arguments.parts else None
    report(measure(scenario, arguments.events, short_s, arguments.seed), arguments.short)


if __name__ == "__main__":
    main()
