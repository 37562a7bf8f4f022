"""Who holds which section, what is closed, and a watch on where the trains really are."""

import heapq
from collections.abc import Iterable
from itertools import count
from math import inf

from rescheduler.railway.network import Network, Step
from rescheduler.simulation.engine.motion import LockedStep
from rescheduler.simulation.engine.units import Obstacle, Unit
from rescheduler.simulation.inputs.track_spans import TrackSpan


class Interlocking:
    """Locks a section for one unit at a time, or for units that are coupling.

    `cleared` says when each closure's section was freed by the units that held it as it began.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.holders: dict[str, list[Unit]] = {name: [] for name in network.sections}
        self.fouled = {name: (name, *sorted(others)) for name, others in network.crossings.items()}
        self.cleared: dict[TrackSpan, int] = {}
        self._caught: dict[tuple[str, Unit], list[TrackSpan]] = {}
        self._closures: dict[str, float] = {}
        self._restrictions: list[TrackSpan] = []
        self._releases: list[tuple[int, int, str, Unit]] = []
        self._tie = count()
        self._last_entered: dict[str, Unit] = {}

    def begin(self, span: TrackSpan) -> None:
        if span.limit_mps is None:
            self._closures[span.section] = max(span.until, self._closures.get(span.section, 0))
            for unit in self.holders[span.section]:
                self._caught.setdefault((span.section, unit), []).append(span)
        else:
            self._restrictions = [span, *(r for r in self._restrictions if r.until > span.since)]

    def closed(self, now: float) -> frozenset[str]:
        return frozenset(name for name, until in self._closures.items() if until > now)

    def obstacle(self, unit: Unit, steps: Iterable[Step], now: int) -> Obstacle | None:
        """What keeps a unit from locking some track."""
        for section, _ in steps:
            if (until := self._closures.get(section, 0)) > now:
                return Obstacle(f"{section} is closed", until=until)
            if holder := self.rival(unit, section):
                return Obstacle(f"{holder.name} holds {section}", holder)
        return None

    def rival(self, unit: Unit, section: str) -> Unit | None:
        """Another unit that holds a section, or one that it crosses."""
        for name in self.fouled[section]:
            for holder in self.holders[name]:
                if holder is not unit and holder is not unit.host:
                    return holder
        return None

    def lock(self, unit: Unit, steps: Iterable[Step], now: int) -> list[LockedStep]:
        """A speed restriction binds the trains that lock its section while it stands."""
        locked, kind = [], unit.service.type
        standing = [
            span
            for span in self._restrictions
            if span.until > now and (not span.train_type or kind.is_among([span.train_type]))
        ]
        for step in steps:
            self.holders[step.section].append(unit)
            section = self.network.sections[step.section]
            limits = (span.limit_mps or inf for span in standing if span.section == section.id)
            usual_mps = section.limit_mps(kind, forward=step.forward)
            limit_mps = min([usual_mps, kind.likely_mps(section), *limits])
            block = self.network.locking(section.id) == "block"
            rise = section.rise_permille(forward=step.forward)
            locked.append(LockedStep(step, section.length_m, limit_mps, block, rise))
        return locked

    def free(self, unit: Unit, locked: Iterable[LockedStep], now: int) -> None:
        signalling = self.network.layout.signalling
        for locked_step in locked:
            time = now + (signalling.clearing_s if locked_step.block else signalling.release_s)
            heapq.heappush(self._releases, (time, next(self._tie), locked_step.step.section, unit))

    @property
    def next_release(self) -> float:
        return self._releases[0][0] if self._releases else inf

    def release(self, now: int) -> list[Unit]:
        """Unlocks what is due, and gives the units that held it."""
        units = []
        while self._releases and self._releases[0][0] <= now:
            _, _, section, unit = heapq.heappop(self._releases)
            self.holders[section].remove(unit)
            self.cleared.update((span, now) for span in self._caught.pop((section, unit), ()))
            units.append(unit)
        return units

    def enter(self, unit: Unit, section: str) -> Unit | None:
        """Notes a train's head on a section, and gives any other train that is in its way.

        This goes by where the trains are, not by the locks, so it catches a fault in them too.
        """
        met = None
        for name in self.fouled[section]:
            other = self._last_entered.get(name, unit)
            strange = other is not unit and other is not unit.host and not other.gone
            if strange and any(step.section == name for step in other.motion.under):
                met = other
        if self._last_entered.get(section, unit) is not unit.host:
            self._last_entered[section] = unit
        return met


class EmptyRailway(Interlocking):
    """Every unit has the track to itself. Closures and restrictions still bind."""

    def rival(self, unit: Unit, section: str) -> None:
        return None

    def enter(self, unit: Unit, section: str) -> None:
        return None
