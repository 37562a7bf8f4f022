"""Spreadsheets respell names: `Fork` as `FORK`, and track `01` as `1` or `1.0`."""

import re
from collections.abc import Collection, Iterable

from msgspec.structs import replace

from rescheduler.railway.layout import Layout
from rescheduler.railway.timetable import Call, Train


def as_in_layout(trains: Iterable[Train], layout: Layout) -> tuple[Train, ...]:
    """The trains, with the layout's spelling of each name that can mean only one thing."""
    types = {kind.id for kind in layout.train_types}
    tracks = {place.id: {track.id for track in place.tracks} for place in layout.places}

    def respelt(call: Call) -> Call:
        place = _meant(call.place, tracks)
        return replace(
            call, place=place, track=call.track and _meant(call.track, tracks.get(place, ()))
        )

    return tuple(
        replace(train, type=_meant(train.type, types), calls=tuple(map(respelt, train.calls)))
        for train in trains
    )


def _meant(name: str, known: Collection[str]) -> str:
    if name in known:
        return name
    alike = [other for other in known if _essence(other) == _essence(name)]
    return alike[0] if len(alike) == 1 else name


def _essence(name: str) -> str:
    number = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", name)
    return number[1] if number else " ".join(name.casefold().split())
