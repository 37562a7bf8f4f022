"""Trains that follow the newest plan: its routes, its order on each section, and its advice."""

from collections.abc import Iterator
from itertools import accumulate
from math import inf
from typing import NamedTuple

from rescheduler.railway.network import Network, Step
from rescheduler.railway.plan import Plan, Run, TrainPlan
from rescheduler.simulation.engine.advice import Advice, Advised
from rescheduler.simulation.engine.control import Control, Queues
from rescheduler.simulation.engine.interlocking import Interlocking
from rescheduler.simulation.engine.routes import Hop, Pace, body, cut, turned
from rescheduler.simulation.engine.units import NO_WAY, Obstacle, Unit
from rescheduler.simulation.script.workings import Duty, Feeder, Key, Point, Service, seconds

NEAR_M = 0.5


class Course(NamedTuple):
    """A plan's run, on the track: where each step ends, and when it is to be locked."""

    run: Run
    steps: list[Step]
    ends: list[float]
    ranks: list[int]


def courses(network: Network, train: TrainPlan) -> list[Course]:
    laid = []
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
        laid.append(Course(run, steps, ends, ranks[1:]))
    return laid


def platform(network: Network, train: TrainPlan, point: Point, index: int) -> set[str]:
    """The sections of the track by which a plan has a train arrive at its duty's point `index`."""
    name = train.calls[index - point.arriving.first].platform
    return {track.section for track in network.places[point.place].tracks if track.id == name}


class Follower(Control):
    """A route is set when the train needs it, it is the train's turn, and the plan's time has come.

    A train that the plan has on other track than is locked for it gets no more routes, until its
    reports have brought a plan that fits.
    """

    def __init__(self) -> None:
        self._trains: dict[Key, TrainPlan] = {}
        self._courses: dict[Key, list[Course]] = {}
        self._broken: set[tuple[Key, str]] = set()

    def take_charge(self, interlocking: Interlocking, units: dict[Duty, Unit]) -> None:
        super().take_charge(interlocking, units)
        self._queues = Queues(interlocking.fouled)
        self._units = {
            service.key: unit for duty, unit in units.items() for service in duty.services
        }

    def follow(self, plan: Plan) -> None:
        trains = {Key(train.id, train.date): train for train in plan.trains}
        changed = [key for key in self._trains if key not in trains]
        changed += [
            key for key, train in trains.items() if not _alike(train, self._trains.get(key))
        ]
        self._trains = trains
        self._broken = {(Key(c.train, c.date), c.feeder) for c in plan.broken_connections}
        for key in changed:
            self._courses.pop(key, None)
        for unit in dict.fromkeys(self._units[key] for key in changed if key in self._units):
            if not unit.gone and unit.last_point >= 0:
                unit.hops, unit.taken, unit.advice = _Reading(self, unit).hops(), 0, None
                self._queues.join(unit, unit.hops)

    def planned(self, service: Service) -> tuple[TrainPlan | None, list[Course]]:
        train = self._trains.get(service.key)
        if train and service.key not in self._courses:
            self._courses[service.key] = courses(self.interlocking.network, train)
        return train, self._courses.get(service.key, [])

    def obstacle(self, unit: Unit, now: int) -> Obstacle | None:
        hop = unit.next_hop
        if hop is None:
            return NO_WAY
        if hop.rank > now:
            return Obstacle("the plan sets its route later", until=hop.rank)
        return self._queues.obstacle(unit, hop)

    def took(self, unit: Unit, hop: Hop) -> None:
        self._queues.served(unit, hop)
        unit.advice = unit.advice or None

    def forget(self, unit: Unit) -> None:
        self._queues.leave(unit)

    def advice(self, unit: Unit) -> Advice:
        motion = unit.motion
        index = min(max(motion.head, 1), len(motion.track) - 1)
        for course in self.planned(unit.service)[1]:
            if motion.track[index].step in course.steps:
                shift = (
                    motion.ends[index] - course.ends[course.steps.index(motion.track[index].step)]
                )
                return Advice(
                    Advised(
                        point.distance_m + shift,
                        point.arrival.timestamp(),
                        (point.departure or point.arrival).timestamp(),
                        point.cruise_mps,
                    )
                    for point in course.run.points
                )
        return Advice()

    def couples(self, guest: Unit, index: int) -> bool:
        """A plan that has given it up has the guest lock a platform of its own."""
        point = guest.duty.points[index]
        train = self._trains.get(point.arriving.key)
        if train is None:
            return True
        own = platform(self.interlocking.network, train, point, index)
        return not any(lock.section in own for lock in train.locks)

    def patience_s(self, unit: Unit, feeder: Feeder) -> float:
        return 0 if (unit.service.key, feeder.service.key.id) in self._broken else inf


