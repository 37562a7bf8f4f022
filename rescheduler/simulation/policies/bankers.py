"""Deadlock avoidance, in the manner of the banker's algorithm.

A state is safe if the units can all finish their paths, moving one route at a time. Units that can
run straight to their end are struck off; the rest are searched. Sets of sections are bit masks.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rescheduler.railway.network import Network, Step
from rescheduler.simulation.engine.routes import Route, body, turned
from rescheduler.simulation.inputs.workings import Working


class Dependency(NamedTuple):
    """Another working must first have reached a visit, or with `visit` None, left its platform."""

    working: Working
    visit: int | None


class Claims(NamedTuple):
    """A path as masks. Each list is indexed by the number of routes taken."""

    routes: Sequence[Route]
    occupies: list[int]  # once the unit has run up to the end of those routes
    requests: list[int]  # with the next route, crossings included
    remaining: list[int]  # with all further routes
    dependencies: dict[int, list[Dependency]]
    shares: dict[int, Dependency]  # the host whose platform the next route may use

    def has_met(self, visit: int | None, taken: int) -> bool:
        if visit is None:
            return taken > 1 and not self.occupies[taken] & self.occupies[1]
        return taken > 0 and self.routes[taken - 1].visit > visit


Allocation = dict[Working, int]  # routes taken by each unit that is not yet struck off


class ClaimMasks:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._bits = {name: 1 << index for index, name in enumerate(network.sections)}
        self._fouled = {
            name: sum(self._bits[other] for other in {name, *others})
            for name, others in network.crossings.items()
        }

    def claims(self, working: Working, routes: Sequence[Route]) -> Claims:
        requests = [_union(self._fouled[step.section] for step in route.steps) for route in routes]
        remaining = [0]
        for mask in reversed(requests):
            remaining.append(remaining[-1] | mask)
        claims = Claims(routes, self._occupied(working, routes), requests, remaining[::-1], {}, {})
        for index, route in enumerate(routes):
            for _, visit in route.stops:
                _add_dependencies(claims, index, working, visit)
        return claims

    def _occupied(self, working: Working, routes: Sequence[Route]) -> list[int]:
        """The track under the train, and the rest of any block that it has not left."""
        network, occupies = self._network, [0]
        under: tuple[Step, ...] = ()
        blocks: dict[str, int] = {}
        for route in routes:
            visit = working.visits[min(route.visit, len(working.visits) - 1)]
            length_m = visit.comes_as.length_m
            under = body(network, under + route.steps, length_m) if route.steps else turned(under)
            names = [step.section for step in route.steps]
            block = _union(self._bits[name] for name in names if network.locking(name) == "block")
            blocks = blocks | dict.fromkeys(names, block) if route.steps else {}
            occupies.append(_union(self._bits[name] | blocks.get(name, 0) for name, _ in under))
        return occupies


def _union(masks: Iterable[int]) -> int:
    union = 0
    for mask in masks:
        union |= mask
    return union


def _add_dependencies(claims: Claims, index: int, working: Working, stop: int) -> None:
    """Notes whom a unit waits for at a stop, which lies in the route `index`."""
    visit = working.visits[stop]
    onward = next((i for i, r in enumerate(claims.routes) if i > index and r.steps), index)
    firm = (feeder for feeder in visit.feeders if feeder.patience_s is None)
    dependencies = [Dependency(feeder.service.working, feeder.visit) for feeder in firm]
    dependencies += [Dependency(guest.working, guest.visit or None) for guest in visit.guests]
    if dependencies and onward > index:
        claims.dependencies.setdefault(onward, []).extend(dependencies)
    if visit.host:
        host = Dependency(visit.host.working, visit.host.visit)
        claims.dependencies.setdefault(index, []).append(host)
        claims.shares.update(dict.fromkeys(range(index, onward + 1), host))


class SafetySearch:
    """Looks at no more than `budget` states, and calls a state unsafe if that is not enough."""

    def __init__(self, all_claims: dict[Working, Claims], budget: int) -> None:
        self._claims = all_claims
        self._budget = budget

    def is_safe(self, start: Allocation) -> bool:
        waiting = [start]
        seen: set[tuple[tuple[Working, int], ...]] = set()
        while waiting and len(seen) < self._budget:
            state = self._reduced(waiting.pop())
            if not state:
                return True
            if (key := tuple(state.items())) not in seen:
                seen.add(key)
                movers = (w for w in state if self._reach(state, w) > state[w])
                waiting += [state | {working: state[working] + 1} for working in movers]
        return False

    def can_finish(self, state: Allocation, working: Working) -> bool:
        return self._reach(state, working) == len(self._claims[working].routes)

    def _reduced(self, state: Allocation) -> Allocation:
        """Makes the moves that can do no harm: to the end, or to where no other unit will go."""
        state, moved = dict(state), True
        while moved:
            moved = False
            for working in list(state):
                claims, reach = self._claims[working], self._reach(state, working)
                if reach == len(claims.routes):
                    del state[working]
                    moved = True
                elif reach > state[working]:
                    others = (w for w in state if w is not working)
                    wanted = _union(self._claims[w].remaining[state[w]] for w in others)
                    ahead = range(reach, state[working], -1)
                    if taken := next((i for i in ahead if not claims.occupies[i] & wanted), 0):
                        state[working], moved = taken, True
        return state

    def _reach(self, state: Allocation, working: Working) -> int:
        """How many routes a unit has taken after going as far as it can, while others stand."""
        claims = self._claims[working]
        occupied = self._occupied_by_others(state, working)
        if not (occupied & claims.remaining[state[working]] or claims.dependencies):
            return len(claims.routes)
        for index in range(state[working], len(claims.routes)):
            host = claims.shares.get(index)
            barred = self._occupied_by_others(state, working, host.working) if host else occupied
            met = (self._is_met(state, needed) for needed in claims.dependencies.get(index, ()))
            if barred & claims.requests[index] or not all(met):
                return index
        return len(claims.routes)

    def _occupied_by_others(
        self, state: Allocation, working: Working, host: Working | None = None
    ) -> int:
        occupied = 0
        for other, taken in state.items():
            if other is not working and other is not host:
                occupied |= self._claims[other].occupies[taken]
        return occupied

    def _is_met(self, state: Allocation, dependency: Dependency) -> bool:
        working, visit = dependency
        return working not in state or self._claims[working].has_met(visit, state[working])
