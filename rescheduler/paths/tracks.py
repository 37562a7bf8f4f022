"""The layout in numbers: steps, blocks, resources, and what a train covers and may do on them.

Section n is resource n. Each flat crossing is one more resource, which both its sections lock.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

from rescheduler.paths.itinerary import Dynamics, TrackState
from rescheduler.paths.steps import is_backward, opposite, section_of, step_of
from rescheduler.railway.network import Network, Step

EPSILON_M = 1e-6
Restrictions = Mapping[int, float]


class Block(NamedTuple):
    """Steps that are locked together, their price, and the sections of the overlap beyond them."""

    steps: tuple[int, ...]
    cost_s: int = 0
    overlap: tuple[int, ...] = ()


class Tracks:
    """Lists are indexed by step, except for `names` and `resources`, which go by section.

    `lockers` has, for each resource, the sections that lock it.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        signalling = network.layout.signalling
        self.lead_s = signalling.route_setting_s + signalling.sighting_s
        self.names = list(network.sections)
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self._steps = steps = [
            Step(name, forward) for name in self.names for forward in (True, False)
        ]
        self.sections = sections = [network.sections[step.section] for step in steps]
        self.length_m = [section.length_m for section in sections]
        self.max_speed_mps = [
            s.limit_mps(None, forward=step.forward) for s, step in zip(sections, steps, strict=True)
        ]
        self.min_speed_mps = [section.min_speed_mps for section in sections]
        self.allowed = [network.allowed(step) for step in steps]
        self.linked = [[self.number(link) for link in network.linked(step)] for step in steps]
        self.following = [[s for s in links if self.allowed[s]] for links in self.linked]
        self.preceding = [
            [opposite(s) for s in self.linked[opposite(step)]] for step in range(len(steps))
        ]
        self.signals = {self.number(step): signal.id for step, signal in network.signals.items()}
        self.overlaps = {
            self.number(step): tuple(self.numbers[name] for name in signal.overlap)
            for step, signal in network.signals.items()
            if signal.overlap
        }
        self.trains_named = {name for section in sections for name in section.trains_named}
        self._reserved = frozenset(self.numbers[s.id] for s in sections if s.only_for)
        self.by_block = [network.locking(step.section) == "block" for step in steps]
        self.margin_s = [
            signalling.clearing_s if whole else signalling.release_s for whole in self.by_block
        ]
        self.resource_names = list(self.names)
        self.resources = [[number] for number in range(len(self.names))]
        for name, others in network.crossings.items():
            for other in sorted(other for other in others if name < other):
                self.resources[self.numbers[name]].append(len(self.resource_names))
                self.resources[self.numbers[other]].append(len(self.resource_names))
                self.resource_names.append(f"{name} x {other}")
        self.lockers: list[list[int]] = [[] for _ in self.resource_names]
        for section, resources in enumerate(self.resources):
            for resource in resources:
                self.lockers[resource].append(section)
        self._routes = self._listed_routes()
        self.blocks = cache(self._blocks)

    def number(self, step: Step) -> int:
        return step_of(self.numbers[step.section], forward=step.forward)

    def steps_on(self, sections: Iterable[int]) -> list[int]:
        """The steps in which the sections may be run."""
        both = (step_of(n, forward=forward) for n in sections for forward in (True, False))
        return [step for step in both if self.allowed[step]]

    def _listed_routes(self) -> dict[int, list[Block]]:
        """The routes from each signal, and their remainders for a train that is already on one."""
        starts = {signal.id: step for step, signal in self.network.signals.items()}
        routes: dict[int, list[Block]] = {}
        for route in self.network.layout.routes:
            start = starts[route.signal]
            steps = tuple(self.number(step) for step in self.network.walk(start, route.sections))
            routes.setdefault(self.number(start), []).append(Block(steps, route.cost_s))
            for index, step in enumerate(steps[:-1]):
                if step not in self.signals:
                    routes.setdefault(step, []).append(Block(steps[index + 1 :]))
        return routes

    def _blocks(self, step: int) -> list[Block]:
        """Each way from the end of a step to the next signal, buffer stop or boundary."""
        if step in self._routes:
            return [self._block(*listed[:2]) for listed in dict.fromkeys(self._routes[step])]
        routes = self.network.derived_routes(self._steps[step])
        return [self._block(tuple(map(self.number, route))) for route in routes]

    def _block(self, steps: tuple[int, ...], cost_s: int = 0) -> Block:
        return Block(steps, cost_s, self.overlaps.get(steps[-1], ()))

    def barred(self, dynamics: Dynamics) -> frozenset[int]:
        """The sections that a train may not use. One that the layout never names has no `kind`."""
        if dynamics.kind:
            return frozenset(self.numbers[name] for name in self.network.barred(dynamics.kind))
        return self._reserved

    def needs_overlap(self, state: TrackState) -> bool:
        """Whether a train has yet to come to a stand before a signal with an overlap."""
        if not state.steps or state.steps[-1] not in self.overlaps:
            return False
        if state.standing and state.head_m:  # With its head at 0, it waits outside.
            return any(step in self.signals for step in state.steps[self.head_index(state) : -1])
        return state.head_m < self.ends(state.steps)[-1] - EPSILON_M

    def entry_blocks(self, step: int) -> list[Block]:
        """Each way from a boundary to the first signal."""
        if step in self.signals or not self.following[step]:
            return [self._block((step,))]
        return [self._block((step, *block.steps), block.cost_s) for block in self.blocks(step)]

    def reach(
        self, starts: Iterable[int], *, backward: bool = False, avoiding: Container[int] = ()
    ) -> set[int]:
        """The steps that lie beyond any of `starts`, or lead to one, and those themselves."""
        links = self.preceding if backward else self.following
        reached = set(starts)
        waiting = list(reached)
        while waiting:
            found = [s for s in links[waiting.pop()] if s not in reached and s not in avoiding]
            reached.update(found)
            waiting += found
        return reached

    def ends(self, steps: Sequence[int]) -> list[float]:
        """How far the end of each step is from the start of the first."""
        return list(accumulate(map(self.length_m.__getitem__, steps)))

    def head_index(self, state: TrackState) -> int:
        """Which of its steps the head is in, or at the end of."""
        index = bisect_left(self.ends(state.steps), state.head_m - EPSILON_M)
        return min(index, len(state.steps) - 1)

    def head_step(self, state: TrackState) -> int:
        return state.steps[self.head_index(state)]

    def shortened(self, state: TrackState, distance_m: float = 0) -> TrackState:
        """The state with no more blocks ahead than it takes to run a distance."""
        ends, last = self.ends(state.steps), self.head_index(state)
        while distance_m and last + 1 < len(ends):
            if ends[last] >= state.head_m + distance_m and state.steps[last] in self.signals:
                break
            last += 1
        return state._replace(steps=state.steps[: last + 1], overlap=False)

    def with_whole_routes(self, state: TrackState) -> TrackState:
        """Beyond a signal, a train has a whole route or none of it."""
        if not self.following[state.steps[-1]]:
            return state
        ahead = range(self.head_index(state), len(state.steps))
        last = max((n for n in ahead if state.steps[n] in self.signals), default=ahead[-1])
        return state._replace(steps=state.steps[: last + 1])

    def releases(self, steps: Sequence[int], ends: Sequence[float], length_m: float) -> list[float]:
        """Where the head is when each step may be freed."""
        points = []
        block_end = ends[-1] if ends else 0.0
        for step, end in zip(reversed(steps), reversed(ends), strict=True):
            if step in self.signals:
                block_end = end
            points.append((block_end if self.by_block[step] else end) + length_m)
        return points[::-1]

    def backed(
        self,
        steps: Sequence[int],
        head_m: float,
        length_m: float,
        liking: Callable[[int], int] = lambda step: 0,
    ) -> tuple[tuple[int, ...], float]:
        """The steps and the head's place, with enough track put behind to carry the train."""
        way = list(steps)
        while head_m < length_m - EPSILON_M:
            behind = [step for step in self.preceding[way[0]] if step not in way]
            if not behind:
                break
            way.insert(0, max(behind, key=liking))
            head_m += self.length_m[way[0]]
        return tuple(way), head_m


