"""The figures of docs/planning.md: `feasibility` on the junction, `capacity` at Liverpool Street.

    python benchmarks/planning.py [DATA]

Without the folder of public data, Liverpool Street is left out.
"""

import argparse
import time
from pathlib import Path

from live import LAYOUT, print_header, print_row
from msgspec.structs import replace

from rescheduler import planning
from rescheduler.dispatch import compile_kernels
from rescheduler.formats import load_scenario
from rescheduler.formats.ts2 import import_ts2
from rescheduler.planning.sizes import Trees
from rescheduler.railway.scenario import Scenario

TIGHT_SLACK_S = 30
FEASIBILITY_BUDGET_S = 10
COUNTING_BUDGET_S = 600
CAPACITY_BUDGET_S = 40
PEAK = planning.Window(8 * 3600, 9 * 3600)


def fit(name: str, scenario: Scenario) -> None:
    """If trains are left out, the time includes the search for the least delay."""
    started, budget = time.monotonic(), planning.Budget(FEASIBILITY_BUDGET_S)
    answer = planning.feasibility(
        scenario, planning.whole_day(scenario), budget, slack_s=TIGHT_SLACK_S
    )
    dual = answer.relaxation
    print_row(
        *(name, answer.routed, answer.cost, answer.proved, dual.bound, dual.finished),
        *(dual.cuts_added, dual.cuts_removed, dual.most_cuts_held, len(dual.clashes)),
        *(dual.branches, f"{time.monotonic() - started:.2f}"),
    )


def cells(trees: Trees | None) -> list[str]:
    if trees is None:
        return ["too large to count", ""]
    least, most = trees.smallest, trees.largest
    return [f"{least.nodes:,} to {most.nodes:,}", f"{least.paths:,} to {most.paths:,}"]


def count(scenario: Scenario) -> None:
    budget = planning.Budget(COUNTING_BUDGET_S)
    answer = planning.feasibility(scenario, planning.whole_day(scenario), budget, unmerged=True)
    print_header(
        "Train", "Trees", "Graph nodes", "Nodes", "Paths", "Nodes, unmerged", "Paths, unmerged"
    )
    for size in answer.trees:
        routes = size.merged.routes if size.merged else ""
        print_row(size.train, routes, size.graph_nodes, *cells(size.merged), *cells(size.unmerged))


def saturate(scenario: Scenario) -> None:
    started, budget = time.monotonic(), planning.Budget(CAPACITY_BUDGET_S)
    answer = planning.capacity(scenario, PEAK, planning.usual_patterns(scenario, PEAK), budget)
    print_header("Timetabled", "Added", "At most", "Limiting sections", "Time (s)")
    sections = ", ".join(limit.section for limit in answer.bottlenecks)
    seconds = f"{time.monotonic() - started:.1f}"
    print_row(answer.timetabled, answer.added, answer.upper_bound, sections, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder of public data")
    data = parser.parse_args().data
    compile_kernels()
    junction = load_scenario("junction")
    tight = tuple(replace(train, leave_by_s=None) for train in junction.trains)
    print_header(
        *("Exit windows", "Routed", "Cost", "Proved", "LP bound", "Dual finished", "Cuts added"),
        *("Removed", "Most held", "Clashes", "Branches", "Time (s)"),
    )
    fit("the report's", junction)
    fit(f"booked exit + {TIGHT_SLACK_S} s", replace(junction, trains=tight))
    print()
    count(junction)
    if data:
        print()
        saturate(import_ts2(data / LAYOUT)[0])


if __name__ == "__main__":
    main()
