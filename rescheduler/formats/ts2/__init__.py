"""Imports a simulation of the Train Signalling Simulator, TS2."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path

import msgspec
from msgspec.structs import replace

from rescheduler.formats.io.json_files import convert
from rescheduler.formats.io.text import faults_in
from rescheduler.formats.native.consistency import timetable_faults
from rescheduler.formats.native.layout import layout_faults
from rescheduler.formats.ts2.document import Document, bands, read_ts2
from rescheduler.formats.ts2.items import Items
from rescheduler.formats.ts2.places import Places
from rescheduler.formats.ts2.services import Services, clock
from rescheduler.formats.ts2.track import Sections, trace_blocks, used_steps
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import LAYOUT_VERSION, Costs, Disturbances, Layout, TrainType
from rescheduler.railway.network import Step
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Train

START_DATE = date(2026, 3, 2)
# A stop on a track with no platform is a last resort.
NO_PLATFORM_COST_S = 3600


def import_ts2(
    file: str | Path, *, day: date = START_DATE, time_zone: str = "UTC"
) -> tuple[Scenario, list[str]]:
    """The scenario, and a warning for each thing changed or left out. Raises InputError.

    TS2 knows no date or time zone. The area takes its id from the file's name.
    """
    path = Path(file)
    document = read_ts2(path)
    warnings: list[str] = []
    with faults_in(path):
        places = Places(Items(document))
        services = Services(places)
        trains = services.trains()
        start = datetime.combine(day, time()) + timedelta(
            0, clock(document.options.current_time) or 0
        )
        empty = Layout(LAYOUT_VERSION, path.stem, time_zone, start, (), (), ())
        layout = _with_track(_with_settings(empty, document), places, trains, warnings)
        # Only what is read from a file has its numbers' ranges checked.
        layout = convert(msgspec.to_builtins(layout), Layout)
        if faults := layout_faults(layout):
            raise InputError(*faults)
    warnings += (f"{text} ({n} times)" if n > 1 else text for text, n in services.warnings.items())
    return _without_faults(Scenario(layout, trains), warnings), warnings


def _with_settings(layout: Layout, document: Document) -> Layout:
    options = document.options
    return replace(
        layout,
        train_types=tuple(
            TrainType(name, kind.length, kind.max_speed, kind.std_accel, kind.std_braking)
            for name, kind in document.train_types.items()
        ),
        costs=Costs(other_group_s=NO_PLATFORM_COST_S),
        disturbances=Disturbances(
            bands(options.default_delay_at_entry), bands(options.default_minimum_stop_time)
        ),
        description=f"{options.title or layout.area}, imported from a TS2 simulation.",
    )


def _with_track(
    layout: Layout, places: Places, trains: tuple[Train, ...], warnings: list[str]
) -> Layout:
    items = places.items
    blocks = trace_blocks(items, warnings)
    used = used_steps(items, blocks.values(), _starts(places, trains))
    inner = (markers for place, markers in places.tracks.items() if place not in places.boundaries)
    sections = Sections(items, {m.item for markers in inner for m in markers.values()}, used)
    longest: dict[str, float] = {}
    for train in trains:
        length_m = items.document.train_types[train.type].length
        for place in (call.place for call in train.calls if call.stop):
            longest[place] = max(longest.get(place, 0), length_m)
    return replace(
        layout,
        sections=sections.sections(),
        signals=tuple(sections.signals().values()),
        routes=sections.routes(blocks),
        places=tuple(places.places(sections.of, longest)),
    )


def _starts(places: Places, trains: tuple[Train, ...]) -> Iterator[Step]:
    """Where trains appear, and both ways from every track at which one may turn round."""
    for unit in places.items.document.trains:
        if unit.train_head.track_item in places.items.all:
            head = places.head(unit)
            yield (places.items.way_out(head.reversed()) or [head.reversed()])[-1].reversed()
    for place in {train.calls[-1].place for train in trains if train.becomes}:
        for marker in places.tracks[place].values():
            yield from (Step(marker.item, True), Step(marker.item, False))


def _without_faults(scenario: Scenario, warnings: list[str]) -> Scenario:
    """Leaves out, by name, each service that cannot run. The next then starts from its platform."""
    while faults := {fault.train: fault.cause for fault in timetable_faults(scenario)}:
        warnings += (f"service {name} is left out: {cause}" for name, cause in faults.items())
        kept = (train for train in scenario.trains if train.id not in faults)
        trains = (replace(t, becomes=None) if t.becomes in faults else t for t in kept)
        scenario = Scenario(scenario.layout, tuple(trains))
    return scenario
