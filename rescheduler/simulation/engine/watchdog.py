"""Runs a simulation to its end, finds deadlock, and accounts for every train."""

from rescheduler.dispatch.state.times import stamp
from rescheduler.simulation.engine.simulator import Outcome, Simulator
from rescheduler.simulation.engine.units import NO_WAY, Unit

CHECK_EVERY_S = 60
# Trains that have waited for each other for this long are deadlocked: no new plan came to help.
DEADLOCK_S = 900
# With no train moving for this long, and none waiting for a known time, none ever will.
STALL_S = 3600
# However slowly things go, a run ends this long after its script does.
OVERTIME_S = 2 * 86_400


class Watchdog:
    """Looks at who waits for whom, whatever the policy believes."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self._checked = simulator.now
        self._unrouted: dict[Unit, int] = {}  # since when
        self._measured = len(simulator.unfinished)

    @property
    def share_done(self) -> float:
        return 1 - len(self.simulator.unfinished) / max(self._measured, 1)

    def is_running(self) -> bool:
        simulator = self.simulator
        if simulator.outcome.faults or not simulator.unfinished:
            return False
        if simulator.now < self._checked + CHECK_EVERY_S:
            return True
        self._checked = simulator.now
        if cycle := self._deadlock():
            waits = "; ".join(_waiting(unit) for unit in cycle)
            time = stamp(simulator.now).isoformat()
            simulator.outcome.faults.append(f"deadlock at {time}: {waits}")
        overtime = simulator.now > simulator.script.end + OVERTIME_S
        return not (cycle or self._forgotten() or self._stalled() or overtime)

    def _deadlock(self) -> list[Unit]:
        since = self.simulator.now - DEADLOCK_S
        waits_for = {
            unit: unit.obstacle.unit
            for unit in self.simulator.present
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
        """Whether a unit has long been given no way on, although nothing is closed or suspended."""
        simulator = self.simulator
        suspended = any(unit.suspended for unit in simulator.present)
        waiting = (
            () if suspended or simulator.interlocking.closed(simulator.now) else simulator.present
        )
        self._unrouted = {
            u: self._unrouted.get(u, simulator.now) for u in waiting if u.obstacle is NO_WAY
        }
        return any(simulator.now > since + STALL_S for since in self._unrouted.values())

    def _stalled(self) -> bool:
        simulator = self.simulator
        if simulator.now < max(simulator.last_movement, simulator.last_change) + STALL_S:
            return False
        # In a quiet hour, a train that has only just come is no sign of a standstill.
        since = simulator.now - DEADLOCK_S
        return all(
            u.waiting_since and u.waiting_since <= since and u in simulator.present
            for u in simulator.unfinished
        )

    def outcome(self, *, cut_short: bool = False) -> Outcome:
        """A train may be left behind only by a closure that still stands."""
        simulator, outcome = self.simulator, self.simulator.outcome
        outcome.stopped = simulator.now
        left = [simulator.units[working] for working in simulator.script.measured]
        left = [unit for unit in left if not unit.gone]
        for unit in left:
            for service in unit.working.services:
                if service.key not in outcome.ends and service.key not in outcome.cancelled:
                    outcome.held[service.key] = unit.obstacle.reason if unit.obstacle else "not due"
        explained = cut_short or outcome.faults or simulator.interlocking.closed(simulator.now)
        if left and not explained:
            left.sort(key=lambda unit: (not unit.begun, unit.waiting_since or simulator.now))
            waits = "; ".join(_waiting(unit) for unit in left[:5])
            outcome.faults.append(
                f"standstill at {stamp(simulator.now).isoformat()}, with no closure to "
                f"explain it, and {len(outcome.held)} trains unfinished: {waits}"
            )
        return outcome


def _waiting(unit: Unit) -> str:
    where = f"on {unit.motion.under[-1].section}" if unit.motion.under else "outside"
    return f"{unit.name} waits {where}: {unit.obstacle.reason if unit.obstacle else 'not due'}"


def run(simulator: Simulator) -> Outcome:
    """Simulates until the measured trains have all finished, or cannot."""
    watchdog = Watchdog(simulator)
    while watchdog.is_running():
        simulator.advance(simulator.now + CHECK_EVERY_S)
    return watchdog.outcome()
