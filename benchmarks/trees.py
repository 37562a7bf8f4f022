"""What trees cost to build and to walk, and what merging them costs in plan quality.

    python benchmarks/trees.py [DATA]

With DATA, it also routes the undisturbed timetables of the TS2 layouts.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np

from rescheduler.dispatch import Settings, compile_kernels, plan_timetable
from rescheduler.dispatch.area import Area
from rescheduler.dispatch.pricing import timetable_tree
from rescheduler.formats import load_scenario
from rescheduler.formats.ts2 import import_ts2
from rescheduler.paths import Detail, Dynamics, Forest, Itinerary, Kind, State, Tracks, Tree, Visit
from rescheduler.paths.kernels.following import earliest_path
from rescheduler.railway.layout import LAYOUT_VERSION, Layout, Section, TrainType
from rescheduler.railway.network import Network
from rescheduler.solver import FOREVER, Limits

START = datetime.fromisoformat("2026-03-02")
NODES = 490_000
REPEATS = 5
FREIGHT = TrainType("freight", 100, 40, 0.2, 0.3)
DETAILS = [Detail(), Detail(400, 5), Detail(100, 1), Detail(0, 0.25)]
SOLVE_S = 10.0
WINDOW_S = 1.0


def median_ms(work: Callable[[], object]) -> float:
    spans = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        work()
        spans.append(time.perf_counter() - started)
    return 1000 * statistics.median(spans)


def unmerged(count: int) -> Tree:
    """The tree of one route over so many sections of 150 m, from a cold start."""
    sections = tuple(
        Section(f"S{n}", 150, 40, next=(f"S{n + 1}",) * (n + 1 < count)) for n in range(count)
    )
    layout = Layout(LAYOUT_VERSION, "line", "UTC", START, sections, (), (FREIGHT,))
    forest, dynamics = Forest(Tracks(Network(layout)), Detail(0, 0)), Dynamics.of(FREIGHT)
    itinerary = Itinerary(
        (Visit(Kind.ENTRY, (0,), dynamics), Visit(Kind.EXIT, (count - 1,), dynamics))
    )
    tree = forest.tree(itinerary, forest.legs(itinerary, {}), State(1), 25.0)
    assert tree is not None
    return tree


def large_tree() -> None:
    count = 2
    while len((tree := unmerged(count)).graph.nodes) < NODES:
        count += 1
    graph = tree.graph.nodes, tree.graph.moves, tree.graph.locks
    marks, free = np.full(len(tree.marks), -FOREVER), np.full((2, count), -FOREVER)
    legs = tree.move_legs
    print(f"Unmerged, {count} sections: {len(graph[0]):,} nodes, {len(graph[2]):,} lock pieces")
    print(f"  build                    {median_ms(lambda: unmerged(count)):8.1f} ms")
    walk_ms = median_ms(lambda: earliest_path(graph, (0, 0, -FOREVER), marks, legs, free))
    print(f"  visit every move and lock{walk_ms:8.1f} ms")
    read_ms = median_ms(lambda: [array.view(np.uint8).max() for array in graph])
    print(f"  merely read its arrays   {read_ms:8.1f} ms")


def merging() -> None:
    scenario = load_scenario("junction")
    print("\n| merge_m | speed_class_mps | Moves | Cost | Bound |\n|---|---|---|---|---|")
    for merge_m, speed_class_mps, _ in DETAILS:
        settings = Settings(merge_m=merge_m, speed_class_mps=speed_class_mps)
        area = Area(scenario, settings)
        trees = {timetable_tree(area, w) for w in area.roster.day(scenario.layout.start.date())}
        moves = sum(len(tree.graph.moves) for tree in trees if tree)
        plan = plan_timetable(scenario, lambda: Limits(time.monotonic() + SOLVE_S), settings)
        print(
            f"| {merge_m:g} | {speed_class_mps:g} | {moves:,} | {plan.cost} | {plan.lower_bound} |"
        )


def undisturbed(data: Path) -> None:
    print("\n| Layout | Trains | Held | Mean delay | Worst delay |\n|---|---|---|---|---|")
    for file in sorted((data / "ts2").glob("*.json")):
        plan = plan_timetable(import_ts2(file)[0], lambda: Limits(time.monotonic() + WINDOW_S))
        delays = [part.delay_s for part in plan.trains]
        cells = len(delays), len(plan.held), f"{statistics.mean(delays):.1f} s", f"{max(delays)} s"
        print(f"| {file.stem} | {' | '.join(map(str, cells))} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    data = parser.parse_args().data
    compile_kernels()
    large_tree()
    merging()
    if data:
        undisturbed(data)


if __name__ == "__main__":
    main()
