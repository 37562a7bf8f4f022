"""The runs as shortenings and changes of stock leave them, and where each one changes the work."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from rescheduler.dispatch.state.times import seconds
from rescheduler.railway.alterations import altered_day, shortened
from rescheduler.railway.errors import EventError, unknown
from rescheduler.railway.events import StockChanged, TrainEvent, TrainShortened
from rescheduler.railway.timetable import Train
from rescheduler.simulation.inputs.workings import Runs, Service, ServiceKey

Alteration = TrainShortened | StockChanged


class WorkChange(NamedTuple):
    """An event changes what a train does from `place` on or, with None, how or where it starts."""

    event: TrainEvent
    key: ServiceKey
    place: str | None = None

    def visit(self, service: Service) -> int | None:
        """Its index in the service's working, if the service still calls there."""
        if self.place is None:
            return service.first
        visits, onward = service.working.visits, range(service.first + 1, service.last + 1)
        return next((index for index in onward if visits[index].place == self.place), None)


class AlteredRuns:
    """Takes alterations in the order of their times. `unformed` says why a run has no stock."""

    def __init__(self, booked: Runs, zone: ZoneInfo) -> None:
        self.runs = dict(booked)
        self.unformed: dict[ServiceKey, str] = {}
        self._booked, self._zone = booked, zone
        self._shortenings: dict[date, dict[str, TrainShortened]] = {}
        self._stock: dict[date, dict[str, StockChanged]] = {}

    def apply(self, event: Alteration) -> list[WorkChange]:
        name, day = run = self._nearest(event.train, event.date, seconds(event.time))
        booked = {key.id: train for key, train in self._booked.items() if key.date == day}
        shortenings, stock = self._shortenings.setdefault(day, {}), self._stock.setdefault(day, {})
        if isinstance(event, TrainShortened):
            shortened(booked[name], event)
            shortenings[name] = replace(event, train=name)
        else:
            source = event.formed_by and self._nearest(event.formed_by, day, self._start(run)).id
            stock[name] = replace(event, train=name, formed_by=source)
        altered = altered_day(booked, shortenings.values(), stock.values())
        changes: list[WorkChange] = []
        for name, train in altered.trains.items():
            key = ServiceKey(name, day)
            for changed, place in _differences(self.runs[key], train):
                changes.append(WorkChange(event, ServiceKey(changed, day), place))
            if (self.unformed.pop(key, None) is None) != (name not in altered.unformed):
                changes.append(WorkChange(event, key))
            self.runs[key] = train
        self.unformed |= {ServiceKey(name, day): why for name, why in altered.unformed.items()}
        return changes

    def _start(self, key: ServiceKey) -> int:
        train = self._booked[key]
        return train.instant(key.date, train.start_s, self._zone)

    def _nearest(self, name: str, day: date | None, time: int) -> ServiceKey:
        """The run with an id or a number that starts nearest to a time."""
        runs = {key: train for key, train in self._booked.items() if day in (None, key.date)}
        if not (keys := [key for key, train in runs.items() if name in (key.id, train.number)]):
            raise EventError(unknown("train", name, {key.id for key in runs}))
        return min(keys, key=lambda key: abs(self._start(key) - time))


def _differences(old: Train, new: Train) -> Iterator[tuple[str, str | None]]:
    """The trains that a change to one concerns, each with a place as in `WorkChange`."""
    if old.calls[0] != new.calls[0]:
        yield new.id, None
    if old.calls[-1] != new.calls[-1] or old.becomes != new.becomes:
        yield from ((new.id, train.calls[-1].place) for train in (old, new))
    if old.becomes != new.becomes:
        yield from ((name, None) for name in (old.becomes, new.becomes) if name)
