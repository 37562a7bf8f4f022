"""A script's disturbances as they would be told by someone who knew them all in advance."""

from collections.abc import Collection, Iterator
from enum import StrEnum
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.dispatch.state.times import seconds, stamp
from rescheduler.railway.events import (
    Delay,
    Event,
    SectionClosed,
    SectionReopened,
    TrainAdded,
    TrainCancelled,
)
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import DAY_S, HOUR_S, Train
from rescheduler.simulation.inputs.script import Script
from rescheduler.simulation.inputs.workings import Service

# An event may not be dated far ahead, so a long run is told a day ahead: far beyond any horizon.
NOTICE_S = DAY_S
# A run is taken to be over this long after its timetable ends.
OVER_S = 3 * HOUR_S


class Trouble(StrEnum):
    """The kinds of disturbance. A train must be added before anything else is said of it."""

    ADDED_TRAINS = "added trains"
    CLOSURES = "closures"
    CANCELLATIONS = "cancellations"
    FAILURES = "failures"
    ENTRY_DELAYS = "entry delays"
    LONG_DWELLS = "long dwells"


class Forecast(NamedTuple):
    """An event, and when it is told."""

    time: int
    event: Event


class Hindsight:
    """Knows some kinds of trouble in advance. `announcements` are the events left to the feed."""

    def __init__(self, script: Script, known: Collection[Trouble]) -> None:
        self._script, self._known = script, known
        found = [*self._added_trains(), *self._closures(), *self._cancellations(), *self._delays()]
        self.troubles = {kind for kind, _ in found}
        if any(self._with_dwells(s) != s.train for w in script.workings for s in w.services):
            self.troubles.add(Trouble.LONG_DWELLS)
        self.forecasts = sorted((f for kind, f in found if kind in known), key=lambda f: f.time)
        told = {_subject(event) for _, event in self.forecasts}
        self.announcements = [event for event in script.events if _subject(event) not in told]

    def timetable(self, now: int) -> tuple[Scenario, float]:
        """The scenario with the true dwells of each train's next run, and when a later run starts.

        No event tells a dwell, and a timetable has only one for all days.
        """
        scenario, later = self._script.scenario, float("inf")
        if Trouble.LONG_DWELLS not in self._known:
            return scenario, later
        runs: dict[str, Train] = {}
        for working in self._script.workings:
            for service in working.services if working.end + OVER_S > now else ():
                if service.key.id in runs:
                    later = min(later, working.start)
                else:
                    runs[service.key.id] = self._with_dwells(service)
        return replace(scenario, trains=tuple(runs.get(t.id, t) for t in scenario.trains)), later

    def _with_dwells(self, service: Service) -> Train:
        visits = service.working.visits[service.first : service.last]
        drawn = self._script.perturbations[service.working][service.first : service.last]
        calls = list(service.train.calls)
        for index, (visit, taken) in enumerate(zip(visits, drawn, strict=True)):
            if taken.dwell_s > visit.min_dwell_s:
                calls[index] = replace(calls[index], min_dwell_s=taken.dwell_s)
        return replace(service.train, calls=tuple(calls))

    def _told_at(self, time: int) -> int:
        return max(time - NOTICE_S, self._script.start)

    def _added_trains(self) -> Iterator[tuple[Trouble, Forecast]]:
        for working in self._script.added:
            (service,) = working.services
            dwells = Trouble.LONG_DWELLS in self._known
            train = self._with_dwells(service) if dwells else service.train
            time = self._told_at(working.start - NOTICE_S)
            event = TrainAdded(
                time=stamp(time),
                train=train.id,
                date=service.key.date,
                train_type=train.type,
                calls=train.calls,
                priority=train.priority,
                entry_speed_mps=train.entry_speed_mps,
            )
            yield Trouble.ADDED_TRAINS, Forecast(time, event)

    def _closures(self) -> Iterator[tuple[Trouble, Forecast]]:
        """Each with its true end. The next on one section is told when the last has ended."""
        changes = [
            c for c in self._script.changes if isinstance(c, SectionClosed | SectionReopened)
        ]
        free_from: dict[str, int] = {}
        for index, closure in enumerate(changes):
            if isinstance(closure, SectionClosed):
                later = (c.time for c in changes[index + 1 :] if c.section == closure.section)
                until = min(filter(None, (closure.until, next(later, None))), default=None)
                if until is None or until > closure.time:
                    told = self._told_at(seconds(closure.time))
                    time = max(told, free_from.get(closure.section, told))
                    free_from[closure.section] = seconds(until or closure.time)
                    yield Trouble.CLOSURES, Forecast(time, replace(closure, until=until))

    def _cancellations(self) -> Iterator[tuple[Trouble, Forecast]]:
        for when, service in self._script.cancellations:
            time, (name, day) = self._told_at(when), service.key
            event = TrainCancelled(time=stamp(time), train=name, date=day)
            yield Trouble.CANCELLATIONS, Forecast(time, event)

    def _delays(self) -> Iterator[tuple[Trouble, Forecast]]:
        for working, drawn in self._script.perturbations.items():
            for index, (visit, taken) in enumerate(zip(working.visits, drawn, strict=True)):
                if visit.due is not None and taken.not_before > visit.due:
                    time, (name, day) = self._told_at(working.start), visit.leaving.key
                    late_s = taken.not_before - visit.due
                    event = Delay(
                        time=stamp(time), train=name, date=day, delay_s=late_s, place=visit.place
                    )
                    kind = Trouble.FAILURES if index else Trouble.ENTRY_DELAYS
                    yield kind, Forecast(time, event)


def _subject(event: Event) -> object:
    """Events with one subject tell of the same disturbance."""
    match event:
        case SectionClosed() | SectionReopened():
            return SectionClosed, event.section
        case Delay():
            return Delay, event.train, event.date, event.place
        case TrainCancelled():
            return TrainCancelled, event.train, event.date
        case TrainAdded():
            return TrainAdded, event.train
    return None
