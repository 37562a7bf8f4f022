"""The rules of the two benchmark sets, applied to an answer as it is written to its file.

Nothing here is shared with the solver or with the compilers, so a fault in those shows up here.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations, pairwise
from math import inf
from typing import Any, NamedTuple

from rescheduler.formats.instances.displib import Instance, Operation
from rescheduler.formats.instances.station_reader import Route, Station, Train

Answer = Mapping[str, Any]


class Run(NamedTuple):
    """What an answer gives one train of a station."""

    train: Train
    route: Route
    start: int
    dwell: int


class Moment(NamedTuple):
    """When a DISPLIB event happens. Its place in the list decides within one second."""

    time: float
    place: float


class Visit(NamedTuple):
    operation: int
    moment: Moment


def answer_faults(instance: Station | Instance, answer: Answer) -> list[str]:
    """The rules that the answer breaks. A valid one breaks none."""
    if isinstance(instance, Station):
        return list(_station_faults(instance, answer))
    return list(_displib_faults(instance, answer))


def answer_cost(instance: Station | Instance, answer: Answer) -> int:
    """What a valid answer costs: a station's delay, or a DISPLIB problem's objective."""
    if isinstance(instance, Station):
        return sum(_delay(run) for run in _runs(instance, answer))
    return _objective(instance, _journeys(answer))


def _runs(station: Station, answer: Answer) -> list[Run]:
    rows = zip(
        station.trains, answer["wm_route"], answer["wm_start"], answer["wm_dwell"], strict=True
    )
    return [
        Run(train, train.routes[train.numbers.index(number)], start, dwell)
        for train, number, start, dwell in rows
    ]


def _delay(run: Run) -> int:
    quickest = min(route.least_dwell + route.duration for route in run.train.routes)
    return run.start - run.train.earliest + run.dwell + run.route.duration - quickest


def _station_faults(station: Station, answer: Answer) -> Iterator[str]:
    try:
        runs = _runs(station, answer)
    except ValueError:
        yield "each train needs a start, a dwell and one of its own routes"
        return
    for run in runs:
        if run.start < run.train.earliest:
            yield f"{run.train.name} starts before {run.train.earliest}"
        if not _may_dwell(run):
            yield f"{run.train.name} may not dwell for {run.dwell}"
    yield from _double_locks(runs)
    entering = [run for run in runs if run.train.kind != "origin"]
    for ahead, behind in combinations(sorted(entering, key=lambda run: run.train.earliest), 2):
        entries = {run.train.routes[0].blocks[0].edge for run in (ahead, behind)}
        if len(entries) == 1 and behind.start < ahead.start:
            yield f"{behind.train.name} jumps the queue ahead of {ahead.train.name}"


def _may_dwell(run: Run) -> bool:
    if run.dwell < run.route.least_dwell:
        return False
    if run.train.kind == "origin" or not any(block.stop for block in run.route.blocks):
        return run.dwell == 0
    return run.train.kind != "vanish" or any(
        run.dwell <= route.least_dwell for route in run.train.routes
    )


def _double_locks(runs: list[Run]) -> Iterator[str]:
    opening = min((run.train.earliest for run in runs), default=0)
    locks = []
    for train, route, arrives, dwell in runs:
        leaves = arrives + dwell
        for block in route.blocks:
            since = block.begin + (leaves if block.after else arrives)
            until: float = block.end + (leaves if block.after or block.stop else arrives)
            since = opening if block.stop and train.kind == "origin" else since
            until = inf if block.stop and train.kind == "dest" else until
            if since < until:
                locks.append((block.edge, since, until, train.name))
    for (edge, _, until, owner), (next_edge, since, _, taker) in pairwise(sorted(locks)):
        if edge == next_edge and since < until:
            yield f"{taker} locks edge {edge + 1} at {since}, while {owner} has it"


def _journeys(answer: Answer) -> dict[int, list[Visit]]:
    journeys = defaultdict(list)
    for place, event in enumerate(answer["events"]):
        journeys[event["train"]].append(Visit(event["operation"], Moment(event["time"], place)))
    return journeys


def _objective(instance: Instance, journeys: dict[int, list[Visit]]) -> int:
    times = {
        (train, visit.operation): int(visit.moment.time)
        for train, visits in journeys.items()
        for visit in visits
    }
    return sum(
        term.increment + term.coeff * (time - term.threshold)
        for term in instance.objective
        if (time := times.get((term.train, term.operation), -1)) >= term.threshold
    )


def _displib_faults(instance: Instance, answer: Answer) -> Iterator[str]:
    journeys = _journeys(answer)
    if any(one["time"] > other["time"] for one, other in pairwise(answer["events"])):
        yield "the events are not in time order"
    if set(journeys) != set(range(len(instance.trains))):
        yield "the events are not those of the problem's trains"
        return
    for train, operations in enumerate(instance.trains):
        if fault := _journey_fault(operations, journeys[train]):
            yield f"train {train} {fault}"
            return
    yield from _double_uses(instance, journeys)
    if (cost := _objective(instance, journeys)) != answer["objective_value"]:
        yield f"the objective is {cost}, not {answer['objective_value']}"


def _journey_fault(operations: tuple[Operation, ...], visits: list[Visit]) -> str | None:
    allowed: tuple[int, ...] = (0,)
    ready = 0.0
    for index, (time, _) in visits:
        if index not in allowed:
            return f"has no way to operation {index}"
        operation = operations[index]
        if time < max(ready, operation.start_lb):
            return f"starts operation {index} too early"
        if operation.start_ub is not None and time > operation.start_ub:
            return f"starts operation {index} too late"
        allowed, ready = operation.successors, time + operation.min_duration
    return "stops short of its last operation" if allowed else None


def _double_uses(instance: Instance, journeys: dict[int, list[Visit]]) -> Iterator[str]:
    uses = defaultdict(list)
    for train, visits in journeys.items():
        ends = [*(visit.moment for visit in visits[1:]), Moment(inf, inf)]
        for visit, end in zip(visits, ends, strict=True):
            for use in instance.trains[train][visit.operation].resources:
                freed = Moment(end.time + use.release_time, -1) if use.release_time else end
                uses[use.resource].append((visit.moment, freed, train))
    for resource, spans in uses.items():
        owner, free = -1, Moment(-inf, 0)
        for taken, freed, train in sorted(spans):
            if train != owner and taken < free:
                yield f"train {train} takes {resource} at {taken.time}, while train {owner} has it"
            if freed > free:
                owner, free = train, freed
