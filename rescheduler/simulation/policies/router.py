"""Finds a working's booked path, and diversions. Only the baselines need this."""

import heapq
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import count
from typing import NamedTuple

from rescheduler.railway.layout import Track
from rescheduler.railway.network import Network, Step
from rescheduler.simulation.engine.routes import Route, RouteStep, body, into_routes, turned
from rescheduler.simulation.inputs.workings import Visit, Working

# In seconds of running time. A train keeps its platform and direction wherever it can.
OTHER_PLATFORM_S = 600
OTHER_LINE_S = 60
REVERSAL_S = 100_000
REMEMBERED_SEARCHES = 4096

Steps = tuple[Step, ...]
Routes = tuple[Route, ...]


class Target(NamedTuple):
    """A visit as the search sees it: the sections that will do, each with its price."""

    prices: tuple[tuple[str, int], ...]
    stop: bool
    reverse: bool
    length_m: float  # of the train that arrives
    barred: frozenset[str]  # to that train

    def price(self, section: str) -> int | None:
        return next((price for name, price in self.prices if name == section), None)


class RoutingRequest(NamedTuple):
    """All that a path depends on. Workings that differ only in their times share one."""

    targets: tuple[Target, ...]
    enters: bool
    leaves: bool
    speed_mps: float


class Label(NamedTuple):
    """A path so far: the track under the train, and what is left of the block that it is in."""

    cost: float
    visit: int
    body: Steps
    rest: Steps = ()
    standing: bool = False
    parts: tuple[RouteStep, ...] = ()
    before: "Label | None" = None


