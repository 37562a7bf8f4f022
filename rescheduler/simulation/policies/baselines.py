"""How the railway would be run without the dispatcher, and how each train would run alone."""

from collections.abc import Iterator, Sequence
from itertools import count

from rescheduler.railway.network import Step
from rescheduler.simulation.engine.control import Control, Queues
from rescheduler.simulation.engine.interlocking import Interlocking
from rescheduler.simulation.engine.routes import Hop, body
from rescheduler.simulation.engine.units import Obstacle, Unit
from rescheduler.simulation.policies.bankers import Outlook, Safety, Search, State
from rescheduler.simulation.policies.route_search import Errand, Way, Wayfinder
from rescheduler.simulation.script.workings import Duty, Feeder

RETHINK_S = 5
# The search for a safe order may look at this many states, and one more for each second waited.
SEARCH_BUDGET = 100


class Booked(Control):
    """Units take their booked ways, and go round closures where there is a way."""

    def __init__(self, wayfinder: Wayfinder) -> None:
        self._wayfinder = wayfinder
        self._errands: dict[Duty, Errand] = {}
        self._avoided: dict[Unit, frozenset[str]] = {}

    def take_charge(self, interlocking: Interlocking, units: dict[Duty, Unit]) -> None:
        super().take_charge(interlocking, units)
        for duty, unit in units.items():
            unit.hops = self._wayfinder.find(self._errand(duty)) or ()

    def _errand(self, duty: Duty) -> Errand:
        """Units that couple keep to the platform of the host's booked way."""
        if duty not in self._errands:
            self._errands[duty] = self._wayfinder.errand(duty, {})
            platforms = {
                index: section
                for index, point in enumerate(duty.points)
                if (point.host and (section := self._platform(*point.host[:2])))
                or (point.guests and (section := self._platform(duty, index)))
            }
            if platforms:
                self._errands[duty] = self._wayfinder.errand(duty, platforms)
        return self._errands[duty]

    def _platform(self, duty: Duty, point: int) -> str | None:
        return _stops(self._wayfinder.find(self._errand(duty)) or ()).get(point)

    def _way_on(
        self, unit: Unit, avoid: frozenset[str], avoid_first: frozenset[str] = frozenset()
    ) -> Way | None:
        """The unit's whole way, with the part that it has not yet locked found afresh."""
        under: tuple[Step, ...] = ()
        if unit.begun:
            under = body(self.interlocking.network, unit.locked_steps, unit.motion.kind.length_m)
        way = self._wayfinder.find(self._errand(unit.duty), unit.point, under, avoid, avoid_first)
        return way and (*unit.hops[: unit.taken], *way)

    def _diversion(self, unit: Unit, now: int) -> Way | None:
        """The best way, if the closures have changed since the unit's own was chosen."""
        closed = self.interlocking.closed(now)
        if closed == self._avoided.get(unit, frozenset()):
            return None
        self._avoided[unit] = closed
        return self._way_on(unit, closed)


class Alone(Booked):
    """For an empty railway. Nobody waits for a connection: that is delay passed on."""

    def obstacle(self, unit: Unit, now: int) -> None:
        unit.hops = self._diversion(unit, now) or unit.hops

    def patience_s(self, unit: Unit, feeder: Feeder) -> float:
        return 0


