"""Constraint branching: either one job keeps off a period of a resource, or all the others do."""

from typing import NamedTuple

import numpy as np

from rescheduler.solver.cuts import coverage
from rescheduler.solver.graph import Records
from rescheduler.solver.model import Model, periods_at
from rescheduler.solver.relaxation import LEAST_WEIGHT, Prices, Relaxation

LONG_CLASH = 60  # Units of overlap beyond which a clash is no better to branch on.
INSET = 0.3  # of the overlap: how far before its end the branch is put


class Branch(NamedTuple):
    resource: int
    begin: int
    end: int
    job: int


def rounded(relaxation: Relaxation, merits: Records) -> Records:
    """Of each job's cuts in the fractional answer, the one of most merit."""
    items = relaxation.pool.items[relaxation.support]
    order = np.argsort(-merits, kind="stable")
    return relaxation.support[order[np.unique(items["member"][order], return_index=True)[1]]]


def branch_on_clash(model: Model, clashes: Records, prices: Prices) -> Branch:
    """Take a long, dear clash that is evenly shared, so that both branches have to change much.

    At the clash's very end, the path that is leaving would only have to be a moment sooner.
    """
    balance = np.minimum(clashes["share"], clashes["load"] - clashes["share"])
    lengths = np.minimum(clashes["length"], LONG_CLASH * model.unit)
    before_end = clashes["time"][:, None] - prices.points["time"]
    within = (before_end >= 0) & (before_end < lengths[:, None])
    within &= clashes["resource"][:, None] == prices.points["resource"]
    chosen = np.argmax(balance * lengths * (1 + (within * prices.values).sum(axis=1)))
    clash = clashes[chosen]
    begin, end = periods_at(model, clash["resource"], clash["time"] - int(INSET * lengths[chosen]))
    return Branch(int(clash["resource"]), int(begin), int(end), int(clash["leader"]))


def branch_on_price(relaxation: Relaxation, decided: set[tuple[int, int]]) -> Branch | None:
    """Nothing clashes. If prices keep a job on its null path, take the highest of them."""
    pool = relaxation.pool
    if relaxation.weights.sum() > len(pool.members) - LEAST_WEIGHT:
        return None
    cuts, points = coverage(pool.cuts, relaxation.support, relaxation.points)
    for index in np.argsort(-relaxation.prices[points], kind="stable"):
        resource, begin, end = relaxation.points[points[index]].tolist()
        if (resource, begin) not in decided:
            job = pool.items["job"][relaxation.support[cuts[index]]]
            return Branch(resource, begin, end, int(job))
    return None
