"""A layout indexed for walking along its track."""

from collections.abc import Iterable
from typing import NamedTuple

from rescheduler.railway.layout import Layout, Locking, Route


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
        self.signals = {
            Step(signal.section, signal.direction == "forward"): signal for signal in layout.signals
        }
        self.routes: dict[str, list[Route]] = {}  # the listed ones, by signal
        for route in layout.routes:
            self.routes.setdefault(route.signal, []).append(route)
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
        return step.forward or not self.sections[step.section].one_way

    def following(self, step: Step) -> list[Step]:
        """The steps that a train may take next."""
        return [onward for onward in self._links[step] if self.allowed(onward)]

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
