"""All disturbances of a span of time, fixed before any train moves.

The dispatcher and both baselines are run against one script, so they meet the same disturbances.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.dispatch.state.times import seconds, stamp
from rescheduler.railway.errors import EventError, unknown
from rescheduler.railway.events import (
    Delay,
    Event,
    HandOver,
    StopReinstated,
    StopSkipped,
    TrainAdded,
    TrainCancelled,
    TrainEvent,
    TrainLeft,
    TrainReinstated,
)
from rescheduler.railway.network import Network
from rescheduler.railway.scenario import Scenario
from rescheduler.simulation.inputs import draws, workings
from rescheduler.simulation.inputs.alterations import Alteration, AlteredRuns, WorkChange
from rescheduler.simulation.inputs.draws import Perturbation
from rescheduler.simulation.inputs.track_spans import TrackEvent, TrackSpan, track_spans
from rescheduler.simulation.inputs.workings import Runs, Service, ServiceKey, Working

# Trains keep coming for this long after the end, so that the last measured ones meet traffic.
RUN_ON_S = 7200
# A drawn entry delay is reported this long before the train is due.
NOTICE_S = 300


class Suspension(NamedTuple):
    """The time from a service's cancellation to its reinstatement."""

    service: Service
    since: int
    until: int


@dataclass(frozen=True)
class Script:
    """`events` are what the feed will announce. Workings due before `end` are measured.

    The workings are as all `changes` leave them. `unformed` services have lost their stock.
    """

    scenario: Scenario
    network: Network
    start: int
    end: int
    workings: list[Working]
    perturbations: dict[Working, list[Perturbation]]
    events: list[Event] = field(default_factory=list)
    spans: list[TrackSpan] = field(default_factory=list)
    cancellations: list[tuple[int, Service]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    added: list[Working] = field(default_factory=list)
    suspensions: list[Suspension] = field(default_factory=list)
    changes: list[WorkChange] = field(default_factory=list)
    unformed: list[Service] = field(default_factory=list)
    booked: Runs = field(default_factory=dict)  # the runs that `changes` concern, as they were

    @property
    def cancelled(self) -> set[ServiceKey]:
        return {service.key for service in (*self.unformed, *(s for _, s in self.cancellations))}

    @property
    def measured(self) -> list[Working]:
        return [working for working in self.workings if working.start < self.end]

    def undisturbed(self) -> "Script":
        """The same trains, with nothing going wrong."""
        nominal = {working: draws.unperturbed(working) for working in self.workings}
        same = self.scenario, self.network, self.start, self.end, self.workings
        return Script(*same, nominal, unformed=self.unformed)


def not_simulated(event: Event, error: EventError) -> str:
    return f"{event.__struct_config__.tag} at {event.time.isoformat()} is not simulated: {error}"


def starting_at(scenario: Scenario, start: datetime) -> Scenario:
    local = start.astimezone(scenario.zone).replace(tzinfo=None, microsecond=0)
    return replace(scenario, layout=replace(scenario.layout, start=local))


def build_script(
    scenario: Scenario,
    duration_s: int,
    events: Iterable[Event] = (),
    *,
    seed: int | None = None,
    entry_delays: bool = False,
    unannounced: bool = False,
) -> Script:
    """A script from the scenario's start. A seed adds imperfect driving and overstays to `events`.

    An event that cannot be acted out is still announced, and leaves a warning. If
    `unannounced`, the feed says nothing of a delay that a unit has when it enters or starts.
    """
    events = sorted(events, key=lambda event: event.time)
    builder = _ScriptBuilder(scenario, duration_s, events, unannounced)
    if seed is not None:
        builder.draw(seed, entry_delays)
    return builder.finish()


class _ScriptBuilder:
    def __init__(
        self, scenario: Scenario, duration_s: int, events: list[Event], unannounced: bool
    ) -> None:
        start = seconds(scenario.start)
        self.script = Script(scenario, Network(scenario.layout), start, start + duration_s, [], {})
        self.events, self.unannounced = events, unannounced
        self.runs: dict[str, list[Service]] = {}
        self.added: dict[ServiceKey, int] = {}
        self.track_events: list[TrackEvent] = []
        self.unformed: dict[ServiceKey, str] = {}
        self.called_off: set[Service] = set()  # by name, and not only with another
        for working in self._workings():
            if start <= working.start < self.script.end + RUN_ON_S or self._is_added(working):
                self.script.workings.append(working)
                self.script.perturbations[working] = draws.unperturbed(working)
            elif working.start < start:
                self._announce_gone(working)
            for service in working.services:
                for name in {service.key.id, service.train.number}:
                    self.runs.setdefault(name, []).append(service)
        self._note_changes()

    def _workings(self) -> list[Working]:
        script, zone = self.script, self.script.scenario.zone
        runs = workings.timetabled(
            script.scenario.trains, zone, script.start, script.end + RUN_ON_S
        )
        for event in self.events:
            if isinstance(event, TrainAdded):
                try:
                    key, runs[key] = workings.added_train(event, runs, script.network, zone)
                    self.added[key] = seconds(event.time)
                except EventError as error:
                    self._warn(event, error)
        altered = AlteredRuns(runs, zone)
        for event in self.events:
            if isinstance(event, Alteration):
                try:
                    script.changes.extend(altered.apply(event))
                except EventError as error:
                    self._warn(event, error)
        self.unformed = altered.unformed
        script.booked.update((c.key, runs[c.key]) for c in script.changes if c.key in runs)
        return workings.build_workings(altered.runs, script.network, zone)

    def _note_changes(self) -> None:
        services = {s.key: s for working in self.script.workings for s in working.services}
        for change in self.script.changes:
            service = services.get(change.key)
            if service and (index := change.visit(service)) is not None:
                service.working.visits[index].decided = seconds(change.event.time) + 1
        for key, why in self.unformed.items():
            if service := services.get(key):
                self.script.unformed.extend(self._dependants(service))
                self.script.warnings.append(f"{key.id} does not run: {why}")

    def _dependants(self, service: Service) -> list[Service]:
        return [s for s in _dependants(service) if s.working in self.script.perturbations]

    def _is_added(self, working: Working) -> bool:
        return working.services[0].key in self.added

    def _announce_gone(self, working: Working) -> None:
        """The track is empty at the start: a unit that would be on it is announced as gone."""
        start = self.script.start
        if working.end + NOTICE_S >= start:
            self.script.events.extend(
                TrainLeft(time=stamp(start), train=service.key.id, date=service.key.date)
                for service in working.services
            )

    def draw(self, seed: int, entry_delays: bool) -> None:
        disturbances = self.script.scenario.layout.disturbances
        for working in self.script.workings:
            self.script.perturbations[working] = draws.perturbations(working, disturbances, seed)
            if entry_delays and not working.visits[0].host and not self._is_added(working):
                self.events += self._entry_delay(working, seed)
        self.events.sort(key=lambda event: event.time)

    def _entry_delay(self, working: Working, seed: int) -> Iterator[Delay]:
        if delay_s := draws.entry_delay(working, self.script.scenario.layout.disturbances, seed):
            name, day = working.services[0].key
            time = stamp(max(working.start - NOTICE_S, self.script.start))
            yield Delay(time=time, train=name, date=day, delay_s=delay_s)

    def finish(self) -> Script:
        for event in self.events:
            try:
                self.script.events.extend(self._apply(event))
            except EventError as error:
                self._warn(event, error)
                self.script.events.append(event)
        self.script.spans.extend(track_spans(self.track_events))
        self.script.added.extend(filter(self._is_added, self.script.workings))
        for working in self.script.added:
            drawn, known = self.script.perturbations[working], self.added[working.services[0].key]
            drawn[0] = drawn[0]._replace(not_before=max(drawn[0].not_before, known))
        self.script.events.sort(key=lambda event: event.time)
        return self.script

    def _warn(self, event: Event, error: EventError) -> None:
        self.script.warnings.append(not_simulated(event, error))

    def _apply(self, event: Event) -> list[Event]:
        """Writes an event into the script, and gives what the feed says of it."""
        if isinstance(event, TrackEvent):
            if event.section not in self.script.network.sections:
                raise EventError(unknown("section", event.section, self.script.network.sections))
            self.track_events.append(event)
        elif isinstance(event, Delay):
            service = self._service(event)
            return [self._forecast(event, service)] if event.calls else self._delay(event, service)
        elif isinstance(event, TrainCancelled | TrainLeft):
            return self._cancel(event, self._service(event))
        elif isinstance(event, StopSkipped):
            self._skip(event, self._service(event))
        elif isinstance(event, TrainReinstated):
            return self._reinstate(event, self._service(event))
        elif isinstance(event, StopReinstated):
            self._restore_stop(event, self._service(event))
        elif isinstance(event, HandOver):
            raise EventError("only the dispatcher heeds it; `soak --with` simulates a neighbour")
        return [event]

    def _service(self, event: TrainEvent) -> Service:
        runs = [run for run in self.runs.get(event.train, ()) if event.date in (None, run.key.date)]
        if not runs:
            raise EventError(unknown("train", event.train, self.runs))
        time = seconds(event.time)
        service = min(runs, key=lambda run: abs((run.working.visits[run.first].due or 0) - time))
        if service.working not in self.script.perturbations:
            raise EventError(f"{event.train} runs outside the simulated time")
        return service

    def _delay(self, event: Delay, service: Service) -> list[Event]:
        """Holds the train at the first entry or stop that it would leave after the report."""
        perturbations, delay_s = self.script.perturbations[service.working], round(event.delay_s)
        for index in range(service.first, service.last):
            visit = service.working.visits[index]
            if visit.due is None or not (visit.stop or index == 0):
                continue
            late = visit.due + delay_s
            if event.place == visit.place or (not event.place and late >= seconds(event.time)):
                perturbations[index] = perturbations[index]._replace(not_before=late)
                if self.unannounced and index == 0:
                    return []
                # The cause comes before the report, but the feed tells before the train is due.
                time = min(event.time, stamp(max(visit.due, self.script.start)))
                return [replace(event, time=time, date=service.key.date, place=visit.place)]
        raise EventError(f"{event.train} has no entry or timed stop left at which to lose the time")

    def _forecast(self, event: Delay, service: Service) -> Delay:
        """Holds the train at its entry and at each stop for as long as a whole forecast says."""
        perturbations = self.script.perturbations[service.working]
        visits = service.working.visits
        onward, held = iter(range(service.first, service.last)), {}
        for call in event.calls:
            index = next((n for n in onward if visits[n].place == call.place), None)
            if index is not None and call.delay_s is not None:
                held[index] = call.delay_s
        carried_s: float | None = event.delay_s
        for index in range(service.first, service.last):
            due = visits[index].due
            late_s = held.get(index, carried_s)
            if due is None or not (visits[index].stop or index == 0):
                continue
            if due + (late_s or 0) >= seconds(event.time):
                late, carried_s = due + round(late_s or 0), None
                perturbations[index] = perturbations[index]._replace(not_before=late)
        return replace(event, date=service.key.date)

    def _cancel(self, event: TrainEvent, service: Service) -> list[Event]:
        """What the unit would have gone on to do, or brought along, is cancelled with it."""
        time = seconds(event.time)
        announced: list[Event] = []
        self.called_off.add(service)
        for cancelled in self._dependants(service):
            self.script.cancellations.append((time, cancelled))
            name, day = cancelled.key
            event_id = event.id if cancelled is service else None
            announced.append(TrainCancelled(time=event.time, id=event_id, train=name, date=day))
        return announced

    def _reinstate(self, event: TrainReinstated, service: Service) -> list[Event]:
        """What was cancelled only with it is reinstated with it."""
        self.called_off.discard(service)
        still = {other for named in self.called_off for other in _dependants(named)}
        if service in still:
            raise EventError(f"the train that brings the stock of {event.train} is still cancelled")
        back = [other for other in self._dependants(service) if other not in still]
        cancellations = self.script.cancellations
        self.script.suspensions.extend(
            Suspension(other, since, seconds(event.time))
            for since, other in cancellations
            if other in back
        )
        cancellations[:] = [(since, other) for since, other in cancellations if other not in back]
        others = (other.key for other in back if other is not service)
        return [
            replace(event, date=service.key.date),
            *(TrainReinstated(time=event.time, train=name, date=day) for name, day in others),
        ]

    def _restore_stop(self, event: StopReinstated, service: Service) -> None:
        for index, call in enumerate(service.train.calls, start=service.first):
            visit = service.working.visits[index]
            if visit.place == event.place and call.stop and not visit.stop:
                visit.stop = True
                self.script.changes.append(WorkChange(event, service.key, event.place))

    def _skip(self, event: StopSkipped, service: Service) -> None:
        for visit in service.working.visits[service.first + 1 : service.last]:
            early = visit.due is None or event.time + timedelta(minutes=1) < stamp(visit.due)
            if visit.place == event.place and early and not (visit.reverse or visit.guests):
                visit.stop = False
                return
        raise EventError(f"{event.train} has no stop at {event.place} that it can still skip")


def _dependants(service: Service) -> Iterator[Service]:
    working = service.working
    yield from working.services[working.services.index(service) :]
    for visit in working.visits[service.first + 1 :]:
        for guest in visit.guests:
            if guest.visit == 0:
                yield from _dependants(guest.working.services[0])
