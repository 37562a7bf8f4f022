"""Which tracks a train can use at each of its calls, going by the track and its routes alone."""

from collections.abc import Iterator
from functools import cache

from rescheduler.formats.io.notes import some
from rescheduler.railway.network import Network, Step
from rescheduler.railway.timetable import Call, Train

Steps = frozenset[Step]


class Reachability:
    """Follows a sound layout. A signal with listed routes may be passed only by one of them.

    No route that has one of the `barred` sections is used.
    """

    def __init__(self, network: Network, barred: frozenset[str] = frozenset()) -> None:
        self.network, self.barred = network, barred
        signals = {signal.id: step for step, signal in network.signals.items()}
        self._routes: dict[Step, list[list[Step]]] = {}
        for route in network.layout.routes:
            step = signals[route.signal]
            self._routes.setdefault(step, []).append(network.walk(step, route.sections))
        self._on_routes = {s for ways in self._routes.values() for way in ways for s in way[:-1]}
        self._closed = self._leading_only_to(barred)
        self.beyond = cache(self._beyond)

    def _leading_only_to(self, sections: frozenset[str]) -> set[Step]:
        """The steps on some sections, and those from which every derived route has one."""
        network = self.network
        found = [Step(name, forward) for name in sections for forward in (True, False)]
        closed = set(found)
        for step in found:
            for behind in (link.reversed() for link in network.linked(step.reversed())):
                onward = network.following(behind)
                free = behind in closed or behind in network.signals
                if not free and onward and closed.issuperset(onward):
                    closed.add(behind)
                    found.append(behind)
        return closed

    def _beyond(self, starts: Steps) -> Steps:
        """Every step that can be reached from one of `starts` with no reversal."""
        reached: set[Step] = set()
        seen, waiting = set(starts), list(starts)
        while waiting:
            step = waiting.pop()
            for way in self._routes.get(step) or [[s] for s in self.network.following(step)]:
                if not self._closed.isdisjoint(way):
                    continue
                reached.update(way)
                if way[-1] not in seen:
                    seen.add(way[-1])
                    waiting.append(way[-1])
        return frozenset(reached)

    def tracks(self, train: Train, index: int) -> Steps:
        """The ways to be at a call: through a boundary, or on a track that is long enough."""
        network, call = self.network, train.calls[index]
        place, last = network.places[call.place], len(train.calls) - 1
        usable = [track for track in place.tracks if train.may_use(index, track, network)]
        if place.boundary and index in (0, last):
            cross = network.exit if index else network.entry
            return frozenset(step for t in usable if (step := cross(t.section)))
        stands = call.stop or index in (0, last)
        length_m = train.longest_m(index, network.train_types[train.type]) if stands else 0
        fitting = (t.section for t in usable if t.length_m is None or t.length_m >= length_m)
        steps = (Step(section, forward) for section in fitting for forward in (True, False))
        return frozenset(filter(self.network.allowed, steps))

    def calls(self, train: Train) -> list[Steps]:
        """How the train can arrive at each call. The list ends after the first that it cannot."""
        arrivals = [self.tracks(train, 0)]
        for index, call in enumerate(train.calls[:-1]):
            if not arrivals[-1]:
                break
            arrivals.append(self._onward(call, arrivals[-1]) & self.tracks(train, index + 1))
        return arrivals

    def unsignalled_starts(self, train: Train, arrivals: list[Steps]) -> Iterator[tuple[int, Step]]:
        """Each call and step from which the train may set off with no signal or listed route."""
        for index, call in enumerate(train.calls[:-1]):
            steps = arrivals[index] if call.stop or not index else frozenset()
            if index:
                turned = frozenset(step.reversed() for step in steps)
                ahead = not call.reverse and all(
                    self.beyond(frozenset([step])) & arrivals[index + 1] for step in steps
                )
                steps = steps if ahead else steps | turned
            for step in sorted(steps):
                if step not in self.network.signals and step not in self._on_routes:
                    yield index, step

    def way_ends(self, train: Train, arrivals: list[Steps]) -> str:
        """Where the track gives out for a train that cannot reach the last of `arrivals`."""
        network, index = self.network, len(arrivals) - 1
        reached = self._onward(train.calls[index - 1], arrivals[index - 1])
        # The steps that would lead there if nothing were barred, the nearest first.
        leading = sorted(self.tracks(train, index))
        seen = set(leading)
        for step in leading:
            for behind in (link.reversed() for link in network.linked(step.reversed())):
                if behind in reached:
                    return f"the way ends at {behind.section}, as {self._bar(step)}"
                if behind not in seen:
                    seen.add(behind)
                    leading.append(behind)
        if turns := [step.section for step in leading if step.reversed() in reached]:
            return f"it would have to reverse, as at {turns[0]}"
        ends = sorted({step.section for step in reached if not network.following(step)})
        return f"the way ends at {some(ends)}" if ends else "the way runs in a ring"

    def _bar(self, step: Step) -> str:
        if not self.network.allowed(step):
            return f"{step.section} is one-way against it"
        if step in self._closed:
            barred = next((s for s in self._closed_beyond(step) if s in self.barred), step.section)
            return f"its type may not use {barred}"
        return f"no listed route goes on over {step.section}"

    def _closed_beyond(self, step: Step) -> Iterator[str]:
        for _ in self._closed:
            yield step.section
            step = self.network.following(step)[0]

    def _onward(self, call: Call, arrivals: Steps) -> Steps:
        turned = frozenset(step.reversed() for step in arrivals)
        if call.stop:
            arrivals = arrivals | turned
        return self.beyond(arrivals) | arrivals
