"""All that will befall the railway in a span of time, fixed before any train moves.

The dispatcher and both baselines are run against one script, so they meet the same disturbances.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from msgspec.structs import replace

from rescheduler.railway.errors import EventError, unknown
from rescheduler.railway.events import (
    Delay,
    Event,
    SectionClosed,
    SectionReopened,
    SpeedRestriction,
    StopSkipped,
    TrainAdded,
    TrainCancelled,
    TrainEvent,
    TrainLeft,
)
from rescheduler.railway.network import Network
from rescheduler.railway.scenario import Scenario
from rescheduler.simulation.script import draws
from rescheduler.simulation.script.added_trains import extra_train
from rescheduler.simulation.script.draws import Luck
from rescheduler.simulation.script.workings import (
    Duty,
    Key,
    Service,
    chain,
    moment,
    seconds,
    timetabled,
)

# Trains keep coming for this long after the end, so that the last measured ones meet traffic.
RUN_ON_S = 7200
# A drawn entry delay is reported this long before the train is due.
NOTICE_S = 300

TrackEvent = SectionClosed | SectionReopened | SpeedRestriction


@dataclass(frozen=True)
class Script:
    """`events` are what the feed will announce, in order. Duties due before `end` are measured."""

    scenario: Scenario
    network: Network
    start: int
    end: int
    duties: list[Duty]
    luck: dict[Duty, list[Luck]]
    events: list[Event] = field(default_factory=list)
    changes: list[TrackEvent] = field(default_factory=list)
    cancellations: list[tuple[int, Service]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def measured(self) -> list[Duty]:
        return [duty for duty in self.duties if duty.start < self.end]

    def undisturbed(self) -> "Script":
        """The same trains, with nothing going wrong."""
        luck = {duty: draws.no_luck(duty) for duty in self.duties}
        return Script(self.scenario, self.network, self.start, self.end, self.duties, luck)


def starting_at(scenario: Scenario, start: datetime) -> Scenario:
    local = start.astimezone(scenario.zone).replace(tzinfo=None, microsecond=0)
    return replace(scenario, layout=replace(scenario.layout, start=local))


def write_script(
    scenario: Scenario,
    duration_s: int,
    events: Iterable[Event] = (),
    *,
    seed: int | None = None,
    entry_delays: bool = False,
) -> Script:
    """A script from the scenario's start. A seed adds imperfect driving and overstays to `events`.

    An event that cannot be acted out is still announced, and leaves a warning.
    """
    writer = _Writer(scenario, duration_s, sorted(events, key=lambda event: event.time))
    if seed is not None:
        writer.draw(seed, entry_delays)
    return writer.finish()


class _Writer:
    def __init__(self, scenario: Scenario, duration_s: int, events: list[Event]) -> None:
        start = seconds(scenario.start)
        self.script = Script(scenario, Network(scenario.layout), start, start + duration_s, [], {})
        self.events = events
        self.runs: dict[str, list[Service]] = {}
        self.added: dict[Key, int] = {}
        for duty in self._duties():
            if start <= duty.start < self.script.end + RUN_ON_S or self._is_added(duty):
                self.script.duties.append(duty)
                self.script.luck[duty] = draws.no_luck(duty)
            elif duty.start < start:
                self._write_off(duty)
            for service in duty.services:
                self.runs.setdefault(service.key.id, []).append(service)

    def _duties(self) -> list[Duty]:
        script = self.script
        zone = script.scenario.zone
        runs = timetabled(script.scenario.trains, zone, script.start, script.end + RUN_ON_S)
        for event in self.events:
            if isinstance(event, TrainAdded):
                try:
                    key, runs[key] = extra_train(event, runs, script.network, zone)
                    self.added[key] = seconds(event.time)
                except EventError as error:
                    self._warn(event, error)
        return chain(runs, script.network, zone)

    def _is_added(self, duty: Duty) -> bool:
        return duty.services[0].key in self.added

    def _write_off(self, duty: Duty) -> None:
        """The track is empty at the start: a unit that would be on it is announced as gone."""
        start = self.script.start
        if duty.end + NOTICE_S >= start:
            self.script.events.extend(
                TrainLeft(time=moment(start), train=service.key.id, date=service.key.date)
                for service in duty.services
            )

    def draw(self, seed: int, entry_delays: bool) -> None:
        disturbances = self.script.scenario.layout.disturbances
        for duty in self.script.duties:
            self.script.luck[duty] = draws.luck(duty, disturbances, seed)
            if entry_delays and not duty.points[0].host and not self._is_added(duty):
                self.events += self._late(duty, draws.entry_delay(duty, disturbances, seed))
        self.events.sort(key=lambda event: event.time)

    def _late(self, duty: Duty, delay_s: int) -> Iterator[Delay]:
        if delay_s:
            name, day = duty.services[0].key
            time = moment(max(duty.start - NOTICE_S, self.script.start))
            yield Delay(time=time, train=name, date=day, delay_s=delay_s)

    def finish(self) -> Script:
        for event in self.events:
            try:
                self.script.events.extend(self._act(event))
            except EventError as error:
                self._warn(event, error)
                self.script.events.append(event)
        for duty in filter(self._is_added, self.script.duties):
            luck = self.script.luck[duty]
            known = self.added[duty.services[0].key]
            luck[0] = luck[0]._replace(not_before=max(luck[0].not_before, known))
        self.script.events.sort(key=lambda event: event.time)
        return self.script

    def _warn(self, event: Event, error: EventError) -> None:
        kind = event.__struct_config__.tag
        self.script.warnings.append(f"{kind} at {event.time.isoformat()} is not simulated: {error}")

    def _act(self, event: Event) -> list[Event]:
        """Writes an event into the script, and gives what the feed says of it."""
        if isinstance(event, TrackEvent):
            if event.section not in self.script.network.sections:
                raise EventError(unknown("section", event.section, self.script.network.sections))
            self.script.changes.append(event)
        elif isinstance(event, Delay):
            return [self._delay(event, self._service(event))]
        elif isinstance(event, TrainCancelled | TrainLeft):
            return self._cancel(event, self._service(event))
        elif isinstance(event, StopSkipped):
            self._skip(event, self._service(event))
        return [event]

    def _service(self, event: TrainEvent) -> Service:
        runs = [run for run in self.runs.get(event.train, ()) if event.date in (None, run.key.date)]
        if not runs:
            raise EventError(unknown("train", event.train, self.runs))
        time = seconds(event.time)
        service = min(runs, key=lambda run: abs((run.duty.points[run.first].due or 0) - time))
        if service.duty not in self.script.luck:
            raise EventError(f"{event.train} runs outside the simulated time")
        return service

    def _delay(self, event: Delay, service: Service) -> Delay:
        """Holds the train at the first entry or stop that it would leave after the report."""
        luck, delay_s = self.script.luck[service.duty], round(event.delay_s)
        for index in range(service.first, service.last):
            point = service.duty.points[index]
            if point.due is None or not (point.stop or index == 0):
                continue
            late = point.due + delay_s
            if event.place == point.place or (not event.place and late >= seconds(event.time)):
                luck[index] = luck[index]._replace(not_before=late)
                # The cause comes before the report, but the feed tells before the train is due.
                time = min(event.time, moment(max(point.due, self.script.start)))
                return replace(event, time=time, date=service.key.date, place=point.place)
        raise EventError(f"{event.train} has no entry or timed stop left at which to lose the time")

    def _cancel(self, event: TrainEvent, service: Service) -> list[Event]:
        """What the unit would have gone on to do, or brought along, is cancelled with it."""
        time = seconds(event.time)
        told: list[Event] = []
        for lost in _dependants(service):
            if lost.duty in self.script.luck:
                self.script.cancellations.append((time, lost))
                name, day = lost.key
                event_id = event.id if lost is service else None
                told.append(TrainCancelled(time=event.time, id=event_id, train=name, date=day))
        return told

    def _skip(self, event: StopSkipped, service: Service) -> None:
        for point in service.duty.points[service.first + 1 : service.last]:
            early = point.due is None or event.time + timedelta(minutes=1) < moment(point.due)
            if point.place == event.place and early and not (point.reverse or point.guests):
                point.stop = False
                return
        raise EventError(f"{event.train} has no stop at {event.place} that it can still skip")


def _dependants(service: Service) -> Iterator[Service]:
    duty = service.duty
    yield from duty.services[duty.services.index(service) :]
    for point in duty.points[service.first + 1 :]:
        for guest in point.guests:
            if guest.point == 0:
                yield from _dependants(guest.duty.services[0])