def _alike(train: TrainPlan, other: TrainPlan | None) -> bool:
    return train is other or (
        other is not None and (train.locks, train.runs) == (other.locks, other.runs)
    )


class _Reading:
    """Reads a unit's hops from its plan, from the end of its locked track, one stop at a time."""

    def __init__(self, follower: Follower, unit: Unit) -> None:
        self.follower = follower
        self.network = follower.interlocking.network
        self.unit = unit
        self.under = tuple(unit.locked_steps)
        self.may_turn = unit.standing_at is not None or bool(unit.halts)
        self.leaves = False

    def hops(self) -> list[Hop]:
        first = [] if self.unit.begun or self.unit.duty.enters else self._placing()
        if not self.under and not self.unit.duty.enters:
            return []
        paces = list(self._paces())
        return first + cut(self.network, paces, leaves=self.leaves)

    def _placing(self) -> list[Hop]:
        for course in self.follower.planned(self.unit.service)[1][:1]:
            head_m = course.run.points[0].distance_m
            head = next((i for i, end in enumerate(course.ends) if end > head_m - NEAR_M), 0)
            self.under, self.may_turn = tuple(course.steps[: head + 1]), True
            short_m = max(course.ends[head] - head_m, 0)
            return [Hop(self.under, 1, ((head, 0),), rank=course.ranks[head], short_m=short_m)]
        return []

    def _paces(self) -> Iterator[Pace]:
        points = self.unit.duty.points
        begin = max(self.unit.point, 1)
        for index in range(begin, self.unit.last_point + 1):
            if points[index].stop or index == len(points) - 1:
                paces, arrives = self._leg(begin, index)
                yield from paces
                if not arrives:
                    return
                begin, self.leaves = index + 1, not points[index].stop

    def _leg(self, begin: int, index: int) -> tuple[list[Pace], bool]:
        """The paces to the stop or exit `index`, or as far as the plan goes; and if it arrives."""
        point = self.unit.duty.points[index]
        train, laid = self.follower.planned(point.arriving)
        if train is None:
            return [], False
        goals = platform(self.network, train, point, index)
        unfinished: list[Pace] = []
        for turn, course, first in self._onward(laid, begin):
            paces = [Pace(None, begin)] if turn else []
            for step, rank in zip(course.steps[first:], course.ranks[first:], strict=True):
                if step.section in goals and (point.stop or not self.network.linked(step)):
                    paces.append(Pace(step, index + 1, point.stop, rank))
                    self._move(paces, begin, point.arriving.type.length_m)
                    return paces, True
                paces.append(Pace(step, begin, rank=rank))
            if course is laid[-1]:
                unfinished = paces
        return unfinished, False

    def _onward(self, laid: list[Course], begin: int) -> Iterator[tuple[bool, Course, int]]:
        """Each course that goes on from the unit's head, as it stands or after a reversal."""
        if not self.under:
            yield from ((False, course, 0) for course in laid[:1])
            return
        for turn, under in ((False, self.under), (True, self._turned(begin)))[: 1 + self.may_turn]:
            for course in laid:
                if under[-1] in course.steps:
                    yield turn, course, course.steps.index(under[-1]) + 1

    def _turned(self, begin: int) -> tuple[Step, ...]:
        if self.unit.standing_at == begin - 1:
            return turned(self.unit.motion.under)
        length_m = self.unit.duty.points[begin - 1].arriving.type.length_m
        return turned(body(self.network, self.under, length_m))

    def _move(self, paces: list[Pace], begin: int, length_m: float) -> None:
        under = self.under if paces[0].step else self._turned(begin)
        steps = tuple(pace.step for pace in paces if pace.step)
        self.under, self.may_turn = body(self.network, under + steps, length_m), True
