"""The timetable's file: one row for each call, in the order in which the train makes them."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import asdict, replace

from rescheduler.formats.io import cells, dates
from rescheduler.formats.io.csv_files import Row, read_table, write_table
from rescheduler.formats.io.json_files import convert
from rescheduler.formats.native.runs import past_midnight, told_apart
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Layout
from rescheduler.railway.timetable import DAY_S, Call, Connection, Train

LONGEST_RUN_DAYS = 7
FIRST_DATE, LAST_DATE = date(dates.YEARS[0], 1, 1), date(dates.YEARS[-1], 12, 31)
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
    "length_m": Column("length_m", cells.metres),
}
TRAIN_COLUMNS = {
    "type": Column("type", cells.name),
    "priority": Column("priority", cells.whole),
    "entry_speed_mps": Column("entry_speed_mps", cells.speed),
    "days": Column("days", dates.days_and_periods, cells.days_text),
    "dates": Column("dates", dates.periods, dates.periods_text),
    "except_dates": Column("except_dates", dates.periods, dates.periods_text),
    "extra_dates": Column("extra_dates", dates.periods, dates.periods_text),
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
VALIDITY_COLUMNS = {name: Column(name, dates.periods) for name in ("valid_from", "valid_to")}
CALENDAR_COLUMNS = VALIDITY_COLUMNS | {
    name: TRAIN_COLUMNS[name] for name in ("days", "dates", "except_dates", "extra_dates")
}
OWN_COLUMNS = {name: c for name, c in TRAIN_COLUMNS.items() if name not in CALENDAR_COLUMNS}
TIME_COLUMNS = ("arrival", "departure", "leave_by")
_STOP_COLUMNS = {name: CALL_COLUMNS[name] for name in ("stop", "min_dwell_s", "reverse")}
REQUIRED = ("train", "type", "place")
COLUMNS = tuple(dict.fromkeys([*REQUIRED, *CALL_COLUMNS, *TRAIN_COLUMNS, *CONNECTION_COLUMNS]))


class Timetable(NamedTuple):
    """The trains that could be read, the lines of each, and the faults of the others.

    `names` has the names of those others, and `passed_over` the columns that are the user's own.
    """

    trains: tuple[Train, ...] = ()
    lines: tuple[list[int], ...] = ()
    faults: tuple[str, ...] = ()
    names: frozenset[str] = frozenset()
    passed_over: tuple[str, ...] = ()


def read_timetable(path: Path, boundaries: Collection[str] = ()) -> Timetable:
    """Raises InputError only if the file is no table at all."""
    faults: list[tuple[int, str]] = []
    grouped: dict[str, list[Row]] = {}
    name, passed_over = None, list[str]()
    outside = set(map(_normalised, boundaries))
    optional = (*COLUMNS[len(REQUIRED) :], *VALIDITY_COLUMNS)
    for row in read_table(path, REQUIRED, optional, own_columns=passed_over):
        # Merged cells leave the name on a train's first row only.
        name = row.cells.get("train", name)
        if name is None:
            faults.append((row.line, "the row names no train"))
        else:
            grouped.setdefault(name, []).append(row)
    read = [
        (train, rows)
        for name, own in grouped.items()
        for rows in _runs(own, outside)
        if (train := _train(name, rows, own, faults))
    ]
    dated = {n for n, (_, rows) in enumerate(read) if _dated_by_times(rows)}
    trains = _on_service_dates(told_apart([train for train, _ in read]), dated)
    return Timetable(
        past_midnight(trains),
        tuple([row.line for row in rows] for _, rows in read),
        tuple(f"{path}, line {line}: {fault}" for line, fault in sorted(faults)),
        frozenset(grouped) - {train.id for train, _ in read},
        tuple(passed_over),
    )


def _runs(rows: list[Row], boundaries: Collection[str]) -> list[list[Row]]:
    """The rows of one number, run by run."""
    runs: list[list[Row]] = [[]]
    for row in rows:
        if row is not rows[-1] and _starts_again(runs[-1], row, boundaries):
            runs.append([])
        runs[-1].append(row)
    return runs


def _starts_again(run: list[Row], row: Row, boundaries: Collection[str]) -> bool:
    """Whether a row begins another run under the same number."""
    if len(run) < 2 or "departure" not in row.cells or row.cells == run[-1].cells:
        return False
    first, last, new = run[0].cells, run[-1].cells, row.cells
    for column in CALENDAR_COLUMNS:
        given = next((r.cells[column] for r in run if column in r.cells), None)
        if given and column in new and _differ(column, given, new[column]):
            return True
    stated = _fields(last, _STOP_COLUMNS, [])
    stands = stated.get("stop", _implies_stop(stated) or {"arrival", "departure"} <= last.keys())
    if _normalised(last.get("place", "")) in boundaries and not stands:
        return True
    # It has ended at a platform, and is described afresh.
    afresh = "type" in new and ("type" not in last or new.get("place") == first.get("place"))
    return afresh and "arrival" in last and "departure" not in last and "arrival" not in new


def _differ(column: str, one: str, other: str) -> bool:
    return _calendar({column: one}, []) != _calendar({column: other}, [])


def _train(
    name: str, rows: list[Row], all_rows: list[Row], faults: list[tuple[int, str]]
) -> Train | None:
    found: list[tuple[int, str]] = []
    fields: dict[str, Any] = {"calls": []}
    day = _first_date(rows)
    for row in rows:
        causes: list[str] = []
        own = _undated(row.cells, day, causes)
        fields["calls"].append(_call(own, causes))
        for field, value in (_fields(own, OWN_COLUMNS, causes) | _calendar(own, causes)).items():
            if fields.setdefault(field, value) != value:
                causes.append(f"{field} is {value!r} here, but {fields[field]!r} in an earlier row")
        found += ((row.line, cause) for cause in causes)
    if day and _dated_by_times(rows):
        fields["dates"] = ((day, day),)
    if kind := next((row.cells["type"] for row in all_rows if "type" in row.cells), None):
        fields.setdefault("type", kind)
    causes = []
    fields |= _fields({"train": name}, {"train": Column("id", cells.name)}, causes)
    train = None if found or causes else _build(fields, Train, causes)
    found += ((rows[0].line, cause) for cause in causes)
    faults += (
        (line, f"train {name if name.isprintable() else ascii(name)}: {cause}")
        for line, cause in found
    )
    return train


def _calendar(row: dict[str, str], causes: list[str]) -> dict[str, Any]:
    """The fields that say when a train runs. Its dates may stand in any one of three places."""
    given = _fields(row, CALENDAR_COLUMNS, causes)
    given["days"], among_days = given.get("days", (None, ()))
    since, until = given.pop("valid_from", ()), given.pop("valid_to", ())
    valid = ((since[0][0] if since else FIRST_DATE, until[-1][1] if until else LAST_DATE),)
    sources = [s for s in (given.get("dates"), among_days, valid if since or until else ()) if s]
    if len(sources) > 1:
        causes.append("give its dates in one column only")
    if valid[0][0] > valid[0][1]:
        causes.append("valid_to lies before valid_from")
    given["dates"] = sources[0] if sources else None
    return {field: value for field, value in given.items() if value is not None}


def _first_date(rows: list[Row]) -> date | None:
    """The date of a train's first time that has one."""
    for cell in (row.cells[c] for row in rows for c in TIME_COLUMNS if c in row.cells):
        with suppress(ValueError):
            if day := dates.dated_clock(cell)[0]:
                return day
    return None


