"""What `replay`, `soak` and `demo` share: options, a progress bar and the printed summary."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich import progress
from rich.table import Table

from rescheduler.cli.app import BAD_FINDING, err, out, print_json

if TYPE_CHECKING:
    from rescheduler.simulation.summary import Summary

HOUR_S = 3600
MOST_HOURS = 24 * 366
LINE_EVERY_S = 10  # with no terminal to draw a bar on
WORST_TRAINS = 10


def above_zero(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("must be a number above 0")
    return value


def whole_seconds(hours: float) -> int:
    if hours > MOST_HOURS:
        raise typer.BadParameter(f"must be at most {MOST_HOURS}", param_hint="--hours")
    return math.ceil(hours * HOUR_S)


SeedOption = Annotated[int, typer.Option(min=0, max=2**31, help="Seeds all that is random.")]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write plans, summary and report here.")
]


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


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"


def finish(summary: "Summary", *, as_json: bool) -> None:
    """Prints a summary, and exits with 1 if it has faults."""
    if as_json:
        print_json(summary)
    else:
        print_summary(summary)
    for warning in summary.warnings:
        err.print(f"warning: {warning}")
    for fault in summary.faults:
        err.print(f"fault: {fault}")
    if summary.faults:
        raise typer.Exit(BAD_FINDING)


def print_summary(summary: "Summary") -> None:
    out.print(_worst_trains(summary), _scores(summary))
    for line in _facts(summary):
        out.print(line, soft_wrap=True)


def _table(title: str, first: str, *figures: str) -> Table:
    table = Table(first, title=title, title_justify="left", box=None, padding=(0, 1))
    for figure in figures:
        table.add_column(figure, justify="right")
    return table


def _worst_trains(summary: "Summary") -> Table:
    table = _table("The latest trains", "Train", "Date", "Delay", "Knock-on", "")
    trains = sorted(summary.scores[0].trains, key=lambda t: (t.fate != "held", -t.delay_s))
    for train in trains[:WORST_TRAINS]:
        remark = "" if train.fate == "finished" else f"{train.fate} {train.reason}"
        delays = duration(train.delay_s), duration(train.knock_on_s)
        table.add_row(train.id, str(train.date), *delays, remark)
    return table


def _scores(summary: "Summary") -> Table:
    title = "\nAll trains, as simulated" if summary.simulated else "\nAll trains, as last planned"
    table = _table(title, "Run by", "Delay", "Knock-on", "By priority", "Held")
    for score in summary.scores:
        delays = map(duration, (score.delay_s, score.knock_on_s, score.weighted_knock_on_s))
        table.add_row(score.control, *delays, str(score.held))
    return table


def _facts(summary: "Summary") -> Iterator[str]:
    ours = summary.scores[0]
    yield f"\n{ours.finished} trains ran, {ours.cancelled} were cancelled and {ours.held} held."
    yield (
        f"{summary.events} events taken and {summary.rejected} refused; "
        f"{summary.plans} plans, with {summary.plan_changes} changes for trains."
    )
    if summary.injected:
        yield f"Injected: {', '.join(f'{name} {n}' for name, n in summary.injected.items())}."
    else:
        yield from (f"Refused: {cause}" for cause in summary.rejections)
    if latency := summary.latency:
        yield (
            f"Event to plan: median {latency.median_ms:g} ms, 90% {latency.p90_ms:g} ms, "
            f"99% {latency.p99_ms:g} ms, longest {latency.max_ms:g} ms."
        )
    if memory := summary.memory:
        most = max(sample.megabytes for sample in memory)
        yield f"Memory: {memory[-1].megabytes:g} MB at the end, {most:g} MB at most."
