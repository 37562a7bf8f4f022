"""A layout indexed for walking along its track."""

from collections.abc import Iterable
from typing import NamedTuple

from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Layout, Locking, Route, TrainType

# Their number doubles with every few crossovers, and each is a branch of every train's tree.
MAX_DERIVED_ROUTES = 1000


class Step(NamedTuple):
    """A section, and the direction in which it is run."""

    section: str
    forward: bool

    def reversed(self) -> "Step":
        return Step(self.section, not self.forward)


class Network:
    """Looks things up by id, and knows what follows what. The layout's names must all exist."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.sections = {section.id: section for section in layout.sections}
        self.places = {place.id: place for place in layout.places}
        self.train_types = {kind.id: kind for kind in layout.train_types}
        self.train_classes = {n for kind in layout.train_types for n in (kind.id, *kind.classes)}
        self.signals = {
            Step(signal.section, signal.direction == "forward"): signal for signal in layout.signals
        }
        self.routes: dict[str, list[Route]] = {}  # the listed ones, by signal
        for route in layout.routes:
            self.routes.setdefault(route.signal, []).append(route)
        self._barred: dict[str, frozenset[str]] = {}
        self.crossings: dict[str, set[str]] = {name: set() for name in self.sections}
        self._links: dict[Step, list[Step]] = {
            Step(name, forward): [] for name in self.sections for forward in (True, False)
        }
        for section in layout.sections:
            for other in section.crosses:
                self.crossings[section.id].add(other)
                self.crossings[other].add(section.id)
            for other in section.next:
                self._link(Step(section.id, True), other)
            for other in section.previous:
                self._link(Step(section.id, False), other)

    def _link(self, step: Step, name: str) -> None:
        other = self.sections[name]
        at_previous, at_next = step.section in other.previous, step.section in other.next
        onward = Step(name, step.forward if at_previous == at_next else at_previous)
        if onward not in self._links[step]:
            self._links[step].append(onward)
            self._links[onward.reversed()].append(step.reversed())

    def linked(self, step: Step) -> list[Step]:
        """The track beyond a step, whether or not it may be run that way."""
        return self._links[step]

    def allowed(self, step: Step) -> bool:
        one_way = self.sections[step.section].one_way
        return not one_way or step.forward == (one_way != "backward")

    def following(self, step: Step) -> list[Step]:
        """The steps that a train may take next."""
        return [onward for onward in self._links[step] if self.allowed(onward)]

    def barred(self, kind: TrainType) -> frozenset[str]:
        """The sections that a kind of train may not use."""
        if kind.id not in self._barred:
            barred = (name for name, section in self.sections.items() if not section.takes(kind))
            self._barred[kind.id] = frozenset(barred)
        return self._barred[kind.id]

    def overlap(self, step: Step) -> tuple[str, ...]:
        """What is locked beyond a route that ends with this step."""
        return signal.overlap if (signal := self.signals.get(step)) else ()

    def derived_routes(self, start: Step) -> list[tuple[Step, ...]]:
        """Each way from the end of a step to the next signal, buffer stop or boundary.

        Raises InputError past the limit, to which ways that run into themselves count too.
        """
        routes, ended = [], 0
        ways: list[tuple[Step, ...]] = [(step,) for step in reversed(self.following(start))]
        while ways:
            way = ways.pop()
            following = [] if way[-1] in self.signals else self.following(way[-1])
            used = {step.section for step in way} if following else set()
            onward = [(*way, step) for step in reversed(following) if step.section not in used]
            ways += onward
            if not following:
                routes.append(way)
            if (ended := ended + (not onward)) > MAX_DERIVED_ROUTES:
                raise InputError(self._too_many_routes(start))
        return routes

    def _too_many_routes(self, start: Step) -> str:
        many = f"over {MAX_DERIVED_ROUTES:,} ways lead from it to the next signals"
        if signal := self.signals.get(start):
            return f"signal {signal.id}: {many}; list those that may be used under 'routes'"
        end = f"the {'forward' if start.forward else 'backward'} end of {start.section}"
        return f"{end}: {many}; put a signal there, and list its routes under 'routes'"

    def parts(self) -> list[list[str]]:
        """The sections of each stretch of track that no link joins to another."""
        parts, seen = [], set()
        for first in self.sections:
            if first in seen:
                continue
            seen.add(first)
            parts.append(part := [first])
            for name in part:
                for step in (*self._links[Step(name, True)], *self._links[Step(name, False)]):
                    if step.section not in seen:
                        seen.add(step.section)
                        part.append(step.section)
        return parts

    def plain_lines(self) -> list[list[Step]]:
        """Each run of track that no other joins or leaves, once in each direction."""
        onward = {
            step: links[0]
            for step, links in self._links.items()
            if len(links) == 1 and len(self._links[links[0].reversed()]) == 1
        }
        inner = set(onward.values())
        lines = [[step] for step in self._links if step not in inner]
        for line in lines:
            while line[-1] in onward:
                line.append(onward[line[-1]])
        return lines

    def walk(self, step: Step, names: Iterable[str]) -> list[Step]:
        """The steps over the named sections beyond `step`, as far as they join up."""
        steps = []
        for name in names:
            onward = next((link for link in self._links[step] if link.section == name), None)
            if onward is None:
                break
            steps.append(step := onward)
        return steps

    def exit(self, section: str) -> Step | None:
        """The step that runs off a boundary section's open end, if it may be run."""
        steps = (Step(section, True), Step(section, False))
        return next((s for s in steps if not self._links[s] and self.allowed(s)), None)

    def entry(self, section: str) -> Step | None:
        """The step that comes in over a boundary section's open end, if it may be run."""
        steps = (Step(section, True), Step(section, False))
        return next((s for s in steps if not self._links[s.reversed()] and self.allowed(s)), None)

    def locking(self, section: str) -> Locking:
        return self.sections[section].locking or self.layout.signalling.locking
