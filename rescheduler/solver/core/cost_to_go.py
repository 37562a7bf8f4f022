"""The cost to go: a lower bound from each node, which guides A* and prunes pricing."""

import numpy as np

from rescheduler.jit import inlined, inner, leaf
from rescheduler.solver.core.arrays import unsigned
from rescheduler.solver.core.graph_store import HINGE
from rescheduler.solver.core.model import Model, View, view_of
from rescheduler.solver.graph import FOREVER, Record, Records
from rescheduler.solver.parameters import STORAGE


def fill_estimates(model: Model, jobs: list[int]) -> None:
    """They do not depend on `now`, so they last for as long as the job does."""
    _fill(model, np.array(jobs, np.int64), np.empty(STORAGE.max_hinges, HINGE))


@inlined
def least_cost(view: View, node: int, time: int) -> float:
    """No way from the node at this time to a final node costs less."""
    cost: float = view.estimates[unsigned(node)].cost
    for index in range(node * view.hinges_per_node, (node + 1) * view.hinges_per_node):
        hinge = view.hinges[unsigned(index)]
        if hinge.rate == 0:
            break
        if time > hinge.due:
            late = time - hinge.due
            cost += float(hinge.rate) * (late if view.unit == 1 else late // view.unit)
    return cost


@inlined
def last_useful_time(view: View, node: int, budget: float) -> int:
    """After this time, no way from the node to a final one costs less than the budget."""
    spare, last = budget - view.estimates[node].cost, FOREVER
    if not spare > 0:
        return -FOREVER
    for index in range(node * view.hinges_per_node, (node + 1) * view.hinges_per_node):
        hinge = view.hinges[unsigned(index)]
        if hinge.rate > 0 and spare * view.unit < FOREVER:
            last = min(last, hinge.due + (int(spare / hinge.rate) + 1) * view.unit)
    return last


@leaf
def _fill(model: Model, jobs: Records, through: Records) -> None:
    for job in jobs:
        view = view_of(model, job)
        for node in range(len(view.nodes) - 1, view.root - 1, -1):
            _estimate(view, node, through[: view.hinges_per_node])


@inlined
def _estimate(view: View, index: int, through: Records) -> None:
    """Take the lowest of each part of the estimates through the node's moves."""
    node, estimate = view.nodes[index], view.estimates[index]
    hinges = view.hinges[index * len(through) :]
    estimate.time, estimate.cost = (0, 0.0) if node.final else (FOREVER, np.inf)
    for k in range(len(through)):
        hinges[k].due, hinges[k].rate = -FOREVER, 0
    for move in view.moves[node.first_move : node.end_move]:
        earliest, latest = -FOREVER, FOREVER
        if move.mark >= 0:
            earliest, latest = view.marks[move.mark].earliest, view.marks[move.mark].latest
        if earliest > latest or view.estimates[move.head].cost == np.inf:
            continue
        first = estimate.cost == np.inf
        estimate.cost = min(estimate.cost, _through(view, move, earliest, through))
        estimate.time = min(estimate.time, move.duration + view.estimates[move.head].time)
        for k in range(len(through)):
            hinges[k].rate = through[k].rate if first else min(hinges[k].rate, through[k].rate)
            hinges[k].due = max(hinges[k].due, through[k].due)


@inlined
def _through(view: View, move: Record, earliest: int, hinges: Records) -> float:
    """The estimate by way of one move: return its cost, and write its hinges, nearest first."""
    cost: float = view.estimates[move.head].cost
    for k in range(len(hinges)):
        later = view.hinges[move.head * len(hinges) + k]
        hinges[k].due, hinges[k].rate = later.due - move.duration, later.rate
    if move.mark >= 0:
        cost += view.marks[move.mark].cost
        for term in view.terms[view.term_index[move.mark] : view.term_index[move.mark + 1]]:
            cost += term.step if earliest >= term.due else 0
            if term.rate > 0:
                _prepend(hinges, term.due, term.rate)
    for hinge in hinges:
        if hinge.rate > 0 and earliest > hinge.due:
            units = (earliest - hinge.due) // view.unit
            cost += hinge.rate * units
            hinge.due += units * view.unit
    return cost


@inner
def _prepend(hinges: Records, due: int, rate: int) -> None:
    """Put a hinge in front. The one that falls off the end is folded into the last."""
    last = len(hinges) - 1
    spilt_due, spilt_rate = hinges[last].due, hinges[last].rate
    for k in range(last, 0, -1):
        hinges[k] = hinges[k - 1]
    hinges[0].due, hinges[0].rate = due, rate
    if spilt_rate > 0:
        hinges[last].due = max(hinges[last].due, spilt_due)
        hinges[last].rate += spilt_rate
