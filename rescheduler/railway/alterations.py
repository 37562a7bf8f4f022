"""What shortened runs and changes of stock make of one day's trains."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.railway.errors import EventError
from rescheduler.railway.events import StockChanged, TrainShortened
from rescheduler.railway.timetable import Train


class AlteredDay(NamedTuple):
    """`affected` trains have other calls, or other stock. `unformed` says why some have none."""

    trains: dict[str, Train]
    affected: frozenset[str]
    unformed: dict[str, str]


def altered_day(
    booked: Mapping[str, Train],
    shortenings: Iterable[TrainShortened],
    stock: Iterable[StockChanged],
) -> AlteredDay:
    """Stock forms one train only, the last that it was given, and only where it arrives."""
    trains, restarted = dict(booked), set()
    for event in shortenings:
        try:
            trains[event.train] = shortened(booked[event.train], event)
        except (KeyError, EventError):  # The timetable has changed since the event was checked.
            continue
        if event.starts_at:
            restarted.add(event.train)
    sources = {t.becomes: t.id for t in booked.values() if t.becomes and t.becomes in booked}
    for change in sorted(stock, key=lambda event: (event.time, event.train)):
        sources.pop(change.train, None)
        if change.train in trains and change.formed_by and change.formed_by in trains:
            restarted.discard(change.train)
            sources[change.train] = change.formed_by
    onward = {source: name for name, source in sources.items()}
    unformed = {}
    for name, source in sources.items():
        place = trains[source].calls[-1].place
        if onward[source] != name:
            unformed[name] = f"its stock, {source}, forms {onward[source]}"
        elif place != trains[name].calls[0].place:
            unformed[name] = f"its stock, {source}, ends at {place}"
            onward[source] = ""
    for name, train in trains.items():
        if onward.get(name, "") != (train.becomes if train.becomes in booked else ""):
            trains[name] = replace(train, becomes=onward.get(name) or None)
    changed = [name for name, train in trains.items() if train is not booked[name]]
    successors = (day[name].becomes for day in (booked, trains) for name in changed)
    affected = frozenset(
        [*changed, *unformed, *(name for name in successors if name and name in booked)]
    )
    # A train that is told to start elsewhere is taken to have found stock there.
    return AlteredDay(
        trains, affected, {n: why for n, why in unformed.items() if n not in restarted}
    )


def shortened(train: Train, event: TrainShortened) -> Train:
    """Raises EventError if the train cannot run so. Of two calls at a place, the first counts."""
    places = [call.place for call in train.calls]
    first, last = 0, len(places) - 1
    for place in (event.starts_at, event.ends_at):
        if place and place not in places:
            raise EventError(f"{train.id} does not call at {place!r}, but at {', '.join(places)}")
    if event.starts_at:
        first = places.index(event.starts_at)
    if event.ends_at in places[first + 1 :]:
        last = places.index(event.ends_at, first + 1)
    elif event.ends_at or first == last:
        raise EventError(f"{train.id} would have no run left; cancel it instead")
    if (first and train.splits_from) or (last < len(places) - 1 and train.joins):
        raise EventError(f"{train.id} joins or splits at the end that it would lose")
    calls = list(train.calls[first : last + 1])
    if first:
        if (departure_s := calls[0].departure_s or calls[0].arrival_s) is None:
            raise EventError(f"{train.id} has no time at {event.starts_at} to start by")
        lengths = [call.length_m for call in train.calls[: first + 1] if call.length_m]
        start = {"departure_s": departure_s, "length_m": lengths[-1] if lengths else None}
        calls[0] = replace(calls[0], arrival_s=None, stop=True, **start)
    if last < len(places) - 1:
        arrival_s = calls[-1].arrival_s or calls[-1].departure_s
        calls[-1] = replace(
            calls[-1],
            arrival_s=arrival_s,
            departure_s=None,
            stop=True,
            reverse=False,
            connections=(),
        )
    return replace(train, calls=tuple(calls), entry_speed_mps=0 if first else train.entry_speed_mps)
