"""Weighted knock-on delay in soaks, over that of first come first served.

    python benchmarks/disruption.py [LAYOUT ...] --seeds 1-30

A layout is a scenario's folder or a built-in one's name. `LAYOUT@07:30+1` soaks it from 07:30 for
one hour. Each run is a soak as `rescheduler soak` makes it. One with a fault stops there, so it is
counted as failed and left out of the other figures.
"""

import argparse
import datetime as dt
import multiprocessing
import re
import statistics
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from rescheduler.dispatch import compile_kernels
from rescheduler.formats import load_scenario
from rescheduler.railway.errors import InputError
from rescheduler.simulation.inputs.script import starting_at
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.scoring import FIRST_COME, HINDSIGHT
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.soak import soak

BUILT_IN = ["junction", "single-line", "terminus"]
MODES = ["announced", "unannounced"]
LOST_SHARE, LOST_S = 0.1, 60  # a run is lost if it is worse by more than both
LATE_S = 60


class Layout(NamedTuple):
    source: str
    begin: dt.time | None
    hours: float | None

    def __str__(self):
        return Path(self.source).name + (f"@{self.begin:%H:%M}" if self.begin else "")


class Case(NamedTuple):
    layout: Layout
    mode: str
    budget: SolveBudget
    regret: str


class Run(NamedTuple):
    """The delays are weighted knock-on delays."""

    case: Case
    ours_s: int
    first_come_s: int
    hindsight_s: int | None
    regret_s: dict[str, int]
    actions: dict[str, int]
    late_trains: int
    faults: tuple[str, ...]
    warnings: list[str]

    @property
    def lost(self):
        return self.ours_s - self.first_come_s > max(LOST_SHARE * self.first_come_s, LOST_S)


def run(case):
    source, begin, hours = case.layout
    scenario = load_scenario(source)
    if begin:
        start = dt.datetime.combine(scenario.layout.start.date(), begin, scenario.zone)
        scenario = starting_at(scenario, start)
    summary = soak(
        RunLog(scenario),
        round(hours * 3600),
        case.budget,
        unannounced=case.mode == "unannounced",
        regret=case.regret,
    )
    ours, regret = summary.scores[0], summary.regret
    first_come = next(score for score in summary.scores if score.control == FIRST_COME)
    return Run(
        case,
        ours.weighted_knock_on_s,
        first_come.weighted_knock_on_s,
        regret.hindsight.weighted_knock_on_s if regret else None,
        regret.by_trouble_s if regret else {},
        summary.actions,
        sum(train.delay_s >= LATE_S for train in ours.trains),
        summary.faults,
        [warning for warning in summary.warnings if warning.startswith((FIRST_COME, HINDSIGHT))],
    )


