"""`rescheduler feasibility`, `capacity` and `robustness`."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import RenderableType
from rich.text import Text

from rescheduler.cli.common import (
    BAD_FINDING,
    BudgetOption,
    JsonOption,
    ScenarioArgument,
    TimetableOption,
    err,
    load_kernels,
    out,
    print_json,
    write_json,
)
from rescheduler.formats import load_scenario
from rescheduler.formats.io.cells import clock, clock_text
from rescheduler.railway.errors import InputError
from rescheduler.railway.timetable import DAY_S, HOUR_S

if TYPE_CHECKING:
    from rescheduler.planning import Window

# With more trains than this, `robustness` tries the busiest hour's, unless it is told otherwise.
MOST_TRIALS = 150

FromOption = Annotated[
    str | None, typer.Option("--from", metavar="HH:MM", help="When the window begins.")
]
ToOption = Annotated[str | None, typer.Option("--to", metavar="HH:MM", help="When it ends.")]
PeriodOption = Annotated[
    int,
    typer.Option(min=1, max=HOUR_S, help="Seconds in a period. One train locks a section in each."),
]
SlackOption = Annotated[
    int,
    typer.Option(min=0, max=DAY_S, help="Seconds that a train with no exit window may be late."),
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="Write the verified plan here, as JSON."),
]


def feasibility(
    scenario: ScenarioArgument,
    since: FromOption = None,
    until: ToOption = None,
    period: PeriodOption = 15,
    slack: SlackOption = 180,
    unmerged: Annotated[
        bool, typer.Option("--unmerged", help="Count the unmerged trees too, which takes longer.")
    ] = False,
    budget: BudgetOption = 60.0,
    timetable: TimetableOption = None,
    target: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the most trains that can be routed within their exit windows."""
    from rescheduler import planning
    from rescheduler.planning import console

    loaded = load_scenario(scenario, timetable)
    window = _window(since, until, planning.whole_day(loaded))
    with _progress() as progress:
        answer = planning.feasibility(
            loaded,
            window,
            planning.Budget(budget, progress=progress),
            period_s=period,
            slack_s=slack,
            unmerged=unmerged,
        )
    _report(answer, console.feasibility(answer, window, loaded.zone), as_json)
    write_json(target, answer.plan)
    if answer.left_out:
        raise typer.Exit(BAD_FINDING)


def capacity(
    scenario: ScenarioArgument,
    other: Annotated[
        str | None, typer.Argument(metavar="[OTHER]", help="A second scenario, to compare.")
    ] = None,
    patterns: Annotated[
        list[str] | None,
        typer.Option("--pattern", metavar="TRAIN", help="A train to copy. Repeat it for several."),
    ] = None,
    since: FromOption = None,
    until: ToOption = None,
    period: PeriodOption = 1,
    slack: SlackOption = 180,
    budget: BudgetOption = 30.0,
    timetable: TimetableOption = None,
    target: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find how many more trains fit, and which sections limit them."""
    from rescheduler import planning
    from rescheduler.planning import console

    sources = [scenario, other] if other else [scenario]
    loaded = [load_scenario(source, timetable) for source in sources]
    window = _window(since, until, planning.busiest_hour(loaded[0]), length_s=HOUR_S)
    names = patterns or planning.usual_patterns(loaded[0], window)
    for source, each in zip(sources, loaded, strict=True):
        if faults := planning.pattern_faults(each, names):
            raise InputError(*(f"{source}: --pattern: {fault}" for fault in faults))
    answers = []
    for source, each in zip(sources, loaded, strict=True):
        with _progress(f"{source}: " if other else "") as progress:
            share = planning.Budget(budget / len(sources), progress=progress)
            answers.append(
                planning.capacity(each, window, names, share, period_s=period, slack_s=slack)
            )
    if other:
        compared = planning.compare(*answers)
        _report(compared, console.comparison(compared, window, scenario, other), as_json)
    else:
        _report(answers[0], console.capacity(answers[0], window), as_json)
    write_json(target, answers[0].plan)
    if any(answer.left_out for answer in answers):
        raise typer.Exit(BAD_FINDING)


def robustness(
    scenario: ScenarioArgument,
    since: FromOption = None,
    until: ToOption = None,
    delay: Annotated[
        int, typer.Option(min=1, max=DAY_S, help="Seconds by which each train is made late.")
    ] = 300,
    top: Annotated[int, typer.Option(min=1, help="The most rows in each table.")] = 15,
    budget: BudgetOption = 60.0,
    timetable: TimetableOption = None,
    as_json: JsonOption = False,
) -> None:
    """Delay each train in turn, and rank trains and sections by the knock-on delay."""
    from rescheduler import planning
    from rescheduler.planning import console

    loaded = load_scenario(scenario, timetable)
    few = len(loaded.trains) <= MOST_TRIALS or since or until
    usual = planning.whole_day(loaded) if few else planning.busiest_hour(loaded)
    window = _window(since, until, usual)
    with _progress() as progress:
        share = planning.Budget(budget, progress=progress)
        answer = planning.robustness(loaded, window, share, delay_s=delay)
    _report(answer, console.robustness(answer, window, top), as_json)
    if answer.left_out:
        raise typer.Exit(BAD_FINDING)


def _window(
    since: str | None, until: str | None, usual: "Window", length_s: int | None = None
) -> "Window":
    """An end that is not given is the usual one, or else `length_s` from the other."""
    from_s, until_s = _clock("--from", since), _clock("--to", until)
    if from_s is None:
        from_s = max(0, until_s - length_s) if length_s and until_s is not None else usual.from_s
    if until_s is None:
        until_s = from_s + length_s if length_s and since else usual.until_s
    if not 0 < until_s - from_s <= 2 * DAY_S:
        raise InputError(
            f"the window from {clock_text(from_s)} to {clock_text(until_s)} must end after it "
            "begins, and within two days; write a time after midnight as 25:30"
        )
    return usual._replace(from_s=from_s, until_s=until_s)


def _clock(option: str, text: str | None) -> int | None:
    try:
        return None if text is None else clock(text)
    except ValueError as error:
        raise InputError(f"{option}: {text!r} {error}") from None


@contextmanager
def _progress(prefix: str = "") -> Iterator[Callable[[str], None]]:
    """Loads the kernels. Steps are then shown in place on a terminal, and as lines in a log."""
    load_kernels()
    if err.is_terminal:
        with err.status("") as status:
            yield lambda step: status.update(Text(prefix + step))
    else:
        yield lambda step: err.print(prefix + step)


def _report(answer: object, parts: Iterable[RenderableType], as_json: bool) -> None:
    if as_json:
        print_json(answer)
    else:
        for part in parts:
            out.print(part, soft_wrap=isinstance(part, str))
