"""The command group, and what all commands share."""

import sys
from typing import Annotated

import msgspec
import typer
from rich.console import Console

BAD_FINDING = 1
BAD_INPUT = 2

app = typer.Typer(
    help="Real-time railway rescheduling.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

# Names come from users' files and feeds, so brackets in them are never markup.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def _positive(value: float) -> float:
    if not 0 < value < float("inf"):
        raise typer.BadParameter("must be a number above 0")
    return value


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario's folder, or a built-in one's name.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
BudgetOption = Annotated[float, typer.Option(help="Seconds to think.", callback=_positive)]


def print_json(result: object) -> None:
    sys.stdout.write(msgspec.json.encode(result).decode() + "\n")