def row(*cells):
    print(f"| {' | '.join('' if cell is None else str(cell) for cell in cells)} |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def run_row(run):
    verdict = "failed" if run.faults else "lost" if run.lost else ""
    delays = run.ours_s, run.first_come_s, run.ours_s - run.first_come_s, run.hindsight_s
    case = run.case
    row(case.layout, case.mode, case.budget.seed, *delays, sum(run.actions.values()), verdict)


def ratio(runs):
    theirs_s = sum(run.first_come_s for run in runs)
    return sum(run.ours_s for run in runs) / theirs_s if theirs_s else None


def share_of_gain(runs):
    """Of what hindsight gains on first come first served, the share that the dispatcher gains."""
    runs = [run for run in runs if run.hindsight_s is not None]
    possible_s = sum(run.first_come_s - run.hindsight_s for run in runs)
    gained_s = sum(run.first_come_s - run.ours_s for run in runs)
    return f"{gained_s / possible_s:.0%}" if possible_s > 0 else None


def figure(value):
    return None if value is None else f"{value:.2f}"


def total(counts):
    summed = Counter()
    for count in counts:
        summed.update(count)
    return summed


def table(mode, runs):
    heading(
        f"Entry delays {mode}",
        "Dispatcher, s",
        "First come, s",
        "Ratio",
        "Runs lost",
        "Hindsight's ratio",
        "Share of its gain",
        "Failed",
        "Actions per run",
        "Per late train",
    )
    layouts = {r.case.layout: [] for r in runs}
    for run in runs:
        layouts[run.case.layout].append(run)
    for name, own in (*layouts.items(), ("all", runs)):
        sound = [run for run in own if not run.faults]
        foreseen = [r._replace(ours_s=r.hindsight_s) for r in sound if r.hindsight_s is not None]
        actions = sum(sum(run.actions.values()) for run in sound)
        late = sum(run.late_trains for run in sound)
        row(
            name,
            sum(run.ours_s for run in sound),
            sum(run.first_come_s for run in sound),
            figure(ratio(sound)),
            f"{sum(run.lost for run in sound)} of {len(sound)}",
            figure(ratio(foreseen)),
            share_of_gain(sound),
            len(own) - len(sound),
            f"{actions / len(sound):.1f}" if sound else None,
            figure(actions / late if late else None),
        )
    ratios = [ratio([run for run in own if not run.faults]) for own in layouts.values()]
    if all(ratios):
        print(f"\nGeometric mean {statistics.geometric_mean(ratios):.2f}, worst {max(ratios):.2f}.")
    for name, own in layouts.items():
        sound = [run for run in own if not run.faults]
        for title, counts in (
            ("actions", total(run.actions for run in sound)),
            ("regret, s", total(run.regret_s for run in sound)),
        ):
            if counts:
                print(f"{name}, {title}: {', '.join(f'{k} {n}' for k, n in counts.most_common())}")


def layout(text):
    source, begin, hours = re.fullmatch(r"(.*?)(?:@(\d\d:\d\d))?(?:\+([\d.]+))?", text).groups()
    try:
        load_scenario(source)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return Layout(source, begin and dt.time.fromisoformat(begin), hours and float(hours))


def seeds(text):
    ranges = [part.split("-") for part in text.split(",")]
    return [seed for ends in ranges for seed in range(int(ends[0]), int(ends[-1]) + 1)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("layouts", nargs="*", type=layout, help="by default, the built-in ones")
    parser.add_argument("--seeds", type=seeds, default="1-30", help="such as 1-30 or 4,7,10-12")
    parser.add_argument("--hours", type=float, default=24, help="for a layout that gives none")
    parser.add_argument("--mode", choices=MODES, help="only this one, for entry delays")
    parser.add_argument("--regret", choices=["none", "total", "split"], default="total")
    parser.add_argument("--work", type=int, default=100, help="paths to price for each plan")
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time")
    parser.add_argument("--rows", action="store_true", help="print each run too")
    arguments = parser.parse_args()
    modes = [arguments.mode] if arguments.mode else MODES
    cases = [
        Case(
            chosen._replace(hours=chosen.hours or arguments.hours),
            mode,
            SolveBudget(work=arguments.work, seed=seed),
            arguments.regret,
        )
        for mode in modes
        for chosen in arguments.layouts or map(layout, BUILT_IN)
        for seed in arguments.seeds
    ]
    compile_kernels()
    if arguments.rows:
        delays = "Dispatcher, s", "First come, s", "Difference, s", "Hindsight, s"
        heading("Layout", "Entry delays", "Seed", *delays, "Actions", "")
    runs = []
    with ExitStack() as stack:
        each = map
        if arguments.jobs > 1:
            context = multiprocessing.get_context("spawn")
            each = stack.enter_context(ProcessPoolExecutor(arguments.jobs, context)).map
        for result in each(run, cases):
            runs.append(result)
            if arguments.rows:
                run_row(result)
    for mode in modes:
        table(mode, [run for run in runs if run.case.mode == mode])
    for case, *_, faults, warnings in runs:
        for text in (*faults, *warnings):
            print(f"{case.layout}, {case.mode}, seed {case.budget.seed}: {text}")
    return any(run.faults for run in runs)


if __name__ == "__main__":
    raise SystemExit(main())
