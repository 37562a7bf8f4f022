"""Whether a timetable agrees with its layout, and with itself."""

from collections.abc import Collection, Iterator
from functools import cache, partial
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, pairwise
from typing import NamedTuple

from rescheduler.formats.io.cells import clock_text
from rescheduler.formats.native.layout import derivation_fault
from rescheduler.formats.native.reachability import Reachability, Steps
from rescheduler.railway.errors import unknown
from rescheduler.railway.layout import Layout, Place
from rescheduler.railway.network import Network
from rescheduler.railway.scenario import Scenario, TrainIndex
from rescheduler.railway.timetable import Call, Train, shared_day


class Fault(NamedTuple):
    """What is wrong, and at which of a train's calls."""

    run: Train
    call: int
    cause: str

    @property
    def train(self) -> str:
        return self.run.id


class Dependency(NamedTuple):
    """A train's call that depends on `other`, which must call at the same place."""

    train: Train
    call: int
    field: str
    other: str

    def fault(self, cause: str) -> Fault:
        return Fault(self.train, self.call, cause)

    @property
    def place(self) -> str:
        return self.train.calls[self.call].place

    def meeting(self, other: Train) -> int | None:
        """The other train's call at which the two meet."""
        last = len(other.calls) - 1
        if self.field == "becomes":
            return 0 if other.calls[0].place == self.place else None
        calls = range(last) if self.field == "joins" else range(1, last + 1)
        return next((index for index in calls if other.calls[index].place == self.place), None)


# A dependency, and one run of the other train.
Link = tuple[Dependency, Train]


def timetable_faults(
    scenario: Scenario, listed: Collection[str] = (), *, follow_track: bool = True
) -> list[Fault]:
    """Every fault. `listed` has the names of trains that exist, though they could not be read."""
    places = {place.id: place for place in scenario.layout.places}
    types = [kind.id for kind in scenario.layout.train_types]
    faults = [fault for train in scenario.trains for fault in _own_faults(train, places, types)]
    faulty = {fault.train for fault in faults}
    valid = [train for train in scenario.trains if train.id not in faulty]
    index = TrainIndex(valid)
    faults += _clashing_runs(index)
    names = {*listed, *faulty, *index}
    links = []
    for dep in (dep for train in scenario.trains for dep in _dependencies(train)):
        if dep.other not in names:
            faults.append(dep.fault(f"{dep.field}: {unknown('train', dep.other, names)}"))
        elif dep.train.id in index and dep.other in index:
            runs = index[dep.other]
            for other in [run for run in runs if shared_day(run, dep.train)] or runs[:1]:
                if cause := _dependency_fault(dep, other, places[dep.place]):
                    faults.append(dep.fault(cause))
                else:
                    links.append((dep, other))
    faults += [*_shared_successors(links), *_cycles(links, valid)]
    if follow_track:
        faults += _track_faults(scenario.layout, valid, links)
    return faults


def _clashing_runs(index: TrainIndex) -> Iterator[Fault]:
    """One number cannot be on two runs at once."""
    for number in dict.fromkeys(runs[0].number for runs in index.values()):
        for one, other in combinations(index.numbered(number), 2):
            earlier, later = sorted((one, other), key=lambda train: train.start_s)
            end_s = max(call.departure_s or call.arrival_s or 0 for call in earlier.calls)
            if (one.id == other.id or later.start_s < end_s) and (day := shared_day(one, other)):
                dated = any(t.dates or t.except_dates or t.extra_dates for t in (one, other))
                yield Fault(
                    other,
                    0,
                    f"{number} has two runs at once on {day if dated else f'a {day:%A}'}; "
                    "give them other days, or except_dates",
                )


def _own_faults(train: Train, places: dict[str, Place], types: list[str]) -> Iterator[Fault]:
    if train.type not in types:
        yield Fault(train, 0, unknown("train type", train.type, types))
    if len(train.calls) < 2:
        yield Fault(train, 0, "it needs two rows at least: where it starts, and where it ends")
    elif train.calls[0].departure_s is None:
        yield Fault(train, 0, "its first row needs a departure time")
    if train.becomes and train.joins:
        yield Fault(train, 0, f"it cannot both become {train.becomes} and join {train.joins}")
    latest = 0
    for index, call in enumerate(train.calls):
        yield from (Fault(train, index, cause) for cause in _call_faults(call, places))
        if call.length_m and index and (index == len(train.calls) - 1 or not call.stop):
            yield Fault(train, index, "length_m can change only at a stop from which it goes on")
        if index and call == train.calls[index - 1]:
            yield Fault(train, index, "this row repeats the one before")
            continue
        for time in (call.arrival_s, call.departure_s):
            if time is not None and time < latest:
                cause = f"time runs backwards, from {clock_text(latest)} to {clock_text(time)}"
                yield Fault(train, index, cause)
            latest = latest if time is None else time


def _call_faults(call: Call, places: dict[str, Place]) -> Iterator[str]:
    if call.place not in places:
        yield unknown("place", call.place, places)
        return
    tracks = places[call.place].tracks
    for kind, name, known in (
        ("track", call.track, [track.id for track in tracks]),
        ("group", call.group, list(dict.fromkeys(t.group for t in tracks if t.group))),
    ):
        if name is not None and name not in known:
            yield f"{unknown(kind, name, known)}; {call.place} has {', '.join(known) or 'none'}"
    if call.reverse and not call.stop:
        yield f"it cannot reverse at {call.place} without a stop"