class SpeedLimits:
    """The speeds allowed to one kind of train. A limit binds until the tail has cleared it."""

    def __init__(self, tracks: Tracks, dynamics: Dynamics, restrictions: Restrictions) -> None:
        self.tracks = tracks
        self.dynamics = dynamics
        self.restrictions = restrictions

    def on(self, step: int) -> float:
        usual = min(self.tracks.max_speed_mps[step], self.dynamics.max_speed_mps)
        if kind := self.dynamics.kind:
            section, forward = self.tracks.sections[step], not is_backward(step)
            usual = min(usual, kind.likely_mps(section), section.limit_mps(kind, forward=forward))
        return min(usual, self.restrictions.get(section_of(step), usual))

    def zones(
        self, steps: Sequence[int], ends: Sequence[float]
    ) -> list[tuple[float, float, float]]:
        """Each (from, to, limit) for the head, with neighbours of one limit joined."""
        zones: list[tuple[float, float, float]] = []
        for step, end in zip(steps, ends, strict=True):
            start, limit = end - self.tracks.length_m[step], self.on(step)
            if zones and zones[-1][2] == limit:
                start = zones.pop()[0]
            zones.append((start, end + self.dynamics.length_m, limit))
        return zones

    def cap(self, zones: Sequence[tuple[float, float, float]], head_m: float) -> float:
        """The highest speed from which every limit ahead can be met."""
        braking = 2 * self.dynamics.braking_mps2
        squares = (
            limit * limit + braking * max(0.0, start - head_m)
            for start, end, limit in zones
            if end > head_m + EPSILON_M
        )
        return math.sqrt(min(squares, default=self.dynamics.max_speed_mps**2))

    def stopping(self, distance_m: float) -> float:
        """The highest speed from which the train can stop within a distance."""
        return math.sqrt(2 * self.dynamics.braking_mps2 * distance_m * (distance_m > EPSILON_M))

    def slopes(self, steps: Sequence[int], ends: Sequence[float]) -> list[tuple[float, float]]:
        """Where each gradient ends, and the acceleration that it takes, if it takes any."""
        if not (traction := self.dynamics.traction):
            return []
        rises = (self.tracks.sections[s].rise_permille(forward=not is_backward(s)) for s in steps)
        return [(end, traction.slope_mps2(rise)) for end, rise in zip(ends, rises, strict=True)]

    def pieces(
        self,
        zones: Sequence[tuple[float, float, float]],
        slopes: Sequence[tuple[float, float]],
        from_m: float,
        to_m: float,
    ) -> list[tuple[float, float, float]]:
        """The (end, limit, slope) of each part of a stretch, counted from its start."""
        inner = {x for zone in zones for x in zone[:2] if from_m + EPSILON_M < x < to_m - EPSILON_M}
        if slopes:
            inner.update(x for x, _ in slopes if from_m + EPSILON_M < x < to_m - EPSILON_M)
        pieces: list[tuple[float, float, float]] = []
        for start, end in pairwise([from_m, *sorted(inner), to_m]):
            middle = (start + end) / 2
            binding = (limit for low, high, limit in zones if low <= middle <= high)
            limit = min(binding, default=self.dynamics.max_speed_mps)
            slope = next((own for x, own in slopes if x > middle), 0.0) if slopes else 0.0
            if pieces and pieces[-1][1] == limit and pieces[-1][2] == slope:
                pieces.pop()
            pieces.append((end - from_m, limit, slope))
        return pieces
