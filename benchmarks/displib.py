"""DISPLIB against CP-SAT: `python benchmarks/displib.py DATA`.

Without --budgets, each group of families has its own. Kernels are compiled first, and a budget
includes reading and building. Each run goes to standard error as it ends, and the tables to
standard output.
"""

import json
import re
import sys
from math import inf
from pathlib import Path

import contest

BUDGETS = {
    ("smi", "nor1_critical"): [1, 10],
    ("nor1_full", "nor2", "nor3"): [10],
    ("nor4", "swi", "wab"): [60],
}
OTHERS = ("others",)
OTHERS_BUDGETS = [10]
TOY_BUDGET = 1
# The peer's model grows with the square of the operations on a resource.
PEER_FAMILIES = "^(smi|nor1_critical|nor2|nor3)"


def group(name: str) -> tuple[str, ...]:
    return next((families for families in BUDGETS if name.startswith(families)), OTHERS)


def group_rows(results: contest.Results, best: dict[str, int]) -> list[dict]:
    return [
        {"Families": ", ".join(families), "Solver": solver, "Budget": f"{budget:g} s"}
        | contest.measures(members, best)
        | {"Slowest first solution": f"{max(o.first_s for o in members.values()):.2f} s"}
        for families in (*BUDGETS, OTHERS)
        for (solver, budget), outcomes in results.items()
        if (members := {name: o for name, o in outcomes.items() if group(name) == families})
    ]


def instance_row(results: contest.Results, ours: contest.Entrant, name: str, best: int) -> dict:
    def cell(outcome: contest.Outcome | None) -> str:
        if outcome is None or outcome.value == inf:
            return "none" if outcome else ""
        return f"{outcome.cost} ({outcome.gap(best):+.1f}%{', proved' * outcome.proved})"

    own = [runs[name] for key, runs in results.items() if key[0] == ours.name and name in runs]
    return {
        "Problem": name,
        "Best known": best,
        **{f"{who}, {s:g} s": cell(runs.get(name)) for (who, s), runs in results.items()},
        "Our bound": max(outcome.bound for outcome in own),
        "Our first solution": f"{own[-1].first_s:.2f} s",
    }


def toy_row(ours: contest.Entrant, path: Path) -> dict:
    """A toy case with no published solution beside it is infeasible."""
    published = path.with_name(
        path.name.replace("displib_", "displib_solution_").replace("_problem", "_solution")
    )
    expected = json.loads(published.read_text())["objective_value"] if published.exists() else inf
    outcome = ours.run(path, [TOY_BUDGET])[TOY_BUDGET]
    found = outcome.fault or ("infeasible" if outcome.proved else "none found")
    return {
        "Toy case": path.stem,
        "Published": "infeasible" if expected == inf else expected,
        "Ours": found if outcome.value == inf else outcome.cost,
        "Right": found == "infeasible" and outcome.cost is None
        if expected == inf
        else outcome.value <= expected,
    }


def main() -> int:
    parser = contest.command_line(__doc__, budgets=None)
    parser.add_argument("--peer-only", type=re.compile, default=PEER_FAMILIES, metavar="REGEX")
    parser.set_defaults(peer_budgets=[10])
    arguments = parser.parse_args()
    folder, known = contest.known_values(arguments, "displib")
    best = {name: int(row["best_known"]) for name, row in known.items()}
    ours = contest.Entrant(without=arguments.without, judge=arguments.judge)
    peer = None if arguments.no_peer else contest.Entrant("peers.precedences")
    toys = [
        toy_row(ours, p) for p in sorted(folder.glob("small/*.json")) if "solution" not in p.stem
    ]
    results: contest.Results = {}
    for name in best:
        budgets = arguments.budgets or BUDGETS.get(group(name), OTHERS_BUDGETS)
        contest.enter(results, ours, folder / f"{name}.json", budgets)
        if peer and arguments.peer_only.search(name):
            contest.enter(results, peer, folder / f"{name}.json", arguments.peer_budgets)
    contest.print_table(group_rows(results, best))
    contest.print_table([instance_row(results, ours, *known) for known in best.items()])
    contest.print_table(contest.head_to_head(results, ours))
    contest.print_table(toys)
    return contest.conclude(results, best) or int(not all(toy["Right"] for toy in toys))


if __name__ == "__main__":
    sys.exit(main())
