"""The timetable after a changeover: the new one, but that trains under way finish as they began."""

import datetime as dt
from collections.abc import Iterable, Mapping, Set

from msgspec.structs import replace

from rescheduler.dispatch.state.area import Area
from rescheduler.railway.errors import InputError, unknown
from rescheduler.railway.facts import AddedTrain
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Train

Key = tuple[str, dt.date]
Day = Mapping[str, Train]
EVERY_DAY = tuple(range(7))


def continued(old: Scenario, area: Area, begun: Set[Key], running: Set[Key]) -> Scenario:
    """The area's scenario, with the old form of each train that has `begun`, for its one date.

    Raises InputError if one that is still `running` cannot finish on the area's layout.
    """
    new = area.scenario
    left_out: dict[str, list[dt.date]] = {}
    kept = []
    for date in sorted({date for _, date in begun}):
        before, after = _day(old, date), _day(new, date)
        for name in sorted(_bound({name for name, day in begun if day == date}, before, after)):
            was, now = before.get(name), after.get(name)
            if _on(was, date) == _on(now, date):
                continue
            if was and (cause := misfit(was := on_known_tracks(was, area), date, area)):
                if (name, date) in running:
                    raise InputError(f"{name} of {date} is under way, and cannot finish: {cause}")
                continue
            left_out.setdefault(name, []).append(date)
            kept.append(_on(was, date))
    trains = (_not_on(train, left_out.get(train.id, ())) for train in new.trains)
    return replace(new, trains=(*trains, *(train for train in kept if train)))


def on_known_tracks(train: Train, area: Area) -> Train:
    """A call whose track is gone may use any."""
    places = area.tracks.network.places
    known = {(place.id, track.id) for place in places.values() for track in place.tracks}
    calls = (c if (c.place, c.track) in known else replace(c, track=None) for c in train.calls)
    return replace(train, calls=tuple(calls))


def misfit(train: Train, date: dt.date, area: Area) -> str | None:
    """Why a train cannot run on the area's layout."""
    network = area.tracks.network
    if train.type not in network.train_types:
        return unknown("train type", train.type, network.train_types)
    for call in train.calls:
        if call.place not in network.places:
            return unknown("place", call.place, network.places)
    if area.timetable_tree(area.calendar.extra(AddedTrain(date, train))) is None:
        return f"no track leads from {' to '.join(call.place for call in train.calls)}"
    return None


def _day(scenario: Scenario, date: dt.date) -> Day:
    return {train.id: train for train in scenario.trains if train.runs_on(date)}


def _bound(begun: set[str], before: Day, after: Day) -> set[str]:
    """The trains that have begun, those that brought their stock, and those that depend on these.

    A later service takes its new form if it takes over and hands on its stock as before.
    """
    sources = {train.becomes: train.id for train in before.values() if train.becomes}
    bound = set(begun)
    for name in begun:
        earlier = name
        while (earlier := sources.get(earlier, name)) not in bound:
            bound.add(earlier)
    old_links, new_links = _links(before), _links(after)
    waiting = list(bound)
    for name in waiting:
        was, now = old_links.get(name, set()), new_links.get(name, set())
        for other in (was | now) - bound:
            if other not in was & now or _ends(before.get(other)) != _ends(after.get(other)):
                bound.add(other)
                waiting.append(other)
    return bound


def _links(day: Day) -> dict[str, set[str]]:
    """With which others each train shares stock."""
    links: dict[str, set[str]] = {}
    for train in day.values():
        for other in filter(None, (train.becomes, train.joins, train.splits_from)):
            links.setdefault(train.id, set()).add(other)
            links.setdefault(other, set()).add(train.id)
    return links


def _ends(train: Train | None) -> object:
    return train and (train.type, train.calls[0].place, train.calls[-1].place, train.splits_from)


def _on(train: Train | None, date: dt.date) -> Train | None:
    only = ((date, date),)
    return train and replace(train, days=EVERY_DAY, dates=only, except_dates=(), extra_dates=())


def _not_on(train: Train, dates: Iterable[dt.date]) -> Train:
    periods = [(date, date) for date in dates if train.runs_on(date)]
    return replace(train, except_dates=(*train.except_dates, *periods)) if periods else train
