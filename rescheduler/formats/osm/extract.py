"""The railway in an OpenStreetMap file."""

import re
from codecs import BOM_UTF8
from collections.abc import Collection, Iterator
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from rescheduler.formats.io.geography import Location, offset_m
from rescheduler.railway.errors import InputError, missing_extra

Tags = dict[str, str]
_SPEED = re.compile(r"(\d+(?:\.\d+)?)\s*(mph|km/h)?")
_STATIONS = ("station", "halt")
# The largest stations have a third as many. A map with more is of a region.
MOST_JUNCTIONS = 3000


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
    except InputError:
        raise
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
    if (count := sum(len(legs) > 2 for legs in extract.track.values())) > MOST_JUNCTIONS:
        raise InputError(
            f"{path}: it has {count:,} switches and crossings, and an area may have "
            f"{MOST_JUNCTIONS:,}; choose a part with --bbox"
        )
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
        items: Any = osmium.FileProcessor(osmium.io.File(path, _format(path)), kind)
        for item in items.with_filter(wanted):
            deleted = item.deleted or not item.visible
            if not deleted and (kind != osmium.osm.NODE or item.location.valid()):
                yield item

    tagged = osmium.filter.TagFilter
    values = (("railway", value) for value in (*kinds, *_STATIONS))
    listed = {
        way.id: (dict(way.tags), [node.ref for node in way.nodes])
        for way in objects(osmium.osm.WAY, tagged(*values))
    }
    ways = [listed[number] for number in sorted(listed)]
    wanted = {ref for _, refs in ways for ref in refs}
    # An editor gives new nodes negative ids, which osmium's filter does not take.
    by_id = osmium.filter.IdFilter(wanted) if min(wanted, default=0) >= 0 else None
    found: dict[int, _Found] = {}
    for node in objects(osmium.osm.NODE, by_id or osmium.filter.EntityFilter(osmium.osm.NODE)):
        # Overpass lists a node a second time, without its tags.
        if node.id in wanted and (node.id not in found or len(node.tags)):
            found[node.id] = (node.lat, node.lon), dict(node.tags)
    if ways and not found:
        raise ValueError("its ways have no nodes; in Overpass, end with (._;>;); out body;")
    nodes = objects(osmium.osm.NODE, tagged(*(("railway", value) for value in _STATIONS)))
    stations = [((node.lat, node.lon), dict(node.tags)) for node in nodes]
    for tags, refs in ways:
        if tags["railway"] in _STATIONS and (outline := [found[n][0] for n in refs if n in found]):
            latitudes, longitudes = zip(*outline, strict=True)
            stations.append(((fmean(latitudes), fmean(longitudes)), tags))
    return [way for way in ways if way[0]["railway"] in kinds], found, stations


def _format(path: Path) -> str:
    """By its content, since a download may have any name. Osmium tells others by the name."""
    with path.open("rb") as file:
        start = file.read(64).lstrip(BOM_UTF8).lstrip()
    if start.startswith(b"{"):
        raise ValueError("it is JSON; in Overpass, ask for [out:xml]")
    return "osm" if start.startswith(b"<") else "pbf" if b"OSMHeader" in start else ""
