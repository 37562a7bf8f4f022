"""The answers in words and tables. Each function yields the parts to print, in order."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

from rich.console import RenderableType
from rich.table import Column, Table

from rescheduler.planning.capacity import Capacity, Comparison
from rescheduler.planning.feasibility import Feasibility, LeastDelay, Relaxation
from rescheduler.planning.robustness import Robustness
from rescheduler.planning.sizes import Trees, TreeSizes
from rescheduler.planning.windows import Window

Parts = Iterator[RenderableType]
MOST_ROWS = 25
MOST_NAMES = 20
SECTIONS_SHOWN = 6
# A larger count is written with an exponent.
LARGEST_IN_FULL = 10**7


def feasibility(answer: Feasibility, window: Window, zone: dt.tzinfo) -> Parts:
    yield f"Trains {window}, in periods of {answer.period_s} s."
    yield from _trees(answer.trees)
    yield from _relaxation(answer.relaxation, zone)
    verdict = (
        "proved optimal" if answer.proved else f"not proved: the bound is {answer.lower_bound}"
    )
    yield f"\n{answer.routed} of {answer.trains} trains fit. Cost {answer.cost}, {verdict}."
    if answer.least_delay:
        yield f"Left out: {_names(answer.left_out)}."
        yield from _least_delay(answer.least_delay)


def _trees(sizes: Sequence[TreeSizes]) -> Parts:
    columns = "Routes", "Least nodes", "Most nodes", "Least paths", "Most paths"
    rows = [(s.train, s.graph_nodes, *_tree_cells(s.merged)) for s in sizes]
    yield from _table("Trees, one for each route", ("Train", "Graph nodes", *columns), rows)
    if any(size.unmerged for size in sizes):
        rows = [(size.train, *_tree_cells(size.unmerged)) for size in sizes]
        yield from _table("The same with no merging", ("Train", *columns), rows)


def _tree_cells(trees: Trees | None) -> Sequence[int | str]:
    if trees is None:
        return ["-"] * 5
    least, most = trees.smallest, trees.largest
    counts = trees.routes, least.nodes, most.nodes, least.paths, most.paths
    return [
        f"{count:,}" if count < LARGEST_IN_FULL else f"{Decimal(count):.2e}" for count in counts
    ]


def _relaxation(relaxation: Relaxation, zone: dt.tzinfo) -> Parts:
    unfinished = "" if relaxation.finished else " or more (the dual did not finish in the budget)"
    yield (
        f"\nLP bound {relaxation.bound:.10g}{unfinished}. Cuts: {relaxation.cuts_added} added, "
        f"{relaxation.cuts_removed} removed, at most {relaxation.most_cuts_held} held. "
        f"Branches: {relaxation.branches}."
    )
    rows = [
        (
            ", ".join(f"{train} ({share:g})" for train, share in clash.trains.items()),
            f"{clash.period.astimezone(zone):%H:%M:%S}",
            clash.section,
        )
        for clash in relaxation.clashes
    ]
    if rows or relaxation.finished:
        yield from _table("Clashes", ("Trains (shares)", "Period", "Section"), rows, words=3)


def _least_delay(delay: LeastDelay) -> Parts:
    if delay.unroutable:
        yield f"No delay was found to fit {_names(delay.unroutable)}."
    verdict = "proved least" if delay.proved else f"not proved: at least {delay.lower_bound_s} s"
    fitted = "The others" if delay.unroutable else "All"
    yield f"{fitted} fit with {delay.total_s} s of delay beyond the exit windows, {verdict}."
    if delay.trains:
        rows = sorted(delay.trains.items(), key=lambda row: -row[1])
        yield from _table("Delays", ("Train", "Beyond its window (s)"), rows)


def capacity(answer: Capacity, window: Window) -> Parts:
    yield f"Copies that set off {window}, among {answer.timetabled} timetabled trains."
    rows = [(c.pattern, " ".join(c.places), c.step_s, c.offered, c.added) for c in answer.patterns]
    yield from _table("Patterns", ("Like", "Way", "Step (s)", "Offered", "Added"), rows, words=2)
    limits = [(b.section, f"{b.price:.2f}", f"{b.locked:.0%}") for b in answer.bottlenecks]
    if limits or answer.added == sum(copies.offered for copies in answer.patterns):
        yield from _table("Limiting sections", ("Section", "Price (trains)", "Locked"), limits)
    else:
        yield "\nNo section was given a price, so none is named as the limit."
    verdict = "proved the most" if answer.proved else f"not proved: at most {answer.upper_bound}"
    yield f"\nRoom for {answer.added} more, {verdict}. The plan is verified."
    if answer.overrunning:
        late = _names([f"{train} by {late_s} s" for train, late_s in answer.overrunning.items()])
        yield f"Even with no copies, these miss their windows, and are made no later: {late}."
    yield from _left_out(answer.left_out)


def comparison(answer: Comparison, window: Window, first: str, second: str) -> Parts:
    for name, part in ((first, answer.first), (second, answer.second)):
        yield f"== {name}"
        yield from capacity(part, window)
        yield ""
    least, most = answer.gain_bounds
    verdict = "proved" if least == most else f"not proved: it is from {least:+} to {most:+}"
    yield f"Room in {second} against {first}: {answer.gain:+}, {verdict}."


def robustness(answer: Robustness, window: Window, top: int) -> Parts:
    yield f"Each train that sets off {window} is made {answer.delay_s} s late in turn."
    pairs = [
        (" and ".join(pair.trains), _names(pair.sections, SECTIONS_SHOWN))
        for pair in sorted(answer.encounters, key=lambda pair: -len(pair.sections))
    ]
    yield from _table("Pairs that can conflict", ("Trains", "Where"), pairs, top, words=2)
    trials = [
        (
            t.train,
            t.without_s,
            t.trains_without,
            t.rescheduled_s,
            t.trains_rescheduled,
            "yes" if t.proved else "no",
        )
        for t in answer.trains
    ]
    headers = "Late train", "Without (s)", "Trains hit", "Rescheduled (s)", "Trains hit", "Proved"
    yield from _table("Knock-on delay by its cause", headers, trials, top)
    sections = [(s.section, s.without_s, s.rescheduled_s) for s in answer.sections]
    columns = "Section", "Without (s)", "Rescheduled (s)"
    yield from _table("Knock-on delay by the section waited for", columns, sections, top)
    verdict = (
        "Every plan is proved optimal" if answer.proved else "Not every plan is proved optimal"
    )
    yield (
        f"\nKnock-on delay in {len(answer.trains)} trials: {answer.without_s} s without "
        f"rescheduling, {answer.rescheduled_s} s with it. {verdict}."
    )
    if answer.untried:
        yield f"The budget ran out before {_names(answer.untried)}."
    yield from _left_out(answer.left_out)


def _left_out(trains: Sequence[str]) -> Parts:
    if trains:
        yield f"No way through was found for these trains of the timetable: {_names(trains)}."


def _table(
    title: str,
    headers: Sequence[str],
    rows: Sequence[Iterable[object]],
    most: int = MOST_ROWS,
    *,
    words: int = 1,
) -> Parts:
    """The first `words` columns hold text, and the others numbers."""
    if not rows:
        yield f"\n{title}: none."
        return
    shown = f" ({most} of {len(rows)}; --json has all)" if len(rows) > most else ""
    yield f"\n{title}{shown}:"
    columns = (
        Column(header, justify="left" if index < words else "right", overflow="fold")
        for index, header in enumerate(headers)
    )
    table = Table(*columns, box=None)
    for row in rows[:most]:
        table.add_row(*map(str, row))
    yield table


def _names(names: Sequence[str], most: int = MOST_NAMES) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
