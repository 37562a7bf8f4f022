"""A DISPLIB problem (Kloster and others, 2025) as a solver problem, and its answer.

Within one second, DISPLIB's events happen in the order of their list, so two trains cannot swap
places. A second is therefore cut into more ticks than there can be events, and a resource stays
locked for one tick after it is freed. That loses no solution, and adds none.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from rescheduler.formats.io.json_files import convert, read_json
from rescheduler.formats.io.text import faults_in
from rescheduler.railway.errors import InputError
from rescheduler.solver import (
    FOREVER,
    GraphBuilder,
    Job,
    Lateness,
    Problem,
    Solution,
    open_marks,
)

TICKS = 1 << 20

Amount = Annotated[int, Meta(ge=0, le=10**10)]


class Strict(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Use(Strict, frozen=True):
    resource: str
    release_time: Amount = 0


class Operation(Strict, frozen=True):
    successors: tuple[int, ...]
    min_duration: Amount = 0
    start_lb: Amount = 0
    start_ub: Annotated[int, Meta(ge=0)] | None = None
    resources: tuple[Use, ...] = ()


class Term(Strict, frozen=True):
    type: Literal["op_delay"]
    train: int
    operation: int
    threshold: Amount = 0
    coeff: Amount = 0
    increment: Amount = 0


class Instance(Strict, frozen=True):
    trains: tuple[tuple[Operation, ...], ...]
    objective: tuple[Term, ...]


def read_displib(path: Path) -> Instance:
    """Raises InputError with the place and the cause of each fault."""
    document = read_json(path)
    with faults_in(path):
        instance = convert(document, Instance)
        if faults := list(_faults(instance)):
            raise InputError(*faults)
    return instance


def _faults(instance: Instance) -> Iterator[str]:
    for train, operations in enumerate(instance.trains):
        if not operations:
            yield f"trains[{train}]: a train needs an operation"
        for index, operation in enumerate(operations):
            where = f"trains[{train}][{index}].successors"
            if not operation.successors and index < len(operations) - 1:
                yield f"{where}: only the last operation may have none"
            for successor in operation.successors:
                if not index < successor < len(operations):
                    yield f"{where}: {successor} is not a later operation of this train"
    for index, term in enumerate(instance.objective):
        if not 0 <= term.train < len(instance.trains):
            yield f"objective[{index}]: there is no train {term.train}"
        elif not 0 <= term.operation < len(instance.trains[term.train]):
            yield f"objective[{index}]: train {term.train} has no operation {term.operation}"


class DisplibProblem:
    """A move starts an operation, and leads to a node at which its least duration has run out."""

    def __init__(self, instance: Instance) -> None:
        names = (use.resource for train in instance.trains for op in train for use in op.resources)
        self._numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        lateness = defaultdict(list)
        for term in instance.objective:
            due = term.threshold * TICKS
            lateness[term.train].append(Lateness(term.operation, due, term.coeff, term.increment))
        takers = Counter(name for train in instance.trains for name in _taken_at_once(train))
        jobs = []
        for index, train in enumerate(instance.trains):
            first = train[0]
            settled = first.start_ub == 0 and all(takers[u.resource] == 1 for u in first.resources)
            jobs.append(self._job(index, train, tuple(lateness[index]), settled))
        self.problem = Problem(len(self._numbers), jobs, unit=TICKS)

    def _job(
        self, key: int, train: tuple[Operation, ...], lateness: tuple[Lateness, ...], settled: bool
    ) -> Job:
        """`settled` says that the train is sure to have its first resources before any other."""
        releases = [self._releases(operation) for operation in train]
        builder, last = GraphBuilder(), len(train) - 1
        builder.node(waits=not settled, keeps=releases[0] if settled else ())
        for index, locked in enumerate(releases):
            builder.node(
                waits=index < last, keeps=locked if index < last else (), final=index == last
            )
        before = [(-1, (0,)), *enumerate(operation.successors for operation in train)]
        for index, successors in before:
            for successor in dict.fromkeys(successors):
                duration = 0 if successor == last else train[successor].min_duration * TICKS
                end, onward = FOREVER if successor == last else duration, releases[successor]
                locks = [(resource, 0, end) for resource in onward]
                locks += [
                    (resource, 0, release)
                    for resource, release in (releases[index] if index >= 0 else {}).items()
                    if resource not in onward or release > end + onward[resource]
                ]
                builder.move(index + 1, successor + 1, duration, locks, mark=successor)
        marks = open_marks(len(train))
        marks["earliest"] = [operation.start_lb * TICKS for operation in train]
        marks["latest"] = [
            FOREVER if op.start_ub is None else min((op.start_ub + 1) * TICKS - 1, FOREVER)
            for op in train
        ]
        return Job(key, builder.build(), marks, 0, lateness=lateness)

    def _releases(self, operation: Operation) -> dict[int, int]:
        releases: dict[int, int] = {}
        for use in operation.resources:
            number = self._numbers[use.resource]
            releases[number] = max(releases.get(number, 0), use.release_time * TICKS + 1)
        return releases

    def answer(self, solution: Solution) -> dict[str, Any]:
        events = sorted(
            (tick, train, operation)
            for train, (job, path) in enumerate(
                zip(self.problem.jobs, solution.paths or (), strict=True)
            )
            for tick, operation in zip(
                path.starts.tolist(), job.graph.moves["mark"][path.moves].tolist(), strict=True
            )
        )
        return {
            "objective_value": solution.cost,
            "events": [
                {"time": tick // TICKS, "train": train, "operation": operation}
                for tick, train, operation in events
            ],
        }


def _taken_at_once(train: tuple[Operation, ...]) -> set[str]:
    """The resources that a train starts on, or could be done with in the first second."""
    names = {use.resource for use in train[0].resources} if train[0].start_ub == 0 else set()
    reached = {0}
    for index, operation in enumerate(train):
        if index in reached and operation.start_lb == operation.min_duration == 0:
            reached.update(operation.successors)
            names.update(use.resource for use in operation.resources)
    return names
