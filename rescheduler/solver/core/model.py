"""A problem as kernels see it: flat arrays, and each job's window on them."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from rescheduler.jit import by_reference, inlined, inner
from rescheduler.solver.core.arrays import MUST_FINISH, OPENS, concatenate, int64, record, unsigned
from rescheduler.solver.core.graph_store import GraphStore
from rescheduler.solver.graph import FOREVER, LOCK, Record, Records
from rescheduler.solver.problem import MARK, Problem

JOB = record(
    first_node="i8",
    first_move="i8",
    first_lock="i8",
    first_mark="i8",
    first_estimate="i8",
    first_hinge="i8",
    hinges="i8",
    first_step="i8",
    first_span="i8",
    nodes="i8",
    root="i8",
    start="i8",
    stay="f8",
)
TERM = record(due="i8", rate="i8", step="i8")


@by_reference
class Model(NamedTuple):
    """Mark k has the terms from term_index[k] to term_index[k + 1], and precedences likewise.

    Each precedence is a made-up resource, from `first_precedence` on: the first job locks it
    until it passes its mark, and the other from when it passes its own.
    """

    jobs: Records
    nodes: Records
    moves: Records
    locks: Records
    marks: Records
    term_index: Records
    terms: Records
    precedence_index: Records
    precedences: Records
    estimates: Records
    hinges: Records
    halt: Records  # one flag, which another thread raises to end all pricing
    resources: int
    now: int
    unit: int
    period: int
    first_precedence: int
    steps: int
    spans: int


class View(NamedTuple):
    """One job's part of a model, numbered as in its own graph."""

    job: int
    nodes: Records
    moves: Records
    locks: Records
    marks: Records
    term_index: Records
    terms: Records
    precedence_index: Records
    precedences: Records
    estimates: Records
    hinges: Records
    hinges_per_node: int
    root: int
    start: int
    stay: float
    now: int
    unit: int
    period: int


@inner
def view_of(model: Model, index: int) -> View:
    job = model.jobs[index]
    return View(
        int64(index),
        model.nodes[job.first_node : job.first_node + job.nodes],
        model.moves[job.first_move :],
        model.locks[job.first_lock :],
        model.marks[job.first_mark :],
        model.term_index[job.first_mark :],
        model.terms,
        model.precedence_index[job.first_mark :],
        model.precedences,
        model.estimates[job.first_estimate :],
        model.hinges[job.first_hinge :],
        job.hinges,
        job.root,
        job.start,
        job.stay,
        model.now,
        model.unit,
        model.period,
    )


@inlined
def window(view: View, move: Record) -> tuple[int, int]:
    """The first and last time at which a move may start."""
    if move.mark < 0:
        return view.now + move.lead, FOREVER
    mark = view.marks[unsigned(move.mark)]
    return max(view.now + move.lead, mark.earliest), mark.latest


@inlined
def move_cost(view: View, move: Record, start: int) -> int:
    if move.mark < 0:
        return 0
    cost: int = view.marks[unsigned(move.mark)].cost
    for index in range(view.term_index[move.mark], view.term_index[move.mark + 1]):
        term = view.terms[unsigned(index)]
        if start >= term.due:
            cost += term.step + term.rate * ((start - term.due) // view.unit)
    return cost


@inlined
def precedences_of(view: View, move: Record) -> tuple[int, int]:
    if move.mark < 0:
        return 0, 0
    return view.precedence_index[move.mark], view.precedence_index[move.mark + 1]


def periods_at(model: Model, resources: Records, times: Records) -> tuple[Records, Records]:
    """The beginning and end of the period around each time. Precedences have no periods."""
    lengths = np.where(resources < model.first_precedence, model.period, 1)
    begins = times - times % lengths
    return begins, begins + lengths


def build_model(problem: Problem, store: GraphStore) -> Model:
    """Lay a problem out in arrays. Its jobs' estimates must be reserved in the store."""
    store.add((job.graph for job in problem.jobs), int(problem.period))
    counts = np.zeros(len(problem.jobs), np.int64)
    for order in problem.orders:
        counts[order.first] += 1
        counts[order.then] += 1
    rows = []
    marks = steps = spans = 0
    for job, count in zip(problem.jobs, counts.tolist(), strict=True):
        offsets, nodes = store.offsets[job.graph], len(job.graph.nodes)
        stay = MUST_FINISH if job.stay is None else job.stay
        firsts = offsets.first_node, offsets.first_move, offsets.first_lock, marks
        rows.append(
            (*firsts, *store.estimated[job], steps, spans, nodes, job.root, job.start, stay)
        )
        marks += len(job.marks)
        steps += offsets.most_moves
        spans += offsets.most_pieces + count
    jobs = np.array(rows, JOB)
    terms = np.concatenate([job.lateness_table for job in problem.jobs])
    terms[:, 0] += jobs["first_mark"].repeat([len(job.lateness) for job in problem.jobs])
    return Model(
        jobs,
        store.nodes.used,
        store.moves.used,
        store.locks.used,
        concatenate((job.marks for job in problem.jobs), MARK),
        *_by_mark(terms, marks, TERM),
        *_by_mark(_precedence_locks(problem, jobs["first_mark"].tolist()), marks, LOCK),
        store.estimates.used,
        store.hinges.used,
        np.zeros(1, bool),
        problem.resources + len(problem.orders),
        int(problem.now),
        int(problem.unit),
        int(problem.period),
        int(problem.resources),
        steps,
        spans,
    )


def _precedence_locks(problem: Problem, first_mark: list[int]) -> Records:
    """A row for each mark of each precedence: the mark, and then the fields of its lock."""
    sides = []
    marks: list[tuple[int, ...]] = []
    for resource, order in enumerate(problem.orders, problem.resources):
        sides.append((first_mark[order.first], resource, OPENS, -FOREVER, order.gap))
        sides.append((first_mark[order.then], resource, OPENS, 0, FOREVER))
        marks += order.first_marks, order.then_marks
    rows = np.array(sides, np.int64).reshape(-1, 5).repeat([len(own) for own in marks], axis=0)
    rows[:, 0] += np.fromiter(chain.from_iterable(marks), np.int64)
    return rows


def _by_mark(rows: Records, marks: int, dtype: np.dtype[np.void]) -> tuple[Records, Records]:
    """Group (mark, *fields) rows by mark: where each mark's begin, and the rows as records."""
    index, records = np.zeros(marks + 1, np.int64), np.empty(len(rows), dtype)
    np.cumsum(np.bincount(rows[:, 0], minlength=marks), out=index[1:])
    columns = rows[np.lexsort(rows.T[::-1]), 1:].T
    for name, column in zip(dtype.names or (), columns, strict=True):
        records[name] = column
    return index, records
