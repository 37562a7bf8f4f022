"""A run's summary in words and tables."""

from collections.abc import Iterator

from rich.table import Table

from rescheduler.dispatch.state.times import span
from rescheduler.simulation.results.summary import Summary

WORST_TRAINS = 10


def _table(title: str, first: str, *figures: str) -> Table:
    table = Table(first, title=title, title_justify="left", box=None, padding=(0, 1))
    for figure in figures:
        table.add_column(figure, justify="right")
    return table


def worst_trains(summary: Summary) -> Table:
    table = _table("The latest trains", "Train", "Date", "Delay", "Knock-on", "")
    trains = sorted(summary.scores[0].trains, key=lambda t: (t.fate != "held", -t.delay_s))
    for train in trains[:WORST_TRAINS]:
        remark = "" if train.fate == "finished" else f"{train.fate} {train.reason}"
        delays = span(train.delay_s), span(train.knock_on_s)
        table.add_row(train.id, str(train.date), *delays, remark)
    return table


def scores(summary: Summary) -> Table:
    title = "\nAll trains, as simulated" if summary.simulated else "\nAll trains, as last planned"
    table = _table(title, "Run by", "Delay", "Knock-on", "By priority", "Held")
    hindsight = [summary.regret.hindsight] if summary.regret else []
    for score in (*summary.scores, *hindsight):
        delays = map(span, (score.delay_s, score.knock_on_s, score.weighted_knock_on_s))
        table.add_row(score.control, *delays, str(score.held))
    return table


def _signed(delay_s: int) -> str:
    return f"-{span(-delay_s)}" if delay_s < 0 else span(delay_s)


def facts(summary: Summary) -> Iterator[str]:
    ours = summary.scores[0]
    yield f"\n{ours.finished} trains ran, {ours.cancelled} were cancelled and {ours.held} held."
    yield (
        f"{summary.events} events taken and {summary.rejected} refused; "
        f"{summary.plans} plans, with {summary.plan_changes} changes for trains."
    )
    kinds = ", ".join(f"{kind} {count}" for kind, count in summary.actions.items())
    yield f"{sum(summary.actions.values())} changes need an action: {kinds}."
    if summary.hand_overs:
        yield f"{summary.hand_overs} hand-overs went between the areas."
    if regret := summary.regret:
        parts = ", ".join(f"{kind} {_signed(s)}" for kind, s in regret.by_trouble_s.items())
        total = _signed(regret.weighted_knock_on_s)
        yield f"Regret, by priority: {total}{parts and f' ({parts})'}."
    if error := summary.forecast_error:
        yield (
            f"Forecast error at {error.trains} first reports: mean {error.mean_s:g} s, "
            f"median {error.median_s:g} s, bias {error.bias_s:+g} s."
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
