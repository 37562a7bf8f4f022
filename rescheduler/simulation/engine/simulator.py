"""The simulated railway: trains ask for routes, drive, stop, turn and leave.

Only units that move, or are about to, are stepped. The others sleep until a set time, or until
the unit that they wait for moves on, and time skips ahead while all of them do.
"""

from collections import deque
from dataclasses import dataclass, field
from functools import partial
from math import ceil, inf

from rescheduler.dispatch.state.times import seconds, stamp
from rescheduler.railway.network import Step
from rescheduler.simulation.engine import departures
from rescheduler.simulation.engine.interlocking import Interlocking
from rescheduler.simulation.engine.motion import DriverAdvice, LockedStep
from rescheduler.simulation.engine.policy import Policy
from rescheduler.simulation.engine.routes import OUTSIDE, TOUCHING_M, Route
from rescheduler.simulation.engine.units import NO_WAY, Obstacle, PendingStop, SetRoute, Unit
from rescheduler.simulation.engine.wake_queue import WakeQueue
from rescheduler.simulation.inputs.script import Script
from rescheduler.simulation.inputs.track_spans import TrackSpan
from rescheduler.simulation.inputs.workings import Service, ServiceKey


@dataclass
class Outcome:
    """When each service reached its end, and all that went wrong."""

    ends: dict[ServiceKey, int] = field(default_factory=dict)
    cancelled: set[ServiceKey] = field(default_factory=set)
    held: dict[ServiceKey, str] = field(default_factory=dict)
    missed_connections: int = 0
    faults: list[str] = field(default_factory=list)
    stopped: int = 0
    cleared: dict[TrackSpan, int] = field(default_factory=dict)  # as the interlocking has it


class Observer:
    """Is told of what a look at the track would miss."""

    def arrived(self, unit: Unit, now: int) -> None:
        """The unit has come to a stand at a stop, and has not yet turned or changed service."""

    def left(self, unit: Unit, now: int) -> None:
        """The unit has left the area, or was taken off."""


LEAD_IN_S = 120  # a train that is due at the very start has been approaching before it
RETRY_S = 15  # a unit that is refused a route asks again this often, at least
REMOVAL_S = 300  # a cancelled train stands for this long before it is taken off


