"""How the railway would be run without the dispatcher, and how each train would run alone."""

from collections.abc import Iterator, Sequence
from itertools import count

from rescheduler.railway.network import Step
from rescheduler.simulation.engine.interlocking import Interlocking
from rescheduler.simulation.engine.policy import Policy, SectionQueues
from rescheduler.simulation.engine.routes import Route, body
from rescheduler.simulation.engine.units import Obstacle, Unit
from rescheduler.simulation.inputs.workings import Feeder, Working
from rescheduler.simulation.policies.bankers import Allocation, ClaimMasks, Claims, SafetySearch
from rescheduler.simulation.policies.router import Router, Routes, RoutingRequest

REROUTE_S = 5
# The search for a safe order may look at this many states, and one more for each second waited.
SEARCH_BUDGET = 100


class BookedRoutes(Policy):
    """Units take their booked paths, and go round closures where they can."""

    def __init__(self, router: Router) -> None:
        self._router = router
        self._requests: dict[Working, RoutingRequest] = {}
        self._avoided: dict[Unit, frozenset[str]] = {}

    def attach(self, interlocking: Interlocking, units: dict[Working, Unit]) -> None:
        super().attach(interlocking, units)
        for working, unit in units.items():
            unit.routes = self._router.find(self._request(working)) or ()

    def _request(self, working: Working) -> RoutingRequest:
        """Units that couple keep to the platform of the host's booked path."""
        if working not in self._requests:
            self._requests[working] = self._router.request(working, {})
            platforms = {
                index: section
                for index, visit in enumerate(working.visits)
                if (visit.host and (section := self._platform(*visit.host[:2])))
                or (visit.guests and (section := self._platform(working, index)))
            }
            if platforms:
                self._requests[working] = self._router.request(working, platforms)
        return self._requests[working]

    def _platform(self, working: Working, visit: int) -> str | None:
        return _stops(self._router.find(self._request(working)) or ()).get(visit)

    def _reroute(
        self, unit: Unit, avoid: frozenset[str], avoid_first: frozenset[str] = frozenset()
    ) -> Routes | None:
        """The unit's whole path, with the part that it has not yet locked found afresh."""
        under: tuple[Step, ...] = ()
        if unit.begun:
            under = body(self.interlocking.network, unit.locked_steps, unit.motion.kind.length_m)
        path = self._router.find(self._request(unit.working), unit.visit, under, avoid, avoid_first)
        return path and (*unit.routes[: unit.taken], *path)

    def _diversion(self, unit: Unit, now: int) -> Routes | None:
        """The best path, if the closures have changed since the unit's own was chosen."""
        closed = self.interlocking.closed(now)
        if closed == self._avoided.get(unit, frozenset()):
            return None
        self._avoided[unit] = closed
        return self._reroute(unit, closed)


class Unhindered(BookedRoutes):
    """For an empty railway. Nobody waits for a connection: that is delay passed on."""

    def obstacle(self, unit: Unit, now: int) -> None:
        unit.routes = self._diversion(unit, now) or unit.routes

    def patience_s(self, unit: Unit, feeder: Feeder) -> float:
        return 0


