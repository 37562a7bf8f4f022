"""The railway in an OpenStreetMap file."""

import re
from collections.abc import Collection, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from rescheduler.formats.io.geography import Location, offset_m
from rescheduler.railway.errors import InputError, missing_extra

Tags = dict[str, str]
_SPEED = re.compile(r"(\d+(?:\.\d+)?)\s*(mph|km/h)?")
_STATIONS = (("railway", "station"), ("railway", "halt"))


class Box(NamedTuple):
    west: float
    south: float
    east: float
    north: float

    @classmethod
    def parse(cls, text: str) -> "Box":
        try:
            box = cls(*map(float, text.split(",")))
            if -180 <= box.west < box.east <= 180 and -90 <= box.south < box.north <= 90:
                return box
        except (TypeError, ValueError):
            pass
        raise InputError(f"--bbox {text}: give W,S,E,N in degrees, such as 11.0,50.9,11.1,51.0")

    def holds(self, location: Location) -> bool:
        latitude, longitude = location
        return self.west <= longitude <= self.east and self.south <= latitude <= self.north


class Node(NamedTuple):
    """`point` is in metres, with east as its real part and north as its imaginary one."""

    location: Location
    point: complex
    tags: Tags


class Segment(NamedTuple):
    """From one node of a way to its neighbour, and whether that is `along` the way."""

    tags: Tags
    along: bool

    def turned(self) -> "Segment":
        return Segment(self.tags, not self.along)

    def sense(self, key: str) -> bool | None:
        """Whether a tag that says forward or backward means this segment's direction."""
        return {"forward": self.along, "backward": not self.along}.get(self.tags.get(key, ""))

    def speed_mps(self) -> float | None:
        own = "maxspeed:forward" if self.along else "maxspeed:backward"
        found = _SPEED.findall(self.tags.get(own) or self.tags.get("maxspeed", ""))
        speeds = [float(n) * (0.44704 if unit == "mph" else 1 / 3.6) for n, unit in found]
        return min(filter(None, speeds), default=None)


class Extract(NamedTuple):
    """`track` has the segments from each node, by neighbour. At a `cut`, track goes on unseen."""

    nodes: dict[int, Node]
    track: dict[int, dict[int, Segment]]
    cut: set[int]
    stations: list[Node]


def read_extract(path: Path, box: Box | None, kinds: Collection[str]) -> Extract:
    """Reads the ways whose `railway` is one of `kinds`. Raises InputError."""
    try:
        ways, found, stations = _read(path, kinds)
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"{path}: cannot be read as .osm or .osm.pbf: {error}") from None
    found = {n: node for n, node in found.items() if box is None or box.holds(node[0])}
    origin = next(iter(found.values()), ((0.0, 0.0), {}))[0]

    def placed(location: Location, tags: Tags) -> Node:
        return Node(location, offset_m(origin, location), tags)

    extract = Extract({n: placed(*node) for n, node in found.items()}, {}, set(), [])
    extract.stations.extend(placed(*node) for node in stations if not box or box.holds(node[0]))
    for tags, refs in ways:
        for one, other in pairwise(refs):
            if one not in found or other not in found:
                extract.cut.update((one, other))
            elif one != other:
                extract.track.setdefault(one, {})[other] = Segment(tags, True)
                extract.track.setdefault(other, {})[one] = Segment(tags, False)
    if not extract.track:
        where = " within --bbox" if box else ""
        raise InputError(f"{path}: it has no way with railway={' or '.join(kinds)}{where}")
    return extract


_Found = tuple[Location, Tags]


def _read(
    path: Path, kinds: Collection[str]
) -> tuple[list[tuple[Tags, list[int]]], dict[int, _Found], list[_Found]]:
    """Each pass is filtered within osmium, so that a whole country's file can be read."""
    try:
        import osmium
    except ImportError:
        raise missing_extra("import osm", "osmium", "osm") from None

    def objects(kind: Any, wanted: Any) -> Iterator[Any]:
        items: Any = osmium.FileProcessor(path, kind).with_filter(wanted)
        for item in items:
            deleted = item.deleted or not item.visible
            if not deleted and (kind != osmium.osm.NODE or item.location.valid()):
                yield item

    tagged = osmium.filter.TagFilter
    railways = objects(osmium.osm.WAY, tagged(*(("railway", kind) for kind in kinds)))
    ways = sorted((w.id, dict(w.tags), [node.ref for node in w.nodes]) for w in railways)
    wanted = {ref for *_, refs in ways for ref in refs}
    # An editor gives new nodes negative ids, which osmium's filter does not take.
    by_id = osmium.filter.IdFilter(wanted) if min(wanted, default=0) >= 0 else None
    nodes = objects(osmium.osm.NODE, by_id or osmium.filter.EntityFilter(osmium.osm.NODE))
    found = {n.id: ((n.lat, n.lon), dict(n.tags)) for n in nodes if n.id in wanted}
    stations = [
        ((n.lat, n.lon), dict(n.tags)) for n in objects(osmium.osm.NODE, tagged(*_STATIONS))
    ]
    return [(tags, refs) for _, tags, refs in ways], found, stations
