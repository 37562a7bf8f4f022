"""A trip's way through the area: where it enters and leaves, and how long it takes to come in."""

import heapq
import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from rescheduler.formats.gtfs.feed import Stop, StopTime
from rescheduler.formats.io.geography import offset_m, turn
from rescheduler.formats.io.station_names import same_name
from rescheduler.railway.layout import Place, TrainType
from rescheduler.railway.network import Network, Step

# A way's cost is in degrees by which its boundaries miss the stops beyond them. These count too:
REVERSAL, HASTY_REVERSAL, SECOND_CHOICE, OTHER_PLATFORM, MINUTE_RUN = 30, 90, 20, 30, 2
SLOW_LINE, SINGLE_LINE = 30, 15
# No bearing is known: any boundary that has the stop's name is better.
UNKNOWN = 360
# Another type than the first is taken if its way costs this much less.
OTHER_TYPE = 10


class Halt(NamedTuple):
    """A place on the way. `steps` lead there from the one before."""

    place: Place
    steps: tuple[Step, ...]


class NoWay(Exception):
    """The message says why a trip cannot run here."""


class Ways:
    """`told` has the boundary beyond which a stop lies, by the stop's name or id."""

    def __init__(self, network: Network, kind: TrainType, told: Mapping[str, str]) -> None:
        self.network, self.kind, self.told = network, kind, told
        self._boundaries = [place for place in network.places.values() if place.boundary]
        self._barred = network.barred(kind)
        self._from = cache(self._quickest)

    def through(
        self,
        before: Sequence[Stop],
        calls: Sequence[tuple[StopTime, list[Place]]],
        after: Sequence[Stop],
    ) -> tuple[float, list[Halt]]:
        """The cost of the likeliest way, and that way. The stops outside come nearest first."""
        network = self.network
        stages = [self._platforms(call, places) for call, places in calls]
        turns = [self._reversal(call) for call, _ in calls]
        if before:
            sides = self._sides(before, calls[0][1][0], entering=True)
            stages.insert(
                0,
                [(p, s, c) for p, c in sides for t in p.tracks if (s := network.entry(t.section))],
            )
            turns.insert(0, math.inf)
        if after:
            sides = self._sides(after, calls[-1][1][0], entering=False)
            stages.append(
                [(p, s, c) for p, c in sides for t in p.tracks if (s := network.exit(t.section))]
            )
        best = {step: (cost, [Halt(place, (step,))]) for place, step, cost in stages[0]}
        for stage, reversal in zip(stages[1:], turns, strict=False):
            options = [
                (
                    cost + own + extra + MINUTE_RUN * found[0] / 60,
                    step,
                    [*way, Halt(place, found[1])],
                )
                for start, (cost, way) in best.items()
                for leaving, extra in ((start, 0.0), (start.reversed(), reversal))
                for place, step, own in (stage if extra < math.inf else ())
                if (found := self._from(leaving).get(step))
            ]
            options.sort(key=lambda option: -option[0])
            best = {step: (cost, way) for cost, step, way in options}
        if not best:
            raise NoWay("no track joins their stops and boundaries")
        cost, way = min(best.values(), key=lambda option: option[0])
        # With no bearings to go by, there must be only one way to choose.
        for index, outside, place in ((0, before, calls[0][1][0]), (-1, after, calls[-1][1][0])):
            sides = self._sides(outside, place, entering=not index) if outside else []
            if len(sides) > 1 and (way[index].place, UNKNOWN) in sides:
                raise NoWay(f"no location says where {outside[0].name} lies; give --boundary")
        return cost, way

    def _platforms(self, call: StopTime, places: list[Place]) -> list[tuple[Place, Step, float]]:
        return [
            (place, step, SECOND_CHOICE * rank + OTHER_PLATFORM * (track.id != call.stop.platform))
            for rank, place in enumerate(places)
            for track in place.tracks
            if call.passes or track.length_m is None or track.length_m >= self.kind.length_m
            for step in (Step(track.section, True), Step(track.section, False))
            if self.network.allowed(step)
        ]

    def _reversal(self, call: StopTime) -> float:
        if call.passes:
            return math.inf
        hasty = call.departure_s - call.arrival_s < self.kind.reversal_s
        return HASTY_REVERSAL if hasty else REVERSAL

    def _sides(
        self, outside: Sequence[Stop], place: Place, *, entering: bool
    ) -> list[tuple[Place, float]]:
        """The boundaries beyond which some stops may lie, with the cost of each."""
        for stop in outside:
            if told := self.told.get(stop.id) or self.told.get(stop.name):
                return [(self.network.places[told], 0)]
            if named := [b for b in self._boundaries if same_name(stop.name, b.id)]:
                return [(boundary, 0) for boundary in named]
        cross = self.network.entry if entering else self.network.exit
        usable = [b for b in self._boundaries if any(cross(track.section) for track in b.tracks)]
        here, there = place.location, outside[0].location
        return [
            (
                boundary,
                abs(turn(offset_m(here, boundary.location), offset_m(here, there)))
                + self._lesser(boundary),
            )
            if here and there and boundary.location
            else (boundary, UNKNOWN)
            for boundary in usable
        ]

    def _lesser(self, boundary: Place) -> float:
        """Of two lines in one direction, the faster and the double one are the likelier."""
        speed_mps = max(self._limit_mps(Step(track.section, True)) for track in boundary.tracks)
        slow = SLOW_LINE * (1 - speed_mps / self.kind.max_speed_mps)
        return slow + SINGLE_LINE * (len(boundary.tracks) == 1)

    def _limit_mps(self, step: Step) -> float:
        return min(
            self.network.sections[step.section].limit_mps(self.kind, forward=step.forward),
            self.kind.max_speed_mps,
        )

    def _quickest(self, start: Step) -> dict[Step, tuple[float, tuple[Step, ...]]]:
        """The time to each step at line speed, with the prices of routes, and the way there."""
        network = self.network
        found: dict[Step, tuple[float, tuple[Step, ...]]] = {}
        waiting: list[tuple[float, tuple[Step, ...]]] = [(0.0, (start,))]
        settled = set()
        while waiting and network.allowed(start) and start.section not in self._barred:
            time_s, way = heapq.heappop(waiting)
            if way[-1] in settled:
                continue
            settled.add(way[-1])
            signal = network.signals.get(way[-1])
            listed = network.routes.get(signal.id, []) if signal else []
            blocks = [(r.cost_s, network.walk(way[-1], r.sections)) for r in listed]
            for cost_s, block in blocks or [(0, [step]) for step in network.following(way[-1])]:
                if any(step.section in self._barred for step in block):
                    continue
                later_s, longer = time_s + cost_s, way
                for step in block:
                    later_s += network.sections[step.section].length_m / self._limit_mps(step)
                    longer = (*longer, step)
                    found[step] = min(found.get(step, (later_s, longer)), (later_s, longer))
                heapq.heappush(waiting, (later_s, longer))
        return found

    def run_in(self, steps: Sequence[Step]) -> tuple[float, float]:
        """The entry speed and the running time of a train that comes in over steps, and stops."""
        lengths = [self.network.sections[step.section].length_m for step in steps]
        limits = [self._limit_mps(step) for step in steps]
        speeds = [limits[0], *map(min, pairwise(limits)), 0.0]
        for n in reversed(range(len(steps))):
            speeds[n] = min(
                speeds[n], math.sqrt(speeds[n + 1] ** 2 + 2 * self.kind.braking_mps2 * lengths[n])
            )
        up, down, time_s = self.kind.acceleration_mps2, self.kind.braking_mps2, 0.0
        for n, (length_m, limit) in enumerate(zip(lengths, limits, strict=True)):
            first = speeds[n]
            last = speeds[n + 1] = min(speeds[n + 1], math.sqrt(first**2 + 2 * up * length_m))
            meeting = (2 * up * down * length_m + down * first**2 + up * last**2) / (up + down)
            peak = max(min(limit, math.sqrt(meeting)), 1e-9)
            ramps_m = (peak**2 - first**2) / (2 * up) + (peak**2 - last**2) / (2 * down)
            time_s += (peak - first) / up + (peak - last) / down + (length_m - ramps_m) / peak
        return speeds[0], time_s


def likeliest(
    choices: Sequence[Ways],
    before: Sequence[Stop],
    calls: Sequence[tuple[StopTime, list[Place]]],
    after: Sequence[Stop],
) -> tuple[Ways, list[Halt]]:
    """The type of train, by its ways, and the way. Raises the first one's NoWay."""
    found, refusals = [], []
    for rank, ways in enumerate(choices):
        try:
            cost, way = ways.through(before, calls, after)
            found.append((cost + OTHER_TYPE * bool(rank), ways, way))
        except NoWay as why:
            refusals.append(why)
    if not found:
        raise refusals[0]
    return min(found, key=lambda option: option[0])[1:]
