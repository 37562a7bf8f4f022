"""`rescheduler draw`."""

from pathlib import Path
from typing import Annotated

import typer

from rescheduler.cli.common import JsonOption, ScenarioArgument, out, print_json
from rescheduler.formats.io.text import write_text
from rescheduler.formats.native.scenario import load_layout, warnings_or_faults
from rescheduler.railway.network import Network


def draw(
    scenario: ScenarioArgument,
    file: Annotated[Path, typer.Option("--out", metavar="FILE", help="The HTML page to write.")],
    as_json: JsonOption = False,
) -> None:
    """Draw the layout, with its signals, routes and warnings. It needs no timetable."""
    from rescheduler.view.drawing import drawing_page

    layout = load_layout(scenario)
    warnings = warnings_or_faults(scenario, layout)
    write_text(file, drawing_page(Network(layout), warnings))
    if as_json:
        print_json({"file": str(file), "warnings": [warning.text for warning in warnings]})
    else:
        count = f"{len(warnings)} warning{'s' * (len(warnings) != 1)}"
        out.print(f"Wrote {file}, with {count}.", soft_wrap=True)
