"""Why a train waits or is held, in a dispatcher's words."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from rescheduler.dispatch.formulation.couplings import stranded
from rescheduler.dispatch.formulation.jobs import root_of, taking
from rescheduler.dispatch.formulation.operations import Dependency, lapsed
from rescheduler.dispatch.output.obstacles import Obstacle, Obstacles
from rescheduler.dispatch.output.train_plans import runs_of
from rescheduler.dispatch.state.times import seconds, stamp, stamp_or_none
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import Point, TimedRun
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.state.workings import Service
from rescheduler.paths import Action, VisitKind
from rescheduler.paths.kernels.growth import earliest_starts
from rescheduler.paths.steps import section_of
from rescheduler.railway.plan import TrainPlan, Wait
from rescheduler.solver.graph import FOREVER

# A train that waits is kept by something that it needs within this time of starting.
LOOK_AHEAD_S = 600
HOLDS, IS_ON, IS_CLOSED = " holds ", " is reported on ", " is closed"


class Explainer:
    """Explains one solved draft."""

    def __init__(self, traffic: Traffic, dependencies: Sequence[Dependency]) -> None:
        self.traffic = traffic
        self.dependencies = dependencies
        self.tracks = traffic.area.tracks
        self.clock = traffic.area.clock

    @cached_property
    def obstacles(self) -> Obstacles:
        return Obstacles(self.traffic)

    def waits(self, unit: Unit, service: Service) -> Iterator[Wait]:
        """The service's stands beyond those of its timetable."""
        assert unit.planned.trajectory is not None
        runs = runs_of(unit, service)
        first = runs[0].points[0]
        if (
            (Action.DEPART, 0) in unit.planned.trajectory.times
            and service.first == 0
            and not first.standing
        ):
            due = max(unit.start.queued, unit.planned.initial.time if unit.planned.initial else 0)
            if first.arrival > due:
                reason = self._delayed(unit, 0, due, first.arrival, stands=True)
                yield Wait(
                    unit.working.bookings[0].place.id, stamp(due), stamp(first.arrival), reason
                )
        for run in runs:
            for point in run.points[: -1 if unit.planned.trajectory.finished else None]:
                if point.departure == point.arrival:
                    continue
                booked = unit.working.bookings[point.visit - 1].departure if point.standing else 0
                since = max(point.arrival, point.ready, booked or 0)
                if point.departure > since:
                    visit = point.visit - point.standing
                    reason = self._delayed(
                        unit, visit, since, point.departure, stands=point.standing
                    )
                    until = stamp_or_none(point.departure)
                    yield Wait(self._where(unit, run, point), stamp(since), until, reason)

    def held(self, unit: Unit) -> str:
        """What keeps a unit from its end."""
        if unit.held or unit.planned.tree is None:
            return unit.held
        lasting = self.obstacles.lasting
        lasting = [
            o for o in lasting if o.unit is not unit and o.resource not in unit.planned.since
        ]
        closures = [obstacle for obstacle in lasting if obstacle.unit is None]
        for obstacles in (closures, lasting):
            if obstacles and self._cut_off(unit, obstacles):
                for obstacle in list(obstacles):
                    rest = [other for other in obstacles if other is not obstacle]
                    obstacles = rest if self._cut_off(unit, rest) else obstacles
                return " and ".join(self._says(obstacle, FOREVER) for obstacle in obstacles)
        for dependency in self.dependencies:
            if dependency.then.unit is unit and stranded(dependency):
                return f"{dependency.why}, and no track leads its way from that train's platform"
            if (
                dependency.then.unit is unit
                and dependency.needed
                and dependency.first.planned() is None
                and dependency.first.done() is None
                and not lapsed(dependency.first)
            ):
                return f"{dependency.why}, and that train is held"
        return "no way through was found that leaves the other trains theirs"

    def news(self, unit: Unit, service: Service) -> str:
        """The news that the unit is planned anew for, unless it is of another of its services."""
        if not unit.cause:
            return ""
        concerned = [
            unit.working.running(visit + (action is Action.DEPART)).id
            for (action, visit), earliest in unit.schedule.earliest_times.items()
            if earliest.why == unit.cause
        ]
        return unit.cause if service.id in (concerned or [unit.name]) else ""

    def in_the_way(self, unit: Unit, spans: Iterable[tuple[int, int, int]]) -> str:
        """What keeps the unit from the first of some sections, each with a start and an end."""
        for section, since, until in spans:
            for resource in self.tracks.resources[section]:
                for obstacle in self.obstacles.during(unit, resource, since, until):
                    return self._says(obstacle, since)
        return ""

    def refreshed(self, unit: Unit, part: TrainPlan) -> TrainPlan:
        """A part that is kept from an earlier plan, less the reasons that this one makes false.

        Its waits are explained anew. Its changes have been told, so they are dropped.
        """
        waits = part.waits
        if stale := [wait for wait in waits if not self._still_waits(unit, wait)]:
            now = {w.until: w.reason for w in self.waits(unit, unit.working.service(part.id))}
            waits = tuple(
                replace(wait, reason=now.get(wait.until, "")) if wait in stale else wait
                for wait in waits
            )
        reasons = (change.rpartition(": ")[2] for change in part.changes)
        told = all(self._is_true(unit, reason, 0, FOREVER) for reason in reasons)
        if told and waits == part.waits:
            return part
        return replace(part, waits=waits, changes=part.changes if told else ())

    def _still_waits(self, unit: Unit, wait: Wait) -> bool:
        """Whether what its reason names is yet in the unit's way. What is over is left as it is."""
        if wait.until is None:
            return wait.reason == self.held(unit)
        resource, trajectory = self._named(wait.reason), unit.planned.trajectory
        if resource is None or trajectory is None or seconds(wait.until) <= self.traffic.now:
            return True
        since = seconds(wait.since) - self.tracks.lead_s
        taken = (k.since for k in trajectory.locks if k.resource == resource and k.since > since)
        return self._is_true(unit, wait.reason, since, min(taken, default=since))

    def _is_true(self, unit: Unit, reason: str, since: int, until: int) -> bool:
        """Whether a reason that names track is true at some time between two."""
        if (resource := self._named(reason)) is None:
            return True
        train = reason.removesuffix(HOLDS + self.traffic.area.resource_names[resource])
        return any(
            self._says(obstacle, time) == reason
            for obstacle in self.obstacles.during(unit, resource, since, until, train)
            for time in (obstacle.since, obstacle.until - 1)
        )

    def _named(self, reason: str) -> int | None:
        """Stored plans have only the words, so that is what a reason is known by."""
        name = reason.partition(IS_CLOSED)[0].rpartition(HOLDS)[2].rpartition(IS_ON)[2]
        return self.traffic.area.resources_by_name.get(name)

    def _delayed(self, unit: Unit, visit: int, since: int, until: int, *, stands: bool) -> str:
        """Why the unit waits until a time, at a visit where it `stands` or short of one."""
        assert unit.planned.trajectory is not None
        if until >= FOREVER:
            return self.held(unit)
        earliest_times, lead_s = unit.schedule.earliest_times, self.tracks.lead_s
        if (earliest := earliest_times.get((Action.DEPART, visit))) and earliest.time == until:
            return earliest.why
        for dependency in self.dependencies:
            leaves = dependency.then.action in (Action.DEPART, Action.KEEP)
            there = stands == leaves or unit.working.visits[visit].kind is not VisitKind.STOP
            mine = dependency.then.unit is unit and dependency.then.visit == visit and there
            if mine and (dependency.first.planned() or 0) + dependency.gap >= until - lead_s:
                return dependency.why
        window = since - lead_s, until + LOOK_AHEAD_S
        if ahead := self.obstacles.last_freed(unit, *window, within_s=until - since):
            return self._says(ahead, ahead.until - 1)
        earliest = earliest_times.get((Action.ARRIVE, visit)) or earliest
        return earliest.why if earliest else self.news(unit, unit.working.running(visit + stands))

    def _where(self, unit: Unit, run: TimedRun, point: Point) -> str:
        if point.standing:
            return unit.working.bookings[point.visit - 1].place.id
        here = [
            s for s, end in zip(run.steps, run.ends, strict=True) if abs(end - point.distance_m) < 1
        ]
        signals = (
            f"signal {self.tracks.signals[step]}" for step in here if step in self.tracks.signals
        )
        return next(
            signals, self.tracks.names[section_of(run.steps[run.step_at(point.distance_m)])]
        )

    def _says(self, obstacle: Obstacle, time: int) -> str:
        """A train is named by the service that it forms at a time, or when it takes the track."""
        name, unit = self.traffic.area.resource_names[obstacle.resource], obstacle.unit
        if unit is None:
            until = f" until {self.clock(obstacle.until)}" if obstacle.until < FOREVER else ""
            return f"{name}{IS_CLOSED}{until}"
        service, time = unit.working.running(obstacle.visit), max(time, obstacle.since)
        while service.first and time < unit.times.get((Action.ARRIVE, service.first), (0,))[0]:
            service = unit.working.running(service.first)
        return f"{service.id}{IS_ON if unit.stage is Stage.DISPLACED else HOLDS}{name}"

    def _cut_off(self, unit: Unit, obstacles: Sequence[Obstacle]) -> bool:
        """Whether every path of the unit needs something that the obstacles keep."""
        assert unit.planned.tree is not None
        tree = unit.planned.tree
        earliest = np.full(len(tree.marks), -FOREVER)
        earliest[list(taking(tree, self.traffic, (o.resource for o in obstacles)))] = FOREVER
        passed = earliest_starts(tree.graph.nodes, tree.graph.moves, earliest, *root_of(unit))
        ends = list(tree.marks_of(Action.ARRIVE, len(tree.legs) - 1))
        return bool(passed[ends].min(initial=FOREVER) >= FOREVER)
