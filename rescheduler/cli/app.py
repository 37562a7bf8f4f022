"""The command group, and what all commands share."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import msgspec
import typer
from rich.console import Console

BAD_FINDING = 1
BAD_INPUT = 2
SLOW_LOAD_S = 4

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


@contextmanager
def compiling() -> Iterator[None]:
    """Say what is going on, if loading the kernels takes long enough to mean compiling them."""
    message = "Compiling the solver for this machine. This happens once, and takes a minute or two."
    timer = threading.Timer(SLOW_LOAD_S, err.print, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def print_json(result: object) -> None:
    sys.stdout.write(msgspec.json.encode(result).decode() + "\n")
