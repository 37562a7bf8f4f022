"""Routes a whole day's timetable, undisturbed, in rolling windows."""

import time
from collections.abc import Callable

from msgspec.structs import replace

from rescheduler.dispatch.formulation.solve import Outcome, PlanError, route, unit_cost
from rescheduler.dispatch.output.plan import publish
from rescheduler.dispatch.state.area import Area, Traffic
from rescheduler.dispatch.state.settings import Settings
from rescheduler.dispatch.state.times import stamp
from rescheduler.dispatch.state.workings import Working
from rescheduler.dispatch.tracking import horizon, monitoring
from rescheduler.dispatch.tracking.commitments import commit_begun
from rescheduler.railway.facts import Facts
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import Limits, Solver
from rescheduler.verify import Checker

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
    started, solver = time.monotonic(), solver or Solver()
    area = Area(scenario, replace(settings, expect_positions=False))
    day = _day(area, scenario)
    start = day[0].start - WARM_UP_S if day else int(scenario.start.timestamp())
    board = Traffic(area, Facts(time=stamp(start)), start, start, start)
    outcomes = []
    for window, now in _windows(day):
        board.now = max(board.now, now - WARM_UP_S)
        for working in window:
            horizon.enrol(board, working, start)
        for unit in board.units.values():
            if not unit.over:
                commit_begun(unit, board.moment)
                monitoring.follow(unit, board, set())
                unit.over = unit.end <= board.now
        outcomes.append(route(board, solver, _limits(limits_per_window, started)))
        board.blank = False
    board.now = start
    for unit in board.units.values():
        unit.over = False
    cost = sum(map(unit_cost, board.units.values()))
    links = [link for outcome in outcomes for link in outcome.links]
    plan = publish(board, Outcome(cost, min(cost, outcomes[0].lower_bound), 0, links, 0.0), None)
    if faults := Checker(scenario).check(plan):
        raise PlanError("; ".join(faults))
    timed = callable(limits_per_window) or limits_per_window.deadline is not None
    return replace(plan, solve_ms=round(1000 * (time.monotonic() - started)) * timed)


def _day(area: Area, scenario: Scenario) -> list[Working]:
    return area.roster.day(scenario.layout.start.date())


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
