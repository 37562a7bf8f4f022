"""What the page knows of an area. It names a section by its index in `sections`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

from msgspec import Struct

from rescheduler.railway.layout import Place, Signal
from rescheduler.railway.network import Network
from rescheduler.railway.timetable import Train
from rescheduler.railway.track_names import TrackNames
from rescheduler.view.schematic import Drawing, Point, Polyline, schematic

# With fewer sections drawn than this, the layout's coordinates are not used.
LEAST_SHARE_DRAWN = 0.8
MAX_WAYS = 32


class DrawnSection(Struct, frozen=True):
    """Each of `ways` leads right through the section, from its previous end to its next."""

    id: str
    name: str
    length_m: float
    lines: Drawing
    ways: list[Polyline]
    crosses: list[str]


class TrackDiagram(Struct, frozen=True):
    area: str
    time_zone: str
    schematic: bool
    sections: list[DrawnSection]
    signals: tuple[Signal, ...]
    places: tuple[Place, ...]
    train_lengths_m: list[tuple[str, float]]


def track_diagram(network: Network, trains: Iterable[Train] = ()) -> TrackDiagram:
    """The trains tell which places have platforms."""
    layout, names = network.layout, TrackNames(network, trains)
    drawings = {section.id: section.drawing for section in layout.sections}
    undrawn = sum(map(bool, drawings.values())) < LEAST_SHARE_DRAWN * len(drawings)
    if undrawn:
        drawings |= schematic(network)
    sections = [
        DrawnSection(
            name,
            names.section(name),
            section.length_m,
            lines,
            ways(lines),
            sorted(network.crossings[name]),
        )
        for (name, section), lines in zip(network.sections.items(), drawings.values(), strict=True)
    ]
    lengths = [(kind.id, kind.length_m) for kind in layout.train_types]
    area, zone = layout.area, layout.time_zone
    return TrackDiagram(area, zone, undrawn, sections, layout.signals, layout.places, lengths)


def ways(drawing: Drawing) -> list[Polyline]:
    """The lines through a section, whose drawing may give a switch's legs as short stubs."""
    return list(islice(_walks(drawing), MAX_WAYS)) or [line for line in drawing if line]


def _walks(drawing: Drawing) -> Iterator[Polyline]:
    onward: dict[Point, dict[Point, None]] = defaultdict(dict)
    for line in drawing:
        for point, following in pairwise(line):
            if point != following:
                onward[point][following] = None
    reached = {point for points in onward.values() for point in points}
    unfinished: list[Polyline] = [(point,) for point in onward if point not in reached]
    while unfinished:
        line = unfinished.pop()
        longer = [(*line, point) for point in onward[line[-1]] if point not in line]
        unfinished += longer
        if not longer:
            yield line
