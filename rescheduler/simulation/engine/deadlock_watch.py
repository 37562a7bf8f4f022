"""Runs a simulation to its end, finds deadlock, and accounts for every train."""

from rescheduler.simulation.engine.outcome import Outcome
from rescheduler.simulation.engine.units import NO_WAY, Unit
from rescheduler.simulation.engine.world import World
from rescheduler.simulation.script.workings import moment

LOOK_S = 60
# Trains that have waited for each other for this long are deadlocked: no new plan came to help.
DEADLOCK_S = 900
# With no train moving for this long, and none waiting for a known time, none ever will.
STALL_S = 3600
# However slowly things go, a run ends this long after its script does.
OVERTIME_S = 2 * 86_400


class Supervisor:
    """Looks at who waits for whom, whatever the control believes."""

    def __init__(self, world: World) -> None:
        self.world = world
        self._looked = world.now
        self._wayless: dict[Unit, int] = {}  # since when
        self._measured = len(world.unfinished)

    @property
    def share_done(self) -> float:
        return 1 - len(self.world.unfinished) / max(self._measured, 1)

    def goes_on(self) -> bool:
        world = self.world
        if world.outcome.faults or not world.unfinished:
            return False
        if world.now < self._looked + LOOK_S:
            return True
        self._looked = world.now
        if cycle := self._deadlock():
            waits = "; ".join(_waiting(unit) for unit in cycle)
            world.outcome.faults.append(f"deadlock at {moment(world.now).isoformat()}: {waits}")
        overtime = world.now > world.script.end + OVERTIME_S
        return not (cycle or self._forgotten() or self._stalled() or overtime)

    def _deadlock(self) -> list[Unit]:
        since = self.world.now - DEADLOCK_S
        waits_for = {
            unit: unit.obstacle.unit
            for unit in self.world.present
            if unit.obstacle and unit.waiting_since and unit.waiting_since <= since
        }
        for start in waits_for:
            chain = [start]
            while (other := waits_for.get(chain[-1])) and other not in chain:
                chain.append(other)
            if other is start:
                return chain
        return []

    def _forgotten(self) -> bool:
        """Whether a unit has long been given no way on, although nothing is closed."""
        world = self.world
        waiting = () if world.interlocking.closed(world.now) else world.present
        self._wayless = {
            u: self._wayless.get(u, world.now) for u in waiting if u.obstacle is NO_WAY
        }
        return any(world.now > since + STALL_S for since in self._wayless.values())

    def _stalled(self) -> bool:
        world = self.world
        if world.now < max(world.last_movement, world.last_change) + STALL_S:
            return False
        return all(unit.waiting_since and unit in world.present for unit in world.unfinished)

    def outcome(self, *, cut_short: bool = False) -> Outcome:
        """Closes the books. A train may be left behind only by a closure that still stands."""
        world, outcome = self.world, self.world.outcome
        outcome.stopped = world.now
        left = [world.units[duty] for duty in world.script.measured]
        left = [unit for unit in left if not unit.gone]
        for unit in left:
            for service in unit.duty.services:
                if service.key not in outcome.ends and service.key not in outcome.cancelled:
                    outcome.held[service.key] = unit.obstacle.reason if unit.obstacle else "not due"
        if left and not (cut_short or outcome.faults or world.interlocking.closed(world.now)):
            left.sort(key=lambda unit: (not unit.begun, unit.waiting_since or world.now))
            waits = "; ".join(_waiting(unit) for unit in left[:5])
            outcome.faults.append(
                f"standstill at {moment(world.now).isoformat()}, with no closure to "
                f"explain it, and {len(outcome.held)} trains unfinished: {waits}"
            )
        return outcome


def _waiting(unit: Unit) -> str:
    where = f"on {unit.motion.under[-1].section}" if unit.motion.under else "outside"
    return f"{unit.name} waits {where}: {unit.obstacle.reason if unit.obstacle else 'not due'}"


def run(world: World) -> Outcome:
    """Simulates until the measured trains have all finished, or cannot."""
    supervisor = Supervisor(world)
    while supervisor.goes_on():
        world.advance(world.now + LOOK_S)
    return supervisor.outcome()
