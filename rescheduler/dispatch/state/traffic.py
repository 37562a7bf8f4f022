"""The traffic: the facts, the clock, and the units within the horizon."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.times import seconds, seconds_or_never, stamp
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.paths import Itinerary
from rescheduler.paths.legs import Leg
from rescheduler.railway.facts import Facts
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.problem import Span


class ActiveRestriction(NamedTuple):
    """A speed restriction. It binds from its start, or from when the plan first knew of it."""

    limit_mps: float
    since: int
    until: int = FOREVER
    train_type: str = ""


class Preempted(Exception):
    """A draft is given up, because news has come that matters more."""


@dataclass
class Traffic:
    """Trains due before `started` are taken to have run. It is `unplanned` until its first plan.

    Every tree keeps to the `restrictions`. The `timed` ones, with their sections, are yet to start,
    have an end or are for some trains, and so bind only the units that meet them. In a solve, the
    units that are `held_back` take no track sooner than the last plan gave it to them.
    """

    area: Area
    facts: Facts
    now: int
    started: int
    admitted_until: int
    unplanned: bool = True
    units: dict[str, Unit] = field(default_factory=dict)
    restrictions: dict[int, ActiveRestriction] = field(default_factory=dict)
    timed: tuple[tuple[int, ActiveRestriction], ...] = ()
    held_back: Sequence[Unit] = ()
    warnings: list[str] = field(default_factory=list)
    preempted: Callable[[], bool] | None = None

    @classmethod
    def starting(cls, area: Area, time: int, facts: Facts | None = None) -> "Traffic":
        return cls(area, facts or Facts(time=stamp(time)), time, time, time)

    def draft(self, preempted: Callable[[], bool] | None = None) -> "Traffic":
        """A copy that shares nothing changeable. One that nobody waits for may be `preempted`."""
        return replace(
            self,
            facts=self.facts.copy(),
            units={key: unit.copy() for key, unit in self.units.items()},
            restrictions=dict(self.restrictions),
            warnings=[],
            preempted=preempted,
        )

    def check_preempted(self) -> None:
        """Called between the steps of making a plan."""
        if self.preempted and self.preempted():
            raise Preempted

    def add(self, working: Working, assumed_before: int) -> Unit:
        unit = self.units[working.key] = Unit(working, self.area.due_times(working), assumed_before)
        return unit

    @property
    def moment(self) -> int:
        """The first second that a new plan may change."""
        return self.now + self.area.settings.freeze_s

    @property
    def open_from(self) -> int:
        """When locks may be taken. A first plan has no earlier one to stand by."""
        return -FOREVER if self.unplanned else self.moment

    def in_plan(self) -> list[Unit]:
        return [unit for unit in self.units.values() if unit.in_plan]

    def outdated(self) -> list[Unit]:
        """The planned units whose trees lack the present limits, those that run there first."""
        units = [unit for unit in self.units.values() if unit.planned.outdated and unit.in_plan]
        return sorted(units, key=lambda unit: unit.keeps_off(unit.planned.outdated))

    def unheeded(self, unit: Unit) -> set[int]:
        """The restricted sections that the unit must not use until it has a new tree."""
        return self.restrictions.keys() & unit.planned.outdated

    def unit_of(self, name: str, date: dt.date) -> tuple[Unit, Service] | None:
        """The unit that forms a train, and that train."""
        working = self.area.calendar.find(name, date, self.facts)
        unit = self.units.get(working.key) if working else None
        return (unit, unit.working.service(name)) if unit else None

    def partner(self, name: str, service: Service) -> tuple[Unit, Service] | None:
        """The same for another train of a service's date."""
        return self.unit_of(name, service.date)

    def speed_limits(self, unit: Unit, service: Service) -> dict[int, float]:
        limits = {section: active.limit_mps for section, active in self.restrictions.items()}
        for name, section, limit in unit.heeds:
            if name == service.id:
                limits[section] = min(limit, limits.get(section, limit))
        return limits

    def legs(self, unit: Unit, itinerary: Itinerary) -> tuple[Leg, ...]:
        """The leg that leads to each visit, with the limits of the service that runs it."""
        first, *later = unit.working.services
        legs = self.area.trees.legs(itinerary, self.speed_limits(unit, first))
        for service in later if unit.heeds else ():
            own = self.area.trees.legs(itinerary, self.speed_limits(unit, service))
            legs = legs[: service.first + 1] + own[service.first + 1 :]
        return legs

    def closures(self) -> list[Span]:
        """The closures that are in force or to come."""
        numbers = self.area.tracks.numbers
        return [
            Span(numbers[event.section], seconds(max(event.time, event.start or event.time)), end)
            for event in self.facts.standing_closures()
            if (end := seconds_or_never(event.until)) > self.now
        ]
