"""Routes a whole day's timetable, undisturbed, in rolling windows."""

import time
from collections.abc import Callable

from msgspec.structs import replace

from rescheduler.dispatch.formulation.draft_costs import total_cost
from rescheduler.dispatch.formulation.solve import Outcome
from rescheduler.dispatch.pipeline import Pipeline
from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.settings import Settings
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.state.workings import Working
from rescheduler.dispatch.tracking.horizon import add_working
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import Limits, Solver

# Each window looks at this many more units, and commits none that the next could not follow.
WINDOW_UNITS = 30
LOOKAHEAD_UNITS = 15
WARM_UP_S = 300


def windows(scenario: Scenario) -> int:
    """How many windows `plan_timetable` will solve."""
    return len(_windows(_day(Area(scenario, Settings()), scenario)))


def plan_timetable(
    scenario: Scenario,
    limits_per_window: Limits | Callable[[], Limits],
    settings: Settings = Settings(),  # noqa: B008
    solver: Solver | None = None,
) -> Plan:
    """The verified plan of the service date on which the scenario starts.

    Each window gets the work of the limits, and as much time as was left to their deadline at
    the call. A function is asked for each window's limits instead. With several windows, the bound
    is that of the first alone, and the later trains are not counted in it.
    """
    started = time.monotonic()
    area = Area(scenario, replace(settings, expect_positions=False))
    day = _day(area, scenario)
    start = day[0].start - WARM_UP_S if day else int(scenario.start.timestamp())
    traffic, pipeline = Traffic.starting(area, start), Pipeline(area, solver)
    outcomes, routed = [], dict[Unit, Unit]()
    for window, now in _windows(day):
        traffic.now = max(traffic.now, now - WARM_UP_S)
        for working in window:
            add_working(traffic, working, start)
        pipeline.follow(traffic)
        outcomes.append(pipeline.solve(traffic, _limits(limits_per_window, started)))
        routed |= {unit: unit.copy() for unit in traffic.in_plan()}
    traffic.now = start
    for unit in routed:
        if unit.stage is Stage.FINISHED:
            unit.revert(routed[unit])
    cost = total_cost(traffic, pipeline.jobs)
    dependencies = [dependency for outcome in outcomes for dependency in outcome.dependencies]
    whole = Outcome(cost, outcomes[0].lower_bound, 0, dependencies, 0.0)
    plan = pipeline.check(pipeline.write(traffic, whole).plan, traffic.facts)
    timed = callable(limits_per_window) or limits_per_window.deadline is not None
    return replace(plan, solve_ms=round(1000 * (time.monotonic() - started)) * timed)


def _day(area: Area, scenario: Scenario) -> list[Working]:
    return area.calendar.day(scenario.layout.start.date())


def _windows(day: list[Working]) -> list[tuple[list[Working], int]]:
    """The workings that each window adds, and the time up to which the last one is kept."""
    first = WINDOW_UNITS + LOOKAHEAD_UNITS
    later = range(first, len(day), WINDOW_UNITS)
    return [(day[:first], 0)] + [
        (day[n : n + WINDOW_UNITS], day[n - LOOKAHEAD_UNITS].start) for n in later
    ]


def _limits(given: Limits | Callable[[], Limits], started: float) -> Limits:
    if callable(given):
        return given()
    if given.deadline is None:
        return given
    return Limits(time.monotonic() + given.deadline - started, given.work, given.interrupt)