class FirstComeFirstServed(BookedRoutes):
    """A route is set for the train that asked first, unless that could end in deadlock.

    A train whose booked route or platform is not to be had takes another, if one is free.
    `log` keeps the routes that each working took, ranked in the order in which they were set.
    """

    def __init__(self, router: Router) -> None:
        super().__init__(router)
        self.log: dict[Working, list[Route]] = {}
        self._ranks = count()
        self._masks = ClaimMasks(router.network)
        self._claims: dict[Working, Claims] = {}
        self._inside: dict[Unit, None] = {}
        self._outside: dict[Unit, None] = {}
        self._reroute_at: dict[Unit, int] = {}  # when a refused unit next looks for another path
        self._unsafe: set[Unit] = set()  # refused for safety, since any unit last moved on

    def obstacle(self, unit: Unit, now: int) -> Obstacle | None:
        if not unit.next_route:
            return None
        if not unit.begun and (ahead := self._ahead_at_entry(unit)):
            return Obstacle(f"{ahead.name} enters first", ahead)
        blocked = self._blocked(unit, unit.routes, now)
        known = blocked or unit in self._unsafe
        if not known or now >= self._reroute_at.get(unit, 0):
            for path in self._alternatives(unit, now, blocked is not None):
                if not self._blocked(unit, path, now) and self._is_safe(unit, path, now):
                    unit.routes = path
                    return None
            self._reroute_at[unit] = now + REROUTE_S
        if blocked:
            return blocked._replace(until=min(blocked.until, self._reroute_at[unit]))
        self._unsafe.add(unit)
        return Obstacle("going on could end in deadlock", until=now + 1)

    def route_set(self, unit: Unit, route: Route) -> None:
        self._inside[unit] = None
        self._unsafe.clear()
        self._outside.pop(unit, None)
        self.log.setdefault(unit.working, []).append(route._replace(rank=next(self._ranks)))

    def suspend(self, unit: Unit) -> None:
        self._outside.pop(unit, None)

    def forget(self, unit: Unit) -> None:
        for units in (self._inside, self._outside, self._reroute_at):
            units.pop(unit, None)
        self._claims.pop(unit.working, None)
        self._unsafe.clear()

    def _ahead_at_entry(self, unit: Unit) -> Unit | None:
        """Trains queue at a boundary, but not those that wait for another or are waited for."""
        self._outside[unit] = None
        if not unit.working.enters or unit.working in self._state():
            return None
        entry = unit.routes[0].steps[0]
        queue = (other for other in self._outside if other.routes[0].steps[0] == entry)
        first = next(u for u in queue if u is unit or not self._claims_of(u).dependencies)
        return None if first is unit else first

    def _blocked(self, unit: Unit, path: Sequence[Route], now: int) -> Obstacle | None:
        """A unit that is bound for its host's platform is judged by the interlocking later."""
        route = path[unit.taken]
        if any(unit.working.visits[visit].host for _, visit in route.stops):
            return None
        return self.interlocking.obstacle(unit, route.steps, now)

    def _alternatives(self, unit: Unit, now: int, blocked: bool) -> Iterator[Sequence[Route]]:
        """The path that it has, then another to the same platform, then to another platform."""
        closed = self.interlocking.closed(now)
        if diversion := self._diversion(unit, now):
            yield diversion
            del self._avoided[unit]
        yield unit.routes
        stop, platform = next(iter(_stops(unit.routes[unit.taken :]).items()), (0, ""))
        locked = self._locked_by_others(unit)
        if path := self._reroute(unit, closed, locked):
            same = _stops(path).get(stop, "") == platform
            if (same and blocked) or (not same and platform in locked):
                yield path
        if platform and not blocked and (path := self._reroute(unit, closed | {platform}, locked)):
            yield path

    def _locked_by_others(self, unit: Unit) -> frozenset[str]:
        holders, fouled = self.interlocking.holders, self.interlocking.fouled
        taken = (name for name, units in holders.items() if units and units[0] is not unit)
        return frozenset(other for name in taken for other in fouled[name])

    def _is_safe(self, unit: Unit, path: Sequence[Route], now: int) -> bool:
        own = path is unit.routes
        claims = self._claims_of(unit) if own else self._masks.claims(unit.working, path)
        state = self._state(unit) | {unit.working: unit.taken + 1}
        all_claims = {working: self._claims_of(self.units[working]) for working in state}
        all_claims[unit.working] = claims
        search = SafetySearch(all_claims, SEARCH_BUDGET + now - (unit.waiting_since or now))
        # The state was safe, so it still is if this unit can go on and finish before all others.
        finishes = not claims.dependencies and search.can_finish(state, unit.working)
        return finishes or search.is_safe(state)

    def _state(self, *more: Unit) -> Allocation:
        """The units inside, and those outside that they will wait for."""
        state: Allocation = {}
        waiting = [*more, *self._inside]
        while waiting:
            unit = waiting.pop()
            if unit.working not in state and not unit.gone and unit.last_visit >= 0:
                state[unit.working] = unit.taken
                for dependencies in self._claims_of(unit).dependencies.values():
                    waiting += [self.units[w] for w, _ in dependencies if w in self.units]
        return state

    def _claims_of(self, unit: Unit) -> Claims:
        claims = self._claims.get(unit.working)
        if claims is None or claims.routes is not unit.routes:
            claims = self._claims[unit.working] = self._masks.claims(unit.working, unit.routes)
        return claims


class TimetableOrder(Policy):
    """Every train keeps the path, and its turn on each section, that it has on an undisturbed day.

    That order was worked through once, so no timing can make it deadlock.
    """

    def __init__(self, log: dict[Working, list[Route]]) -> None:
        self._log = log

    def attach(self, interlocking: Interlocking, units: dict[Working, Unit]) -> None:
        super().attach(interlocking, units)
        self._queues = SectionQueues(interlocking.fouled)
        self._coming = sorted(self._log, key=lambda working: -self._log[working][0].rank)
        for working, routes in self._log.items():
            units[working].routes = routes

    def obstacle(self, unit: Unit, now: int) -> Obstacle | None:
        route = unit.next_route
        if route is None:
            return None
        self._enqueue(route.rank)
        return self._queues.obstacle(unit, route)

    def _enqueue(self, rank: int) -> None:
        """Units join the queues only once their turn is near, which keeps the queues short."""
        while self._coming and self._log[self._coming[-1]][0].rank <= rank:
            unit = self.units[self._coming.pop()]
            if not unit.gone:
                self._queues.join(unit, unit.routes)

    def route_set(self, unit: Unit, route: Route) -> None:
        self._queues.served(unit, route)

    def forget(self, unit: Unit) -> None:
        self._queues.leave(unit)


def _stops(path: Sequence[Route]) -> dict[int, str]:
    """The section at which a path stops, for each visit."""
    return {visit: route.steps[index].section for route in path for index, visit in route.stops}
