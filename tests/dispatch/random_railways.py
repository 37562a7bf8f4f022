"""Seeded small railways, with timetables that `check` would pass.

W ─ L0 ─ a0 ┬ S0p0 ┬ b0 ─ L1 ─ a1 ┬ S1p0 ┬ b1 ─ ... ─ E, or buffers
            └ S0p1 ┘              └ S1p1 ┘

Some have a branch from N into the first station, and some a line R from the last back to it.
From the seed `DETAILED`, they have overlaps, limits, hills, restricted track and changes of length.
"""

import random

from msgspec.structs import replace

from rescheduler.formats.native.consistency import timetable_faults
from rescheduler.railway.layout import Signalling, TrainType
from rescheduler.railway.timetable import Call, Connection, Train
from tests.builders import UNIT, layout, scenario
from tests.railway.described import changed, in_detail

EIGHT = 8 * 3600
DETAILED = 10_000
HEAVY = TrainType("heavy", length_m=240, max_speed_mps=16, acceleration_mps2=0.4, braking_mps2=0.5)


def random_layout(chance):
    count = chance.choice([1, 2, 2, 3])
    ring = count > 1 and chance.random() < 0.25
    through, branch = ring or chance.random() < 0.7, not ring and chance.random() < 0.4
    runs, signals, stations, fields = [], ["W>"], {}, {}
    for n in range(count):
        last = n == count - 1
        platforms = [f"S{n}p{p}" for p in range(chance.choice([1, 2, 2, 3]))]
        runs.append(f"{f'b{n - 1}' if n else 'W'} L{n} a{n}")
        runs += [f"a{n} {p}" + (f" b{n}" if through or not last else "") for p in platforms]
        signals += [f"<{p}" + (">" if through or not last else "") for p in platforms]
        signals += [f"L{n}<>"] * (chance.random() < 0.6)
        stations[f"S{n}"] = " ".join(platforms)
        fields |= {p: {"length_m": chance.choice([260, 400])} for p in platforms}
        fields[f"L{n}"] = {"length_m": chance.choice([150, 600, 1500])}
        for points in (f"a{n}", f"b{n}")[: 1 + (through or not last)]:
            fields[points] = {"length_m": chance.choice([0, 40, 80]), "max_speed_mps": 15}
    boundaries = ["W"]
    if through:
        runs, signals = [*runs, f"b{count - 1} E"], [*signals, "<E"]
        boundaries.append("E")
    if branch:
        runs, signals = [*runs, "N a0"], [*signals, "N>"]
        boundaries.append("N")
    if ring:
        runs, signals = [*runs, f"b{count - 1} R a0"], [*signals, "R>"]
        fields["R"] = {"length_m": 900, "one_way": True}
    signalling = Signalling(chance.choice(["route", "route", "block"]), route_cancel_s=60)
    return layout(
        *runs,
        signals=" ".join(signals),
        boundaries=" ".join(boundaries),
        stations=stations,
        signalling=signalling,
        train_types=(UNIT, HEAVY),
        **fields,
    )


