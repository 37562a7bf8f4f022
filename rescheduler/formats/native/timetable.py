"""timetable.csv: one row for each call, in the order in which the train makes them."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import asdict, replace

from rescheduler.formats.io import cells
from rescheduler.formats.io.csv_files import Row, read_table, write_table
from rescheduler.formats.io.json_files import convert
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Layout
from rescheduler.railway.timetable import DAY_S, Call, Connection, Train

# A clock that goes back by more than this has passed midnight. By less, it is a slip.
STEP_BACK_S = DAY_S // 2
LIST_SEPARATOR = "|"


class Column(NamedTuple):
    """The field that a column fills, and how its cells are read and written."""

    field: str
    read: Callable[[str], Any]
    write: Callable[[Any], object] = lambda value: value


def _yes_or_no(value: bool) -> str:
    return "yes" if value else "no"


CALL_COLUMNS = {
    "place": Column("place", cells.name),
    "track": Column("track", cells.name),
    "arrival": Column("arrival_s", cells.clock, cells.clock_text),
    "departure": Column("departure_s", cells.clock, cells.clock_text),
    "stop": Column("stop", cells.flag, _yes_or_no),
    "min_dwell_s": Column("min_dwell_s", cells.seconds),
    "reverse": Column("reverse", cells.flag, _yes_or_no),
    "group": Column("group", cells.name),
}
TRAIN_COLUMNS = {
    "type": Column("type", cells.name),
    "priority": Column("priority", cells.whole),
    "entry_speed_mps": Column("entry_speed_mps", cells.speed),
    "days": Column("days", cells.days, cells.days_text),
    "becomes": Column("becomes", cells.name),
    "joins": Column("joins", cells.name),
    "splits_from": Column("splits_from", cells.name),
    "coupling_s": Column("coupling_s", cells.seconds),
    "leave_by": Column("leave_by_s", cells.clock, cells.clock_text),
    "max_stay_s": Column("max_stay_s", cells.seconds),
}
CONNECTION_COLUMNS = {
    "connects_from": Column("train", cells.name),
    "transfer_s": Column("transfer_s", cells.seconds),
    "break_cost_s": Column("break_cost_s", cells.seconds),
}
REQUIRED = ("train", "type", "place")
COLUMNS = tuple(dict.fromkeys([*REQUIRED, *CALL_COLUMNS, *TRAIN_COLUMNS, *CONNECTION_COLUMNS]))


class Timetable(NamedTuple):
    """The trains that could be read, the faults of the others, and each train's lines."""

    trains: tuple[Train, ...]
    faults: list[str]
    lines: dict[str, list[int]]


def read_timetable(path: Path) -> Timetable:
    """Raises InputError only if the file is no table at all."""
    faults: list[tuple[int, str]] = []
    grouped: dict[str, list[Row]] = {}
    name = None
    for row in read_table(path, REQUIRED, COLUMNS[len(REQUIRED) :]):
        # Merged cells leave the name on a train's first row only.
        name = row.cells.get("train", name)
        if name is None:
            faults.append((row.line, "the row names no train"))
        else:
            grouped.setdefault(name, []).append(row)
    trains = [_train(name, rows, faults) for name, rows in grouped.items()]
    return Timetable(
        past_midnight([train for train in trains if train]),
        [f"{path}, line {line}: {fault}" for line, fault in sorted(faults)],
        {name: [row.line for row in rows] for name, rows in grouped.items()},
    )


def _train(name: str, rows: list[Row], faults: list[tuple[int, str]]) -> Train | None:
    found: list[tuple[int, str]] = []
    fields: dict[str, Any] = {"calls": []}
    for row in rows:
        causes: list[str] = []
        fields["calls"].append(_call(row.cells, causes))
        for field, value in _fields(row.cells, TRAIN_COLUMNS, causes).items():
            if fields.setdefault(field, value) != value:
                causes.append(f"{field} is {value!r} here, but {fields[field]!r} in an earlier row")
        found += ((row.line, cause) for cause in causes)
    causes = []
    fields |= _fields({"train": name}, {"train": Column("id", cells.name)}, causes)
    train = None if found or causes else _build(fields, Train, causes)
    found += ((rows[0].line, cause) for cause in causes)
    faults += (
        (line, f"train {name if name.isprintable() else ascii(name)}: {cause}")
        for line, cause in found
    )
    return train


def _call(row: dict[str, str], causes: list[str]) -> Call | None:
    fields = _fields(row, CALL_COLUMNS, causes)
    fields.setdefault("stop", _implies_stop(fields))
    fields["connections"] = list(_connections(row, causes))
    return None if causes else _build(fields, Call, causes)


def _implies_stop(fields: dict[str, Any]) -> bool:
    both_times = fields.get("arrival_s") is not None and fields.get("departure_s") is not None
    return both_times or bool(fields.get("min_dwell_s") or fields.get("reverse"))


