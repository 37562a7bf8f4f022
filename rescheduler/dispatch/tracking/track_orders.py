"""Pins that put one train before another on a section, where the two have no place in common."""

from collections.abc import Iterator
from typing import NamedTuple

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service
from rescheduler.railway.events import Pin


class Claimant(NamedTuple):
    """A service, and the section that it is to use in its turn."""

    unit: Unit
    service: Service
    section: int

    @property
    def marks(self) -> tuple[int, ...]:
        """Those of the moves that take the section."""
        tree, service = self.unit.planned.tree, self.service
        marks = tree.marks_onto({self.section}) if tree else []
        return tuple(
            m for m in marks if tree and service.first < tree.marks[m].towards <= service.last
        )

    @property
    def taken(self) -> int | None:
        """When its trajectory first takes the section."""
        locks, service = self.unit.current.locks if self.unit.current else (), self.service
        own = (k for k in locks if k.resource == self.section)
        return min(
            (k.since for k in own if service.first < k.visits[0] <= service.last), default=None
        )


class TrackOrder(NamedTuple):
    pin: Pin
    first: Claimant
    then: Claimant


def track_orders(traffic: Traffic) -> Iterator[TrackOrder]:
    for pin in traffic.facts.standing_pins() if traffic.facts.pins else ():
        if pin.before and pin.date and pin.via and not pin.place:
            first, then = (traffic.unit_of(name, pin.date) for name in (pin.train, pin.before))
            section = traffic.area.tracks.numbers[pin.via[0]]
            if first and then:
                yield TrackOrder(pin, Claimant(*first, section), Claimant(*then, section))
