"""Trains that follow the newest plan: its routes, its order on each section, and its advice."""

from collections.abc import Iterator
from itertools import accumulate
from math import inf
from typing import NamedTuple

from rescheduler.dispatch.state.times import seconds
from rescheduler.railway.network import Network, Step
from rescheduler.railway.plan import Plan, Run, TrainPlan
from rescheduler.simulation.engine.interlocking import Interlocking
from rescheduler.simulation.engine.motion import DriverAdvice, Waypoint
from rescheduler.simulation.engine.policy import Policy, SectionQueues
from rescheduler.simulation.engine.routes import Route, RouteStep, body, into_routes, turned
from rescheduler.simulation.engine.units import NO_WAY, Obstacle, Unit
from rescheduler.simulation.inputs.workings import Feeder, Service, ServiceKey, Visit, Working

NEAR_M = 0.5


class PlannedRun(NamedTuple):
    """A plan's run, on the track: where each step ends, and when it is to be locked."""

    run: Run
    steps: list[Step]
    ends: list[float]
    ranks: list[int]


def planned_runs(network: Network, train: TrainPlan) -> list[PlannedRun]:
    runs = []
    for run in train.runs:
        first = Step(run.sections[0], run.direction == "forward")
        steps = [first, *network.walk(first, run.sections[1:])]
        ends = list(accumulate(network.sections[step.section].length_m for step in steps))
        last = run.points[-1]
        taken = {
            lock.section: seconds(lock.since)
            for lock in sorted(train.locks, key=lambda lock: lock.since)
            if lock.since <= last.arrival or run is train.runs[-1]
        }
        # A guest does not lock its host's platform: that goes with the step before, or the first.
        ranks = [min([seconds(run.points[0].arrival), *taken.values()])]
        for step in steps:
            ranks.append(taken.get(step.section, ranks[-1]))
        runs.append(PlannedRun(run, steps, ends, _whole_routes(network, steps, ranks[1:])))
    return runs


def _whole_routes(network: Network, steps: list[Step], ranks: list[int]) -> list[int]:
    """What was locked early, as an overlap, has the turn of the rest of its route."""
    early = {n + 1 + k for n, step in enumerate(steps) for k in range(len(network.overlap(step)))}
    for index in reversed(range(len(steps) - 1)):
        if index in early and steps[index] not in network.signals:
            ranks[index] = max(ranks[index], ranks[index + 1])
    return list(accumulate(ranks, max)) if early else ranks


def platform_sections(network: Network, train: TrainPlan, visit: Visit, index: int) -> set[str]:
    """The sections of the track by which a plan has a train arrive at its visit `index`."""
    calls = train.calls[index - visit.arriving.first :]
    name = calls[0].platform if calls else None
    return {track.section for track in network.places[visit.place].tracks if track.id == name}


class PlanFollower(Policy):
    """A route is set when the train needs it, it is the train's turn, and the plan's time has come.

    A train that the plan has on other track than is locked for it gets no more routes, until its
    reports have brought a plan that fits.
    """

    def __init__(self) -> None:
        self._trains: dict[ServiceKey, TrainPlan] = {}
        self._runs: dict[ServiceKey, list[PlannedRun]] = {}
        self._broken: set[tuple[ServiceKey, str]] = set()

    def attach(self, interlocking: Interlocking, units: dict[Working, Unit]) -> None:
        super().attach(interlocking, units)
        self._queues = SectionQueues(interlocking.fouled)
        self._units = {s.key: unit for working, unit in units.items() for s in working.services}

    def follow(self, plan: Plan) -> None:
        trains = {ServiceKey(train.id, train.date): train for train in plan.trains}
        changed = [key for key in self._trains if key not in trains]
        changed += [key for key in trains if not _same_path(trains[key], self._trains.get(key))]
        self._trains = trains
        self._broken = {(ServiceKey(c.train, c.date), c.feeder) for c in plan.broken_connections}
        for key in changed:
            self._runs.pop(key, None)
        for unit in dict.fromkeys(self._units[key] for key in changed if key in self._units):
            if not unit.gone and unit.last_visit >= 0:
                self._read_routes(unit)

    def _read_routes(self, unit: Unit) -> None:
        unit.routes, unit.taken, unit.advice = _RouteReader(self, unit).routes(), 0, None
        self._queues.join(unit, unit.routes)

    def planned(self, service: Service) -> tuple[TrainPlan | None, list[PlannedRun]]:
        train = self._trains.get(service.key)
        if train and train.calls[0].place != service.train.calls[0].place:
            return None, []  # The plan has yet to hear that it starts elsewhere.
        if train and service.key not in self._runs:
            self._runs[service.key] = planned_runs(self.interlocking.network, train)
        return train, self._runs.get(service.key, [])

    def obstacle(self, unit: Unit, now: int) -> Obstacle | None:
        route = unit.next_route
        if route is None:
            return NO_WAY
        if route.rank > now:
            return Obstacle("the plan sets its route later", until=route.rank)
        return self._queues.obstacle(unit, route)

    def route_set(self, unit: Unit, route: Route) -> None:
        self._queues.served(unit, route)
        unit.advice = unit.advice or None

    def wants(self, unit: Unit, step: Step, now: int) -> bool:
        trains = (self._trains.get(service.key) for service in unit.working.services)
        locks = [lock for train in trains if train for lock in train.locks]
        return not locks or any(
            seconds(lock.since) <= now and (lock.until is None or now < seconds(lock.until))
            for lock in locks
            if lock.section == step.section
        )

    def route_cancelled(self, unit: Unit) -> None:
        self._read_routes(unit)

    def forget(self, unit: Unit) -> None:
        self._queues.leave(unit)

    def advice(self, unit: Unit) -> DriverAdvice:
        motion = unit.motion
        index = min(max(motion.head, 1), len(motion.track) - 1)
        for planned in self.planned(unit.service)[1]:
            if (step := motion.track[index].step) in planned.steps:
                shift = motion.ends[index] - planned.ends[planned.steps.index(step)]
                return DriverAdvice(
                    Waypoint(
                        point.distance_m + shift,
                        point.arrival.timestamp(),
                        (point.departure or point.arrival).timestamp(),
                        point.cruise_mps,
                    )
                    for point in planned.run.points
                )
        return DriverAdvice()

    def couples(self, guest: Unit, index: int) -> bool:
        """A plan that has given it up has the guest lock a platform of its own, or says so."""
        visit = guest.working.visits[index]
        train = self._trains.get(visit.arriving.key)
        if train is None:
            name, day = visit.arriving.key
            host = visit.arriving.train.joins if index else visit.arriving.train.splits_from
            return (ServiceKey(host or "", day), name) not in self._broken
        own = platform_sections(self.interlocking.network, train, visit, index)
        return not any(lock.section in own for lock in train.locks)

    def patience_s(self, unit: Unit, feeder: Feeder) -> float:
        return 0 if (unit.service.key, feeder.service.key.id) in self._broken else inf


