"""Kernels over a store of cuts. A cut is a path: its job's price may not exceed what it pays."""

from typing import NamedTuple

import numpy as np

from rescheduler.jit import inner, kernel, leaf
from rescheduler.solver.clashes import USE
from rescheduler.solver.forest import UNPRICED
from rescheduler.solver.graph import Records
from rescheduler.solver.model import Model, View, view_of
from rescheduler.solver.pricing import Sheet, price
from rescheduler.solver.records import Record, record
from rescheduler.solver.schedule import Paths, describe, job_steps
from rescheduler.solver.table import NONE, Bans, Table, banned, first_after, insert
from rescheduler.solver.trace import cost_of, write_spans

ROUNDING = 1e-7  # A path that pays no more than this less is no better.

# `member` is the job's place in its cluster. A cut is `held` by the linear program, or else it is
# in the pool. It was last needed at the round `used`. Its spans are the priced ones.
CUT = record(
    job="i8",
    member="i8",
    cost="f8",
    first_step="i8",
    end_step="i8",
    first_span="i8",
    end_span="i8",
    used="i8",
    held="?",
    banned="?",
    all_priced="?",
)

# One period of one resource, which can have a price.
POINT = record(resource="i8", time="i8", end="i8")


class Cuts(NamedTuple):
    """The arrays have room for one more path of every member. `size` says how many are in use."""

    size: Records  # one number
    items: Records
    steps: Records
    spans: Records
    newest_span: Records


@inner
def _draft(cuts: Cuts) -> Record:
    """The next free cut, ready for its steps."""
    cut, count = cuts.items[cuts.size[0]], cuts.size[0]
    cut.first_step = cuts.items[count - 1].end_step if count else 0
    cut.first_span = cuts.items[count - 1].end_span if count else 0
    cut.held = cut.banned = False
    cut.used = 0
    return cut


@inner
def _complete(view: View, cuts: Cuts, cut: Record, member: int, steps: int) -> None:
    cut.job, cut.member, cut.end_step = view.job, member, cut.first_step + steps
    path = cuts.steps[cut.first_step : cut.end_step]
    cut.cost, cut.end_span = cost_of(view, path)[0], cut.first_span
    if cut.cost < np.inf:
        room = cuts.spans[cut.first_span :]
        cut.end_span += write_spans(view, path, True, cuts.newest_span, room)
        cut.all_priced = view.period == 1
        for step in path:
            for lock in view.locks[
                view.moves[step.move].first_lock : view.moves[step.move].end_lock
            ]:
                cut.all_priced &= lock.priced != UNPRICED


@inner
def _is_new(cuts: Cuts, cut: Record) -> bool:
    path = cuts.steps[cut.first_step : cut.end_step]
    for old in cuts.items[: cuts.size[0]]:
        same = old.job == cut.job and old.end_step - old.first_step == len(path)
        for index in range(len(path) if same else 0):
            step = cuts.steps[old.first_step + index]
            if step.move != path[index].move or step.start != path[index].start:
                same = False
                break
        if same:
            return False
    return True


@leaf
def add_paths(model: Model, cuts: Cuts, members: Records, paths: Records, steps: Records) -> None:
    """Pool the paths that are valid and new. Each row of `paths` is (member, number of steps)."""
    first = 0
    for index in range(len(paths)):
        member, count, cut = paths[index, 0], paths[index, 1], _draft(cuts)
        for step in range(count):
            cuts.steps[cut.first_step + step] = steps[first + step]
        first += count
        _complete(view_of(model, members[member]), cuts, cut, member, count)
        cuts.size[0] += cut.cost < np.inf and _is_new(cuts, cut)


@leaf
def keep_only(cuts: Cuts, kept: Records) -> None:
    """Close up the store around these cuts, given in rising order."""
    step = span = 0
    for place, index in enumerate(kept):
        cuts.items[place] = cuts.items[index]
        cut = cuts.items[place]
        steps = cuts.steps[cut.first_step : cut.end_step]
        spans = cuts.spans[cut.first_span : cut.end_span]
        cut.first_step, cut.first_span = step, span
        cut.end_step, cut.end_span = step, span = step + len(steps), span + len(spans)
        for offset in range(len(steps)):
            cuts.steps[cut.first_step + offset] = steps[offset]
        for offset in range(len(spans)):
            cuts.spans[cut.first_span + offset] = spans[offset]
    cuts.size[0] = len(kept)


@leaf
def mark_banned(model: Model, cuts: Cuts, bans: Bans) -> None:
    room = cuts.spans[_draft(cuts).first_span :]
    for cut in cuts.items[: cuts.size[0]]:
        spans = cuts.spans[cut.first_span : cut.end_span]
        if not cut.all_priced:
            view, path = view_of(model, cut.job), cuts.steps[cut.first_step : cut.end_step]
            spans = room[: write_spans(view, path, False, cuts.newest_span, room)]
        cut.banned = banned(bans, cut.job, spans)


