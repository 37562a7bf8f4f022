"""Drafts a layout from OpenStreetMap.

`extract` reads the file, and `lines` finds which track joins which. `stops` and `features` find
what lies along it, and `sections`, `places` and `routes` make our parts of that.
"""

import re
from collections.abc import Collection
from datetime import date, datetime, time
from pathlib import Path

import msgspec
from msgspec.structs import replace

from rescheduler.formats.io.json_files import convert
from rescheduler.formats.io.notes import Notes
from rescheduler.formats.io.text import faults_in
from rescheduler.formats.native.layout import layout_faults
from rescheduler.formats.osm.extract import Box, read_extract
from rescheduler.formats.osm.features import prune
from rescheduler.formats.osm.lines import TrackMap
from rescheduler.formats.osm.places import places
from rescheduler.formats.osm.routes import main_routes
from rescheduler.formats.osm.sections import ELECTRIC, Sections
from rescheduler.formats.osm.stops import stop_positions
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import LAYOUT_VERSION, Layout, TrainType
from rescheduler.railway.network import Network

START_DATE = date(2026, 3, 2)
TYPES = tuple(TrainType(name, 200, 44.44, 0.6, 0.6, 180) for name in (ELECTRIC, "diesel"))
CREDIT = "A draft from OpenStreetMap. © OpenStreetMap contributors, under the ODbL."


def import_osm(
    file: str | Path,
    box: Box | None = None,
    *,
    kinds: Collection[str] = ("rail",),
    time_zone: str = "UTC",
) -> tuple[Layout, Notes]:
    """The layout, and all that it assumes. Each switch lists its branches from left to right.

    Raises InputError. The area takes its id from the file's name.
    """
    path, notes = Path(file), Notes()
    extract = read_extract(path, box, kinds)
    stops = stop_positions(extract, notes)
    track = TrackMap(extract, notes)
    prune(track, stops, notes)
    if not track.lines:
        raise InputError(f"{path}: none of its track runs between platforms or open ends")
    sections = Sections(track, stops, notes)
    layout = Layout(
        LAYOUT_VERSION,
        re.sub(r"[^\w-]+", "-", path.name.partition(".")[0]) or "area",
        time_zone,
        datetime.combine(START_DATE, time()),
        tuple(piece.section() for piece in sections.pieces),
        places(sections),
        TYPES,
        tuple(sections.signals),
        description=CREDIT,
    )
    layout = replace(layout, routes=tuple(main_routes(Network(layout), sections.against)))
    if not sections.platforms:
        notes.add("the map has no stop position or station on this track", "it has no platforms")
    for what, assumption in (
        ("sections", "they end at signals, switches, platforms and changes of speed"),
        ("routes", "each is the quickest way from a signal to a next one"),
        ("platform lengths", "any train fits"),
        (
            "trains",
            f"an electric and a diesel type are {TYPES[0].length_m} m long, with usual rates",
        ),
    ):
        notes.add(f"the map has no {what}", assumption)
    with faults_in(path):
        # Only what is read from a file has its numbers' ranges checked.
        layout = convert(msgspec.to_builtins(layout), Layout)
        if faults := layout_faults(layout):
            raise InputError(*faults)
    return layout, notes
