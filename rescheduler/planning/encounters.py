"""The pre-analysis: which pairs of trains can conflict at all, and where.

Each train gets, for each resource, a span that covers every lock of every path within its exit
window. Two trains whose spans nowhere overlap cannot conflict, however they are routed.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct

from rescheduler.dispatch import Unit
from rescheduler.planning.lock_windows import reach
from rescheduler.planning.study import Study
from rescheduler.solver import Job


class Encounter(Struct, frozen=True):
    """Two trains that may want these sections at the same time."""

    trains: tuple[str, str]
    sections: list[str]


def encounters(study: Study, jobs: Sequence[Job]) -> list[Encounter]:
    """Every possible conflict between the jobs, in the order in which the trains set off."""
    names = study.area.tracks.resource_names
    users: dict[int, list[tuple[int, int, int, str]]] = defaultdict(list)
    for number, (unit, job) in enumerate(zip(study.units, jobs, strict=True)):
        for resource, since, until, train in _spans(unit, job, len(names)):
            users[resource].append((since, until, number, train))
    pairs: dict[tuple[tuple[int, str], ...], list[str]] = defaultdict(list)
    for resource, spans in sorted(users.items()):
        present: list[tuple[int, int, str]] = []
        for since, until, number, train in sorted(spans):
            present = [other for other in present if other[0] > since]
            for _, other, name in present:
                if other != number:
                    pair = tuple(sorted([(other, name), (number, train)]))
                    pairs[pair].append(names[resource])
            present.append((until, number, train))
    return [Encounter((one[1], other[1]), where) for (one, other), where in sorted(pairs.items())]


def _spans(unit: Unit, job: Job, resources: int) -> Iterator[tuple[int, int, int, str]]:
    """Each resource that one of a unit's trains may lock, from when, until when, and the train."""
    assert unit.planned.tree is not None
    found = reach(unit.planned.tree, job, resources)
    for service in unit.working.services:
        legs = slice(service.first + 1, service.last + 1)
        since, until = found.since[legs].min(axis=0), found.until[legs].max(axis=0)
        for resource in np.flatnonzero(since < until).tolist():
            yield resource, int(since[resource]), int(until[resource]), service.id
