"""Does the timetable fit? The most trains that can be routed within their exit windows."""

import datetime as dt
from dataclasses import replace

from msgspec import Struct

from rescheduler.dispatch import REPAIR_WORK, Unit, stamp
from rescheduler.planning import terms
from rescheduler.planning.budget import Budget
from rescheduler.planning.sizes import TreeSizes, tree_sizes
from rescheduler.planning.study import Paths, Routing, Study, trains_of
from rescheduler.planning.windows import Window
from rescheduler.railway.errors import InputError
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import Job, Limits, Options, Solver

PERIOD_S = 15
SLACK_S = 180
# What leaving a train out costs, times its priority. It is far above the price of any route.
NULL_COST = 100_000


class Clash(Struct, frozen=True):
    """Trains that share a section for a period in the LP's routing, with their shares."""

    section: str
    period: dt.datetime
    trains: dict[str, float]


class Relaxation(Struct, frozen=True):
    """What the dual did by itself. Unless it `finished`, the LP's value may be above `bound`."""

    bound: float
    finished: bool
    cuts_added: int
    cuts_removed: int
    most_cuts_held: int
    branches: int
    clashes: list[Clash]


class LeastDelay(Struct, frozen=True):
    """The seconds by which trains overrun their windows if all run, but for the `unroutable`."""

    total_s: int
    lower_bound_s: int
    proved: bool
    trains: dict[str, int]
    unroutable: list[str]
    plan: Plan


class Feasibility(Struct, frozen=True, kw_only=True):
    """`cost` is that of the trains left out and of less preferred routes. `proved` is about it."""

    period_s: int
    trains: int
    routed: int
    left_out: list[str]
    cost: int
    lower_bound: int
    proved: bool
    relaxation: Relaxation
    trees: list[TreeSizes]
    least_delay: LeastDelay | None
    plan: Plan


def feasibility(
    scenario: Scenario,
    window: Window,
    budget: Budget,
    *,
    period_s: int = PERIOD_S,
    slack_s: int = SLACK_S,
    unmerged: bool = False,
) -> Feasibility:
    """The report's method goes first, alone. The search then joins in, if nothing is proved yet."""
    budget.progress("Building the trees")
    study = Study(scenario, window, period_s=period_s)
    if not study.units:
        raise InputError(f"no train is in the area {window}")
    exits = [terms.exits(unit, slack_s, scenario.zone) for unit in study.units]
    jobs = list(map(_optional, study.units, study.jobs, exits))
    alone = Solver(Options(search=False))
    best = dual = study.solve(jobs, budget.step("Solving the dual", 0.2), solver=alone)
    least_delay = None
    if not all(dual.paths):
        least_delay, in_time = _least_delay(study, exits, dual.paths, budget)
        best = _better(best, study.solve(jobs, Limits(work=REPAIR_WORK), in_time))
    if not best.proved:
        best = _better(best, study.solve(jobs, budget.step("Searching", 0.7), best.paths))
    left_out = study.left_out(best.paths)
    plan = study.plan(study.driven(best.paths, "it does not fit within its exit window"))
    trains = len(trains_of(study.units))
    return Feasibility(
        period_s=period_s,
        trains=trains,
        routed=trains - len(left_out),
        left_out=left_out,
        cost=best.cost,
        lower_bound=best.bound,
        proved=best.proved,
        relaxation=_relaxation(study, dual),
        trees=tree_sizes(study, budget, unmerged=unmerged),
        least_delay=least_delay if left_out else None,
        plan=plan,
    )


def _better(one: Routing, other: Routing) -> Routing:
    return min(one, other, key=lambda r: r.cost)._replace(bound=max(one.bound, other.bound))


def _optional(unit: Unit, job: Job, exits: terms.Exits) -> Job:
    weight = sum(service.train.priority for service in unit.working.services)
    return replace(terms.within(unit, job, exits), lateness=(), stay=NULL_COST * weight)


def _relaxation(study: Study, dual: Routing) -> Relaxation:
    names, statistics = study.area.tracks.resource_names, dual.statistics
    clashes = [
        Clash(
            names[resource],
            stamp(time),
            {_train_at(study.units[job], time): round(part, 3) for job, part in shares.items()},
        )
        for resource, time, shares in sorted(statistics.clashes, key=lambda clash: clash.time)
    ]
    return Relaxation(
        max(0.0, round(float(statistics.relaxation), 2)),
        dual.proved,
        statistics.cuts_added,
        statistics.cuts_removed,
        statistics.most_cuts_held,
        statistics.branches,
        clashes,
    )


def _train_at(unit: Unit, time: int) -> str:
    """The service that the timetable has a unit form at a time."""
    first, *later = unit.working.services
    begun = [s for s in later if (unit.working.bookings[s.first].departure or 0) <= time]
    return (begun[-1] if begun else first).id


def _least_delay(
    study: Study, exits: list[dict[int, int]], hints: Paths, budget: Budget
) -> tuple[LeastDelay, Paths]:
    """Also returns the paths that need no delay, which are a good start for fitting the most."""
    jobs = list(map(terms.overrunning, study.units, study.jobs, exits))
    routing = study.solve(jobs, budget.step("Finding the least delay that fits all", 0.45), hints)
    overruns: dict[str, int] = {}
    in_time = []
    for unit, job, path, ends in zip(study.units, jobs, routing.paths, exits, strict=True):
        late = terms.overruns(unit, job, path, ends) if path else {}
        overruns |= {unit.working.running(visit).id: late_s for visit, late_s in late.items()}
        in_time.append(None if late else path)
    total_s = sum(overruns.values())
    delay = LeastDelay(
        total_s,
        max(0, total_s - (routing.cost - routing.bound)),
        routing.proved,
        overruns,
        study.left_out(routing.paths),
        study.plan(study.driven(routing.paths)),
    )
    return delay, in_time
