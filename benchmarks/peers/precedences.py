"""A DISPLIB problem with a choice of order for each two operations that share a resource.

Each event has a time and a rank. Ranks rise along every precedence that takes no time, which rules
out swaps and gives the order of the events within one second.
"""

from collections import defaultdict
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from ortools.sat.python import cp_model

from peers import search
from rescheduler.formats.instances.displib import Instance, Operation, Term, read_displib


class Event(NamedTuple):
    time: cp_model.IntVar
    rank: cp_model.IntVar


class Step(NamedTuple):
    """An operation. A train's last has no end."""

    used: cp_model.IntVar
    start: Event
    end: Event | None


def solve(path: Path, deadline: float) -> dict:
    line = Model(read_displib(path))
    solver, found = search(line.model, deadline)
    if found["cost"] is not None:
        events = sorted(
            (solver.value(step.start.time), solver.value(step.start.rank), train, index)
            for (train, index), step in line.steps.items()
            if solver.value(step.used)
        )
        found["answer"] = {
            "objective_value": found["cost"],
            "events": [{"time": t, "train": train, "operation": i} for t, _, train, i in events],
        }
    return found


class Model:
    def __init__(self, instance: Instance) -> None:
        self.model = cp_model.CpModel()
        operations = [operation for train in instance.trains for operation in train]
        self.ranks = len(operations)
        self.horizon = max(operation.start_lb for operation in operations) + sum(
            operation.min_duration + max((u.release_time for u in operation.resources), default=0)
            for operation in operations
        )
        self.steps: dict[tuple[int, int], Step] = {}
        for number, train in enumerate(instance.trains):
            self._add_train(number, train)
        for (one, other), releases in _rivals(instance).items():
            self._add_choice(self.steps[one], self.steps[other], releases)
        self.model.minimize(sum(self._cost(term) for term in instance.objective))

    def _event(self, earliest: int) -> Event:
        new = self.model.new_int_var
        return Event(new(earliest, self.horizon, ""), new(0, self.ranks, ""))

    def _precede(self, first: Event, then: Event, gap: int, when: list) -> None:
        self.model.add(then.time >= first.time + gap).only_enforce_if(when)
        if gap == 0:
            self.model.add(then.rank > first.rank).only_enforce_if(when)

    def _add_train(self, number: int, train: tuple[Operation, ...]) -> None:
        model, earliest = self.model, _earliest(train)
        starts = [self._event(time) for time in earliest]
        arriving = defaultdict(list, {0: [1]})
        for index, (operation, start) in enumerate(zip(train, starts, strict=True)):
            used, end = model.new_bool_var(""), None
            model.add(used == sum(arriving[index]))
            if operation.start_ub is not None:
                model.add(start.time <= operation.start_ub).only_enforce_if(used)
            if len(operation.successors) == 1:
                end = starts[operation.successors[0]]
                arriving[operation.successors[0]].append(used)
            elif operation.successors:
                end = self._event(earliest[index] + operation.min_duration)
                ways = [model.new_bool_var("") for _ in operation.successors]
                model.add_exactly_one([~used, *ways])
                for successor, way in zip(operation.successors, ways, strict=True):
                    arriving[successor].append(way)
                    for ours, theirs in zip(end, starts[successor], strict=True):
                        model.add(ours == theirs).only_enforce_if(way)
            if end:
                self._precede(start, end, operation.min_duration, [used])
            else:
                model.add(used == 1)
            self.steps[number, index] = Step(used, start, end)

    def _add_choice(self, one: Step, other: Step, releases: tuple[int, int]) -> None:
        leads = self.model.new_bool_var("")
        orders = (one, other, leads), (other, one, ~leads)
        for (first, then, literal), release in zip(orders, releases, strict=True):
            when = [one.used, other.used, literal]
            if first.end:
                self._precede(first.end, then.start, release, when)
            else:
                self.model.add_bool_or([~condition for condition in when])

    def _cost(self, term: Term) -> cp_model.LinearExpr:
        model, (used, start, _) = self.model, self.steps[term.train, term.operation]
        over = model.new_int_var(0, self.horizon, "")
        model.add_max_equality(over, [0, start.time - term.threshold])
        late = model.new_int_var(0, self.horizon, "")
        model.add(late == over).only_enforce_if(used)
        model.add(late == 0).only_enforce_if(~used)
        if not term.increment:
            return term.coeff * late
        due = model.new_bool_var("")
        model.add(start.time < term.threshold).only_enforce_if([used, ~due])
        model.add(start.time >= term.threshold).only_enforce_if(due)
        model.add_implication(due, used)
        return term.coeff * late + term.increment * due


def _earliest(train: tuple[Operation, ...]) -> list[int]:
    ready, earliest = defaultdict(list), []
    for index, operation in enumerate(train):
        earliest.append(max(operation.start_lb, min(ready[index], default=0)))
        for successor in operation.successors:
            ready[successor].append(earliest[index] + operation.min_duration)
    return earliest


def _rivals(instance: Instance) -> dict[tuple, tuple[int, int]]:
    """Operations of two trains that share a resource, and the longest release time of each."""
    users = defaultdict(list)
    for number, train in enumerate(instance.trains):
        for index, operation in enumerate(train):
            for use in operation.resources:
                users[use.resource].append(((number, index), use.release_time))
    rivals = {}
    for uses in users.values():
        for (one, release), (other, other_release) in combinations(uses, 2):
            if one[0] != other[0]:
                known = rivals.get((one, other), (0, 0))
                rivals[one, other] = max(known[0], release), max(known[1], other_release)
    return rivals
