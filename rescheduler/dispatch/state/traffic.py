"""The traffic: the facts, the clock, and the units within the horizon."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.times import seconds, seconds_or_never, stamp
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.paths import Itinerary
from rescheduler.paths.legs import Leg
from rescheduler.railway.events import SectionClosed
from rescheduler.railway.facts import Facts
from rescheduler.solver.graph import FOREVER


class ActiveRestriction(NamedTuple):
    """A speed restriction, and when the plan first took it into account."""

    limit_mps: float
    since: int


class Preempted(Exception):
    """A draft is given up, because news has come that matters more."""


@dataclass
class Traffic:
    """Trains due before `started` are taken to have run. It is `unplanned` until its first plan."""

    area: Area
    facts: Facts
    now: int
    started: int
    admitted_until: int
    unplanned: bool = True
    units: dict[str, Unit] = field(default_factory=dict)
    restrictions: dict[int, ActiveRestriction] = field(default_factory=dict)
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

    def partner(self, name: str, service: Service) -> tuple[Unit, Service] | None:
        """The unit that forms another train of the same service date, and that train."""
        working = self.area.calendar.find(name, service.date, self.facts.added)
        unit = self.units.get(working.key) if working else None
        return (unit, unit.working.service(name)) if unit else None

    @property
    def speed_limits(self) -> dict[int, float]:
        return {section: active.limit_mps for section, active in self.restrictions.items()}

    def legs(self, itinerary: Itinerary) -> tuple[Leg, ...]:
        return self.area.trees.legs(itinerary, self.speed_limits)

    def closures(self) -> dict[int, tuple[int, int]]:
        """From when and until when each closed section is closed."""
        numbers = self.area.tracks.numbers
        return {
            numbers[name]: (seconds(event.time), seconds_or_never(event.until))
            for name, event in sorted(self.facts.closures.items())
            if isinstance(event, SectionClosed) and seconds_or_never(event.until) > self.now
        }
