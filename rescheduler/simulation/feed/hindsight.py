"""A script's disturbances as they would be told by someone who knew them all in advance."""

from collections.abc import Collection, Iterator, Mapping
from datetime import datetime
from enum import StrEnum
from math import inf

from msgspec.structs import asdict, replace

from rescheduler.dispatch.state.times import stamp
from rescheduler.railway.events import (
    Delay,
    Event,
    SectionClosed,
    SectionReopened,
    SpeedRestriction,
    TrainAdded,
    TrainCancelled,
    TrainReinstated,
)
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import DAY_S, HOUR_S, Train
from rescheduler.simulation.inputs.script import Script
from rescheduler.simulation.inputs.track_spans import TrackSpan
from rescheduler.simulation.inputs.workings import Service

# An event may not be dated far ahead, so a long run is told a day ahead: far beyond any horizon.
NOTICE_S = DAY_S
# A run is taken to be over this long after its timetable ends.
OVER_S = 3 * HOUR_S
CLEARING_MARGIN_S = 30


class Trouble(StrEnum):
    """The kinds of disturbance. A train must be added before anything else is said of it."""

    ADDED_TRAINS = "added trains"
    CLOSURES = "closures"
    RESTRICTIONS = "restrictions"
    CANCELLATIONS = "cancellations"
    FAILURES = "failures"
    ENTRY_DELAYS = "entry delays"
    LONG_DWELLS = "long dwells"


Forecasts = Iterator[tuple[Trouble, Event]]


class Hindsight:
    """Knows some kinds of trouble in advance. `events` are what the feed then announces.

    `cleared` says when the trains that were on a section as it closed had left it, in other runs.
    """

    def __init__(
        self, script: Script, known: Collection[Trouble], cleared: Mapping[TrackSpan, int]
    ) -> None:
        self._script, self._known, self._cleared = script, known, cleared
        found = [*self._added_trains(), *self._spans(), *self._cancellations(), *self._delays()]
        self.troubles = {kind for kind, _ in found}
        if any(
            self._with_dwells(s, s.train) != s.train for w in script.workings for s in w.services
        ):
            self.troubles.add(Trouble.LONG_DWELLS)
        self.forecasts = [event for kind, event in found if kind in known]
        told = set(map(_subject, self.forecasts))
        others = (event for event in script.events if _subject(event) not in told)
        self.events = sorted([*self.forecasts, *others], key=lambda event: event.time)

    def timetable(self, now: int) -> tuple[Scenario, float]:
        """The scenario with the true dwells of each train's next run, and when a later run starts.

        No event tells a dwell, and a timetable has only one for all days.
        """
        scenario, later = self._script.scenario, inf
        if Trouble.LONG_DWELLS not in self._known:
            return scenario, later
        runs: dict[Train, Train] = {}
        for working in self._script.workings:
            for service in working.services if working.end + OVER_S > now else ():
                if (booked := self._script.booked.get(service.key, service.train)) in runs:
                    later = min(later, working.start)
                else:
                    runs[booked] = self._with_dwells(service, booked)
        return replace(scenario, trains=tuple(runs.get(t, t) for t in scenario.trains)), later

    def _with_dwells(self, service: Service, train: Train) -> Train:
        """The train as booked may have more calls than the service makes."""
        visits = service.working.visits[service.first : service.last]
        drawn = self._script.perturbations[service.working][service.first : service.last]
        calls = list(train.calls)
        first = [call.place for call in calls].index(visits[0].place)
        for index, (visit, taken) in enumerate(zip(visits, drawn, strict=True), start=first):
            if taken.dwell_s > visit.min_dwell_s:
                calls[index] = replace(calls[index], min_dwell_s=taken.dwell_s)
        return replace(train, calls=tuple(calls))

    def _told_at(self, time: int) -> datetime:
        return stamp(max(time - NOTICE_S, self._script.start))

    def _added_trains(self) -> Forecasts:
        for working in self._script.added:
            service = working.services[0]
            dwells = Trouble.LONG_DWELLS in self._known
            train = self._with_dwells(service, service.train) if dwells else service.train
            event = TrainAdded(
                time=self._told_at(working.start - NOTICE_S),
                train=train.id,
                date=service.key.date,
                train_type=train.type,
                calls=train.calls,
                priority=train.priority,
                entry_speed_mps=train.entry_speed_mps,
            )
            yield Trouble.ADDED_TRAINS, event

    def _spans(self) -> Forecasts:
        """A plan clears a section before it closes, though a train that is on it may run on.

        So that hindsight is not bound more tightly than the other runs, a closure is foretold from
        when their trains had left, and told again as it begins.
        """
        for span in self._script.spans:
            section, since, end, limit_mps, trains = span
            time, until = self._told_at(since), stamp(int(end)) if end < inf else None
            closure = SectionClosed(time=time, section=section, start=stamp(since), until=until)
            if limit_mps:
                rule = SpeedRestriction(
                    **asdict(closure), max_speed_mps=limit_mps, train_type=trains
                )
                yield Trouble.RESTRICTIONS, rule
            elif span not in self._cleared:
                yield Trouble.CLOSURES, closure
            else:
                if (start := self._cleared[span] + CLEARING_MARGIN_S) < end:
                    yield Trouble.CLOSURES, replace(closure, start=stamp(start))
                yield Trouble.CLOSURES, replace(closure, time=stamp(since))

    def _cancellations(self) -> Forecasts:
        for when, service in self._script.cancellations:
            time, (name, day) = self._told_at(when), service.key
            yield Trouble.CANCELLATIONS, TrainCancelled(time=time, train=name, date=day)

    def _delays(self) -> Forecasts:
        for working, drawn in self._script.perturbations.items():
            for index, (visit, taken) in enumerate(zip(working.visits, drawn, strict=True)):
                if visit.due is not None and taken.not_before > visit.due:
                    time, (name, day) = self._told_at(working.start), visit.leaving.key
                    late_s = taken.not_before - visit.due
                    event = Delay(
                        time=time, train=name, date=day, delay_s=late_s, place=visit.place
                    )
                    yield Trouble.FAILURES if index else Trouble.ENTRY_DELAYS, event


def _subject(event: Event) -> object:
    """Events with one subject tell of the same disturbance."""
    match event:
        case SectionClosed() | SectionReopened():
            return SectionClosed, event.section
        case SpeedRestriction():
            return SpeedRestriction, event.section
        case Delay():
            return Delay, event.train, event.date, event.place
        case TrainCancelled() | TrainReinstated():
            return TrainCancelled, event.train, event.date
        case TrainAdded():
            return TrainAdded, event.train
    return None