class Simulator:
    """Acts out a script under a policy. `now` is the last second that has been simulated."""

    def __init__(
        self, script: Script, policy: Policy, interlocking: Interlocking | None = None
    ) -> None:
        self.script = script
        self.policy = policy
        self.interlocking = interlocking or Interlocking(script.network)
        self.observer = Observer()
        self.outcome = Outcome(cleared=self.interlocking.cleared)
        self.now = self.last_movement = script.start - LEAD_IN_S
        self.units = {w: Unit.of(w, script.perturbations[w]) for w in script.workings}
        self.present: dict[Unit, None] = {}  # on the track, or asking to be
        self.unfinished = {self.units[working] for working in script.measured}
        signalling = script.network.layout.signalling
        self._lead_s = signalling.route_setting_s + signalling.sighting_s
        self._cancel_s = signalling.route_cancel_s
        self._spans = deque(script.spans)
        times = {time for span in script.spans for time in (span.since, span.until) if time < inf}
        times.update(time for span in script.suspensions for time in (span.since, span.until))
        times.update(seconds(change.event.time) for change in script.changes)
        self._changes = deque(sorted(times))
        self.last_change = max(times, default=script.start)  # that a waiting unit may be due for
        cancellations = (
            *((self.now, service) for service in script.unformed),
            *script.cancellations,
        )
        self._cancellations = deque(c for c in cancellations if c[1].working in self.units)
        self._queue = WakeQueue()
        policy.attach(self.interlocking, self.units)
        for unit in self.units.values():
            approaches = unit.appears - self._approach_s(unit)
            self._sleep(unit, max(approaches, unit.working.visits[0].decided))

    @property
    def next_time(self) -> float:
        """The next second in which anything can happen."""
        if self._queue.awake:
            return self.now + 1
        times = (
            self._queue.next_alarm,
            self._changes[0] if self._changes else inf,
            self._cancellations[0][0] if self._cancellations else inf,
            self.interlocking.next_release,
        )
        return max(min(times), self.now + 1)

    def advance(self, until: int) -> None:
        while (time := self.next_time) <= until:
            self.now = int(time)
            self._tick()
        self.now = until

    def wake_all(self) -> None:
        """Something has changed for all: every unit that waits looks again."""
        for unit in self.present:
            self._queue.wake(unit)

    def _tick(self) -> None:
        """The second that ends at `now`: trains move, and then routes are set for the next."""
        for unit in list(self._queue.awake):
            self._drive(unit)
        self._apply_script()
        for unit in self.interlocking.release(self.now):
            self._queue.notify(unit)
        self._queue.wake_due(self.now)
        for unit in sorted(self._queue.awake, key=lambda unit: unit.waiting_since or self.now):
            self._serve(unit)

    def _apply_script(self) -> None:
        while self._spans and self._spans[0].since <= self.now:
            self.interlocking.begin(self._spans.popleft())
        while self._changes and self._changes[0] <= self.now:
            self._changes.popleft()
            self._suspend()
            self.wake_all()
        while self._cancellations and self._cancellations[0][0] <= self.now:
            self._cancel(self._cancellations.popleft()[1])
            self.wake_all()

    def _suspend(self) -> None:
        spans = [span for span in self.script.suspensions if span.service.working in self.units]
        for service, _, _ in spans:
            self.units[service.working].suspended.clear()
        for service, since, until in spans:
            if since <= self.now < until:
                self.units[service.working].suspended[service] = until

    def _cancel(self, service: Service) -> None:
        """A unit ends with the service before. If it is past that, it stops where it can."""
        unit = self.units[service.working]
        if service.key in self.outcome.ends:
            return
        self.outcome.cancelled.add(service.key)
        on_its_way = service.first == 0 or unit.service is service
        unit.last_visit = min(unit.last_visit, -1 if on_its_way else service.first)
        if unit.last_visit < 0:
            self.policy.forget(unit)
            unit.waiting_since = None
            if not unit.begun:
                self._remove(unit)

    def _sleep(self, unit: Unit, until: float, watched: Unit | None = None) -> None:
        self._queue.sleep(unit, max(ceil(until), self.now + 1), watched)

    # Routes.

    def _serve(self, unit: Unit) -> None:
        """Sets the routes that a unit needs, and sends it off or to sleep."""
        if unit not in self.present:
            self._approach(unit)
        if unit.last_visit < 0 and unit.motion.speed == 0:
            self._stand_cancelled(unit)
            return
        if unit.standing_at is not None and not self._take_up_work(unit, unit.standing_at):
            return
        if not (unit.begun or unit.working.enters) and (refusal := self._set_route(unit)):
            self._wait(unit, refusal)
            self._sleep(unit, min(refusal.until, self.now + RETRY_S), refusal.unit)
            return
        cancel_at = self._cancel_unwanted_routes(unit)
        self._turn(unit)
        stop = None
        if unit.standing_at is not None:
            stop = departures.last_wait(unit, unit.standing_at, self.policy)
        ready = stop.until if stop else self.now
        refusal = None
        while not refusal and self._needs_route(unit, ready):
            refusal = self._set_route(unit)
        while unit.clearing and unit.clearing[0][0] <= self.now:
            unit.authority = unit.clearing.popleft()[1]
        self._wait(unit, refusal or (stop if stop and stop.unit else None))
        if unit.motion.speed == 0:
            self._start_or_sleep(unit, ready, refusal, cancel_at)

    def _take_up_work(self, unit: Unit, index: int) -> bool:
        """A unit at a stop takes the name of the service that it forms, once that is known."""
        visit = unit.working.visits[index]
        known = unit.work_known = max(
            unit.work_known, visit.decided, unit.suspended.get(visit.leaving, 0)
        )
        if known > self.now:
            self._wait(unit, Obstacle(f"it has no work yet at {visit.place}", until=known))
            self._sleep(unit, known)
        elif index < unit.last_visit:
            unit.service, unit.motion.kind = visit.leaving, visit.leaves_as
        return known <= self.now

    def _cancel_unwanted_routes(self, unit: Unit) -> float:
        """Takes back the routes ahead of a standing unit, or says when that will be allowed."""
        motion = unit.motion
        if unit.rolling or not motion.head:
            return inf
        ahead = (route for route in unit.set_routes if route.step > motion.head)
        wants = partial(self.policy.wants, unit, now=self.now)
        route = next((route for route in ahead if not wants(motion.track[route.step].step)), None)
        if route is None:
            return inf
        if (allowed := max(route.time, unit.last_moved) + self._cancel_s) > self.now:
            return allowed
        self._free_overlap(unit)
        self.interlocking.free(unit, motion.cut_back(route.step), self.now)
        del unit.set_routes[unit.set_routes.index(route) :]
        unit.stops = deque(stop for stop in unit.stops if stop.step < route.step)
        unit.clearing = deque(entry for entry in unit.clearing if entry[1] <= motion.ends[-1])
        unit.visit, unit.authority = route.visit, min(unit.authority, motion.ends[-1])
        self.policy.route_cancelled(unit)
        return inf

    def _wait(self, unit: Unit, obstacle: Obstacle | None) -> None:
        unit.obstacle = obstacle
        unit.waiting_since = (unit.waiting_since or self.now) if obstacle else None

    def _approach_s(self, unit: Unit) -> int:
        """How long before it appears a unit must be watched, to get its first route in time."""
        first = unit.working.services[0]
        speed = first.train.entry_speed_mps if unit.working.enters else 0
        return self._lead_s + (ceil(speed / first.type.braking_mps2 / 2) + 1 if speed else 0)

    def _approach(self, unit: Unit) -> None:
        """A train that enters at speed is driven up to the boundary, as to a signal."""
        self.present[unit] = None
        motion, first = unit.motion, unit.working.services[0]
        motion.performance = unit.perturbations[0].performance
        if unit.working.enters:
            motion.speed = min(first.train.entry_speed_mps, first.type.max_speed_mps)
            motion.position = -motion.speed * max(unit.appears - self.now, 0)
            unit.rolling = motion.speed > 0

    def _needs_route(self, unit: Unit, ready: float) -> bool:
        ahead_s = self._lead_s + 1 - max(ready - self.now, 0)
        open_ended = unit.visit <= unit.last_visit and not unit.stops
        return open_ended and ahead_s > 0 and unit.motion.nears_end(ahead_s)

    def _set_route(self, unit: Unit) -> Obstacle | None:
        policy = self.policy
        if until := unit.suspended.get(unit.service):
            policy.suspend(unit)
            return Obstacle("it is cancelled", until=until)
        refusal = policy.obstacle(unit, self.now) or departures.wait_for_host(unit, policy)
        route = unit.next_route
        if refusal or route is None or not route.steps:
            return refusal or NO_WAY
        if not (
            refusal := self.interlocking.obstacle(unit, (*route.steps, *route.overlap), self.now)
        ):
            self._take(unit, route)
        return refusal

    def _take(self, unit: Unit, route: Route) -> None:
        motion, first = unit.motion, len(unit.motion.track)
        unit.set_routes.append(SetRoute(self.now, first, unit.visit))
        motion.extend(self.interlocking.lock(unit, route.steps, self.now))
        self._free_overlap(unit)
        unit.overlap = self.interlocking.lock(unit, route.overlap, self.now)
        if barred := self.script.network.barred(unit.service.type) & {
            s.section for s in route.steps
        }:
            time = stamp(self.now).isoformat()
            self.outcome.faults.append(
                f"{unit.name} is sent to {min(barred)} at {time}, which is barred to it"
            )
        if route.leaves:
            motion.extend([LockedStep(OUTSIDE, inf, motion.track[-1].limit_mps)])
        unit.stops.extend(PendingStop(first + index, visit) for index, visit in route.stops)
        unit.taken, unit.visit = unit.taken + 1, route.visit
        placed = not unit.begun and not unit.working.enters
        unit.begun = True
        departures.uncouple(unit, self.policy)
        self.policy.route_set(unit, route)
        self._queue.notify(unit)
        if placed:
            motion.stand(motion.ends[-1] - route.short_m)
            unit.authority = motion.ends[-1]
            self._detect(unit, motion.under)
            self._arrive(unit)
        else:
            unit.clearing.append((self.now + self._lead_s, motion.ends[-1]))

    def _free_overlap(self, unit: Unit) -> None:
        if unit.overlap:
            self.interlocking.free(unit, unit.overlap, self.now)
            unit.overlap = []

    def _turn(self, unit: Unit) -> None:
        route = unit.next_route
        if route and not route.steps and unit.standing_at is not None and not unit.stops:
            motion, kind = unit.motion, unit.motion.kind
            motion.kind = unit.working.visits[unit.standing_at].comes_as
            self.interlocking.free(unit, motion.turn(), self.now)
            motion.kind = kind
            self._free_overlap(unit)
            unit.authority, unit.advice = motion.ends[-1], None
            unit.has_turned = not unit.has_turned
            unit.clearing.clear()
            unit.set_routes.clear()
            unit.taken += 1
            self.policy.route_set(unit, route)

    # Movement.

    def _start_or_sleep(
        self, unit: Unit, ready: float, refusal: Obstacle | None, cancel_at: float
    ) -> None:
        """A unit at rest stays awake only if it will move in the coming second."""
        if unit.standing_at is not None and unit.standing_at >= unit.last_visit:
            if ready <= self.now:
                self._remove(unit)
                return
        elif ready <= self.now and self._stop_at(unit) > unit.motion.position + TOUCHING_M:
            ready = max(self._advice(unit).departure(unit.motion.position), unit.appears)
            if ready <= self.now:
                self._depart(unit)
                return
        times = [ready - self._lead_s] if ready > self.now else []
        times += [unit.clearing[0][0]] if unit.clearing else []
        times += [refusal.until] if refusal else []
        if unit.obstacle or not times:
            times.append(self.now + RETRY_S)
        self._sleep(unit, min(*times, cancel_at), unit.obstacle.unit if unit.obstacle else None)

    def _depart(self, unit: Unit) -> None:
        unit.rolling = True
        if (index := unit.standing_at) is not None:
            missed = departures.missed_connections(unit, index, self.now, self.policy)
            self.outcome.missed_connections += missed
            unit.motion.performance = unit.perturbations[index].performance
            unit.standing_at, unit.has_turned, unit.advice = None, False, None

    def _stop_at(self, unit: Unit) -> float:
        stop = unit.motion.ends[unit.stops[0].step] if unit.stops else inf
        return min(stop, unit.authority)

    def _advice(self, unit: Unit) -> DriverAdvice:
        if unit.advice is None:
            unit.advice = self.policy.advice(unit)
        return unit.advice

    def _drive(self, unit: Unit) -> None:
        motion = unit.motion
        if not unit.rolling:
            return
        stop_at = self._stop_at(unit)
        if motion.position < -motion.speed:
            motion.drive(stop_at, unit.service.train.entry_speed_mps)
        else:
            motion.drive(stop_at, self._advice(unit).cruise_mps(motion.position, self.now - 1))
        unit.rolling = motion.speed > 0
        self.last_movement = unit.last_moved = self.now
        arrived = motion.speed == 0 and unit.stops and stop_at == motion.ends[unit.stops[0].step]
        if entered := motion.move_head(unit.stops[0].step if arrived else 0):
            self._detect(unit, entered)
        if cleared := motion.move_tail():
            self.interlocking.free(unit, cleared, self.now)
        if unit.overlap and not unit.rolling:
            on_last_route = motion.head >= unit.set_routes[-1].step
            if (arrived and on_last_route) or motion.position > motion.ends[-1] - TOUCHING_M:
                self._free_overlap(unit)
        if arrived:
            self._arrive(unit)
        elif motion.tail and motion.track[motion.tail].step is OUTSIDE:
            self._remove(unit)

    def _detect(self, unit: Unit, entered: list[Step]) -> None:
        for step in entered:
            if step is OUTSIDE:
                self._end(unit.service)
            elif other := self.interlocking.enter(unit, step.section):
                self.outcome.faults.append(
                    f"double occupation at {stamp(self.now).isoformat()}: "
                    f"{unit.name} ran into {step.section}, where {other.name} is"
                )

    def _arrive(self, unit: Unit) -> None:
        index = unit.standing_at = unit.stops.popleft().visit
        visit = unit.working.visits[index]
        unit.arrivals[index] = self.now
        self.observer.arrived(unit, self.now)
        if index == visit.arriving.last:
            self._end(visit.arriving)
        self._queue.notify(unit)

    def _end(self, service: Service) -> None:
        if service.key not in self.outcome.cancelled:
            self.outcome.ends[service.key] = self.now

    def _stand_cancelled(self, unit: Unit) -> None:
        """A cancelled unit keeps the track that it stands on, until it is taken off."""
        unit.waiting_since = unit.waiting_since or self.now
        unit.obstacle = Obstacle("it is cancelled", until=unit.waiting_since + REMOVAL_S)
        if unit.obstacle.until <= self.now:
            self._remove(unit)
        else:
            self._sleep(unit, unit.obstacle.until)

    def _remove(self, unit: Unit) -> None:
        unit.gone = True
        self._free_overlap(unit)
        self.interlocking.free(unit, unit.motion.locked, self.now)
        self.policy.forget(unit)
        self._queue.awake.pop(unit, None)
        self.present.pop(unit, None)
        self.unfinished.discard(unit)
        self._queue.notify(unit)
        if unit.begun:
            self.observer.left(unit, self.now)
        unit.routes, unit.advice = (), None
        unit.motion.clear()
        unit.set_routes.clear()