def _dated_by_times(rows: list[Row]) -> bool:
    given = any(column in row.cells for row in rows for column in CALENDAR_COLUMNS)
    return not given and _first_date(rows) is not None


def _undated(row: dict[str, str], first: date | None, causes: list[str]) -> dict[str, str]:
    """The row with its times counted from the start of the train's first date."""
    row = dict(row)
    for column in (column for column in TIME_COLUMNS if column in row):
        try:
            day, clock_s = dates.dated_clock(row[column])
            days = (day - first).days if day and first else 0
            if not 0 <= days <= LONGEST_RUN_DAYS:
                raise ValueError(f"is not within the days after the train starts, on {first}")
            row[column] = cells.clock_text(clock_s + days * DAY_S)
        except ValueError as error:
            causes.append(f"{column} {row.pop(column)!r} {error}")
    return row


def _on_service_dates(trains: list[Train], dated: set[int]) -> list[Train]:
    """A train that is dated by its times belongs to the service date of the stock that forms it."""
    hosts = {train.splits_from for train in trains}
    linked = [n for n in dated if trains[n].becomes or trains[n].id in hosts]
    for index in sorted(dated, key=lambda n: (trains[n].dates, trains[n].start_s)):
        train = trains[index]
        own_s = train.dates[0][0].toordinal() * DAY_S + train.start_s
        for source in (trains[n] for n in linked):
            day = source.dates[0][0]
            forms = source.becomes == train.id or train.splits_from == source.id
            if forms and 0 <= own_s - day.toordinal() * DAY_S - source.start_s < DAY_S:
                later_s = (train.dates[0][0] - day).days * DAY_S
                trains[index] = replace(train.shifted(later_s), dates=source.dates)
    return trains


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
