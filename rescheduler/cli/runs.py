"""What `replay`, `soak` and `demo` share: options, a progress bar and the printed summary."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from rich import progress

from rescheduler.cli.common import BAD_FINDING, err, out, print_json
from rescheduler.railway.timetable import HOUR_S

if TYPE_CHECKING:
    from rescheduler.simulation.results.summary import Summary

MOST_HOURS = 24 * 366
LINE_EVERY_S = 10  # with no terminal to draw a bar on


def whole_seconds(hours: float) -> int:
    if hours > MOST_HOURS:
        raise typer.BadParameter(f"must be at most {MOST_HOURS}", param_hint="--hours")
    return math.ceil(hours * HOUR_S)


SeedOption = Annotated[int, typer.Option(min=0, max=2**31, help="Seeds all that is random.")]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write plans, summary and report here.")
]
UnannouncedOption = Annotated[
    bool, typer.Option("--unannounced", help="The feed tells of no entry delay.")
]
REGRET_HELP = "Run the dispatcher with hindsight too: once, or once for each kind of trouble."
RegretOption = Annotated[Literal["none", "total", "split"], typer.Option(help=REGRET_HELP)]


@contextmanager
def showing_progress() -> Iterator[Callable[[str, float], None]]:
    """A bar on standard error, or a line now and then if that is no terminal."""
    columns = progress.SpinnerColumn(), *progress.Progress.get_default_columns()
    shown_at, shown_task = 0.0, ""
    with progress.Progress(
        *columns, console=err, transient=True, disable=not err.is_terminal
    ) as bar:
        row = bar.add_task("", total=1)

        def show(task: str, share: float) -> None:
            nonlocal shown_at, shown_task
            if err.is_terminal:
                bar.update(row, description=task, completed=share)
            elif task != shown_task or time.monotonic() > shown_at + LINE_EVERY_S:
                err.print(f"{task}: {share:.0%}" if 0 < share < 1 else task)
                shown_at, shown_task = time.monotonic(), task

        yield show


def finish(summary: "Summary", *, as_json: bool) -> None:
    """Prints a summary, and exits with 1 if it has faults."""
    from rescheduler.simulation.results import console

    if as_json:
        print_json(summary)
    else:
        out.print(console.worst_trains(summary), console.scores(summary))
        out.print(*console.facts(summary), sep="\n", soft_wrap=True)
    for warning in summary.warnings:
        err.print(f"warning: {warning}")
    for fault in summary.faults:
        err.print(f"fault: {fault}")
    if summary.faults:
        raise typer.Exit(BAD_FINDING)
