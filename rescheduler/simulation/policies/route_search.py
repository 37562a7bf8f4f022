"""Finds the booked way of a duty, and ways round what blocks it. Only the baselines need this."""

import heapq
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import count
from typing import NamedTuple

from rescheduler.railway.layout import Track
from rescheduler.railway.network import Network, Step
from rescheduler.simulation.engine.routes import Hop, Pace, body, cut, turned
from rescheduler.simulation.script.workings import Duty, Point

# In seconds of running time. A train keeps its platform and direction wherever it can.
OTHER_PLATFORM_S = 600
OTHER_LINE_S = 60
REVERSAL_S = 100_000
REMEMBERED_SEARCHES = 4096

Steps = tuple[Step, ...]
Way = tuple[Hop, ...]


class Target(NamedTuple):
    """A point as the search sees it: the sections that will do, each with its price."""

    prices: tuple[tuple[str, int], ...]
    stop: bool
    reverse: bool
    length_m: float  # of the train that arrives

    def price(self, section: str) -> int | None:
        for name, price in self.prices:
            if name == section:
                return price
        return None


class Errand(NamedTuple):
    """All that a way depends on. Duties that differ only in their times share one."""

    targets: tuple[Target, ...]
    enters: bool
    leaves: bool
    speed_mps: float


class Label(NamedTuple):
    """A way so far: the track under the train, and what is left of the block that it is in."""

    cost: float
    point: int
    body: Steps
    rest: Steps = ()
    standing: bool = False
    paces: tuple[Pace, ...] = ()
    before: "Label | None" = None


class Wayfinder:
    """A shortest-path search from signal to signal, by listed routes where a signal has any."""

    def __init__(self, network: Network) -> None:
        self.network = network
        signals = {signal.id: step for step, signal in network.signals.items()}
        self._routes: dict[Step, list[tuple[Steps, int]]] = {}
        for route in network.layout.routes:
            steps = tuple(network.walk(signals[route.signal], route.sections))
            self._routes.setdefault(signals[route.signal], []).append((steps, route.cost_s))
        self._blocks = cache(self._blocks_after)
        self.find = lru_cache(REMEMBERED_SEARCHES)(self._find)

    def errand(self, duty: Duty, platforms: dict[int, str]) -> Errand:
        """`platforms` fixes the section at some of the duty's points."""
        targets = []
        for index, point in enumerate(duty.points):
            length_m = point.arriving.type.length_m
            booked_entry = point.track if index == 0 and duty.enters else None
            prices = tuple(
                (track.section, _price(point, track))
                for track in self.network.places[point.place].tracks
                if not (point.stop and track.length_m and track.length_m < length_m)
                and platforms.get(index, track.section) == track.section
                and booked_entry in (None, track.id)
            )
            targets.append(Target(prices, point.stop, point.reverse, length_m))
        return Errand(tuple(targets), duty.enters, duty.leaves, duty.services[0].type.max_speed_mps)

    def _find(
        self,
        errand: Errand,
        point: int = 0,
        under: Steps = (),
        avoid: frozenset[str] = frozenset(),
        avoid_first: frozenset[str] = frozenset(),
    ) -> Way | None:
        """The best way on from the track `under` a train, or from the start, or None.

        It locks nothing in `avoid`, and its first hop nothing in `avoid_first`.
        """
        starts = [Label(0, point, under)] if under else self._starts(errand, avoid | avoid_first)
        tie = count()
        queue = sorted((label.cost, next(tie), label) for label in starts)
        seen = set()
        while queue:
            label = heapq.heappop(queue)[-1]
            if label.point == len(errand.targets):
                return self._way(errand, label, placed=not (under or errand.enters))
            state = (label.point, label.body[-1:], label.rest, label.standing)
            if state not in seen:
                seen.add(state)
                barred = avoid if label.before or not under else avoid | avoid_first
                for onward in self._onward(errand, label, barred):
                    heapq.heappush(queue, (onward.cost, next(tie), onward))
        return None

    def _starts(self, errand: Errand, barred: frozenset[str]) -> Iterator[Label]:
        first = errand.targets[0]
        for section, price in first.prices:
            if errand.enters:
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
        while (behind := self.network.linked(steps[0].reversed())) and behind[0] not in turned(
            steps
        ):
            longer = (behind[0].reversed(), *steps)
            if body(self.network, longer, length_m) != longer:
                break
            steps = longer
        return steps

    def _onward(self, errand: Errand, label: Label, barred: frozenset[str]) -> Iterator[Label]:
        if label.standing:
            forced = errand.targets[label.point - 1].reverse
            cost = label.cost + (0 if forced else REVERSAL_S)
            reversal = (Pace(None, label.point),)
            yield Label(cost, label.point, turned(label.body), paces=reversal, before=label)
            if forced:
                return
        for steps, price in [(label.rest, 0)] if label.rest else self._blocks(label.body[-1]):
            if barred.isdisjoint(step.section for step in steps):
                yield from self._through(errand, label, steps, label.cost + price)

    def _through(self, errand: Errand, label: Label, steps: Steps, cost: float) -> Iterator[Label]:
        """The labels at each place in a block where the train may stop or leave, and at its end."""
        point, last = label.point, len(errand.targets) - 1
        paces: list[Pace] = []
        for index, step in enumerate(steps, start=1):
            section = self.network.sections[step.section]
            cost += section.length_m / min(section.max_speed_mps, errand.speed_mps)
            target = errand.targets[point]
            while (
                (price := target.price(section.id)) is not None and point < last and not target.stop
            ):
                point, cost, target = point + 1, cost + price, errand.targets[point + 1]
            if price is not None and (target.stop or not self.network.linked(step)):
                under = body(self.network, label.body + steps[:index], target.length_m)
                here = (*paces, Pace(step, point + 1, target.stop))
                yield Label(cost + price, point + 1, under, steps[index:], target.stop, here, label)
            paces.append(Pace(step, point))
        under = body(self.network, label.body + steps, errand.targets[point].length_m)
        yield Label(cost, point, under, paces=tuple(paces), before=label)

    def _blocks_after(self, step: Step) -> list[tuple[Steps, int]]:
        if step in self._routes:
            return self._routes[step]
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

    def _way(self, errand: Errand, label: Label, *, placed: bool) -> Way:
        paces: list[Pace] = []
        while label.before:
            paces[:0] = label.paces
            label = label.before
        first = [Hop(label.body, 1, ((len(label.body) - 1, 0),))] if placed else []
        return (*first, *cut(self.network, paces, leaves=errand.leaves))


def _price(point: Point, track: Track) -> int:
    other_s = OTHER_PLATFORM_S if point.stop else OTHER_LINE_S
    return other_s * (
        (point.track not in (None, track.id)) + (point.group not in (None, track.group))
    )
