"""layout.json, and the faults that a layout can have."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import msgspec

from rescheduler.formats.io import cells
from rescheduler.formats.io.cells import SPEED_UNITS
from rescheduler.formats.io.json_files import read_document
from rescheduler.formats.io.text import write_text
from rescheduler.formats.native.events import YEARS
from rescheduler.railway.errors import InputError, unknown
from rescheduler.railway.layout import LAYOUT_VERSION, Layout
from rescheduler.railway.network import Network, Step

SPEEDS = ("max_speed_mps", "min_speed_mps")


def read_layout(path: Path) -> Layout:
    """Raises InputError if the file is not a layout. `layout_faults` judges what it says."""
    return read_document(path, Layout, LAYOUT_VERSION, _in_mps)


def _in_mps(document: Any) -> Any:
    """The layout with every speed that it gives in km/h or mph turned into m/s."""
    faults = []

    def items(owner: Any, key: str) -> list[dict[str, Any]]:
        listed = owner.get(key) if isinstance(owner, dict) else None
        return (
            [item for item in listed if isinstance(item, dict)] if isinstance(listed, list) else []
        )

    for owner in (*items(document, "sections"), *items(document, "train_types")):
        for item, field, unit in product((owner, *items(owner, "limits")), SPEEDS, SPEED_UNITS):
            if (key := field.replace("mps", unit)) not in item:
                continue
            try:
                speed = cells.number(str(item.pop(key))) * SPEED_UNITS[unit]
            except ValueError as error:
                faults.append(f"{owner.get('id')}: {key} {error}")
                continue
            if field in item:
                faults.append(f"{owner.get('id')}: {key} gives a speed that it has in another unit")
            item[field] = round(speed, 4)
    if faults:
        raise InputError(*faults)
    return document


def write_layout(path: Path, layout: Layout) -> None:
    """Writes one section, signal, route or place on each line, so that people can edit it."""
    fields = []
    for name, value in msgspec.to_builtins(layout).items():
        if isinstance(value, list | tuple) and value:
            items = ",\n".join(f"    {json.dumps(item, ensure_ascii=False)}" for item in value)
            fields.append(f'  "{name}": [\n{items}\n  ]')
        else:
            fields.append(f'  "{name}": {json.dumps(value, ensure_ascii=False)}')
    write_text(path, "{\n" + ",\n".join(fields) + "\n}\n")


def layout_faults(layout: Layout) -> list[str]:
    """Every fault, each with its place. Track is followed only once all its names exist."""
    names = [*_repeats(layout), *_unknown_names(layout)]
    return [*_values(layout), *(names or _track(Network(layout)))]


def _values(layout: Layout) -> Iterator[str]:
    try:
        ZoneInfo(layout.time_zone)
    except (KeyError, ValueError, OSError):
        yield "time_zone: " + unknown("time zone", layout.time_zone, available_timezones())
    if layout.start.year not in YEARS:
        yield f"start: the year must be from {YEARS[0]} to {YEARS[-1]}"
    for section in layout.sections:
        if section.min_speed_mps > section.max_speed_mps:
            yield f"section {section.id}: min_speed_mps is above max_speed_mps"
        if any(limit.max_speed_mps > section.max_speed_mps for limit in section.limits):
            yield f"section {section.id}: one of its limits is above its max_speed_mps, the highest"
    for kind in layout.train_types:
        speeds = [speed for speed, _ in kind.traction.effort_kn] if kind.traction else []
        if speeds != sorted(set(speeds)):
            yield f"train type {kind.id}: the speeds of effort_kn must rise"
    for name, bands in msgspec.structs.asdict(layout.disturbances).items():
        if any(band.from_s > band.to_s for band in bands):
            yield f"disturbances.{name}: a band's from_s is above its to_s"
        if bands and not any(band.percent for band in bands):
            yield f"disturbances.{name}: every band has 0 percent"


def _repeats(layout: Layout) -> Iterator[str]:
    groups: dict[str, Iterable[str]] = {
        "section": (section.id for section in layout.sections),
        "signal": (signal.id for signal in layout.signals),
        "route": (route.id for route in layout.routes),
        "place": (place.id for place in layout.places),
        "train type": (kind.id for kind in layout.train_types),
        "a signal at": (f"the {s.direction} end of {s.section}" for s in layout.signals),
    }
    for place in layout.places:
        groups[f"place {place.id}: track"] = [track.id for track in place.tracks]
        groups[f"place {place.id}: section"] = [track.section for track in place.tracks]
    for kind, names in groups.items():
        yield from (
            f"{kind} {name} is listed {n} times" for name, n in Counter(names).items() if n > 1
        )


def _unknown_names(layout: Layout) -> Iterator[str]:
    sections = {section.id for section in layout.sections}
    uses = [(f"section {s.id}", (*s.next, *s.previous, *s.crosses)) for s in layout.sections]
    uses += [
        (f"signal {signal.id}", (signal.section, *signal.overlap)) for signal in layout.signals
    ]
    uses += [(f"route {route.id}", route.sections) for route in layout.routes]
    uses += [(f"place {p.id}", tuple(track.section for track in p.tracks)) for p in layout.places]
    likely = [(f"train type {k.id}", k.likely) for k in layout.train_types if k.likely]
    uses += [(owner, tuple(figures.speeds_mps)) for owner, figures in likely]
    places = {place.id for place in layout.places}
    for owner, figures in likely:
        yield from (
            f"{owner}: {unknown('place', n, places)}" for n in figures.dwells_s if n not in places
        )
    for owner, names in uses:
        yield from (
            f"{owner}: {unknown('section', n, sections)}" for n in names if n not in sections
        )
    classes = {name for kind in layout.train_types for name in (kind.id, *kind.classes)}
    for section in layout.sections:
        yield from (
            f"section {section.id}: {unknown('train type or class', name, classes)}"
            for name in section.trains_named
            if name not in classes
        )
    signals = {signal.id for signal in layout.signals}
    for route in layout.routes:
        if route.signal not in signals:
            yield f"route {route.id}: {unknown('signal', route.signal, signals)}"


def _track(network: Network) -> Iterator[str]:
    layout = network.layout
    for section in layout.sections:
        if section.id in (*section.next, *section.previous, *section.crosses):
            yield f"section {section.id}: it names itself as a neighbour"
    signal_steps = {signal.id: step for step, signal in network.signals.items()}
    for route in layout.routes:
        if fault := _route_fault(network, signal_steps[route.signal], route.sections):
            yield f"route {route.id}: {fault}"
    for step, signal in network.signals.items():
        if len(beyond := network.walk(step, signal.overlap)) < len(signal.overlap):
            last = [step, *beyond][-1].section
            stray = signal.overlap[len(beyond)]
            yield f"signal {signal.id}: its overlap {stray} does not follow {last}"
        if signal.id not in network.routes and (fault := derivation_fault(network, step)):
            yield fault
    for place in layout.places:
        if not place.tracks:
            yield f"place {place.id}: it has no tracks"
        for track in place.tracks if place.boundary else ():
            if not (network.entry(track.section) or network.exit(track.section)):
                yield f"place {place.id}: it is a boundary, but {track.section} has no open end"


def derivation_fault(network: Network, step: Step) -> str | None:
    """The fault, if too many routes would be derived from the end of a step."""
    try:
        network.derived_routes(step)
    except InputError as error:
        return str(error)
    return None


def _route_fault(network: Network, signal: Step, sections: tuple[str, ...]) -> str | None:
    if not sections:
        return "it has no sections"
    steps = [signal, *network.walk(signal, sections)]
    if len(steps) <= len(sections):
        return f"{sections[len(steps) - 1]} does not follow {steps[-1].section}"
    for step in steps[1:]:
        if not network.allowed(step):
            return f"it runs against one-way {step.section}"
    if steps[-1] not in network.signals and network.following(steps[-1]):
        return f"it ends at {sections[-1]}, where there is no signal, buffer stop or boundary"
    return None
