"""The table from a feed's names of trains, stops and sections to ours."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from rescheduler.formats.io.csv_files import read_table
from rescheduler.railway.errors import InputError, unknown
from rescheduler.railway.scenario import Scenario


class Names(NamedTuple):
    """Ours by the feed's. A name that leads to None is known, and of no interest."""

    trains: Mapping[str, str | None]
    stops: Mapping[str, str | None]
    sections: Mapping[str, str | None]


def read_names(scenario: Scenario, path: Path | None = None) -> Names:
    """Read a table with the columns kind, feed and ours. Raises InputError with all its faults.

    Whatever the table does not name as ours goes by the same name in the feed.
    """
    ours = {
        "train": {train.id for train in scenario.trains},
        "stop": {place.id for place in scenario.layout.places},
        "section": {section.id for section in scenario.layout.sections},
    }
    listed: dict[str, dict[str, str | None]] = {kind: {} for kind in ours}
    faults = []
    for line, cells in read_table(path, ("kind", "feed", "ours")) if path else ():
        kind, theirs, name = cells.get("kind", "").casefold(), cells.get("feed"), cells.get("ours")
        if kind not in ours:
            fault = unknown("kind", kind, ours)
        elif theirs is None:
            fault = "the feed's name is missing"
        elif name is not None and name not in ours[kind]:
            fault = unknown(kind, name, ours[kind])
        elif listed[kind].setdefault(theirs, name) != name:
            fault = f"the feed's {kind} {theirs!r} is listed twice, with different meanings"
        else:
            continue
        faults.append(f"{path}, line {line}: {fault}")
    if faults:
        raise InputError(*faults)
    return Names(*(_completed(listed[kind], ours[kind]) for kind in ours))


def _completed(listed: dict[str, str | None], ours: Iterable[str]) -> dict[str, str | None]:
    renamed = set(listed.values())
    return {name: name for name in ours if name not in renamed} | listed