class Router:
    """A shortest-path search from signal to signal, by listed routes where a signal has any."""

    def __init__(self, network: Network) -> None:
        self.network = network
        signals = {signal.id: step for step, signal in network.signals.items()}
        self._listed: dict[Step, list[tuple[Steps, int]]] = {}
        for listed in network.layout.routes:
            steps = tuple(network.walk(signals[listed.signal], listed.sections))
            self._listed.setdefault(signals[listed.signal], []).append((steps, listed.cost_s))
        self._blocks = cache(self._blocks_after)
        self.find = lru_cache(REMEMBERED_SEARCHES)(self._find)

    def request(self, working: Working, platforms: dict[int, str]) -> RoutingRequest:
        """`platforms` fixes the section at some of the working's visits."""
        targets = []
        for index, visit in enumerate(working.visits):
            length_m = max(visit.comes_as.length_m, visit.leaves_as.length_m)
            own = [(s.train, index - s.first) for s in (visit.arriving, visit.leaving)]
            booked_entry = visit.track if index == 0 and working.enters else None
            prices = tuple(
                (track.section, _price(visit, track))
                for track in self.network.places[visit.place].tracks
                if not (visit.stop and track.length_m and track.length_m < length_m)
                and all(train.may_use(n, track, self.network) for train, n in own)
                and platforms.get(index, track.section) == track.section
                and booked_entry in (None, track.id)
            )
            barred = self.network.barred(visit.comes_as)
            targets.append(
                Target(prices, visit.stop, visit.reverse, visit.comes_as.length_m, barred)
            )
        speed_mps = working.services[0].type.max_speed_mps
        return RoutingRequest(tuple(targets), working.enters, working.leaves, speed_mps)

    def _find(
        self,
        request: RoutingRequest,
        visit: int = 0,
        under: Steps = (),
        avoid: frozenset[str] = frozenset(),
        avoid_first: frozenset[str] = frozenset(),
    ) -> Routes | None:
        """The best path on from the track `under` a train, or from the start, or None.

        It locks nothing in `avoid`, and its first route nothing in `avoid_first`.
        """
        starts = [Label(0, visit, under)] if under else self._starts(request, avoid | avoid_first)
        tie = count()
        queue = sorted((label.cost, next(tie), label) for label in starts)
        seen = set()
        while queue:
            label = heapq.heappop(queue)[-1]
            if label.visit == len(request.targets):
                return self._path(request, label, placed=not (under or request.enters))
            state = (label.visit, label.body[-1:], label.rest, label.standing)
            if state not in seen:
                seen.add(state)
                barred = avoid if label.before or not under else avoid | avoid_first
                for onward in self._onward(request, label, barred):
                    heapq.heappush(queue, (onward.cost, next(tie), onward))
        return None

    def _starts(self, request: RoutingRequest, barred: frozenset[str]) -> Iterator[Label]:
        first = request.targets[0]
        for section, price in first.prices:
            if request.enters:
                entry = self.network.entry(section)
                for steps in self._derive((entry,)) if entry else ():
                    if barred.isdisjoint(step.section for step in steps):
                        yield Label(price, 1, (), steps)
                continue
            for step in filter(self.network.allowed, (Step(section, True), Step(section, False))):
                under = self._placed(step, first.length_m)
                if barred.isdisjoint(step.section for step in under):
                    yield Label(price, 1, under)

    def _placed(self, head: Step, length_m: float) -> Steps:
        """The track under a train that is put on a platform."""
        steps: Steps = (head,)
        while behind := self.network.linked(steps[0].reversed()):
            longer = (behind[0].reversed(), *steps)
            if behind[0] in turned(steps) or body(self.network, longer, length_m) != longer:
                break
            steps = longer
        return steps

    def _onward(
        self, request: RoutingRequest, label: Label, barred: frozenset[str]
    ) -> Iterator[Label]:
        if label.standing:
            forced = request.targets[label.visit - 1].reverse
            cost = label.cost + (0 if forced else REVERSAL_S)
            reversal = (RouteStep(None, label.visit),)
            yield Label(cost, label.visit, turned(label.body), parts=reversal, before=label)
            if forced:
                return
        barred |= request.targets[label.visit].barred
        for steps, price in [(label.rest, 0)] if label.rest else self._blocks(label.body[-1]):
            if barred.isdisjoint(step.section for step in steps):
                yield from self._through(request, label, steps, label.cost + price)

    def _through(
        self, request: RoutingRequest, label: Label, steps: Steps, cost: float
    ) -> Iterator[Label]:
        """The labels at each place in a block where the train may stop or leave, and at its end."""
        visit, last = label.visit, len(request.targets) - 1
        parts: list[RouteStep] = []
        for index, step in enumerate(steps, start=1):
            section = self.network.sections[step.section]
            cost += section.length_m / min(section.max_speed_mps, request.speed_mps)
            target = request.targets[visit]
            while (
                (price := target.price(section.id)) is not None and visit < last and not target.stop
            ):
                visit, cost, target = visit + 1, cost + price, request.targets[visit + 1]
            if price is not None and (target.stop or not self.network.linked(step)):
                under = body(self.network, label.body + steps[:index], target.length_m)
                here = (*parts, RouteStep(step, visit + 1, target.stop))
                yield Label(cost + price, visit + 1, under, steps[index:], target.stop, here, label)
            parts.append(RouteStep(step, visit))
        under = body(self.network, label.body + steps, request.targets[visit].length_m)
        yield Label(cost, visit, under, parts=tuple(parts), before=label)

    def _blocks_after(self, step: Step) -> list[tuple[Steps, int]]:
        if step in self._listed:
            return self._listed[step]
        following = self.network.following(step)
        return [(steps, 0) for onward in following for steps in self._derive((onward,))]

    def _derive(self, steps: Steps) -> Iterator[Steps]:
        following = self.network.following(steps[-1])
        if steps[-1] in self.network.signals or not following:
            yield steps
            return
        for onward in following:
            if onward not in steps:
                yield from self._derive((*steps, onward))

    def _path(self, request: RoutingRequest, label: Label, *, placed: bool) -> Routes:
        parts: list[RouteStep] = []
        while label.before:
            parts[:0] = label.parts
            label = label.before
        first = [Route(label.body, 1, ((len(label.body) - 1, 0),))] if placed else []
        return (*first, *into_routes(self.network, parts, leaves=request.leaves))


def _price(visit: Visit, track: Track) -> int:
    other_s = OTHER_PLATFORM_S if visit.stop else OTHER_LINE_S
    return other_s * (
        (visit.track not in (None, track.id)) + (visit.group not in (None, track.group))
    )