def _same_path(train: TrainPlan, other: TrainPlan | None) -> bool:
    return train is other or (
        other is not None and (train.locks, train.runs) == (other.locks, other.runs)
    )


class _RouteReader:
    """Reads a unit's routes from its plan, from the end of its locked track, one stop at a time."""

    def __init__(self, follower: PlanFollower, unit: Unit) -> None:
        self.follower = follower
        self.network = follower.interlocking.network
        self.unit = unit
        self.under = tuple(unit.locked_steps)
        self.may_turn = unit.standing_at is not None or bool(unit.stops)
        self.leaves = False

    def routes(self) -> list[Route]:
        first = [] if self.unit.begun or self.unit.working.enters else self._placement()
        if not self.under and not self.unit.working.enters:
            return []
        parts = list(self._route_steps())
        return first + into_routes(self.network, parts, leaves=self.leaves)

    def _placement(self) -> list[Route]:
        for planned in self.follower.planned(self.unit.service)[1][:1]:
            head_m = planned.run.points[0].distance_m
            head = next((i for i, end in enumerate(planned.ends) if end > head_m - NEAR_M), 0)
            self.under, self.may_turn = tuple(planned.steps[: head + 1]), True
            short_m = max(planned.ends[head] - head_m, 0)
            return [Route(self.under, 1, ((head, 0),), rank=planned.ranks[head], short_m=short_m)]
        return []

    def _route_steps(self) -> Iterator[RouteStep]:
        visits = self.unit.working.visits
        begin = max(self.unit.visit, 1)
        for index in range(begin, self.unit.last_visit + 1):
            if visits[index].stop or index == len(visits) - 1:
                parts, arrives = self._leg(begin, index)
                yield from parts
                if not arrives:
                    return
                begin, self.leaves = index + 1, not visits[index].stop

    def _leg(self, begin: int, index: int) -> tuple[list[RouteStep], bool]:
        """The steps to the stop or exit `index`, or as far as the plan goes; and if it arrives."""
        visit = self.unit.working.visits[index]
        train, runs = self.follower.planned(visit.arriving)
        if train is None:
            return [], False
        goals = platform_sections(self.network, train, visit, index)
        unfinished: list[RouteStep] = []
        for turn, planned, first in self._onward(runs, begin):
            parts = [RouteStep(None, begin)] if turn else []
            for step, rank in zip(planned.steps[first:], planned.ranks[first:], strict=True):
                if step.section in goals and (visit.stop or not self.network.linked(step)):
                    parts.append(RouteStep(step, index + 1, visit.stop, rank))
                    self._move(parts, begin, visit.comes_as.length_m)
                    return parts, True
                parts.append(RouteStep(step, begin, rank=rank))
            if planned is runs[-1]:
                unfinished = parts
        return unfinished, False

    def _onward(self, runs: list[PlannedRun], begin: int) -> Iterator[tuple[bool, PlannedRun, int]]:
        """Each run that goes on from the unit's head, as it stands or after a reversal."""
        if not self.under:
            yield from ((False, planned, 0) for planned in runs[:1])
            return
        for turn, under in ((False, self.under), (True, self._turned(begin)))[: 1 + self.may_turn]:
            for planned in runs:
                if under[-1] in planned.steps:
                    yield turn, planned, planned.steps.index(under[-1]) + 1

    def _turned(self, begin: int) -> tuple[Step, ...]:
        if self.unit.standing_at == begin - 1:
            return turned(self.unit.motion.under)
        length_m = self.unit.working.visits[begin - 1].comes_as.length_m
        return turned(body(self.network, self.under, length_m))

    def _move(self, parts: list[RouteStep], begin: int, length_m: float) -> None:
        under = self.under if parts[0].step else self._turned(begin)
        steps = tuple(part.step for part in parts if part.step)
        self.under, self.may_turn = body(self.network, under + steps, length_m), True
