"""What the parts of the dispatcher share: the area, and the board of units in it."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from rescheduler.dispatch.state.calendar import Calendar
from rescheduler.dispatch.state.settings import Settings
from rescheduler.dispatch.state.times import clock, seconds, seconds_or_never
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service
from rescheduler.paths import Itinerary, Tracks, TreeCache
from rescheduler.paths.legs import Leg
from rescheduler.railway.events import SectionClosed
from rescheduler.railway.facts import Facts
from rescheduler.railway.network import Network
from rescheduler.railway.scenario import Scenario
from rescheduler.solver.graph import FOREVER


class Area:
    """All that no event changes."""

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.layout = scenario.layout
        self.zone = scenario.zone
        self.settings = settings
        self.tracks = Tracks(Network(scenario.layout))
        self.forest = TreeCache(self.tracks, settings.detail)
        self.roster = Calendar(scenario, self.tracks)

    def clock(self, time: int) -> str:
        return clock(time, self.zone)


class ActiveRestriction(NamedTuple):
    """A speed restriction, and when the plan first took it into account."""

    limit_mps: float
    since: int


class Preempted(Exception):
    """A draft is given up, because news has come that matters more."""


@dataclass
class Traffic:
    """The units in the horizon. Each new plan is drafted on a copy, so a failure changes nothing.

    Trains due before `started` are taken to have run. A board is `blank` until its first plan.
    A draft that nobody waits for may be `overtaken`.
    """

    area: Area
    facts: Facts
    now: int
    started: int
    admitted_until: int
    blank: bool = True
    forgotten: date | None = None
    units: dict[str, Unit] = field(default_factory=dict)
    slowings: dict[int, ActiveRestriction] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    overtaken: Callable[[], bool] | None = None

    def copy(self, overtaken: Callable[[], bool] | None = None) -> "Traffic":
        twin = copy(self)
        twin.units = {key: copy(unit) for key, unit in self.units.items()}
        twin.warnings, twin.overtaken = [], overtaken
        return twin

    def give_way(self) -> None:
        """Called between the steps of making a plan."""
        if self.overtaken and self.overtaken():
            raise Preempted

    @property
    def moment(self) -> int:
        """The first second that a new plan may change."""
        return self.now + self.area.settings.freeze_s

    @property
    def open_from(self) -> int:
        """When locks may be taken. A first plan has no earlier one to stand by."""
        return -FOREVER if self.blank else self.moment

    def planned(self) -> list[Unit]:
        """The units that have a part in the plan."""
        return [unit for unit in self.units.values() if unit.footing and not unit.over]

    def outdated(self) -> list[Unit]:
        """The planned units whose trees lack the present limits, those that run there first."""
        units = [unit for unit in self.planned() if unit.outdated]
        return sorted(units, key=lambda unit: unit.keeps_off(unit.outdated))

    def unheeded(self, unit: Unit) -> set[int]:
        """The restricted sections that the unit must not use until it has a new tree."""
        return self.slowings.keys() & unit.outdated

    def partner(self, name: str, service: Service) -> tuple[Unit, Service] | None:
        """The unit that forms another train of the same service date, and that train."""
        working = self.area.roster.find(name, service.date, self.facts.added)
        unit = self.units.get(working.key) if working else None
        return (unit, unit.working.service(name)) if unit else None

    @property
    def restrictions(self) -> dict[int, float]:
        return {section: slowing.limit_mps for section, slowing in self.slowings.items()}

    def legs(self, itinerary: Itinerary) -> tuple[Leg, ...]:
        return self.area.forest.legs(itinerary, self.restrictions)

    def closures(self) -> dict[int, tuple[int, int]]:
        """From when and until when each closed section is closed."""
        numbers = self.area.tracks.numbers
        return {
            numbers[name]: (seconds(event.time), seconds_or_never(event.until))
            for name, event in sorted(self.facts.closures.items())
            if isinstance(event, SectionClosed) and seconds_or_never(event.until) > self.now
        }
