"""Deadlock avoidance, in the manner of the banker's algorithm.

A state is safe if the units can all finish their ways, moving one hop at a time. Units that can
run straight to their end are struck off; the rest are searched. Sets of sections are bit masks.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rescheduler.railway.network import Network, Step
from rescheduler.simulation.engine.routes import Hop, body, turned
from rescheduler.simulation.script.workings import Duty


class Need(NamedTuple):
    """Another duty must first have reached a point, or with `point` None, left its platform."""

    duty: Duty
    point: int | None


class Outlook(NamedTuple):
    """A way as masks. Each list is indexed by the number of hops taken."""

    hops: Sequence[Hop]
    holds: list[int]  # once the unit has run up to the end of those hops
    takes: list[int]  # with the next hop, crossings included
    future: list[int]  # with all further hops
    needs: dict[int, list[Need]]
    shares: dict[int, Need]  # the host whose platform the next hop may use

    def has_met(self, point: int | None, taken: int) -> bool:
        if point is None:
            return taken > 1 and not self.holds[taken] & self.holds[1]
        return taken > 0 and self.hops[taken - 1].point > point


State = dict[Duty, int]  # hops taken by each unit that is not yet struck off


class Safety:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._bits = {name: 1 << index for index, name in enumerate(network.sections)}
        self._fouled = {
            name: sum(self._bits[other] for other in {name, *others})
            for name, others in network.crossings.items()
        }

    def outlook(self, duty: Duty, hops: Sequence[Hop]) -> Outlook:
        takes = [_union(self._fouled[step.section] for step in hop.steps) for hop in hops]
        future = [0]
        for mask in reversed(takes):
            future.append(future[-1] | mask)
        outlook = Outlook(hops, self._holds(duty, hops), takes, future[::-1], {}, {})
        for index, hop in enumerate(hops):
            for _, point in hop.stops:
                _add_needs(outlook, index, duty, point)
        return outlook

    def _holds(self, duty: Duty, hops: Sequence[Hop]) -> list[int]:
        """The track under the train, and the rest of any block that it has not left."""
        network, holds = self._network, [0]
        under: tuple[Step, ...] = ()
        blocks: dict[str, int] = {}
        for hop in hops:
            length_m = duty.points[min(hop.point, len(duty.points) - 1)].arriving.type.length_m
            under = body(network, under + hop.steps, length_m) if hop.steps else turned(under)
            names = [step.section for step in hop.steps]
            block = _union(self._bits[name] for name in names if network.locking(name) == "block")
            blocks = blocks | dict.fromkeys(names, block) if hop.steps else {}
            holds.append(_union(self._bits[name] | blocks.get(name, 0) for name, _ in under))
        return holds


def _union(masks: Iterable[int]) -> int:
    union = 0
    for mask in masks:
        union |= mask
    return union


def _add_needs(outlook: Outlook, index: int, duty: Duty, stop: int) -> None:
    """Notes whom a unit waits for at a stop, which lies in the hop `index`."""
    point = duty.points[stop]
    onward = next((i for i in range(index + 1, len(outlook.hops)) if outlook.hops[i].steps), index)
    needs = [Need(f.service.duty, f.point) for f in point.feeders if f.patience_s is None]
    needs += [Need(guest.duty, guest.point or None) for guest in point.guests]
    if needs and onward > index:
        outlook.needs.setdefault(onward, []).extend(needs)
    if point.host:
        host = Need(point.host.duty, point.host.point)
        outlook.needs.setdefault(index, []).append(host)
        outlook.shares.update(dict.fromkeys(range(index, onward + 1), host))


class Search:
    """Looks at no more than `budget` states, and calls a state unsafe if that is not enough."""

    def __init__(self, outlooks: dict[Duty, Outlook], budget: int) -> None:
        self._outlooks = outlooks
        self._budget = budget

    def is_safe(self, start: State) -> bool:
        waiting = [start]
        seen: set[tuple[tuple[Duty, int], ...]] = set()
        while waiting and len(seen) < self._budget:
            state = self._reduced(waiting.pop())
            if not state:
                return True
            if (key := tuple(state.items())) not in seen:
                seen.add(key)
                movers = (duty for duty in state if self._reach(state, duty) > state[duty])
                waiting += [state | {duty: state[duty] + 1} for duty in movers]
        return False

    def can_finish(self, state: State, duty: Duty) -> bool:
        return self._reach(state, duty) == len(self._outlooks[duty].hops)

    def _reduced(self, state: State) -> State:
        """Makes the moves that can do no harm: to the end, or to where no other unit will go."""
        state, moved = dict(state), True
        while moved:
            moved = False
            for duty in list(state):
                outlook, reach = self._outlooks[duty], self._reach(state, duty)
                if reach == len(outlook.hops):
                    del state[duty]
                    moved = True
                elif reach > state[duty]:
                    wanted = _union(
                        self._outlooks[d].future[state[d]] for d in state if d is not duty
                    )
                    aside = (
                        i for i in range(reach, state[duty], -1) if not outlook.holds[i] & wanted
                    )
                    if taken := next(aside, 0):
                        state[duty], moved = taken, True
        return state

    def _reach(self, state: State, duty: Duty) -> int:
        """How many hops a unit will have taken if it goes as far as it can, while others stand."""
        outlook = self._outlooks[duty]
        held = self._held(state, duty)
        if not (held & outlook.future[state[duty]] or outlook.needs):
            return len(outlook.hops)
        for index in range(state[duty], len(outlook.hops)):
            host = outlook.shares.get(index)
            barred = self._held(state, duty, host.duty) if host else held
            needs = outlook.needs.get(index, ())
            if barred & outlook.takes[index] or not all(self._is_met(state, n) for n in needs):
                return index
        return len(outlook.hops)

    def _held(self, state: State, duty: Duty, host: Duty | None = None) -> int:
        held = 0
        for other, taken in state.items():
            if other is not duty and other is not host:
                held |= self._outlooks[other].holds[taken]
        return held

    def _is_met(self, state: State, need: Need) -> bool:
        duty, point = need
        return duty not in state or self._outlooks[duty].has_met(point, state[duty])
