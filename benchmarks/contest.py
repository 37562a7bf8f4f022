"""Runs solvers in turn on benchmark instances, each in one process of its own, and checks them."""

import argparse
import csv
import importlib
import json
import multiprocessing
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from math import inf
from pathlib import Path

from rescheduler.formats.instances.checkers import answer_cost, answer_faults
from rescheduler.formats.instances.load import compile_instance, read_instance
from rescheduler.solver import Limits, Options, Solver, compile_kernels
from rescheduler.solver.core.arrays import UNFINISHED


@dataclass
class Outcome:
    """`proved` is optimality if there is a cost, and infeasibility if there is none."""

    cost: int | None
    bound: int
    proved: bool
    first_at: float | None
    answer: dict | None = None
    began: float = 0
    seconds: float = 0
    megabytes: float = 0
    fault: str = ""

    @property
    def value(self) -> float:
        """The cost of a valid answer, or infinity."""
        return inf if self.cost is None or self.fault else self.cost

    @property
    def first_s(self) -> float:
        return inf if self.first_at is None or self.fault else self.first_at - self.began

    def gap(self, best: int) -> float:
        """In per cent. A best value of 0 counts as 1."""
        return 100 * (self.value - best) / max(best, 1)


class Entrant:
    """Our solver, or the peer with this module name."""

    def __init__(self, peer: str = "", without: Sequence[str] = (), judge: str | None = None):
        self.name = "CP-SAT" if peer else " without ".join(["rescheduler", *without])
        self._peer, self._judge = peer, judge
        self._options = Options(**dict.fromkeys(without, False))
        self._process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        self._process.submit(_prepare, peer).result()

    def run(self, path: Path, budgets: Iterable[float]) -> dict[float, Outcome]:
        """A run for each budget, shortest first. One that ends in a proof stands for the rest."""
        outcomes, last = {}, None
        for budget in sorted(budgets):
            if last is None or not last.proved or last.fault:
                last = self._process.submit(_run, self._peer, self._options, path, budget).result()
                last.fault = self._fault(path, last) if last.answer else ""
                last.answer = None
                print(
                    f"{path.stem}\t{self.name}\t{budget:g} s\tcost {last.cost}\tbound {last.bound}"
                    f"\t{'proved' if last.proved else 'open'}\tfirst {last.first_s:.3f} s"
                    f"\ttook {last.seconds:.3f} s\t{last.megabytes:.0f} MB\t{last.fault}",
                    file=sys.stderr,
                )
            outcomes[budget] = last
        return outcomes

    def _fault(self, path: Path, outcome: Outcome) -> str:
        instance = read_instance(path)
        if faults := answer_faults(instance, outcome.answer):
            return f"INVALID: {faults[0]}"
        if (cost := answer_cost(instance, outcome.answer)) != outcome.cost:
            return f"INVALID: the answer costs {cost}"
        if not self._judge:
            return ""
        with tempfile.TemporaryDirectory() as folder:
            solution = Path(folder, "solution.json")
            solution.write_text(json.dumps(outcome.answer))
            python = [sys.executable] if self._judge.endswith(".py") else []
            command = [*python, self._judge, path, solution]
            verdict = subprocess.run(command, capture_output=True, text=True)
        return f"INVALID: {verdict.stdout}{verdict.stderr}".strip() if verdict.returncode else ""


def _prepare(peer: str) -> None:
    if peer:
        importlib.import_module(peer)
    else:
        compile_kernels()


def _run(peer: str, options: Options, path: Path, budget: float) -> Outcome:
    began = time.monotonic()
    if peer:
        outcome = Outcome(**importlib.import_module(peer).solve(path, began + budget))
    else:
        outcome = _solve(options, path, began + budget)
    outcome.began, outcome.seconds = began, time.monotonic() - began
    outcome.megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return outcome


def _solve(options: Options, path: Path, deadline: float) -> Outcome:
    compiled = compile_instance(read_instance(path))
    solution = Solver(options).solve(compiled.problem, Limits(deadline=deadline))
    if solution.paths is None:
        return Outcome(None, solution.lower_bound, solution.infeasible, None)
    valid_at = (at for at, cost in solution.statistics.progress if cost < UNFINISHED)
    first_at = min(valid_at, default=time.monotonic())
    answer = compiled.answer(solution)
    return Outcome(solution.cost, solution.lower_bound, solution.optimal, first_at, answer)