def _connections(row: dict[str, str], causes: list[str]) -> Iterator[dict[str, Any]]:
    """Each column holds one value for every feeder, or one for all."""
    lists = {name: row[name].split(LIST_SEPARATOR) for name in CONNECTION_COLUMNS if name in row}
    count = len(lists.get("connects_from", ()))
    for name, values in lists.items():
        if not count or len(values) not in (1, count):
            causes.append(f"{name} {row[name]!r} does not match the trains in connects_from")
            return
    for index in range(count):
        own = {name: values[index % len(values)].strip() for name, values in lists.items()}
        yield _fields(own, CONNECTION_COLUMNS, causes)


def _fields(row: dict[str, str], columns: dict[str, Column], causes: list[str]) -> dict[str, Any]:
    fields = {}
    for name, column in columns.items():
        try:
            if row.get(name):
                fields[column.field] = column.read(row[name])
        except ValueError as error:
            causes.append(f"{name} {row[name]!r} {error}")
    return fields


def _build(fields: dict[str, Any], kind: type[Any], causes: list[str]) -> Any:
    try:
        return convert(fields, kind)
    except InputError as error:
        causes += error.faults
        return None


def past_midnight(trains: list[Train]) -> tuple[Train, ...]:
    """Reads `00:10` after `23:50` as `24:10`, within a train and from one service to its next."""
    rolled = {train.id: _rolled(train, 0) for train in trains}
    handovers = [(train.id, train.becomes) for train in trains if train.becomes in rolled]
    handovers += [(train.splits_from, train.id) for train in trains if train.splits_from in rolled]
    # Each round carries the new day at least one service further along a unit's chain.
    for _ in handovers:
        before = dict(rolled)
        for earlier, later in handovers:
            start = next(iter(_times(rolled[earlier])), 0)
            if start < 2 * DAY_S:
                rolled[later] = _rolled(rolled[later], start)
        if rolled == before:
            break
    return tuple(rolled.values())


def _times(train: Train) -> list[int]:
    pairs = ((call.arrival_s, call.departure_s) for call in train.calls)
    return [time for pair in pairs for time in pair if time is not None]


def _rolled(train: Train, latest: int) -> Train:
    def roll(time: int | None) -> int | None:
        nonlocal latest
        if time is not None:
            latest = time = time + DAY_S if time < latest - STEP_BACK_S else time
        return time

    calls = tuple(
        replace(call, arrival_s=roll(call.arrival_s), departure_s=roll(call.departure_s))
        for call in train.calls
    )
    return replace(train, calls=calls, leave_by_s=roll(train.leave_by_s))


def respelt_as(trains: Iterable[Train], layout: Layout) -> tuple[Train, ...]:
    """Spreadsheets turn `Fork` into `FORK` and `01` into `1.0`. Undoes that where it is sure."""
    types = {kind.id for kind in layout.train_types}
    tracks = {place.id: {track.id for track in place.tracks} for place in layout.places}

    def respelt(call: Call) -> Call:
        place = _layout_name(call.place, tracks)
        return replace(
            call, place=place, track=call.track and _layout_name(call.track, tracks.get(place, ()))
        )

    return tuple(
        replace(train, type=_layout_name(train.type, types), calls=tuple(map(respelt, train.calls)))
        for train in trains
    )


def _layout_name(name: str, known: Collection[str]) -> str:
    if name in known:
        return name
    alike = [other for other in known if _normalised(other) == _normalised(name)]
    return alike[0] if len(alike) == 1 else name


def _normalised(name: str) -> str:
    number = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", name)
    return number[1] if number else " ".join(name.casefold().split())


def write_timetable(path: Path, trains: Iterable[Train]) -> None:
    """Writes the columns that are in use, with a train's own fields in its first row."""
    rows = []
    for train in trains:
        for index, call in enumerate(train.calls):
            own = {} if index else _cells(train, TRAIN_COLUMNS)
            rows.append({"train": train.id, **own, **_call_cells(call)})
    header = [name for name in COLUMNS if name in REQUIRED or any(name in row for row in rows)]
    write_table(path, header, ([row.get(name) for name in header] for row in rows))


def _call_cells(call: Call) -> dict[str, object]:
    row = _cells(call, CALL_COLUMNS)
    if _implies_stop(asdict(call)):
        row["stop"] = _yes_or_no(call.stop)
    feeders = [_cells(connection, CONNECTION_COLUMNS) for connection in call.connections]
    for name in CONNECTION_COLUMNS:
        if any(name in feeder for feeder in feeders):
            row[name] = LIST_SEPARATOR.join(str(feeder.get(name, "")) for feeder in feeders)
    return row


def _cells(item: Train | Call | Connection, columns: dict[str, Column]) -> dict[str, object]:
    """The fields that differ from their defaults."""
    names = item.__struct_fields__
    defaults = dict(zip(reversed(names), reversed(item.__struct_defaults__), strict=False))
    return {
        name: column.write(value)
        for name, column in columns.items()
        if (value := getattr(item, column.field)) != defaults.get(column.field)
    }
