"""`rescheduler import`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from rescheduler.cli.check import contents, in_words, warn
from rescheduler.cli.common import JsonOption, out, print_json
from rescheduler.formats import load_scenario, write_scenario
from rescheduler.formats.gtfs import RAIL, import_gtfs
from rescheduler.formats.io.csv_files import read_table, write_table
from rescheduler.formats.io.notes import Notes
from rescheduler.formats.io.text import write_text
from rescheduler.formats.native.layout import write_layout
from rescheduler.formats.native.scenario import (
    LAYOUT_FILE,
    TIMETABLE_FILE,
    load_layout,
    timetable_path,
)
from rescheduler.formats.native.timetable import read_timetable, write_timetable
from rescheduler.formats.osm import import_osm
from rescheduler.formats.osm.extract import Box
from rescheduler.formats.ts2 import START_DATE, import_ts2
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Layout
from rescheduler.railway.network import Network
from rescheduler.railway.scenario import Scenario

NAMES_FILE, NAMES_COLUMNS = "names.csv", ("kind", "feed", "ours")

importers = typer.Typer(help="Make a scenario from another program's file.", no_args_is_help=True)

FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the scenario.")]
ZoneOption = Annotated[str, typer.Option(help="The zone of the timetable's clock.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace other such files in DIR.")]


@importers.command()
def osm(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An .osm or .osm.pbf file.")],
    folder: FolderArgument,
    bbox: Annotated[
        str | None, typer.Option(metavar="W,S,E,N", help="The part to take, in degrees.")
    ] = None,
    railway: Annotated[
        str, typer.Option(help="The kinds of track to take, such as rail,narrow_gauge.")
    ] = "rail",
    time_zone: ZoneOption = "UTC",
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Draft a layout from OpenStreetMap. Check it against the signalling plan."""
    from rescheduler.view.schematic import schematic

    box = Box.parse(bbox) if bbox else None
    layout, notes = import_osm(file, box, kinds=railway.split(","), time_zone=time_zone)
    drawings = schematic(Network(layout), surveyed=True)
    layout = replace(
        layout, sections=tuple(replace(s, drawing=drawings[s.id]) for s in layout.sections)
    )
    if not force and (folder / LAYOUT_FILE).exists() and not _holds_layout(folder, layout):
        raise InputError(f"{folder}: another layout is there; --force replaces it")
    write_layout(folder / LAYOUT_FILE, layout)
    if not timetable_path(folder).exists():
        write_timetable(folder / TIMETABLE_FILE, ())
    _report(Scenario(layout, ()), notes, folder / "import-osm.txt", as_json)


@importers.command()
def gtfs(
    feed: Annotated[Path, typer.Argument(metavar="FEED", help="A static feed: a zip or a folder.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that has the layout.")],
    date: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Take this service date alone.")
    ] = None,
    train_type: Annotated[
        str | None, typer.Option("--type", help="Every train's type.", show_default="the first")
    ] = None,
    boundary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STOP=PLACE", help="The boundary beyond which a stop lies. Repeat it."
        ),
    ] = None,
    route_types: Annotated[
        str | None, typer.Option(help="The route_types to take, such as 0,1.", show_default="rail")
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a layout's timetable, and the names table for live feeds, from a GTFS feed."""
    if not (folder / LAYOUT_FILE).exists():
        raise InputError(f"{folder}: it has no {LAYOUT_FILE}; make one first, as import osm does")
    if route_types and not all(word.strip().isdecimal() for word in route_types.split(",")):
        raise InputError(f"--route-types {route_types}: give numbers, such as 0,1")
    layout = load_layout(folder)
    scenario, names, notes = import_gtfs(
        feed,
        layout,
        day=date.date() if date else None,
        train_type=train_type,
        boundaries={pair.rpartition("=")[0]: pair.rpartition("=")[2] for pair in boundary or ()},
        route_types=set(map(int, route_types.split(","))) if route_types else RAIL,
    )
    if not force:
        _check_unused(folder, scenario, names)
    if scenario.layout != layout:
        write_layout(folder / LAYOUT_FILE, scenario.layout)
        start = f"{scenario.layout.start}, {scenario.layout.time_zone}"
        notes.add("the layout's start and time zone are set from the feed", start)
    write_timetable(folder / TIMETABLE_FILE, scenario.trains)
    write_table(folder / NAMES_FILE, NAMES_COLUMNS, names)
    _report(scenario, notes, folder / "import-gtfs.txt", as_json)


def _check_unused(folder: Path, scenario: Scenario, names: list[tuple[str, str, str]]) -> None:
    """Importing twice does no harm, but someone's trains and names must not be lost."""
    timetable, table = timetable_path(folder), folder / NAMES_FILE
    boundaries = [place.id for place in scenario.layout.places if place.boundary]
    if timetable.exists():
        there = read_timetable(timetable, boundaries)
        if there.faults or (there.trains and set(there.trains) != set(scenario.trains)):
            raise InputError(f"{timetable}: it holds other trains; --force replaces them")
    rows = read_table(table, NAMES_COLUMNS) if table.exists() else []
    if any(tuple(row.cells.get(name) for name in NAMES_COLUMNS) not in names for row in rows):
        raise InputError(f"{table}: it holds other names; --force replaces them")


def _holds_layout(folder: Path, layout: Layout) -> bool:
    try:
        return load_layout(folder) == layout
    except InputError:
        return False


def _report(scenario: Scenario, notes: Notes, listing: Path, as_json: bool) -> None:
    write_text(listing, notes.in_full())
    warn(notes.summary())
    if as_json:
        print_json({"folder": str(listing.parent), **contents(scenario), "notes": dict(notes)})
    else:
        counts = in_words(contents(scenario))
        out.print(
            f"Wrote {listing.parent}: {counts}. {listing} has the warnings in full.", soft_wrap=True
        )


@importers.command()
def ts2(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A TS2 simulation, format 0.7.")],
    folder: FolderArgument,
    date: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="The first day.", show_default=str(START_DATE)),
    ] = None,
    time_zone: ZoneOption = "UTC",
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Import a simulation of the Train Signalling Simulator."""
    scenario, warnings = import_ts2(
        file, day=date.date() if date else START_DATE, time_zone=time_zone
    )
    if not force and _holds_another(folder, scenario):
        raise InputError(f"{folder}: another scenario is there; --force replaces it")
    write_scenario(scenario, folder)
    warn(warnings)
    if as_json:
        print_json({"folder": str(folder), **contents(scenario), "warnings": warnings})
    else:
        out.print(f"Wrote {folder}: {in_words(contents(scenario))}.", soft_wrap=True)


def _holds_another(folder: Path, scenario: Scenario) -> bool:
    """Importing twice does no harm, but someone's edits must not be lost."""
    if not ((folder / LAYOUT_FILE).exists() or timetable_path(folder).exists()):
        return False
    try:
        return load_scenario(folder) != scenario
    except InputError:
        return True