class FirstComeFirstServed(Booked):
    """A route is set for the train that asked first, unless that could end in deadlock.

    A train whose booked route or platform is not to be had takes another, if one is free.
    `log` keeps the hops that each duty took, ranked in the order in which they were set.
    """

    def __init__(self, wayfinder: Wayfinder) -> None:
        super().__init__(wayfinder)
        self.log: dict[Duty, list[Hop]] = {}
        self._ranks = count()
        self._safety = Safety(wayfinder.network)
        self._outlooks: dict[Duty, Outlook] = {}
        self._inside: dict[Unit, None] = {}
        self._outside: dict[Unit, None] = {}
        self._rethink: dict[Unit, int] = {}  # when a refused unit next looks for another way
        self._unsafe: set[Unit] = set()  # refused for safety, since any unit last moved on

    def obstacle(self, unit: Unit, now: int) -> Obstacle | None:
        if not unit.next_hop:
            return None
        if not unit.begun and (ahead := self._ahead_at_entry(unit)):
            return Obstacle(f"{ahead.name} enters first", ahead)
        blocked = self._blocked(unit, unit.hops, now)
        known = blocked or unit in self._unsafe
        if not known or now >= self._rethink.get(unit, 0):
            for way in self._choices(unit, now, blocked is not None):
                if not self._blocked(unit, way, now) and self._is_safe(unit, way, now):
                    unit.hops = way
                    return None
            self._rethink[unit] = now + RETHINK_S
        if blocked:
            return blocked._replace(until=min(blocked.until, self._rethink[unit]))
        self._unsafe.add(unit)
        return Obstacle("going on could end in deadlock", until=now + 1)

    def took(self, unit: Unit, hop: Hop) -> None:
        self._inside[unit] = None
        self._unsafe.clear()
        self._outside.pop(unit, None)
        self.log.setdefault(unit.duty, []).append(hop._replace(rank=next(self._ranks)))

    def forget(self, unit: Unit) -> None:
        for units in (self._inside, self._outside, self._rethink):
            units.pop(unit, None)
        self._outlooks.pop(unit.duty, None)
        self._unsafe.clear()

    def _ahead_at_entry(self, unit: Unit) -> Unit | None:
        """Trains queue at a boundary, but not those that wait for another or are waited for."""
        self._outside[unit] = None
        if not unit.duty.enters or unit.duty in self._state():
            return None
        entry = unit.hops[0].steps[0]
        queue = (other for other in self._outside if other.hops[0].steps[0] == entry)
        first = next(other for other in queue if other is unit or not self._outlook(other).needs)
        return None if first is unit else first

    def _blocked(self, unit: Unit, way: Sequence[Hop], now: int) -> Obstacle | None:
        """A unit that is bound for its host's platform is judged by the interlocking later."""
        hop = way[unit.taken]
        if any(unit.duty.points[point].host for _, point in hop.stops):
            return None
        return self.interlocking.obstacle(unit, hop.steps, now)

    def _choices(self, unit: Unit, now: int, blocked: bool) -> Iterator[Sequence[Hop]]:
        """The way that it has, then another to the same platform, then to another platform."""
        closed = self.interlocking.closed(now)
        if diversion := self._diversion(unit, now):
            yield diversion
            del self._avoided[unit]
        yield unit.hops
        stop, platform = next(iter(_stops(unit.hops[unit.taken :]).items()), (0, ""))
        held = self._held_by_others(unit)
        if way := self._way_on(unit, closed, held):
            same = _stops(way).get(stop, "") == platform
            if (same and blocked) or (not same and platform in held):
                yield way
        if platform and not blocked and (way := self._way_on(unit, closed | {platform}, held)):
            yield way

    def _held_by_others(self, unit: Unit) -> frozenset[str]:
        holders, fouled = self.interlocking.holders, self.interlocking.fouled
        taken = (name for name, units in holders.items() if units and units[0] is not unit)
        return frozenset(other for name in taken for other in fouled[name])

    def _is_safe(self, unit: Unit, way: Sequence[Hop], now: int) -> bool:
        outlook = self._outlook(unit) if way is unit.hops else self._safety.outlook(unit.duty, way)
        state = self._state(unit) | {unit.duty: unit.taken + 1}
        outlooks = {duty: self._outlook(self.units[duty]) for duty in state} | {unit.duty: outlook}
        search = Search(outlooks, SEARCH_BUDGET + now - (unit.waiting_since or now))
        # The state was safe, so it still is if this unit can go on and finish before all others.
        return (not outlook.needs and search.can_finish(state, unit.duty)) or search.is_safe(state)

    def _state(self, *more: Unit) -> State:
        """The units inside, and those outside that they will wait for."""
        state: State = {}
        waiting = [*more, *self._inside]
        while waiting:
            unit = waiting.pop()
            if unit.duty not in state and not unit.gone and unit.last_point >= 0:
                state[unit.duty] = unit.taken
                for needs in self._outlook(unit).needs.values():
                    waiting += [self.units[need.duty] for need in needs if need.duty in self.units]
        return state

    def _outlook(self, unit: Unit) -> Outlook:
        outlook = self._outlooks.get(unit.duty)
        if outlook is None or outlook.hops is not unit.hops:
            outlook = self._outlooks[unit.duty] = self._safety.outlook(unit.duty, unit.hops)
        return outlook


class TimetableOrder(Control):
    """Every train keeps the way, and its turn on each section, that it has on an undisturbed day.

    That order was worked through once, so no timing can make it deadlock.
    """

    def __init__(self, log: dict[Duty, list[Hop]]) -> None:
        self._log = log

    def take_charge(self, interlocking: Interlocking, units: dict[Duty, Unit]) -> None:
        super().take_charge(interlocking, units)
        self._queues = Queues(interlocking.fouled)
        self._coming = sorted(self._log, key=lambda duty: -self._log[duty][0].rank)
        for duty, hops in self._log.items():
            units[duty].hops = hops

    def obstacle(self, unit: Unit, now: int) -> Obstacle | None:
        hop = unit.next_hop
        if hop is None:
            return None
        self._enqueue(hop.rank)
        return self._queues.obstacle(unit, hop)

    def _enqueue(self, rank: int) -> None:
        """Units join the queues only once their turn is near, which keeps the queues short."""
        while self._coming and self._log[self._coming[-1]][0].rank <= rank:
            unit = self.units[self._coming.pop()]
            if not unit.gone:
                self._queues.join(unit, unit.hops)

    def took(self, unit: Unit, hop: Hop) -> None:
        self._queues.served(unit, hop)

    def forget(self, unit: Unit) -> None:
        self._queues.leave(unit)


def _stops(way: Sequence[Hop]) -> dict[int, str]:
    """The section at which a way stops, for each point."""
    return {point: hop.steps[index].section for hop in way for index, point in hop.stops}
