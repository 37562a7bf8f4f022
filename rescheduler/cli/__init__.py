"""The command line: parse arguments, call one function, print.

A command imports the solver or the daemon only once it runs, so that the others start quickly.
"""

import sys

import typer

from rescheduler.cli import (
    calibrate,
    check,
    demo,
    draw,
    import_,
    planning,
    replay,
    schema,
    serve,
    soak,
    solve,
)
from rescheduler.cli.common import BAD_INPUT, err
from rescheduler.railway.errors import InputError

# In the order of --help.
COMMANDS = (
    demo.demo,
    serve.serve,
    solve.solve,
    check.check,
    draw.draw,
    replay.replay,
    soak.soak,
    calibrate.calibrate,
    planning.feasibility,
    planning.capacity,
    planning.robustness,
    schema.schema,
)

app = typer.Typer(
    help="Real-time railway rescheduling.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in COMMANDS:
    app.command()(command)
app.add_typer(import_.importers, name="import")


def main() -> None:
    try:
        app(prog_name="rescheduler")
    except InputError as error:
        for fault in error.faults:
            err.print(f"error: {fault}")
        sys.exit(BAD_INPUT)
