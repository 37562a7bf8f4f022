"""`rescheduler import`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from rescheduler.cli.check import contents, in_words, warn
from rescheduler.cli.common import JsonOption, out, print_json
from rescheduler.formats import load_scenario, write_scenario
from rescheduler.formats.native.scenario import LAYOUT_FILE, timetable_path
from rescheduler.formats.ts2 import START_DATE, import_ts2
from rescheduler.railway.errors import InputError
from rescheduler.railway.scenario import Scenario

importers = typer.Typer(help="Make a scenario from another program's file.", no_args_is_help=True)


@importers.command()
def ts2(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A TS2 simulation, format 0.7.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the scenario.")],
    date: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="The first day.", show_default=str(START_DATE)),
    ] = None,
    time_zone: Annotated[str, typer.Option(help="The zone of the timetable's clock.")] = "UTC",
    force: Annotated[
        bool, typer.Option("--force", help="Replace another scenario in DIR.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Import a simulation of the Train Signalling Simulator."""
    scenario, warnings = import_ts2(
        file, day=date.date() if date else START_DATE, time_zone=time_zone
    )
    if not force and _holds_another(folder, scenario):
        raise InputError(f"{folder}: another scenario is there; --force replaces it")
    write_scenario(scenario, folder)
    warn(warnings)
    if as_json:
        print_json({"folder": str(folder), **contents(scenario), "warnings": warnings})
    else:
        out.print(f"Wrote {folder}: {in_words(contents(scenario))}.", soft_wrap=True)


def _holds_another(folder: Path, scenario: Scenario) -> bool:
    """Importing twice does no harm, but someone's edits must not be lost."""
    if not ((folder / LAYOUT_FILE).exists() or timetable_path(folder).exists()):
        return False
    try:
        return load_scenario(folder) != scenario
    except InputError:
        return True
