"""What the simulator asks of whoever dispatches its trains."""

from collections.abc import Iterable
from math import inf

from rescheduler.simulation.engine.advice import Advice
from rescheduler.simulation.engine.interlocking import Interlocking
from rescheduler.simulation.engine.routes import Hop
from rescheduler.simulation.engine.units import Obstacle, Unit
from rescheduler.simulation.script.workings import Duty, Feeder


class Control:
    """Gives units their hops, and says when each may be taken. The interlocking has a veto."""

    interlocking: Interlocking
    units: dict[Duty, Unit]

    def take_charge(self, interlocking: Interlocking, units: dict[Duty, Unit]) -> None:
        self.interlocking, self.units = interlocking, units

    def obstacle(self, unit: Unit, now: int) -> Obstacle | None:
        """What keeps a unit from taking its next hop now. It may change the unit's hops."""
        return None

    def took(self, unit: Unit, hop: Hop) -> None:
        """The unit has locked a hop."""

    def forget(self, unit: Unit) -> None:
        """The unit will take no more hops."""

    def advice(self, unit: Unit) -> Advice:
        """How to drive on from here."""
        return Advice()

    def couples(self, guest: Unit, index: int) -> bool:
        """Whether the join or split at one of a guest's points is to go ahead."""
        return True

    def patience_s(self, unit: Unit, feeder: Feeder) -> float:
        """How long a unit that is ready to leave waits for a connection."""
        return inf if feeder.patience_s is None else feeder.patience_s


class Queues:
    """For each section, the units that are yet to lock it, in the order of their hops' ranks."""

    def __init__(self, fouled: dict[str, tuple[str, ...]]) -> None:
        self._fouled = fouled
        self._claims: dict[str, dict[Unit, list[int]]] = {name: {} for name in fouled}
        self._claimed: dict[Unit, set[str]] = {}

    def join(self, unit: Unit, hops: Iterable[Hop]) -> None:
        self.leave(unit)
        claimed = self._claimed[unit] = set()
        for hop in hops:
            for section, _ in hop.steps:
                self._claims[section].setdefault(unit, []).append(hop.rank)
                claimed.add(section)

    def leave(self, unit: Unit) -> None:
        for section in self._claimed.pop(unit, ()):
            self._claims[section].pop(unit, None)

    def served(self, unit: Unit, hop: Hop) -> None:
        for section, _ in hop.steps:
            claims = self._claims[section]
            del claims[unit][0]
            if not claims[unit]:
                del claims[unit]

    def obstacle(self, unit: Unit, hop: Hop) -> Obstacle | None:
        """A unit that goes first somewhere in a hop."""
        for section, _ in hop.steps:
            for name in self._fouled[section]:
                for other, ranks in self._claims[name].items():
                    if ranks[0] < hop.rank and other is not unit and other is not unit.host:
                        return Obstacle(f"{other.name} goes first at {name}", other)
        return None
