"""On the junction: what an unmerged tree costs, the time to an optimum, and what merging loses.

    python benchmarks/trees.py

The unmerged tree is IC7's, the smallest of the nine. Building it starts from the numbered layout
with nothing cached, and includes the route search, running times and locks. It is priced at the
dual's prices for the whole junction. The dual's cutoff is what the best pooled path pays: at
first the pool has only the train's lone path, and at last it has the cheapest one.

Where a cost is above its bound, a difference between merged trees may be the search's luck.
"""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from live import print_header, print_row
from recording import Recorder, Solve, within

from rescheduler.dispatch import Settings, compile_kernels, plan_timetable
from rescheduler.dispatch.formulation.costs import CostModel
from rescheduler.dispatch.state.area import Area
from rescheduler.formats import load_scenario
from rescheduler.paths import Detail, Tree, TreeCache
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import Options, Problem
from rescheduler.solver.bound.pool import CONSTRAINT, CutPool
from rescheduler.solver.bound.pricing import Pricer
from rescheduler.solver.core.cost_to_go import fill_estimates
from rescheduler.solver.core.graph_store import GraphStore
from rescheduler.solver.core.model import build_model
from rescheduler.solver.core.paths import path_steps
from rescheduler.solver.problem import Price
from rescheduler.solver.search.prepared_problem import PreparedProblem

TRAIN = "IC7"
NODES = 490_000
REPEATS = 3
UNMERGED = Detail(0, 0)
DETAILS = [Detail(), Detail(400, 5), Detail(100, 1), Detail(0, 0.25)]
PROOF_S = 5.0
MERGING_S = 2.0

Work = Callable[[], object]


def median_ms(work: Work) -> float:
    spans = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        work()
        spans.append(time.perf_counter() - started)
    return 1000 * statistics.median(spans)


def make_ready(problem: Problem) -> None:
    fresh = GraphStore()
    new = fresh.reserve_estimates(problem.jobs, problem.unit)
    fill_estimates(build_model(problem, fresh), new)


def sweeps(problem: Problem, prices: list[Price]) -> Iterator[tuple[str, Work]]:
    """The dual's sweep over the problem's one job, at each cutoff."""
    prepared = PreparedProblem(problem, GraphStore())
    pool, pricer = CutPool(prepared.model, np.arange(1)), Pricer(prepared.model, prepared.bans)
    periods = np.array(
        [(resource, at, at + problem.period) for resource, at, _ in prices], CONSTRAINT
    )
    pricer.set_prices(periods, np.array([price.price for price in prices]), prepared.bans)
    pool.add([(0, path_steps(prepared.model, prepared.alone, 0))])
    none = np.full(1, np.inf)
    first, _ = pricer.pooled(pool, none, in_master=True)
    pricer.graphs(pool, none.copy())  # This also gives the pricer all the room that it needs.
    last, _ = pricer.pooled(pool, none, in_master=True)
    for name, cutoff in (("the dual's first", first), ("the dual's last", last), ("no", none)):
        label = f"Price, with {name} cutoff ({cutoff[0]:.1f})"
        yield label, lambda cutoff=cutoff: pricer.graphs(pool, cutoff.copy())


def large_tree(scenario: Scenario, merged: Solve) -> None:
    area = Area(scenario, Settings())
    working = area.calendar.find(TRAIN, scenario.layout.start.date())
    dues = area.due_times(working)

    def build() -> Tree:
        area.trees = TreeCache(area.tracks, UNMERGED)
        return area.timetable_tree(working)

    build_ms, tree = median_ms(build), area.timetable_tree(working)
    graph, pricing = tree.graph, CostModel(area, working, tree, dues)
    job = next(job for job in merged.problem.jobs if job.key == working.key)
    job = replace(job, graph=graph, marks=pricing.marks, lateness=pricing.lateness)
    problem = replace(merged.problem, jobs=[job], orders=())
    prices, arrays = merged.solution.statistics.prices, (graph.nodes, graph.moves, graph.locks)
    met = np.isin([price.resource for price in prices], graph.locks["resource"]).sum()
    print(
        f"\n{TRAIN}, unmerged: {len(graph.nodes):,} nodes, {len(graph.locks):,} lock pieces, "
        f"{sum(array.nbytes for array in arrays) / 1e6:.0f} MB. "
        f"{len(prices)} prices, {met} of them on its track.\n"
    )

    def row(name: str, ms: float) -> None:
        print_row(name, f"{ms:.1f}", f"{ms * NODES / len(graph.nodes):.1f}")

    print_header("Step", "Median (ms)", f"Pro rata for {NODES:,} nodes (ms)")
    row("Build: routes, running times and locks", build_ms)
    row("Make ready: graph store and estimates", median_ms(lambda: make_ready(problem)))
    for name, sweep in sweeps(problem, prices):
        row(name, median_ms(sweep))
    row("Merely read its arrays", median_ms(lambda: [a.view(np.uint8).max() for a in arrays]))


def cold_optimum(scenario: Scenario, seeds: int) -> Solve:
    """Returns the last seed's solve."""
    print("Cold, with building the trees and verifying the plan:\n")
    print_header("Seed", "Time (ms)", "Cost", "Bound", "Proved")
    for seed in range(seeds):
        solver = Recorder(Options(seed=seed))
        plan = plan_timetable(scenario, within(PROOF_S), solver=solver)
        print_row(seed, plan.solve_ms, plan.cost, plan.lower_bound, "yes" if plan.optimal else "no")
    return solver.solves[0]


def merging(scenario: Scenario) -> None:
    print("\nThe default against finer trees. Unmerged ones of all the trains are too large.\n")
    print_header("merge_m", "speed_class_mps", "Moves", "Cost", "Bound", "Time (ms)")
    for merge_m, speed_class_mps, _ in DETAILS:
        settings, solver = Settings(merge_m=merge_m, speed_class_mps=speed_class_mps), Recorder()
        plan = plan_timetable(scenario, within(MERGING_S), settings, solver)
        moves = sum(len(job.graph.moves) for job in solver.solves[0].problem.jobs)
        cells = f"{moves:,}", plan.cost, plan.lower_bound, plan.solve_ms
        print_row(f"{merge_m:g}", f"{speed_class_mps:g}", *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds
    compile_kernels()
    scenario = load_scenario("junction")
    large_tree(scenario, cold_optimum(scenario, seeds))
    merging(scenario)


if __name__ == "__main__":
    main()
