"""Several areas as one railway: where they meet, and the scenario that they make together."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.dispatch import Neighbour, check_neighbours, clock_span
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Layout, Signal
from rescheduler.railway.network import Network, Step
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Train, shared_day

# A train goes on in another area if that has one of its id enter within this time of its exit.
GOES_ON_S = 300


class Portion(NamedTuple):
    """A train, as the timetable of one area has it."""

    area: str
    train: Train


class Areas:
    """Two areas are neighbours where their timetables pass trains on. Raises InputError."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        _check_alike([scenario.layout for scenario in scenarios])
        self.scenarios = {scenario.layout.area: scenario for scenario in scenarios}
        self.networks = {name: Network(s.layout) for name, s in self.scenarios.items()}
        self.area_of = {s: name for name, net in self.networks.items() for s in net.sections}
        self.neighbours: dict[str, list[Neighbour]] = {name: [] for name in self.scenarios}
        self._journeys: dict[str, list[list[Portion]]] = {}
        portions = [Portion(name, t) for name, s in self.scenarios.items() for t in s.trains]
        for portion in sorted(portions, key=lambda portion: portion.train.start_s):
            self._add(portion)
        for name, neighbours in self.neighbours.items():
            check_neighbours(neighbours, self.scenarios[name].layout)
            if len(scenarios) > 1 and not neighbours:
                raise InputError(f"no train runs between {name} and another of the areas")
        self.joints = dict(self._joints())  # the entry beyond each exit
        journeys = (journey for own in self._journeys.values() for journey in own)
        self.joined = Scenario(self._layout(), tuple(map(_whole, journeys)))

    def journey(self, train: str, day: date | None) -> list[Portion]:
        """A train's portions, in the order in which it runs them."""
        own = self._journeys.get(train, [])
        return next((j for j in own if day is None or j[0].train.runs_on(day)), [])

    def _add(self, portion: Portion) -> None:
        area, train = portion
        journeys = self._journeys.setdefault(train.id, [])
        for journey in (j for j in journeys if shared_day(j[0].train, train)):
            last, came = journey[-1]
            ours, theirs = came.calls[-1].place, train.calls[0].place
            ends = self.networks[last].places[ours], self.networks[area].places[theirs]
            late_s = abs(train.start_s - clock_span(came)[1])
            if not all(end.boundary for end in ends) or late_s > GOES_ON_S:
                raise InputError(f"{train.id} is in {last} and in {area}, but does not run through")
            for name, neighbour in (
                (last, Neighbour(area, ours, theirs)),
                (area, Neighbour(last, theirs, ours)),
            ):
                if neighbour not in self.neighbours[name]:
                    self.neighbours[name].append(neighbour)
            journey.append(portion)
            return
        journeys.append([portion])

    def _joints(self) -> Iterator[tuple[Step, Step]]:
        for name, neighbours in self.neighbours.items():
            for neighbour in neighbours:
                ours, theirs = self.networks[name], self.networks[neighbour.area]
                tracks = theirs.places[neighbour.their_boundary].tracks
                entries = {t.id: step for t in tracks if (step := theirs.entry(t.section))}
                tracks = ours.places[neighbour.boundary].tracks
                exits = {t.id: step for t in tracks if (step := ours.exit(t.section))}
                if len(exits) == len(entries) == 1:
                    yield from zip(exits.values(), entries.values(), strict=True)
                elif exits.keys() == entries.keys():
                    yield from ((step, entries[track]) for track, step in exits.items())
                else:
                    raise InputError(
                        f"the tracks out of {name} at {neighbour.boundary} are not those into "
                        f"{neighbour.area} at {neighbour.their_boundary}"
                    )

    def _layout(self) -> Layout:
        """A signal stands at each joint, as a train may have to wait outside an area."""
        layouts = [scenario.layout for scenario in self.scenarios.values()]
        sections = {s.id: replace(s, drawing=()) for layout in layouts for s in layout.sections}
        signals = [signal for layout in layouts for signal in layout.signals]
        for out, entry in self.joints.items():
            for step, other in (out, entry.section), (entry.reversed(), out.section):
                end = {"next" if step.forward else "previous": (other,)}
                sections[step.section] = replace(sections[step.section], **end)
            if out not in self.networks[self.area_of[out.section]].signals:
                name = f"{out.section} to {entry.section}"
                signals.append(Signal(name, out.section, "forward" if out.forward else "backward"))
        inner = {(name, n.boundary) for name, own in self.neighbours.items() for n in own}
        places = [p for own in layouts for p in own.places if (own.area, p.id) not in inner]
        _check_distinct("place", [place.id for place in places])
        return replace(
            layouts[0],
            area=" + ".join(self.scenarios),
            sections=tuple(sections.values()),
            places=tuple(places),
            train_types=tuple({k.id: k for own in layouts for k in own.train_types}.values()),
            signals=tuple(signals),
            routes=tuple(route for layout in layouts for route in layout.routes),
            description="",
        )


def _whole(journey: list[Portion]) -> Train:
    train = journey[0].train
    for _, onward in journey[1:]:
        calls = (*train.calls[:-1], *onward.calls[1:])
        train = replace(train, calls=calls, becomes=onward.becomes, joins=onward.joins)
    return train


def _check_alike(layouts: Sequence[Layout]) -> None:
    _check_distinct("area", [layout.area for layout in layouts])
    _check_distinct("section", [section.id for own in layouts for section in own.sections])
    _check_distinct("signal", [signal.id for own in layouts for signal in own.signals])
    _check_distinct("train type", [k.id for k in {k for own in layouts for k in own.train_types}])
    for field in "time_zone", "start", "signalling":
        if len({getattr(layout, field) for layout in layouts}) > 1:
            raise InputError(f"to be simulated together, the areas need the same {field}")


def _check_distinct(kind: str, names: Sequence[str]) -> None:
    if twice := sorted(name for name, count in Counter(names).items() if count > 1):
        raise InputError(f"the areas cannot be joined, as two have their own {kind} {twice[0]!r}")
