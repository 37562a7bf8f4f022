"""How many more trains fit? The timetable is saturated with copies of some of its own."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from rescheduler.dispatch import Traffic
from rescheduler.paths import Action
from rescheduler.planning import terms
from rescheduler.planning.budget import Budget
from rescheduler.planning.feasibility import SLACK_S
from rescheduler.planning.occupation import Ceiling, occupation
from rescheduler.planning.patterns import Pattern, pattern, pattern_faults
from rescheduler.planning.study import Paths, Routing, Study, new_area, trains_of
from rescheduler.planning.windows import Window
from rescheduler.railway.errors import InputError
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import Job, Options, Path, Solver, Statistics

MOST_BOTTLENECKS = 10
LEAST_PRICE = 0.005
_STAYS_OUT = Path(np.zeros(0, np.int32), np.zeros(0, np.int64), finished=False)


class Copies(Struct, frozen=True):
    """A copy of `pattern` was offered in each step of the window, and `added` of them fit."""

    pattern: str
    places: list[str]
    step_s: int
    offered: int
    added: int


class Bottleneck(Struct, frozen=True):
    """The sum of a section's dual prices, in copies, and the share of the window it is locked."""

    section: str
    price: float
    locked: float


class Capacity(Struct, frozen=True, kw_only=True):
    """`added` copies fit beside the `timetabled` trains, and no more than `upper_bound` can.

    The trains in `overrunning` miss their exit windows even with no copies, by these seconds, and
    are made no later. Those `left_out` could not be routed at all.
    """

    timetabled: int
    added: int
    upper_bound: int
    proved: bool
    patterns: list[Copies]
    bottlenecks: list[Bottleneck]
    overrunning: dict[str, int]
    left_out: list[str]
    plan: Plan


class Comparison(Struct, frozen=True):
    """`gain` is how many more copies the second took. The true figure is within `gain_bounds`."""

    gain: int
    gain_bounds: tuple[int, int]
    first: Capacity
    second: Capacity


def compare(first: Capacity, second: Capacity) -> Comparison:
    bounds = second.added - first.upper_bound, second.upper_bound - first.added
    return Comparison(second.added - first.added, bounds, first, second)


def capacity(
    scenario: Scenario,
    window: Window,
    names: Sequence[str],
    budget: Budget,
    *,
    period_s: int = 1,
    slack_s: int = SLACK_S,
) -> Capacity:
    """Route the timetable, add all the copies that fit, price the track, and tidy the plan."""
    if faults := pattern_faults(scenario, names):
        raise InputError(*faults)
    budget.progress("Building the trees")
    area = new_area(scenario)
    patterns = [pattern(scenario, area, name, window) for name in dict.fromkeys(names)]
    copies = [copy for each in patterns for copy in each.copies]
    reach_s = max(each.copies[0].end - each.copies[0].start + each.step_s for each in patterns)
    around = Window(window.from_s - slack_s - reach_s, window.until_s + reach_s + slack_s)
    booked = Study(scenario, around, period_s=period_s, area=area)
    study = Study(scenario, around, period_s=period_s, area=area, extras=copies)

    base, timetabled, overrunning = _timetable(booked, slack_s, budget)
    offers = _offers(study, patterns, window, slack_s)
    paths, ceiling = _saturate(study, timetabled, offers, base, budget)
    traffic = study.driven(_tidy(study, [*timetabled, *offers], paths, budget))
    counts = [
        Copies(
            each.name,
            [booking.place.id for booking in each.copies[0].bookings],
            each.step_s,
            len(each.copies),
            sum(copy.key in traffic.units for copy in each.copies),
        )
        for each in patterns
    ]
    added = sum(each.added for each in counts)
    return Capacity(
        timetabled=len(trains_of(booked.units)),
        added=added,
        upper_bound=ceiling.most,
        proved=added == ceiling.most,
        patterns=counts,
        bottlenecks=_bottlenecks(traffic, ceiling.prices, *window.instants(scenario)),
        overrunning=overrunning,
        left_out=booked.left_out(base),
        plan=study.plan(traffic),
    )


