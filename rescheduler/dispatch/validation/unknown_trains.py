"""A reported train that the timetable lacks becomes an added one, with a presumed way and type."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace as with_changes
from functools import lru_cache
from itertools import islice, product
from math import inf

from msgspec.structs import replace

from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.workings import Working
from rescheduler.dispatch.tracking.unknown_trains import THROUGH
from rescheduler.dispatch.validation.events import checked_event
from rescheduler.dispatch.validation.limits import check_room_for_train
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event, Position, TrainEvent, TrainLeft, TrainNamed
from rescheduler.railway.facts import AddedTrain, TrainFacts, run_key
from rescheduler.railway.timetable import Call, Train, instant

MOST_UNKNOWN = 50
# The likeliest ways and types are tried, until the track allows one.
MOST_TRIED = 20

Way = tuple[str, str]  # from one place to another


class _Ways:
    """The steps that lie beyond each place and before it, and how the timetable uses each way."""

    def __init__(self, area: Area) -> None:
        tracks, self.area = area.tracks, area
        self.beyond: dict[str, set[int]] = {}
        self.before: dict[str, set[int]] = {}
        for place in area.layout.places:
            steps = tracks.steps_on(tracks.numbers[track.section] for track in place.tracks)
            starts = (s for s in steps if not (place.boundary and tracks.preceding[s]))
            ends = (s for s in steps if not (place.boundary and tracks.linked[s]))
            self.beyond[place.id] = tracks.reach(starts)
            self.before[place.id] = tracks.reach(ends, backward=True)
        self.types: dict[Way, Counter[str]] = {}
        for train in area.scenario.trains:
            self.types.setdefault(_way_of(train), Counter())[train.type] += 1

    def over(self, section: str, last: str | None) -> list[Way]:
        """The ways over a section, the likeliest first. With `last`, those that come from there."""
        tracks = self.area.tracks
        found = []
        for step in tracks.steps_on([tracks.numbers[section]]):
            passed = [step]
            if last:
                behind = tracks.reach([step], backward=True)
                passed = [s for s in tracks.steps_on([tracks.numbers[last]]) if s in behind]
            origins = (name for name, own in self.beyond.items() if not own.isdisjoint(passed))
            ends = [name for name, own in self.before.items() if step in own]
            found += [way for way in product(origins, ends) if way[0] != way[1]]
        return sorted(found, key=lambda way: self._likelihood(way, section), reverse=True)

    def _likelihood(self, way: Way, section: str) -> tuple[bool, bool, int, bool]:
        """A train on a boundary is coming in, and one at a buffer stop is staying there."""
        network = self.area.tracks.network
        origin, end = (network.places[name] for name in way)
        at_origin, at_end = (any(t.section == section for t in p.tracks) for p in (origin, end))
        stays = at_end and not end.boundary and network.exit(section) is not None
        trains = self.types.get(way, Counter()).total()
        return (at_origin and origin.boundary) or stays, end.boundary, trains, origin.boundary

    def fitting(self, section: str) -> list[str]:
        """The types that are not too long for a platform there, the shortest first."""
        layout = self.area.layout
        tracks = (track for place in layout.places for track in place.tracks)
        room_m = min(
            (t.length_m for t in tracks if t.section == section and t.length_m), default=inf
        )
        kinds = sorted(layout.train_types, key=lambda kind: kind.length_m)
        return [kind.id for kind in kinds if kind.length_m <= room_m or kind is kinds[0]]

    def trains(self, report: Position, ways: list[Way], start_s: int) -> Iterator[Train]:
        fitting = self.fitting(report.section)
        for origin, end in ways:
            counts = self.types.get((origin, end), Counter()).most_common()
            usual = [kind for kind, _ in counts if kind in fitting][:1]
            stays = not self.area.tracks.network.places[end].boundary
            last = Call(end, stop=stays, min_dwell_s=self.area.settings.silence_s * stays)
            for kind in dict.fromkeys((*usual, fitting[-1], fitting[0])):
                yield Train(report.train, kind, (Call(origin, departure_s=start_s), last))


_ways = lru_cache(1)(_Ways)


def _way_of(train: Train) -> Way:
    return train.calls[0].place, train.calls[-1].place


def _latest(name: str, traffic: Traffic) -> AddedTrain | None:
    """The last added train of an id that the timetable lacks."""
    if traffic.area.calendar.trains.numbered(name):
        return None
    runs = (extra for extra in traffic.facts.added.values() if extra.train.id == name)
    return max(runs, key=lambda extra: extra.date, default=None)


def _is_about(known: TrainFacts, time: dt.datetime, traffic: Traffic) -> bool:
    """Whether a train may be in the area at a time, as far as its reports tell."""
    if not known.positions or (known.left and known.positions[0].time <= known.left < time):
        return False
    unit = traffic.units.get(run_key(known.train, known.date))
    silent_s = seconds(time) - seconds(known.positions[0].time)
    if unit is None or unit.stage in THROUGH or silent_s <= traffic.area.settings.silence_s:
        return silent_s <= traffic.area.settings.silence_s
    return unit.end > seconds(time) or unit.observed.deadline is not None


def renamed(event: Event, traffic: Traffic) -> Event:
    """An event under the id of a train that has been named is about that one, while it runs."""
    if not isinstance(event, TrainEvent) or isinstance(event, TrainNamed):
        return event
    extra = _latest(event.train, traffic)
    if extra and extra.named and _is_about(traffic.facts.of(*extra.named), event.time, traffic):
        return replace(event, train=extra.named[0], date=extra.named[1])
    return event


def take_unknown(report: Position, traffic: Traffic) -> bool:
    """Adds the report's train if it is unknown, or gives it another way. Returns whether it did."""
    if (extra := _presumed(report, traffic)) is None:
        return False
    check_room_for_train(extra, traffic)
    added = traffic.facts.added | {run_key(extra.train.id, extra.date): extra}
    checked_event(report, with_changes(traffic, facts=replace(traffic.facts, added=added)))
    traffic.facts.added = added
    return True


