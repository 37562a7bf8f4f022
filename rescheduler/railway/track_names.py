"""What a dispatcher calls a piece of track: a platform, or the line by a signal and a place."""

import heapq
from collections.abc import Iterable
from functools import cached_property
from itertools import count

from rescheduler.railway.network import Network, Step
from rescheduler.railway.timetable import Train


class TrackNames:
    """No two sections or crossings have the same name. A place with stops has platforms."""

    def __init__(self, network: Network, trains: Iterable[Train]) -> None:
        self._network = network
        stations = {call.place for train in trains for call in train.calls if call.stop}
        self._tracks: dict[str, str] = {}
        for place in sorted(network.layout.places, key=lambda place: place.id not in stations):
            word = "platform" if place.id in stations else "track"
            for track in place.tracks:
                alone = place.boundary and len(place.tracks) == 1
                name = "the line" if alone else f"{word} {track.id}"
                self._tracks.setdefault(track.section, f"{name} at {place.id}")

    def section(self, name: str) -> str:
        """Such as "platform 5 at Central", or "the points beyond signal 12 near Central (S7)"."""
        if name in self._tracks:
            return self._tracks[name]
        ends = (self._network.linked(Step(name, forward)) for forward in (True, False))
        kind = "the points" if any(len(links) > 1 for links in ends) else "the line"
        return f"{kind}{self._whereabouts(name)} ({name})"

    def crossing(self, one: str, other: str) -> str:
        return f"the crossing{self._whereabouts(one)} ({one} x {other})"

    def _whereabouts(self, name: str) -> str:
        return self._by_signal.get(name, "") + self._by_place.get(name, "")

    @cached_property
    def _by_signal(self) -> dict[str, str]:
        signals = self._network.signals.items()
        before = [(step.reversed(), f" before signal {signal.id}") for step, signal in signals]
        beyond = [
            (onward, f" beyond signal {signal.id}")
            for step, signal in signals
            for onward in self._network.linked(step)
        ]
        return self._nearest([*before, *beyond])

    @cached_property
    def _by_place(self) -> dict[str, str]:
        return self._nearest(
            (onward, f" near {place.id}")
            for place in self._network.layout.places
            for track in place.tracks
            for forward in (True, False)
            for onward in self._network.linked(Step(track.section, forward))
        )

    def _nearest(self, starts: Iterable[tuple[Step, str]]) -> dict[str, str]:
        """For each section, the words of the start that is nearest along the track."""
        order = count()
        queue = [(0.0, next(order), step, words) for step, words in starts]
        found: dict[str, str] = {}
        passed = set()
        while queue:
            distance_m, _, step, words = heapq.heappop(queue)
            if step not in passed:
                passed.add(step)
                found.setdefault(step.section, words)
                distance_m += self._network.sections[step.section].length_m
                for onward in self._network.linked(step):
                    heapq.heappush(queue, (distance_m, next(order), onward, words))
        return found