class Timetabler:
    """Adds trains one by one, and keeps those that leave the timetable sound."""

    def __init__(self, chance, railway):
        self.chance, self.layout, self.trains = chance, railway, []
        self.places = {place.id: place for place in railway.places}
        self.stations = [name for name in self.places if name.startswith("S")]
        self.line = ["W", *self.stations, *(["E"] if "E" in self.places else [])]

    def add(self):
        chance, name = self.chance, f"T{len(self.trains)}"
        kinds = self.plain, self.plain, self.turning, self.splitting, self.joining, self.connecting
        trains = chance.choice(kinds)(name) if self.trains else self.plain(name)
        merged = list(({t.id: t for t in self.trains} | {t.id: t for t in trains or ()}).values())
        if not timetable_faults(scenario(self.layout, *merged)):
            self.trains = merged

    def way(self, start=None):
        """From a place to any other, straight or once round the ring."""
        chance, line = self.chance, self.line
        first = line.index(start) if start else chance.choice([0, 0, len(line) - 1, 1])
        last = chance.choice([n for n in [*range(len(line)), 0, len(line) - 1] if n != first])
        way = line[first : last + 1] if first < last else line[last : first + 1][::-1]
        if (
            first < last
            and any(s.id == "R" for s in self.layout.sections)
            and chance.random() < 0.5
        ):
            way = [*line[first:-1], *line[1 : last + 1]]
        branch = "N" in self.places and chance.random() < 0.4
        return ["N" if place == "W" and branch else place for place in way]

    def train(self, name, way, time_s, **fields):
        chance, calls = self.chance, []
        for index, place in enumerate(way):
            tracks = [None, *(track.id for track in self.places[place].tracks)]
            end = index in (0, len(way) - 1)
            stop = not self.places[place].boundary and (end or chance.random() < 0.7)
            arrival_s = time_s if index and (stop or end) else None
            time_s += chance.choice([30, 60, 180]) * (stop and not end)
            departure_s = time_s if index < len(way) - 1 else None
            calls.append(
                Call(place, chance.choice(tracks), arrival_s, departure_s, stop, 20 * stop)
            )
            time_s += chance.choice([90, 120, 180])
        speed = chance.choice([0, 15]) * self.places[way[0]].boundary
        given = {"type": chance.choice(["unit", "unit", "heavy"]), "entry_speed_mps": speed}
        priority = chance.choice([1, 1, 2, 5])
        return Train(name, calls=tuple(calls), priority=priority, coupling_s=40, **given | fields)

    def plain(self, name):
        return [self.train(name, self.way(), EIGHT + self.chance.randrange(30, 900))]

    def stop_of_another(self, first, last):
        """Some train, and one of its stops between two indexes."""
        stops = [(t, c) for t in self.trains for c in t.calls[first:last] if c.stop]
        return self.chance.choice(stops) if stops else (None, None)

    def turning(self, name):
        other, call = self.stop_of_another(-1, None)
        if other and not (other.becomes or other.joins):
            onward = self.train(name, self.way(call.place), call.arrival_s + 240, type=other.type)
            return [replace(other, becomes=name), onward]
        return None

    def splitting(self, name):
        other, call = self.stop_of_another(1, None)
        if other:
            way = self.way(call.place)
            return [self.train(name, way, call.arrival_s + 60, splits_from=other.id, type="unit")]
        return None

    def joining(self, name):
        other, call = self.stop_of_another(0, -1)
        if other:
            way = self.way(call.place)[::-1]
            time_s = call.departure_s - 120 * len(way)
            return [self.train(name, way, time_s, joins=other.id, type="unit")]
        return None

    def connecting(self, name):
        other, met = self.stop_of_another(1, None)
        if not other:
            return None
        train = self.train(name, self.way(), met.arrival_s - self.chance.randrange(200))
        connections = (Connection(other.id, 30, self.chance.choice([None, None, 100])),)
        calls = [
            replace(c, connections=connections) if c.place == met.place else c for c in train.calls
        ]
        return [replace(train, calls=tuple(calls))]


def random_scenario(seed):
    chance = random.Random(seed)
    timetabler = Timetabler(chance, random_layout(chance))
    wanted = chance.randrange(3, 8)
    for _ in range(40):
        if len(timetabler.trains) < wanted:
            timetabler.add()
    area = scenario(timetabler.layout, *timetabler.trains)
    return detailed(area, chance) if seed >= DETAILED else area


def detailed(area, chance):
    """Each change is kept if it leaves the timetable sound."""

    def if_sound(other):
        return area if timetable_faults(other) else other

    area = in_detail(area, chance.random())
    platforms = [section.id for section in area.layout.sections if "p" in section.id]
    for rule in {"one_way": chance.choice(["forward", "backward"])}, {"only_for": ("unit",)}:
        area = if_sound(changed(area, **{chance.choice(platforms): rule}))
    for guest in area.trains:
        place = guest.calls[-1 if guest.joins else 0].place
        length_m = chance.choice([200, 250] if guest.joins else [50, 80])
        trains = (
            replace(host, calls=tuple(with_length(host.calls, place, length_m)))
            if host.id in (guest.joins, guest.splits_from)
            else host
            for host in area.trains
        )
        area = if_sound(replace(area, trains=tuple(trains)))
    return area


def with_length(calls, place, length_m):
    return (replace(c, length_m=length_m) if c.place == place and c.stop else c for c in calls)
