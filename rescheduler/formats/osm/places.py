"""Stations from their platforms, and boundaries from the ways out."""

from collections.abc import Iterator
from itertools import count
from statistics import fmean

from rescheduler.formats.io.geography import Location, moved, turn
from rescheduler.formats.io.station_names import natural_order
from rescheduler.formats.osm.sections import Exit, Platform, Sections
from rescheduler.railway.layout import Place, Track

COMPASS = ("East", "Northeast", "North", "Northwest", "West", "Southwest", "South", "Southeast")
# Ways out are one boundary if they lie side by side, or are one line and lie in one direction.
# So they are if the map ends within the station, before its lines part.
SIDE_BY_SIDE_M, WITHIN_STATION_M = 40, 600
SAME_DIRECTION_DEGREES = 30
# A boundary is located this far along its heading, since a line may curve on its way out.
BEYOND_M = 5000


def places(sections: Sections) -> tuple[Place, ...]:
    stations: dict[str, list[Platform]] = {}
    for platform in sections.platforms:
        stations.setdefault(platform.stop.station, []).append(platform)
    found = [_station(name, own, sections) for name, own in sorted(stations.items())]
    central = max(stations.values(), key=len, default=sections.exits)
    points = [sections.track.nodes[item.node].point for item in central]
    return (*found, *_boundaries(sections, sum(points) / max(len(points), 1), set(stations)))


def _location(sections: Sections, nodes: list[int], offset: complex = 0) -> Location:
    latitudes, longitudes = zip(*(sections.track.nodes[n].location for n in nodes), strict=True)
    return moved((fmean(latitudes), fmean(longitudes)), offset)


def _free(name: str, taken: set[str]) -> str:
    name = next(n for n in (name if k == 1 else f"{name}.{k}" for k in count(1)) if n not in taken)
    taken.add(name)
    return name


def _station(name: str, platforms: list[Platform], sections: Sections) -> Place:
    taken, tracks = set[str](), []
    for stop, section, _ in platforms:
        if not stop.track:
            sections.notes.add("a platform with no number is named after its section", section)
        tracks.append(Track(_free(stop.track or section, taken), section))
    tracks.sort(key=lambda track: natural_order(track.id))
    return Place(name, tuple(tracks), location=_location(sections, [p.node for p in platforms]))


def _boundaries(sections: Sections, centre: complex, taken: set[str]) -> Iterator[Place]:
    def offset(way_out: Exit) -> complex:
        return sections.track.nodes[way_out.node].point - centre

    def together(one: Exit, other: Exit) -> bool:
        aligned = abs(turn(offset(one), offset(other))) < SAME_DIRECTION_DEGREES
        if one.tags.get("ref") != other.tags.get("ref") or abs(offset(one)) < WITHIN_STATION_M:
            return aligned and max(abs(offset(one)), abs(offset(other))) < WITHIN_STATION_M
        return abs(offset(one) - offset(other)) < SIDE_BY_SIDE_M or (aligned and "ref" in one.tags)

    groups: list[list[Exit]] = []
    for way_out in sorted(sections.exits, key=lambda way_out: turn(1, offset(way_out))):
        group = next((g for g in groups if any(together(way_out, other) for other in g)), None)
        if group is None:
            groups.append(group := [])
        group.append(way_out)
    for group in groups:
        heading = sum(way_out.heading for way_out in group) / len(group)
        direction = COMPASS[
            round(turn(1, offset(group[0]) + BEYOND_M * heading) / 45) % len(COMPASS)
        ]
        line = group[0].tags if len({way_out.tags.get("ref") for way_out in group}) == 1 else {}
        name = _free(f"{direction} {line.get('ref', '')}".strip(), taken)
        sections.notes.add("an open end of a running line is taken as a boundary", name)
        yield Place(
            name,
            tuple(Track(str(n), way_out.section) for n, way_out in enumerate(group, start=1)),
            boundary=True,
            name=line.get("name", ""),
            location=_location(sections, [way_out.node for way_out in group], BEYOND_M * heading),
        )