@leaf
def post_prices(table: Table, points: Records, prices: Records) -> None:
    table.counts[:] = 0
    for index in range(len(points)):
        point = points[index]
        if prices[index] > 0:
            entry = insert(table, point.resource, point.time, point.end)
            entry.owner, entry.price = NONE, prices[index]


@inner
def _pays(cuts: Cuts, cut: Record, prices: Table) -> float:
    total: float = cut.cost
    for span in cuts.spans[cut.first_span : cut.end_span]:
        first = first_after(prices, span.resource, span.begin)
        for index in range(first, prices.counts[span.resource]):
            if prices.rows[span.resource, index].begin >= span.end:
                break
            total += prices.rows[span.resource, index].price
    return total


@leaf
def price_pool(cuts: Cuts, prices: Table, held: bool, least: Records, found: Records) -> None:
    """Find each member's cut that pays least, or NONE if none pays less than `least` already is."""
    found[:] = NONE
    for index in range(cuts.size[0] - 1, -1, -1):
        cut = cuts.items[index]
        if (held or not cut.held) and not cut.banned and cut.cost < least[cut.member]:
            pays = _pays(cuts, cut, prices)
            if pays < least[cut.member]:
                least[cut.member], found[cut.member] = pays, index


@leaf
def price_trees(
    model: Model,
    around: tuple[Bans, Table],
    room: Sheet,
    cuts: Cuts,
    members: Records,
    least: Records,
) -> None:
    """Pool each member's cheapest path, if it pays less than `least`, and lower that to it."""
    for member in range(len(members)):
        view, cut = view_of(model, members[member]), _draft(cuts)
        cutoff = least[member] - ROUNDING
        least[member], steps = price(view, around, room, cutoff, cuts.steps[cut.first_step :])
        if steps != NONE:
            _complete(view, cuts, cut, member, steps)
            cuts.size[0] += _is_new(cuts, cut)


@kernel
def coverage(cuts: Cuts, chosen: Records, points: Records) -> tuple[Records, Records]:
    """Which of the chosen cuts cover which points, as two arrays of places in those lists."""
    order = np.argsort(points["resource"].copy())
    resources, times = points["resource"][order], points["time"][order]
    rows, columns = [], []
    for row in range(len(chosen)):
        cut = cuts.items[chosen[row]]
        for span in cuts.spans[cut.first_span : cut.end_span]:
            index = np.searchsorted(resources, span.resource)
            while index < len(order) and resources[index] == span.resource:
                if span.begin <= times[index] < span.end:
                    rows.append(row)
                    columns.append(order[index])
                index += 1
    return np.array(rows), np.array(columns)


@kernel
def uses_of_cuts(cuts: Cuts, chosen: Records, weights: Records) -> Records:
    total = 0
    for index in chosen:
        total += cuts.items[index].end_span - cuts.items[index].first_span
    uses, count = np.empty(total, USE), 0
    for place in range(len(chosen)):
        cut = cuts.items[chosen[place]]
        spans = cuts.spans[cut.first_span : cut.end_span]
        _write_uses(uses[count:], spans, cut.job, chosen[place], weights[place])
        count += len(spans)
    return uses


@leaf
def write_uses(model: Model, paths: Paths, jobs: Records, uses: Records) -> None:
    count = 0
    for job in jobs:
        spans = job_steps(model, paths, job)[1]
        _write_uses(uses[count:], spans, job, job, 1.0)
        count += len(spans)


def uses_of_paths(model: Model, paths: Paths, jobs: Records) -> Records:
    uses = np.empty(int(paths.slots["spans"][jobs].sum()), USE)
    write_uses(model, paths, jobs, uses)
    return uses


@inner
def _write_uses(uses: Records, spans: Records, job: int, path: int, weight: float) -> None:
    for index in range(len(spans)):
        use, span = uses[index], spans[index]
        use.begin, use.end, use.resource = span.begin, span.end, span.resource
        use.job, use.path, use.weight = job, path, weight


@leaf
def write_paths(model: Model, cuts: Cuts, chosen: Records, paths: Paths) -> None:
    """Make these cuts the paths of their jobs."""
    for index in chosen:
        cut = cuts.items[index]
        first, count = model.jobs[cut.job].first_step, cut.end_step - cut.first_step
        for step in range(count):
            paths.steps[first + step] = cuts.steps[cut.first_step + step]
        describe(model, view_of(model, cut.job), paths, count, cuts.newest_span)