def _timetable(
    study: Study, slack_s: int, budget: Budget
) -> tuple[Paths, list[Job], dict[str, int]]:
    """Paths for the timetable alone, its jobs within windows that those keep, and the overruns."""
    exits = [terms.exits(unit, slack_s, study.area.zone) for unit in study.units]
    jobs = list(map(terms.overrunning, study.units, study.jobs, exits))
    usual = study.solve(study.jobs, budget.step("Routing the timetable", 0.05))
    paths = study.solve(jobs, budget.step("Fitting it to its windows", 0.1), usual.paths).paths
    bound, overrunning = [], dict[str, int]()
    for unit, job, path, ends in zip(study.units, study.jobs, paths, exits, strict=True):
        late = terms.overruns(unit, job, path, ends) if path else {}
        overrunning |= {unit.working.running(visit).id: s for visit, s in late.items()}
        eased = {visit: latest + late.get(visit, 0) for visit, latest in ends.items()}
        bound.append(terms.within(unit, job, eased) if path else terms.kept_out(unit, job))
    return paths, bound, overrunning


def _offers(study: Study, patterns: list[Pattern], window: Window, slack_s: int) -> list[Job]:
    """A copy sets off within the window, and its exit windows are later by one step."""
    _, until = window.instants(study.scenario)
    steps = [each.step_s for each in patterns for _ in each.copies]
    offers = []
    for number, step_s in enumerate(steps, len(study.units) - len(steps)):
        unit, job = study.units[number], terms.regulated(study.jobs[number])
        ends = terms.exits(unit, slack_s, study.area.zone)
        job = terms.within(unit, job, {visit: time + step_s for visit, time in ends.items()})
        latest = min((unit.working.bookings[0].departure or 0) + step_s, until) - 1
        offers.append(terms.no_later(job, terms.marks_of(unit, Action.DEPART, 0), latest))
    return offers


def _saturate(
    study: Study, timetabled: list[Job], offers: list[Job], base: Paths, budget: Budget
) -> tuple[Paths, Ceiling]:
    """The paths with the most copies, and the lower of the two bounds on them."""
    # One train of the timetable is worth more than all the copies.
    worth = len(offers) + 1
    jobs = [terms.free(job, worth * bool(path)) for job, path in zip(timetabled, base, strict=True)]
    jobs += [terms.free(job, 1) for job in offers]
    budget.progress("Adding up the time that trains need on each section")
    ceiling = occupation(study, jobs, len(offers))
    start = Routing([*base, *[None] * len(offers)], len(offers), 0, Statistics())
    limits = budget.step("Adding copies", 0.65)
    best = min(study.solve(jobs, limits, _or_out(start.paths, jobs)), start, key=_cost)
    limits, alone = budget.step("Pricing the track", 0.7), Solver(Options(search=False))
    dual = study.solve(jobs, limits, _or_out(best.paths, jobs), solver=alone)
    prices: Counter[int] = Counter()
    for resource, _, price in dual.statistics.prices:
        prices.update({resource: price})
    most = len(offers) - max(best.bound, dual.bound)
    if prices and (len(offers) - dual.bound <= ceiling.most or not +ceiling.prices):
        ceiling = ceiling._replace(prices=prices)
    return min(dual, best, key=_cost).paths, ceiling._replace(most=min(most, ceiling.most))


def _cost(routing: Routing) -> int:
    return routing.cost


def _or_out(paths: Paths, jobs: Sequence[Job]) -> Paths:
    """As hints, null paths keep the solver from pushing trains aside to make room for others."""
    return [
        path or (_STAYS_OUT if job.graph.nodes["waits"][job.root] else None)
        for path, job in zip(paths, jobs, strict=True)
    ]


def _tidy(study: Study, jobs: list[Job], paths: Paths, budget: Budget) -> Paths:
    """Run the same trains, within the same windows, with less lateness and better platforms."""
    chosen = [
        job if path else terms.kept_out(unit, job)
        for unit, job, path in zip(study.units, jobs, paths, strict=True)
    ]
    tidy = study.solve(chosen, budget.step("Tidying the plan", 0.8), _or_out(paths, jobs)).paths
    return tidy if list(map(bool, tidy)) == list(map(bool, paths)) else paths


def _bottlenecks(
    traffic: Traffic, prices: Counter[int], since: int, until: int
) -> list[Bottleneck]:
    locked: Counter[int] = Counter()
    for unit in traffic.in_plan():
        for lock in unit.planned.trajectory.locks if unit.planned.trajectory else ():
            locked[lock.resource] += max(0, min(lock.until, until) - max(lock.since, since))
    names = traffic.area.tracks.resource_names
    return [
        Bottleneck(names[resource], round(price, 2), round(locked[resource] / (until - since), 3))
        for resource, price in prices.most_common(MOST_BOTTLENECKS)
        if price >= LEAST_PRICE
    ]