def command_line(description: str, budgets: list[float] | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("data", type=Path, help="the set's folder, or the one above it")
    add("--budgets", type=float, nargs="+", default=budgets, metavar="S")
    add("--peer-budgets", type=float, nargs="+", default=[1, 10], metavar="S")
    add("--only", type=re.compile, default="", metavar="REGEX", help="filter instances by name")
    add("--no-peer", action="store_true", help="leave CP-SAT out")
    add("--without", choices=["search", "dual"], action="append", default=[])
    add("--judge", metavar="SCRIPT", help="run `SCRIPT problem solution` on our solutions")
    return parser


def known_values(arguments: argparse.Namespace, name: str) -> tuple[Path, dict[str, dict]]:
    """The set's folder, and the rows of its best_known.csv that pass the filter."""
    folder = arguments.data / name if (arguments.data / name).is_dir() else arguments.data
    with (folder / "best_known.csv").open() as file:
        rows = {r["instance"]: r for r in csv.DictReader(file)}
    if not (rows := {key: row for key, row in rows.items() if arguments.only.search(key)}):
        sys.exit("no instance has such a name")
    return folder, rows


# By solver and budget, then by instance.
Results = dict[tuple[str, float], dict[str, Outcome]]


def enter(results: Results, entrant: Entrant, path: Path, budgets: Iterable[float]) -> None:
    for budget, outcome in entrant.run(path, budgets).items():
        results.setdefault((entrant.name, budget), {})[path.stem] = outcome


def print_table(rows: list[dict]) -> None:
    if rows:
        for cells in rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows):
            print("|", " | ".join(map(str, cells)), "|")
        print()


def measures(outcomes: dict[str, Outcome], best: dict[str, int]) -> dict:
    """The columns that both sets have. Gaps are over the valid answers."""
    valid = {name: outcome for name, outcome in outcomes.items() if outcome.value < inf}
    gaps = [outcome.gap(best[name]) for name, outcome in valid.items()]
    below = [100 * (best[n] - o.bound) / max(best[n], 1) for n, o in outcomes.items()]
    return {
        "Valid": f"{len(valid)} of {len(outcomes)}",
        "At best known or better": sum(gap <= 0 for gap in gaps),
        "Records beaten": sum(gap < 0 for gap in gaps),
        "Mean gap": f"{statistics.mean(gaps):.2f}%" if gaps else "-",
        "Worst gap": f"{max(gaps):.2f}%" if gaps else "-",
        "Proved optimal": sum(outcome.proved for outcome in valid.values()),
        "Bound's mean gap": f"{statistics.mean(below):.2f}%",
        "Longest run": f"{max(outcome.seconds for outcome in outcomes.values()):.2f} s",
    }


def head_to_head(results: Results, ours: Entrant) -> list[dict]:
    rows = []
    for (name, budget), mine in results.items():
        for (rival, rival_budget), theirs in results.items():
            pairs = [(mine[key].value, theirs[key].value) for key in mine.keys() & theirs.keys()]
            if name == ours.name != rival and budget <= rival_budget and pairs:
                rows.append(
                    {
                        name: f"{budget:g} s",
                        rival: f"{rival_budget:g} s",
                        "We are better": sum(one < other for one, other in pairs),
                        "Equal": sum(one == other for one, other in pairs),
                        "We are worse": sum(one > other for one, other in pairs),
                    }
                )
    return rows


def conclude(results: Results, best: dict[str, int]) -> int:
    """Prints memory, records and every untrue claim. Returns the exit status."""
    runs = [(*key, name, o) for key, outcomes in results.items() for name, o in outcomes.items()]
    for solver in dict.fromkeys(solver for solver, _ in results):
        peak = max(outcome.megabytes for name, _, _, outcome in runs if name == solver)
        print(f"- Peak memory of {solver}: {peak:.0f} MB.")
    faults = []
    for solver, budget, name, outcome in runs:
        run = f"{name}, {solver}, {budget:g} s"
        least = min(best[name], *(other.value for _, _, key, other in runs if key == name))
        if outcome.value < best[name]:
            print(f"- Record: {run}: {outcome.cost}, against {best[name]}.")
        if outcome.fault:
            faults.append(f"{run}: {outcome.fault}")
        if outcome.bound > least or (outcome.proved and outcome.cost is None):
            faults.append(f"{run}: the bound is above a known solution of {least}")
    for line in faults or ["No answer is invalid, and no bound is above a known solution."]:
        print(f"- {line}")
    return 1 if faults else 0
