"""The table from a feed's names of trains, stops and track to ours."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from rescheduler.formats.io.csv_files import read_table
from rescheduler.railway.errors import InputError, unknown
from rescheduler.railway.scenario import Scenario


class Names(NamedTuple):
    """Ours by the feed's. A name that leads to None is known, and of no interest.

    `platforms` lead to a place and its track, and `berths` to a signal. `namesakes` has all of our
    trains that share a name in the feed, of which `trains` has the first.
    """

    trains: Mapping[str, str | None]
    stops: Mapping[str, str | None]
    sections: Mapping[str, str | None]
    platforms: Mapping[str, tuple[str, str] | None] = {}
    berths: Mapping[str, str | None] = {}
    namesakes: Mapping[str, tuple[str, ...]] = {}


def read_names(scenario: Scenario, path: Path | None = None) -> Names:
    """Read a table with the columns kind, feed and ours. Raises InputError with all its faults.

    Whatever the table does not name as ours goes by the same name in the feed.
    """
    places = scenario.layout.places
    platforms = {f"{p.id}/{track.id}": (p.id, track.id) for p in places for track in p.tracks}
    ours = {
        "train": {name for train in scenario.trains for name in (train.id, train.number)},
        "stop": {place.id for place in places},
        "section": {section.id for section in scenario.layout.sections},
        "platform": set(platforms),
        "berth": {signal.id for signal in scenario.layout.signals},
    }
    listed: dict[str, dict[str, str | None]] = {kind: {} for kind in ours}
    namesakes: dict[str, tuple[str, ...]] = {}
    faults = []
    for line, cells in read_table(path, ("kind", "feed", "ours")) if path else ():
        kind, theirs, name = cells.get("kind", "").casefold(), cells.get("feed"), cells.get("ours")
        if kind not in ours:
            fault = unknown("kind", kind, ours)
        elif theirs is None:
            fault = "the feed's name is missing"
        elif name is not None and name not in ours[kind]:
            fault = unknown(kind, name, ours[kind])
        elif (first := listed[kind].setdefault(theirs, name)) != name:
            if kind == "train" and first and name:
                namesakes[theirs] = (*namesakes.get(theirs, (first,)), name)
                continue
            fault = f"the feed's {kind} {theirs!r} is listed twice, with different meanings"
        else:
            continue
        faults.append(f"{path}, line {line}: {fault}")
    if faults:
        raise InputError(*faults)
    return Names(
        _completed(listed["train"], ours["train"].difference(*namesakes.values())),
        _completed(listed["stop"], ours["stop"]),
        _completed(listed["section"], ours["section"]),
        platforms
        | {theirs: platforms.get(name or "") for theirs, name in listed["platform"].items()},
        listed["berth"],
        namesakes,
    )


def _completed(listed: dict[str, str | None], ours: Iterable[str]) -> dict[str, str | None]:
    renamed = set(listed.values())
    return {name: name for name in ours if name not in renamed} | listed
