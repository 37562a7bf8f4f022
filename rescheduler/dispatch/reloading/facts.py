"""Carries facts over by the names in them, and says which no longer fit."""

import datetime as dt
from collections.abc import Set
from typing import TypeVar

from msgspec.structs import replace

from rescheduler.dispatch.reloading.timetable import Key, misfit, on_known_tracks
from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.tracking.amendments import booked_service
from rescheduler.dispatch.validation import hand_overs
from rescheduler.dispatch.validation.events import check_call, check_section, checked_event
from rescheduler.railway.alterations import shortened
from rescheduler.railway.errors import EventError, InputError, unknown
from rescheduler.railway.events import (
    Event,
    Pin,
    SectionClosed,
    SpeedRestriction,
    StockChanged,
    TrainShortened,
)
from rescheduler.railway.facts import AddedTrain, Facts, TrainFacts

Fact = TypeVar("Fact", bound=Event)


class CarriedFacts:
    """`facts` fit the area. `dropped` tells of the others, unless they were spent anyway.

    Raises InputError if an added train that is `running` cannot finish.
    """

    def __init__(self, old: Facts, area: Area, running: Set[Key], planned: Set[Key]) -> None:
        self.facts = facts = replace(old.copy(), shortened={}, stock={})
        self.dropped: list[str] = []
        self._area, self._planned = area, planned
        self._traffic = Traffic.starting(area, seconds(old.time), facts)
        extras = ((key, self._added(extra, running)) for key, extra in old.added.items())
        facts.added = {key: extra for key, extra in extras if extra}
        in_force: list[SectionClosed | SpeedRestriction] = [*old.standing_closures()]
        in_force += old.standing_restrictions()
        self._in_force = {e for e in in_force if e.until is None or e.until > old.time}
        facts.closures = self._fitting(old.closures)
        facts.restrictions = self._fitting(old.restrictions)
        facts.pins = self._fitting(old.pins)
        trains = ((key, self._train(known)) for key, known in old.trains.items())
        facts.trains = {key: known for key, known in trains if known}
        facts.shortened, facts.stock = self._fitting(old.shortened), self._fitting(old.stock)
        boundaries = {place.id for place in area.layout.places if place.boundary}
        facts.hand_overs = {name: e for name, e in old.hand_overs.items() if name in boundaries}
        hand_overs.take_again(self._traffic)

    def _added(self, extra: AddedTrain, running: Set[Key]) -> AddedTrain | None:
        train, date = on_known_tracks(extra.train, self._area), extra.date
        cause = misfit(train, date, self._area)
        if cause and (train.id, date) in running:
            raise InputError(f"{train.id} of {date} is under way, and cannot finish: {cause}")
        if self._area.calendar.trains.on(train.id, date):
            cause = "the timetable now has a train of that id"
        if cause:
            self.dropped.append(f"the added train {train.id} of {date}: {cause}")
        return None if cause else AddedTrain(date, train)

    def _train(self, known: TrainFacts) -> TrainFacts | None:
        if self._area.calendar.find(known.train, known.date, self.facts) is None:
            if (known.train, known.date) in self._planned or self._is_to_come(known):
                run = f"{known.train} of {known.date}"
                self.dropped.append(f"what was told of {run}: it is not in the timetable")
            return None
        stops = tuple(filter(self._fits, known.stops))
        gone = {stop.place for stop in known.stops} - {stop.place for stop in stops}
        return replace(
            known,
            positions=tuple(filter(self._fits, known.positions)),
            delays=tuple(filter(self._fits, known.delays)),
            stops=stops,
            skipped=tuple(place for place in known.skipped if place not in gone),
        )

    def _is_to_come(self, known: TrainFacts) -> bool:
        today = self._area.calendar.date_of(self._traffic.now)
        return known.date >= today and not (known.left or known.positions)

    def _fitting(self, table: dict[str, Fact]) -> dict[str, Fact]:
        return {key: event for key, event in table.items() if self._fits(event)}

    def _fits(self, event: Event) -> bool:
        try:
            self._check(event)
        except EventError as error:
            if hasattr(event, "train") or event in self._in_force:
                self.dropped.append(f"{_subject(event)}: {error}")
            return False
        return True

    def _check(self, event: Event) -> None:
        """Only names are checked again. Whether an order can still be obeyed, the plan tells."""
        traffic = self._traffic
        _, working = checked_event(event, traffic)
        if working is None or not isinstance(event, Pin | TrainShortened | StockChanged):
            return
        service = booked_service(working.service(event.train), traffic)
        if isinstance(event, TrainShortened):
            shortened(service.train, event)
        elif isinstance(event, StockChanged):
            self._check_train(event.formed_by, service.date)
        else:
            self._check_train(event.before, service.date)
            for name in event.via:
                check_section(traffic, name)
            if event.place:
                check_call(service, event.place)
                tracks = [t.id for t in self._area.tracks.network.places[event.place].tracks]
                if event.platform and event.platform not in tracks:
                    raise EventError(
                        f"{unknown('platform', event.platform, tracks)} at {event.place}"
                    )

    def _check_train(self, name: str | None, date: dt.date) -> None:
        if name and self._area.calendar.find(name, date, self.facts) is None:
            raise EventError(f"{name} does not run on {date}")


def _subject(event: Event) -> str:
    """Such as "pin p for T1", or "section_closed for P1"."""
    kind = f"pin {event.pin}" if isinstance(event, Pin) else event.__struct_config__.tag
    return f"{kind} for {getattr(event, 'train', None) or getattr(event, 'section', '')}"
