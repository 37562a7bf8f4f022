"""`rescheduler calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace
from rich.table import Table

from rescheduler.cli.common import BAD_FINDING, JsonOption, err, load_kernels, out, print_json
from rescheduler.cli.runs import showing_progress
from rescheduler.formats import load_scenario, scenario_folder
from rescheduler.formats.native.layout import write_layout
from rescheduler.formats.native.scenario import EVENTS_FILE

if TYPE_CHECKING:
    from rescheduler.simulation.runs.calibration import Calibration

SCENARIOS_HELP = "Scenarios with one layout, each with a recording of positions."
EVENTS_HELP = "A recording, or a daemon's state folder, for the one scenario. May be repeated."
TEST_HELP = "A scenario to test on, and not learn from. May be repeated."


def calibrate(
    scenarios: Annotated[list[str], typer.Argument(metavar="SCENARIO...", help=SCENARIOS_HELP)],
    target: Annotated[Path, typer.Option("--out", metavar="LAYOUT", help="The file to write.")],
    events: Annotated[list[Path] | None, typer.Option(metavar="FILE", help=EVENTS_HELP)] = None,
    test: Annotated[list[str] | None, typer.Option(metavar="SCENARIO", help=TEST_HELP)] = None,
    as_json: JsonOption = False,
) -> None:
    """Learn how trains really run and dwell, and write a layout with those figures."""
    from rescheduler.simulation.runs import calibration
    from rescheduler.simulation.runs.replay import Recording, load_recording

    def own(source: str) -> Recording:
        return load_recording(load_scenario(source), scenario_folder(source) / EVENTS_FILE)

    if events and len(scenarios) > 1:
        raise typer.BadParameter("it goes with one scenario only", param_hint="--events")
    if target.is_dir():
        raise typer.BadParameter(f"{target} is a folder, not a layout's file", param_hint="--out")
    first = load_scenario(scenarios[0])
    recordings = [load_recording(first, path) for path in events or ()] or list(map(own, scenarios))
    tests = list(map(own, test or ()))
    load_kernels()
    with showing_progress() as progress:
        layout, found = calibration.calibrate(recordings, tests, progress)
    write_layout(target, replace(layout, start=first.layout.start))
    if as_json:
        print_json(found)
    else:
        out.print(_errors(found))
        out.print(f"The figures tested were learnt from {found.learnt_from} other trains.")
        out.print(f"{found.after.rejected} events were refused in the test.")
    err.print(f"Wrote {target}, with the figures of {found.used} trains.")
    for kind in (kind for kind in layout.train_types if kind.likely is None):
        err.print(f"warning: too few trains of the type {kind.id} were recorded to learn from")
    before, after = found.before.forecast_error, found.after.forecast_error
    if before and after and after.mean_s > before.mean_s:
        err.print("warning: the layout forecast better as it was")
    for fault in found.after.faults:
        err.print(f"fault: {fault}")
    if found.after.faults:
        raise typer.Exit(BAD_FINDING)


def _errors(found: "Calibration") -> Table:
    table = Table("", title="Forecast error at first reports", title_justify="left", box=None)
    for heading in ("Trains", "Mean", "Median", "Bias"):
        table.add_column(heading, justify="right")
    for name, error in (
        ("before", found.before.forecast_error),
        ("after", found.after.forecast_error),
        ("median of past runs", found.median_of_past_runs),
    ):
        times_s = (error.mean_s, error.median_s, error.bias_s) if error else ()
        table.add_row(name, str(error.trains if error else 0), *(f"{s:.1f} s" for s in times_s))
    return table
