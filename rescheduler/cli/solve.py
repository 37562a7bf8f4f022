"""`rescheduler solve`."""

import datetime as dt
import time
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Annotated, NoReturn

import typer
from rich.progress import track
from rich.table import Table

from rescheduler.cli.common import (
    BAD_FINDING,
    BudgetOption,
    JsonOption,
    TimetableOption,
    compiling,
    err,
    load_kernels,
    out,
    print_json,
    write_json,
)
from rescheduler.formats import load_scenario
from rescheduler.railway.errors import InputError
from rescheduler.railway.plan import Plan

WITHHELD = "failed verification"


def solve(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO|STATION.dzn|DISPLIB.json",
            help="A scenario's folder or a built-in one's name, or a benchmark instance.",
        ),
    ],
    budget: BudgetOption = 10.0,
    target: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Write the answer here, as JSON.")
    ] = None,
    timetable: TimetableOption = None,
    as_json: JsonOption = False,
) -> None:
    """Route a day's timetable, or a benchmark instance, with the least delay."""
    if Path(source).suffix.lower() in (".dzn", ".json") and not Path(source).is_dir():
        if timetable:
            raise InputError("--timetable goes with a scenario, not with a benchmark instance")
        _solve_instance(Path(source), budget, target, as_json)
    else:
        _solve_scenario(source, timetable, budget, target, as_json)


def _solve_instance(path: Path, budget: float, target: Path | None, as_json: bool) -> None:
    from rescheduler.formats.instances.checkers import answer_cost, answer_faults
    from rescheduler.formats.instances.load import compile_instance, read_instance
    from rescheduler.formats.instances.station_reader import Station
    from rescheduler.solver import Limits, Solver, compile_kernels

    started = time.monotonic()
    instance = read_instance(path)
    budget -= time.monotonic() - started
    with compiling():
        compile_kernels()
    limits = Limits(deadline=time.monotonic() + budget)
    compiled = compile_instance(instance)
    solution = Solver().solve(compiled.problem, limits)
    if solution.paths is None:
        status = "proved infeasible" if solution.infeasible else "none found in the time"
        _give_up(status, f"{path}: no solution: {status}", as_json)
    answer = compiled.answer(solution)
    faults = answer_faults(instance, answer)
    if not faults and (cost := answer_cost(instance, answer)) != solution.cost:
        faults = [f"it costs {cost}, not {solution.cost}"]
    if faults:
        _give_up(WITHHELD, f"{path}: the answer {WITHHELD}: {'; '.join(faults)}", as_json)
    write_json(target, answer)
    if as_json:
        print_json(answer)
    else:
        verdict = _verdict(solution.cost, solution.lower_bound, solution.optimal)
        if isinstance(instance, Station):
            verdict += " The cost is the delay, in seconds over all trains."
        out.print(f"{len(solution.paths)} trains routed. {verdict}", soft_wrap=True)


def _solve_scenario(
    source: str, timetable: Path | None, budget: float, target: Path | None, as_json: bool
) -> None:
    scenario = load_scenario(source, timetable)
    load_kernels()

    from rescheduler.dispatch import PlanError, plan_timetable, windows
    from rescheduler.solver import Limits

    def shares(count: int, end: float) -> Generator[Limits, None, None]:
        quiet = count == 1 or not err.is_terminal
        for left in track(
            range(count, 0, -1), "Routing", console=err, transient=True, disable=quiet
        ):
            now = time.monotonic()
            yield Limits(deadline=now + max(end - now, 0) / left)

    limits = shares(windows(scenario), time.monotonic() + budget)
    try:
        with closing(limits):
            plan = plan_timetable(scenario, lambda: next(limits))
    except PlanError as error:
        _give_up(WITHHELD, f"{source}: the plan {WITHHELD}: {error}", as_json)
    write_json(target, plan)
    if as_json:
        print_json(plan)
    else:
        _print_plan(plan, scenario.zone)
    if plan.held:
        raise typer.Exit(BAD_FINDING)


def _give_up(status: str, message: str, as_json: bool) -> NoReturn:
    if as_json:
        print_json({"status": status})
    err.print(message)
    raise typer.Exit(BAD_FINDING)


def _print_plan(plan: Plan, zone: dt.tzinfo) -> None:
    def clock(moment: dt.datetime | None) -> str:
        return f"{moment.astimezone(zone):%H:%M:%S}" if moment else ""

    table = Table("Train", "From", "At", "Stops", "To", "At", "Late (s)", "Waits at", box=None)
    for train in plan.trains:
        first, *_, last = train.calls * 2
        table.add_row(
            train.id,
            first.place,
            clock(first.departure),
            ", ".join(f"{c.place} {c.platform}" for c in train.calls if c.stop and c.platform),
            last.place,
            clock(last.arrival or last.departure),
            str(train.delay_s),
            ", ".join(wait.at for wait in train.waits),
        )
    out.print(table)
    for held in plan.held:
        out.print(f"{held.id} is held: {held.reason}", soft_wrap=True)
    routed = {(t.id, t.date) for t in plan.trains} - {(h.id, h.date) for h in plan.held}
    late_s = sum(max(train.delay_s, 0) for train in plan.trains if (train.id, train.date) in routed)
    out.print(
        f"{len(routed)} trains routed, {len(plan.held)} held, {late_s} s late in all.",
        _verdict(plan.cost, plan.lower_bound, plan.optimal),
        soft_wrap=True,
    )


def _verdict(cost: int, lower_bound: int, optimal: bool) -> str:
    return f"Cost {cost}, " + ("proved optimal." if optimal else f"lower bound {lower_bound}.")
