"""`rescheduler check`."""

from pathlib import Path
from typing import Annotated

import typer

from rescheduler.cli.common import (
    BAD_FINDING,
    JsonOption,
    ScenarioArgument,
    TimetableOption,
    err,
    out,
    print_json,
)
from rescheduler.formats import load_scenario, read_plan
from rescheduler.formats.native.scenario import check_scenario
from rescheduler.railway.scenario import Scenario


def contents(scenario: Scenario) -> dict[str, int]:
    layout = scenario.layout
    parts = {"sections": layout.sections, "signals": layout.signals, "places": layout.places}
    return {name: len(items) for name, items in {**parts, "trains": scenario.trains}.items()}


def in_words(counts: dict[str, int]) -> str:
    return ", ".join(
        f"{n} {name.removesuffix('s') if n == 1 else name}" for name, n in counts.items()
    )


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        err.print(f"warning: {warning}")


def check(
    scenario: ScenarioArgument,
    plan: Annotated[
        Path | None, typer.Argument(metavar="[PLAN]", help="A plan, as JSON, to verify.")
    ] = None,
    timetable: TimetableOption = None,
    as_json: JsonOption = False,
) -> None:
    """List all faults of a scenario's files, or of a plan for it. Warn of likely slips."""
    warnings = []
    if plan is None:
        loaded, found = check_scenario(scenario, timetable)
        counts, faults = contents(loaded), []
        warnings = [warning.text for warning in found]
    else:
        from rescheduler.verify import Checker

        checker, published = Checker(load_scenario(scenario, timetable)), read_plan(plan)
        counts, faults = {"trains": len(published.trains)}, checker.check(published)
    warn(warnings)
    if as_json:
        print_json({"valid": not faults, "faults": faults, "warnings": warnings, **counts})
    elif faults:
        out.print(
            *faults, f"{plan} has {in_words({'faults': len(faults)})}.", sep="\n", soft_wrap=True
        )
    else:
        out.print(f"{plan or scenario} is valid: {in_words(counts)}.", soft_wrap=True)
    if faults:
        raise typer.Exit(BAD_FINDING)
