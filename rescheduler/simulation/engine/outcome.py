"""What a simulation tells: as it goes, and at its end."""

from dataclasses import dataclass, field

from rescheduler.simulation.engine.units import Unit
from rescheduler.simulation.script.workings import Key


@dataclass
class Outcome:
    """When each service reached its end, and all that went wrong."""

    ends: dict[Key, int] = field(default_factory=dict)
    cancelled: set[Key] = field(default_factory=set)
    held: dict[Key, str] = field(default_factory=dict)
    missed_connections: int = 0
    faults: list[str] = field(default_factory=list)
    stopped: int = 0


class Observer:
    """Is told of what a look at the track would miss."""

    def arrived(self, unit: Unit, now: int) -> None:
        """The unit has come to a stand at a stop, and has not yet turned or changed service."""

    def left(self, unit: Unit, now: int) -> None:
        """The unit has left the area, or was taken off."""
