"""Why a train waits, is held, or has a new plan, in a dispatcher's words."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from rescheduler.dispatch.formulation.dependencies import Dependency
from rescheduler.dispatch.formulation.jobs import root_of, taking
from rescheduler.dispatch.output.obstacles import Obstacle, Obstacles
from rescheduler.dispatch.output.train_plans import runs_of
from rescheduler.dispatch.state.times import seconds, seconds_or_never, span, stamp, stamp_or_none
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import Point, TimedRun
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service
from rescheduler.paths import Action, VisitKind
from rescheduler.paths.kernels.growth import earliest_starts
from rescheduler.paths.steps import section_of
from rescheduler.railway.plan import Lock, TrainPlan, Wait
from rescheduler.solver.graph import FOREVER

# A train that waits is kept by something that it needs within this time of starting.
LOOK_AHEAD_S = 600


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
                return " and ".join(self._says(obstacle) for obstacle in obstacles)
        for dependency in self.dependencies:
            if (
                dependency.then.unit is unit
                and dependency.needed
                and dependency.first.planned() is None
            ):
                return f"{dependency.why}, and that train is held"
        return "no way through was found that leaves the other trains theirs"

    def changes(self, unit: Unit, old: TrainPlan | None, new: TrainPlan) -> tuple[str, ...]:
        """How a part differs from the one published before, or a first one from the timetable."""
        tolerance_s = self.traffic.area.settings.tolerance_s
        changes = list(self._platforms(unit, old, new))
        if old and not changes and _sections(old) != _sections(new):
            changes += self._route(unit, old, new)
        known = {wait.at: wait for wait in old.waits} if old else {}
        for wait in new.waits:
            until, before = seconds_or_never(wait.until), known.get(wait.at)
            same = before and abs(seconds_or_never(before.until) - until) <= tolerance_s
            if not same and until - seconds(wait.since) > tolerance_s and until > self.traffic.now:
                time = self.clock(until) if wait.until else "further notice"
                changes.append(_because(f"{new.id} waits at {wait.at} until {time}", wait.reason))
        late_s, end = old.delay_s if old else 0, new.calls[-1]
        if end.arrival and abs(new.delay_s - late_s) > tolerance_s:
            now, was = (f"{span(s)} late" if s else "on time" for s in (new.delay_s, late_s))
            why = unit.cause or (self._cause(unit, old, new) if new.delay_s > late_s else "")
            changes.append(_because(f"{new.id} reaches {end.place} {now}, not {was}", why))
        elif end.arrival and old and not old.calls[-1].arrival:
            changes.append(f"{new.id} can run on to {end.place}")
        return tuple(changes)

    def _platforms(self, unit: Unit, old: TrainPlan | None, new: TrainPlan) -> Iterator[str]:
        for index, call in enumerate(new.calls):
            was = (old.calls[index].platform if old else None) or call.planned_platform
            time = call.arrival or call.departure
            if not (time and was and call.platform) or was == call.platform:
                continue
            tracks = self.tracks.network.places[call.place].tracks
            sections = [self.tracks.numbers[track.section] for track in tracks if track.id == was]
            taken = next(track.section for track in tracks if track.id == call.platform)
            stay = next((lock for lock in new.locks if lock.section == taken), None)
            since = seconds(stay.since if stay else time)
            until = seconds_or_never(stay.until) if stay else since + 1
            why = self._in_the_way(unit, ((section, since, until) for section in sections))
            why = self._pinned(new) or why or (self._cause(unit, old, new) if old else "")
            word = "platform" if call.stop else "track"
            yield _because(
                f"{new.id} takes {word} {call.platform} at {call.place}, not {was}",
                why or unit.cause,
            )

    def _route(self, unit: Unit, old: TrainPlan, new: TrainPlan) -> Iterator[str]:
        dropped, taken = self._only(old, new), self._only(new, old)
        if dropped and taken:
            said = f"{new.id} runs by {taken[0].section}, not {dropped[0].section}"
            yield _because(said, self._pinned(new) or self._cause(unit, old, new) or unit.cause)

    def _only(self, part: TrainPlan, other: TrainPlan) -> list[Lock]:
        """The coming locks of one part on sections that the other does not use."""
        theirs = {lock.section for lock in other.locks}
        own = (lock for lock in part.locks if lock.section not in theirs)
        return [lock for lock in own if seconds_or_never(lock.until) > self.traffic.moment]

    def _cause(self, unit: Unit, old: TrainPlan | None, new: TrainPlan) -> str:
        """What now stands in the way of the old plan, or else what the new one waits for."""
        locks = (
            lock for lock in (old.locks if old else ()) if seconds(lock.since) >= self.traffic.now
        )
        spans = (
            (self.tracks.numbers[lock.section], seconds(lock.since), seconds_or_never(lock.until))
            for lock in locks
        )
        slowed = (
            f"{lock.section} is restricted to {restriction.limit_mps:g} m/s"
            for lock in new.locks
            if (restriction := self.traffic.restrictions.get(self.tracks.numbers[lock.section]))
        )
        waits = (wait.reason for wait in new.waits if wait.reason)
        return self._in_the_way(unit, spans) or next(waits, "") or next(slowed, "")

    def _pinned(self, part: TrainPlan) -> str:
        pins = (p for p in self.traffic.facts.standing_pins() if p.platform or p.via)
        return next((f"pin {p.pin}" for p in pins if (p.train, p.date) == (part.id, part.date)), "")

    def _in_the_way(self, unit: Unit, spans: Iterable[tuple[int, int, int]]) -> str:
        resources = self.tracks.resources
        needed = ((r, since, until) for section, since, until in spans for r in resources[section])
        obstacle = self.obstacles.first_in_way(unit, needed)
        return self._says(obstacle) if obstacle else ""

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
        if ahead := self.obstacles.last_freed(unit, since - lead_s, until + LOOK_AHEAD_S):
            return self._says(ahead)
        earliest = earliest_times.get((Action.ARRIVE, visit)) or earliest
        return earliest.why if earliest else unit.cause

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

    def _says(self, obstacle: Obstacle) -> str:
        name = self.tracks.resource_names[obstacle.resource]
        until = f" until {self.clock(obstacle.until)}" if obstacle.until < FOREVER else ""
        if obstacle.unit is None:
            return f"{name} is closed{until}"
        return f"{obstacle.unit.working.running(obstacle.visit).id} holds {name}{until}"

    def _cut_off(self, unit: Unit, obstacles: Sequence[Obstacle]) -> bool:
        """Whether every path of the unit needs something that the obstacles keep."""
        assert unit.planned.tree is not None
        tree = unit.planned.tree
        earliest = np.full(len(tree.marks), -FOREVER)
        earliest[list(taking(tree, self.traffic, (o.resource for o in obstacles)))] = FOREVER
        passed = earliest_starts(tree.graph.nodes, tree.graph.moves, earliest, *root_of(unit))
        ends = list(tree.marks_of(Action.ARRIVE, len(tree.legs) - 1))
        return bool(passed[ends].min(initial=FOREVER) >= FOREVER)


def _sections(part: TrainPlan) -> list[tuple[str, ...]]:
    return [run.sections for run in part.runs]


def _because(said: str, why: str) -> str:
    return f"{said}: {why}" if why else said
