"""What the simulator asks of whoever dispatches its trains."""

from collections.abc import Iterable
from math import inf

from rescheduler.railway.network import Step
from rescheduler.simulation.engine.interlocking import Interlocking
from rescheduler.simulation.engine.motion import DriverAdvice
from rescheduler.simulation.engine.routes import Route
from rescheduler.simulation.engine.units import Obstacle, Unit
from rescheduler.simulation.inputs.workings import Feeder, Working


class Policy:
    """Gives units their routes, and says when each may be taken. The interlocking has a veto."""

    interlocking: Interlocking
    units: dict[Working, Unit]

    def attach(self, interlocking: Interlocking, units: dict[Working, Unit]) -> None:
        self.interlocking, self.units = interlocking, units

    def obstacle(self, unit: Unit, now: int) -> Obstacle | None:
        """What keeps a unit from taking its next route now. It may change the unit's routes."""
        return None

    def route_set(self, unit: Unit, route: Route) -> None:
        """The unit has locked a route."""

    def wants(self, unit: Unit, step: Step, now: int) -> bool:
        """Whether a standing unit is to keep the route that is set for it from a step on."""
        return True

    def route_cancelled(self, unit: Unit) -> None:
        """The unit has lost the routes that were not wanted."""

    def suspend(self, unit: Unit) -> None:
        """The unit asks for no route while it is cancelled, but will again."""

    def forget(self, unit: Unit) -> None:
        """The unit will take no more routes."""

    def advice(self, unit: Unit) -> DriverAdvice:
        """How to drive on from here."""
        return DriverAdvice()

    def couples(self, guest: Unit, index: int) -> bool:
        """Whether the join or split at one of a guest's visits is to go ahead."""
        return True

    def patience_s(self, unit: Unit, feeder: Feeder) -> float:
        """How long a unit that is ready to leave waits for a connection."""
        return inf if feeder.patience_s is None else feeder.patience_s


class SectionQueues:
    """For each section, the units that are yet to lock it, in the order of their routes' ranks."""

    def __init__(self, fouled: dict[str, tuple[str, ...]]) -> None:
        self._fouled = fouled
        self._claims: dict[str, dict[Unit, list[int]]] = {name: {} for name in fouled}
        self._claimed: dict[Unit, set[str]] = {}

    def join(self, unit: Unit, routes: Iterable[Route]) -> None:
        self.leave(unit)
        claimed = self._claimed[unit] = set()
        for route in routes:
            for section, _ in (*route.steps, *route.overlap):
                self._claims[section].setdefault(unit, []).append(route.rank)
                claimed.add(section)

    def leave(self, unit: Unit) -> None:
        for section in self._claimed.pop(unit, ()):
            self._claims[section].pop(unit, None)

    def served(self, unit: Unit, route: Route) -> None:
        for section, _ in (*route.steps, *route.overlap):
            claims = self._claims[section]
            del claims[unit][0]
            if not claims[unit]:
                del claims[unit]

    def obstacle(self, unit: Unit, route: Route) -> Obstacle | None:
        """A unit that goes first somewhere in a route."""
        for section, _ in (*route.steps, *route.overlap):
            for name in self._fouled[section]:
                for other, ranks in self._claims[name].items():
                    if ranks[0] < route.rank and other is not unit and other is not unit.host:
                        return Obstacle(f"{other.name} goes first at {name}", other)
        return None
