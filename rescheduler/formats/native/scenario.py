"""A scenario's folder: layout.json, timetable.csv and, perhaps, events.jsonl."""

from collections.abc import Collection, Iterator
from pathlib import Path

from rescheduler.formats.io.notes import some
from rescheduler.formats.native.consistency import timetable_faults
from rescheduler.formats.native.events import numbered_events
from rescheduler.formats.native.layout import layout_faults, read_layout, write_layout
from rescheduler.formats.native.lengths import shortened_by_splits
from rescheduler.formats.native.timetable import (
    Timetable,
    read_timetable,
    respelt_as,
    write_timetable,
)
from rescheduler.formats.native.warnings import Warned, scenario_warnings
from rescheduler.railway.errors import InputError, unknown
from rescheduler.railway.events import Event, Position, TrainAdded
from rescheduler.railway.layout import Layout
from rescheduler.railway.scenario import Scenario

LAYOUT_FILE = "layout.json"
TIMETABLE_FILE = "timetable.csv"
WORKBOOK_FILE = "timetable.xlsx"
EVENTS_FILE = "events.jsonl"


def built_in_scenarios() -> dict[str, Path]:
    """Their folders by name: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    root = package if (package / "scenarios").is_dir() else package.parent
    return {
        path.parent.name: path.parent for path in sorted(root.glob(f"scenarios/*/{LAYOUT_FILE}"))
    }


def scenario_folder(source: str | Path) -> Path:
    """The folder itself, or else the built-in scenario `NAME` or `scenarios/NAME`."""
    path = Path(source)
    try:
        if (path / LAYOUT_FILE).exists():
            return path
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}") from None
    if path.is_file():
        if path.name == LAYOUT_FILE:
            return path.parent
        raise InputError(f"{source}: a scenario is a folder, with {LAYOUT_FILE} in it")
    if path.is_dir():
        raise InputError(f"{source}: the folder has no {LAYOUT_FILE}")
    built_in = built_in_scenarios()
    name = path.as_posix().removeprefix("scenarios/")
    if name in built_in:
        return built_in[name]
    raise InputError(
        f"{source}: no such folder, and an {unknown('scenario', name, built_in)}; "
        f"built in are {', '.join(built_in)}"
    )


def load_scenario(source: str | Path, timetable: Path | None = None) -> Scenario:
    """Reads a folder or a built-in scenario, perhaps with another timetable than its own.

    Raises an InputError that lists every fault found.
    """
    return _loaded(source, timetable)[0]


def load_layout(source: str | Path) -> Layout:
    """A scenario's layout alone. Raises an InputError that lists every fault found."""
    path = scenario_folder(source) / LAYOUT_FILE
    layout = read_layout(path)
    if faults := layout_faults(layout):
        raise InputError(*(f"{path}: {fault}" for fault in faults))
    return layout


def warnings_or_faults(source: str | Path, layout: Layout) -> list[Warned]:
    """What `check` says of a scenario whose layout is sound, and which may have no timetable."""
    faults: tuple[str, ...] = ()
    if timetable_path(scenario_folder(source)).exists():
        try:
            return check_scenario(source)[1]
        except InputError as error:
            faults = error.faults
    return [*(Warned(f"error: {f}") for f in faults), *scenario_warnings(Scenario(layout, ()))]


def timetable_path(folder: Path) -> Path:
    """The scenario's own timetable: the CSV file, or else the workbook."""
    text, workbook = folder / TIMETABLE_FILE, folder / WORKBOOK_FILE
    return workbook if workbook.exists() and not text.exists() else text


def _loaded(source: str | Path, timetable: Path | None) -> tuple[Scenario, list[Warned]]:
    """The scenario, and warnings about what its timetable's files hold besides."""
    folder = scenario_folder(source)
    layout_path, table_path = folder / LAYOUT_FILE, Path(timetable or timetable_path(folder))
    try:
        layout = read_layout(layout_path)
    except InputError as error:
        raise InputError(*error.faults, *_table(table_path, ()).faults) from None
    table = _table(table_path, [place.id for place in layout.places if place.boundary])
    scenario = Scenario(layout, shortened_by_splits(respelt_as(table.trains, layout), layout))
    faults = [f"{layout_path}: {fault}" for fault in layout_faults(layout)]
    found = timetable_faults(scenario, table.names, follow_track=not faults)
    lines = dict(zip(map(id, scenario.trains), table.lines, strict=True))
    faults += table.faults
    faults += (
        f"{table_path}, line {lines[id(fault.run)][fault.call]}: train {fault.train}: {fault.cause}"
        for fault in found
    )
    if faults:
        raise InputError(*faults)
    warnings = []
    if table.passed_over:
        warnings.append(Warned(f"{table_path}: column {some(table.passed_over)} is not read"))
    if not timetable and table_path.name != WORKBOOK_FILE and (folder / WORKBOOK_FILE).exists():
        warnings.append(
            Warned(f"{folder / WORKBOOK_FILE} is not read, as {TIMETABLE_FILE} is there")
        )
    return scenario, warnings


def _table(path: Path, boundaries: Collection[str]) -> Timetable:
    try:
        return read_timetable(path, boundaries)
    except InputError as error:
        return Timetable(faults=error.faults)


def check_scenario(
    source: str | Path, timetable: Path | None = None
) -> tuple[Scenario, list[Warned]]:
    """As `load_scenario`, with its warnings. The faults of its recording are listed too."""
    recording = scenario_folder(source) / EVENTS_FILE
    faults: list[str] = []
    try:
        events = numbered_events(recording) if recording.exists() else []
    except InputError as error:
        events, faults = [], list(error.faults)
    try:
        scenario, warnings = _loaded(source, timetable)
    except InputError as error:
        raise InputError(*error.faults, *faults) from None
    # The recording names the trains of the scenario's own timetable, not another's.
    if timetable is None:
        faults += (
            f"{recording}, line {line}: {cause}" for line, cause in _unknown_names(events, scenario)
        )
    if faults:
        raise InputError(*faults)
    return scenario, [*warnings, *scenario_warnings(scenario)]


def _unknown_names(
    events: list[tuple[int, Event]], scenario: Scenario
) -> Iterator[tuple[int, str]]:
    """Names in a recording that the scenario lacks."""
    added = (event.train for _, event in events if isinstance(event, TrainAdded | Position))
    known = {
        "train": {*added, *(name for t in scenario.trains for name in (t.id, t.number))},
        "section": {section.id for section in scenario.layout.sections},
        "place": {place.id for place in scenario.layout.places},
    }
    for line, event in events:
        for kind, names in known.items():
            if (name := getattr(event, kind, None)) and name not in names:
                yield line, unknown(kind, name, names)


def write_scenario(scenario: Scenario, folder: str | Path) -> None:
    """Writes the layout and the timetable, so that `load_scenario` gives the same again."""
    write_layout(Path(folder) / LAYOUT_FILE, scenario.layout)
    write_timetable(Path(folder) / TIMETABLE_FILE, scenario.trains)
