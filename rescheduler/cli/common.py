"""What commands share: exit statuses, options and output."""

import gc
import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from rich.console import Console

from rescheduler.formats.io.text import write_text

BAD_FINDING = 1
BAD_INPUT = 2
SLOW_LOAD_S = 4
OBJECTS_PER_COLLECTION = 500_000  # while kernels load; Python's own number is 700

# Names come from users' files and feeds, so brackets in them are never markup.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def above_zero(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("must be a number above 0")
    return value


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario's folder, or a built-in one's name.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
BudgetOption = Annotated[float, typer.Option(help="Seconds to think.", callback=above_zero)]
TimetableOption = Annotated[
    Path | None, typer.Option(help="A timetable to use in place of the scenario's.")
]


@contextmanager
def compiling() -> Iterator[None]:
    """Say what is going on, if loading the kernels takes long enough to mean compiling them.

    What is loaded lasts, so the garbage collector leaves it alone: now, later and at the exit.
    """
    message = "Compiling the solver for this machine. This happens once, and takes about a minute."
    timer = threading.Timer(SLOW_LOAD_S, err.print, [message])
    timer.start()
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        timer.cancel()
        gc.freeze()
        gc.set_threshold(*thresholds)


def load_kernels() -> None:
    """All that a dispatcher needs, so that no budget is spent on it."""
    with compiling():
        from rescheduler.dispatch import compile_kernels

        compile_kernels()


def write_json(target: Path | None, result: object) -> None:
    if target:
        write_text(target, msgspec.json.encode(result).decode() + "\n")


def print_json(result: object) -> None:
    sys.stdout.write(msgspec.json.encode(result).decode() + "\n")