def _presumed(report: Position, traffic: Traffic) -> AddedTrain | None:
    """What to add for a report, if its train is unknown, or is off the way that was presumed."""
    area, old = traffic.area, _latest(report.train, traffic)
    booked = area.calendar.trains.numbered(report.train) or (old and not old.presumed)
    if booked or report.section not in area.tracks.numbers:
        return None
    ways, date, last = _ways(area), report.date or area.calendar.date_of(seconds(report.time)), None
    known = traffic.facts.of(report.train, old.date) if old else None
    if old and known and report.date in (None, old.date) and _is_about(known, report.time, traffic):
        date, last = old.date, known.positions[0]
        if report.time <= last.time or report.section == last.section:
            return None
    elif _count(traffic, report.time) >= MOST_UNKNOWN:
        raise EventError(
            f"unknown train {report.train!r}: {MOST_UNKNOWN} that the timetable lacks are in the "
            "area, which is the limit"
        )
    onward = ways.over(report.section, last.section) if last else []
    likely = onward or ways.over(report.section, None)
    fits = old is not None and old.train.type in ways.fitting(report.section)
    if last and old and fits and (_way_of(old.train) in likely or not likely):
        return None
    start_s = max(seconds(report.time) - instant(date, 0, area.zone), 0)
    # With no way over the section, any will do: the train is held where it is.
    for train in islice(ways.trains(report, [*likely, *ways.types], start_s), MOST_TRIED):
        extra = AddedTrain(date, replace(train, days=(date.weekday(),)), presumed=True)
        if area.timetable_tree(area.calendar.extra(extra)):
            return extra
    raise EventError(f"unknown train {report.train!r}, and no way can be presumed for it")


def _count(traffic: Traffic, time: dt.datetime) -> int:
    facts = traffic.facts
    through = {key for key, unit in traffic.units.items() if unit.stage in THROUGH}
    unknown = (e for key, e in facts.added.items() if e.presumed and key not in through)
    return sum(_is_about(facts.of(e.train.id, e.date), time, traffic) for e in unknown)


def name_train(event: TrainNamed, traffic: Traffic) -> tuple[Working | None, bool]:
    """Gives its reports to the named train. Returns that one's working, and if this was news."""
    facts, extra = traffic.facts, _latest(event.train, traffic)
    extra = facts.added.get(run_key(event.train, event.date)) if event.date else extra
    if not (extra and extra.presumed):
        raise EventError(f"{event.train} is not a train that the timetable lacks")
    reports = facts.of(event.train, extra.date).positions
    own, working = checked_event(TrainLeft(time=event.time, train=event.name), traffic)
    assert isinstance(own, TrainLeft) and own.date is not None
    if extra.named == (own.train, own.date):
        return working, False
    if extra.named:
        raise EventError(f"{event.train} has been named {extra.named[0]} already")
    if (other := facts.added.get(run_key(own.train, own.date))) and other.presumed:
        raise EventError(f"the timetable lacks {event.name} too")
    facts.added[run_key(event.train, extra.date)] = replace(extra, named=(own.train, own.date))
    for report in reports:
        facts.record(replace(report, train=own.train, date=own.date))
    if left := facts.of(event.train, extra.date).left:
        facts.record(replace(own, time=left))
    gone = max([event.time, *(report.time for report in reports)])
    facts.record(TrainLeft(time=gone, train=event.train, date=extra.date))
    return working, True
