"""Hand-over between areas, in closed loop on simulated trains.

    python benchmarks/areas.py pair     # linked, unlinked, and one dispatcher on the joined layout
    python benchmarks/areas.py chain    # the messages and the work of each area, among 2, 4 and 8

Each seed is a soak: entry delays, long dwells, closures, restrictions, failures, cancellations and
added trains, through a bad feed.
"""

import argparse
from collections import Counter

import numpy as np
from chain import chain
from live import print_header, print_row

from rescheduler.dispatch import compile_kernels
from rescheduler.formats import load_scenario
from rescheduler.railway.timetable import HOUR_S
from rescheduler.simulation.inputs.areas import Areas
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.linked_soak import LinkedSoak

STATIONS = "Aston", "Brook", "Croft", "Dale", "Elm", "Ford", "Glen", "Holt"
RESAMPLES = 10_000


def against(own: np.ndarray, other: np.ndarray) -> str:
    """The ratio of two totals, with a 95% interval from resampling the seeds in pairs."""
    draws = np.random.default_rng(0).integers(len(own), size=(RESAMPLES, len(own)))
    low, high = np.percentile(own[draws].sum(1) / other[draws].sum(1) - 1, [2.5, 97.5])
    return f"{own.sum() / other.sum() - 1:+.0%} ({low:+.0%} to {high:+.0%})"


def pair(seeds: range, hours: float, work: int, kills: int) -> None:
    areas = Areas([load_scenario("west"), load_scenario("east")])
    ways = {
        "One dispatcher, joined layout": (Areas([areas.joined]), {}),
        "Linked": (areas, {}),
        f"Linked, {kills} kills a run": (areas, {"kills": kills}),
        "Unlinked": (areas, {"linked": False}),
    }
    print_header(
        *("Dispatched by", "Faults", "Held", "Knock-on (min a run)", "Against one dispatcher"),
        *("By priority", "Against one dispatcher"),
    )
    knock_on = {}
    for name, (own, options) in ways.items():
        scores, faults = [], 0
        for seed in seeds:
            budget = SolveBudget(work=work, seed=seed)
            soak = LinkedSoak(own, round(hours * HOUR_S), budget, **options)
            scores += soak.trial.references.scores({name: soak.run()})
            for fault in (*soak.log.faults, *scores[-1].faults)[:1]:
                faults += 1
                print(f"{name}, seed {seed}: {fault}")
        knock_on[name] = np.array([(s.knock_on_s, s.weighted_knock_on_s) for s in scores]).T
        figures = zip(knock_on[name], next(iter(knock_on.values())), strict=True)
        cells = (
            c for ours, one in figures for c in (f"{ours.mean() / 60:.1f}", against(ours, one))
        )
        print_row(name, faults, sum(score.held for score in scores), *cells)
    plain, weighted = map(against, knock_on["Linked"], knock_on["Unlinked"])
    print(f"\nLinked against unlinked: {plain}, and by priority {weighted}")


def chains(seeds: range, hours: float, work: int) -> None:
    """Rates are for each hour of the run, until its last measured train is through."""
    print_header(
        *("Areas", "Faults", "Hand-overs an hour, each way over a boundary", "Mean bytes"),
        *("Most rounds", "Events an hour", "Plans an hour", "CPU s an hour", "The busiest area's"),
    )
    for count in 2, 4, 8:
        areas = Areas(chain({station.lower(): station for station in STATIONS[:count]}))
        total, cpu_s, rounds = Counter(), Counter(), 0
        for seed in seeds:
            soak = LinkedSoak(areas, round(hours * HOUR_S), SolveBudget(work=work, seed=seed))
            outcome = soak.run()
            summary, own = soak.summary(outcome), soak.dispatchers
            total.update(
                hours=(outcome.stopped - soak.trial.script.start) / HOUR_S,
                faults=bool(summary.faults),
                sent=summary.hand_overs,
                size=sum(area.sent_bytes for area in own.values()),
                events=summary.events,
                plans=summary.plans,
            )
            cpu_s.update({name: area.cpu_s for name, area in own.items()})
            rounds = max(rounds, *soak.rounds)
        area_hours = total["hours"] * count
        print_row(
            *(count, total["faults"], f"{total['sent'] / total['hours'] / (2 * count - 2):.0f}"),
            *(f"{total['size'] / total['sent']:.0f}", rounds),
            *(f"{total[kind] / area_hours:.0f}" for kind in ("events", "plans")),
            *(f"{cpu_s.total() / area_hours:.1f}", f"{max(cpu_s.values()) / total['hours']:.1f}"),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["pair", "chain"])
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--seeds", type=int, help="by default, 30 for the pair and 3 for chains")
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--work", type=int, default=100, help="paths to price for each plan")
    parser.add_argument("--kills", type=int, default=4)
    given = parser.parse_args()
    compile_kernels()
    seeds = range(given.first, given.first + (given.seeds or (30 if given.what == "pair" else 3)))
    if given.what == "pair":
        pair(seeds, given.hours, given.work, given.kills)
    else:
        chains(seeds, given.hours, given.work)
