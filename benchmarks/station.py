"""The station set against CP-SAT: `python benchmarks/station.py DATA`.

Gaps are on delay. Kernels are compiled first, and a budget includes reading and building. Each run
goes to standard error as it ends, and the tables to standard output.
"""

import sys

import contest


def main() -> int:
    arguments = contest.command_line(__doc__, budgets=[0.1, 1, 10]).parse_args()
    folder, known = contest.known_values(arguments, "station")
    best = {name: int(r["end_sum"]) - int(r["unhindered_end_sum"]) for name, r in known.items()}
    ours = contest.Entrant(without=arguments.without, judge=arguments.judge)
    peer = None if arguments.no_peer else contest.Entrant("peers.intervals")
    results: contest.Results = {}
    for name in best:
        contest.enter(results, ours, folder / f"{name}.dzn", arguments.budgets)
        if peer:
            contest.enter(results, peer, folder / f"{name}.dzn", arguments.peer_budgets)
    contest.print_table(
        [
            {"Solver": solver, "Budget": f"{budget:g} s"} | contest.measures(outcomes, best)
            for (solver, budget), outcomes in results.items()
        ]
    )
    contest.print_table(contest.head_to_head(results, ours))
    return contest.conclude(results, best)


if __name__ == "__main__":
    sys.exit(main())
