"""Trips as our trains: their calls, their ids, their dates and their turnarounds."""

import datetime as dt
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count, groupby, pairwise
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.formats.gtfs.feed import StopTime, Trip
from rescheduler.formats.gtfs.ways import Ways, likeliest
from rescheduler.formats.io.cells import clock_text
from rescheduler.formats.io.notes import Notes
from rescheduler.railway.layout import Place
from rescheduler.railway.timetable import Call, Period, Train

LEAST_DWELL_S = 60
# What is added to the least running time from the boundary: a share of it, and some seconds.
ALLOWANCE, MARGIN_S = 0.1, 15


class Run(NamedTuple):
    """A trip's passage through the area, as a train with no calendar yet."""

    trip: Trip
    train: Train


def passages(
    trip: Trip, places: Mapping[str, list[Place]], choices: Sequence[Ways], notes: Notes
) -> Iterator[Run]:
    """One for each time that a trip comes into the area. Raises NoWay."""
    stops = [call.stop for call in trip.calls]
    for inside, group in groupby(range(len(stops)), lambda n: stops[n].id in places):
        if not inside:
            continue
        numbers = list(group)
        before, after = stops[: numbers[0]][::-1], stops[numbers[-1] + 1 :]
        own = [trip.calls[n] for n in numbers]
        ways, way = likeliest(
            choices, before, [(call, places[call.stop.id]) for call in own], after
        )
        calls = [
            _call(call, halt.place) for call, halt in zip(own, way[bool(before) :], strict=False)
        ]
        if ways is not choices[0]:
            notes.add(
                f"as its track is not for all trains, a trip has the type {ways.kind.id}", trip.name
            )
        speed_mps = 0.0
        if before:
            speed_mps, run_s = ways.run_in(way[1].steps)
            entry_s = own[0].arrival_s - math.ceil(run_s * (1 + ALLOWANCE)) - MARGIN_S
            if entry_s < 0:
                notes.add("due to enter before its day begins, a train enters at 00:00", trip.name)
            calls.insert(0, Call(way[0].place.id, departure_s=max(entry_s, 0)))
            notes.add(f"trains are taken to enter at {way[0].place.id} from", before[0].name)
        else:
            calls[0] = replace(calls[0], arrival_s=None, stop=True, min_dwell_s=LEAST_DWELL_S)
        if after:
            calls.append(Call(way[-1].place.id))
            notes.add(f"trains are taken to leave at {way[-1].place.id} for", after[0].name)
        else:
            end = {"arrival_s": own[-1].arrival_s, "departure_s": None, "stop": True}
            calls[-1] = replace(calls[-1], **end, min_dwell_s=LEAST_DWELL_S)
        yield Run(
            trip, Train(trip.name, ways.kind.id, tuple(calls), entry_speed_mps=int(speed_mps))
        )


def _call(call: StopTime, place: Place) -> Call:
    track = next((track.id for track in place.tracks if track.id == call.stop.platform), None)
    if call.passes:
        return Call(place.id, track, departure_s=call.departure_s)
    dwell_s = min(max(call.departure_s - call.arrival_s, 0), LEAST_DWELL_S)
    return Call(place.id, track, call.arrival_s, call.departure_s, stop=True, min_dwell_s=dwell_s)


def named(runs: Sequence[Run]) -> list[Run]:
    """A name that is on two runs of one date, as a line's is, gets each one's time after it."""
    uses = Counter((run.trip.name, day) for run in runs for day in run.trip.dates)
    shared = {name for (name, _), times in uses.items() if times > 1}
    taken: dict[str, set[dt.date]] = defaultdict(set)
    renamed = []
    for trip, train in runs:
        name = trip.name
        if name in shared:
            name += " " + clock_text(trip.calls[0].departure_s)[:5].replace(":", "")
        choices = (name if n == 1 else f"{name}.{n}" for n in count(1))
        name = next(choice for choice in choices if taken[choice].isdisjoint(trip.dates))
        taken[name] |= trip.dates
        renamed.append(Run(trip, replace(train, id=name)))
    return renamed


def with_calendars(runs: Sequence[Run], places: Mapping[str, Place]) -> Iterator[Run]:
    """A train whose stock goes on as different trains on different dates is listed for each."""
    blocks: dict[tuple[str, dt.date], list[int]] = defaultdict(list)
    for index, run in enumerate(runs):
        for day in run.trip.dates if run.trip.block else ():
            blocks[run.trip.block, day].append(index)
    onward: dict[tuple[int, dt.date], str] = {}
    for (_, day), own in blocks.items():
        for one, other in pairwise(sorted(own, key=lambda index: runs[index].train.start_s)):
            place = runs[one].train.calls[-1].place
            if place == runs[other].train.calls[0].place and not places[place].boundary:
                onward[one, day] = runs[other].train.id
    for index, (trip, train) in enumerate(runs):
        by_successor: dict[str | None, list[dt.date]] = defaultdict(list)
        for day in sorted(trip.dates):
            by_successor[onward.get((index, day))].append(day)
        for becomes, days in by_successor.items():
            yield Run(trip, _running_on(replace(train, becomes=becomes), days))


def _running_on(train: Train, days: list[dt.date]) -> Train:
    """As a list of dates, or as days of the week with exceptions, whichever is shorter."""
    span = [days[0] + dt.timedelta(n) for n in range((days[-1] - days[0]).days + 1)]
    running, possible = (Counter(day.weekday() for day in own) for own in (days, span))
    weekdays = tuple(sorted(day for day in running if 2 * running[day] > possible[day]))
    usual = {day for day in span if day.weekday() in weekdays}
    missing, extra, listed = _periods(usual - {*days}), _periods({*days} - usual), _periods(days)
    if not weekdays or len(listed) <= 1 + len(missing) + len(extra):
        return replace(train, dates=listed)
    whole = ((days[0], days[-1]),)
    return replace(train, days=weekdays, dates=whole, except_dates=missing, extra_dates=extra)


def _periods(days: Iterable[dt.date]) -> tuple[Period, ...]:
    groups = groupby(enumerate(sorted(days)), lambda pair: pair[1].toordinal() - pair[0])
    return tuple((own[0][1], own[-1][1]) for _, group in groups for own in [list(group)])