def _dependencies(train: Train) -> Iterator[Dependency]:
    last = len(train.calls) - 1
    for index, field in ((last, "becomes"), (last, "joins"), (0, "splits_from")):
        if other := getattr(train, field):
            yield Dependency(train, index, field, other)
    for index, call in enumerate(train.calls):
        yield from (Dependency(train, index, "connects_from", c.train) for c in call.connections)


def _dependency_fault(dep: Dependency, other: Train, place: Place) -> str | None:
    said = f"{dep.field} names {other.id}"
    meeting = dep.meeting(other)
    if other is dep.train:
        return f"{dep.field} names the train itself"
    if meeting is None:
        verb = {"becomes": "start at", "joins": "leave from"}.get(dep.field, "arrive at")
        return f"{said}, which does not {verb} {place.id}"
    if dep.field == "connects_from" and dep.call == len(dep.train.calls) - 1:
        return f"{said}, but the train ends at {place.id}"
    if not (_stands(dep.train, dep.call, place) and _stands(other, meeting, place)):
        return f"{said}, but the two do not both stop at {place.id}"
    if not shared_day(dep.train, other):
        return f"{said}, which never runs on the same day"
    return None


def _stands(train: Train, index: int, place: Place) -> bool:
    return not place.boundary if index in (0, len(train.calls) - 1) else train.calls[index].stop


def _shared_successors(links: list[Link]) -> Iterator[Fault]:
    """A service's stock comes from one train on any day."""
    sources: dict[str, list[Train]] = {}
    for dep, other in links:
        if dep.field not in ("becomes", "splits_from"):
            continue
        source, formed = (dep.train, other) if dep.field == "becomes" else (other, dep.train)
        known = sources.setdefault(formed.id, [])
        if rivals := [t.id for t in known if t.id != source.id and shared_day(t, source, formed)]:
            yield dep.fault(f"{formed.id} is formed from both {min(rivals)} and {source.id}")
        known.append(source)


def _cycles(links: list[Link], trains: list[Train]) -> Iterator[Fault]:
    """Finds trains that each wait for the next. A node is a train leaving one of its calls."""
    order: TopologicalSorter[tuple[Train, int]] = TopologicalSorter()
    for train in trains:
        for earlier, later in pairwise(range(len(train.calls))):
            order.add((train, later), (train, earlier))
    for dep, other in links:
        meeting = dep.meeting(other) or 0
        if dep.field in ("becomes", "joins"):
            order.add((other, meeting), (dep.train, dep.call))
        elif dep.field == "splits_from" or _firm(dep):
            order.add((dep.train, dep.call), (other, meeting - 1))
    try:
        order.prepare()
    except CycleError as error:
        nodes = error.args[1][::-1]
        names = list(dict.fromkeys(train.id for train, _ in nodes))
        chain = ", which waits for ".join([*names[1:], names[0]])
        cause = f"connections or turnarounds form a cycle: {names[0]} waits for {chain}"
        yield Fault(nodes[0][0], nodes[0][1], cause)


def _firm(dep: Dependency) -> bool:
    connections = dep.train.calls[dep.call].connections
    return any(c.train == dep.other and c.break_cost_s is None for c in connections)


def _track_faults(layout: Layout, trains: list[Train], links: list[Link]) -> Iterator[Fault]:
    network, usable = Network(layout), {}
    reachability = cache(partial(Reachability, network))
    tried = set()
    for train in trains:
        reach = reachability(network.barred(network.train_types[train.type]))
        arrivals = reach.calls(train)
        if arrivals[-1]:
            usable[train] = [{step.section for step in steps} for steps in arrivals]
            for index, step in reach.unsignalled_starts(train, arrivals):
                if step not in tried and (cause := derivation_fault(reach.network, step)):
                    yield Fault(train, index, f"it may start from {cause}")
                tried.add(step)
        else:
            yield Fault(train, len(arrivals) - 1, _unreachable(reach, train, arrivals))
    for dep, other in links:
        if dep.field != "connects_from" and dep.train in usable and other in usable:
            theirs = usable[other][dep.meeting(other) or 0]
            if not usable[dep.train][dep.call] & theirs:
                cause = f"no platform at {dep.place} can take both {dep.train.id} and {dep.other}"
                yield dep.fault(f"{dep.field} names {dep.other}, but {cause}")


def _unreachable(reach: Reachability, train: Train, arrivals: list[Steps]) -> str:
    index = len(arrivals) - 1
    place = reach.network.places[train.calls[index].place]
    if reach.tracks(train, index):
        origin = train.calls[index - 1].place
        return f"no track leads from {origin} to {place.id}: {reach.way_ends(train, arrivals)}"
    if reach.barred.issuperset(track.section for track in place.tracks):
        return f"its type, {train.type}, may use no track at {place.id}"
    if place.boundary:
        return f"no track at {place.id} leads {'out of' if index else 'into'} the area"
    length_m = train.longest_m(index, reach.network.train_types[train.type])
    return f"it is {length_m:g} m long, and no platform at {place.id} is as long"
