"""The nodes at which trains stop, and the station and track of each."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rescheduler.formats.io.geography import moved, turn
from rescheduler.formats.io.notes import Notes
from rescheduler.formats.io.station_names import same_name, without_platform
from rescheduler.formats.osm.extract import Extract, Node, Tags

YARDS = ("yard", "spur")
OTHER_MODES = ("subway", "light_rail", "monorail", "funicular", "tram", "miniature")
# Things that lie this near to each other may be of one station.
STATION_M = 500
# With no stop positions, a station lies on the nearest track, and has those abreast of that.
NEAREST_TRACK_M, ABREAST_M, PARALLEL_DEGREES = 150, 60, 30
# A terminus is often mapped beyond its buffers. Its trains stop this far before them.
BEFORE_BUFFERS_M = 50


class StopPosition(NamedTuple):
    """`track` is empty if the node does not name it."""

    station: str
    track: str = ""


Stops = dict[int, StopPosition]


def stop_positions(extract: Extract, notes: Notes) -> Stops:
    """By node. For a station that has none, they are added to the extract's track."""
    kinds = {leg.tags["railway"] for legs in extract.track.values() for leg in legs.values()}
    stations = [s for s in extract.stations if _name(s) and _mode(s.tags) in (None, *kinds)]
    mapped = {n: extract.nodes[n] for n in sorted(extract.track) if _is_stop(extract.nodes[n].tags)}
    named = [node for node in mapped.values() if _name(node)]
    stops = {}
    for number, node in mapped.items():
        name = _name(node) or next(map(_name, _near(node, stations) or _near(node, named)), "")
        # One station may be spelt in several ways.
        spellings = (_name(other) for other in named if abs(other.point - node.point) < STATION_M)
        if name := next((other for other in spellings if same_name(name, other)), name):
            stops[number] = StopPosition(name, _track(node.tags))
        else:
            notes.add("a stop position with no name is left out", f"node {number}")
    for station in stations:
        if not _near(station, (extract.nodes[number] for number in stops)):
            for one, other, share in list(_abreast(station, extract)):
                stops[_insert(extract, one, other, share)] = StopPosition(_name(station))
                sentence = f"with no stop positions, the tracks within {ABREAST_M} m are platforms"
                notes.add(sentence, _name(station))
    return stops


def _is_stop(tags: Tags) -> bool:
    """A station's own node may lie on one of its tracks, and is none."""
    positioned = tags.get("public_transport") == "stop_position" and tags.get("train") != "no"
    return positioned or tags.get("railway") in ("stop", "tram_stop")


def _mode(tags: Tags) -> str | None:
    modes = (mode for mode in OTHER_MODES if mode == tags.get("station") or tags.get(mode) == "yes")
    return None if tags.get("train") == "yes" else next(modes, None)


def _name(node: Node) -> str:
    return without_platform(node.tags.get("name", ""))[0]


def _track(tags: Tags) -> str:
    """`ref` is often the station's code, or a stop's number in a national register."""
    ref = tags.get("ref", "") if re.fullmatch(r"\d{1,3}\s?\w?|\w", tags.get("ref", "")) else ""
    return tags.get("local_ref") or ref or without_platform(tags.get("name", ""))[1]


def _near(node: Node, others: Iterable[Node]) -> list[Node]:
    near = (other for other in others if abs(other.point - node.point) < STATION_M)
    return sorted(near, key=lambda other: abs(other.point - node.point))


def _abreast(station: Node, extract: Extract) -> Iterator[tuple[int, int, float]]:
    """Where tracks pass a station: between two nodes, and at what share of the way."""
    mode, nodes = _mode(station.tags), extract.nodes
    spans = {
        (one, other): (nodes[one].point, nodes[other].point - nodes[one].point)
        for one, legs in extract.track.items()
        for other, (tags, along) in legs.items()
        if along and tags.get("service") not in (*YARDS, "crossover")
        if mode in (None, tags["railway"]) and nodes[one].point != nodes[other].point
    }
    shares = {
        pair: min(max(((station.point - start) / way).real, 0), 1)
        for pair, (start, way) in spans.items()
    }
    feet = {pair: start + shares[pair] * way for pair, (start, way) in spans.items()}
    nearest = min(feet, key=lambda pair: abs(feet[pair] - station.point), default=None)
    if nearest is None or abs(feet[nearest] - station.point) > NEAREST_TRACK_M:
        return
    centre, axis = feet[nearest], spans[nearest][1] / abs(spans[nearest][1])
    for end, share, inwards in ((nearest[0], 0, axis), (nearest[1], 1, -axis)):
        if shares[nearest] == share and len(extract.track[end]) == 1:
            centre += BEFORE_BUFFERS_M * inwards
    for (one, other), (start, way) in spans.items():
        first, last = ((nodes[end].point - centre) / axis for end in (one, other))
        parallel = abs(turn(axis * axis, way * way)) < 2 * PARALLEL_DEGREES
        if parallel and (first.real <= 0) != (last.real <= 0):
            crossing = first.real / (first.real - last.real)
            if abs(start + crossing * way - centre) <= ABREAST_M:
                yield one, other, crossing


def _insert(extract: Extract, one: int, other: int, share: float) -> int:
    """A new node on the track between two others."""
    number, start = max(extract.nodes) + 1, extract.nodes[one]
    offset = share * (extract.nodes[other].point - start.point)
    extract.nodes[number] = Node(moved(start.location, offset), start.point + offset, {})
    onward, back = extract.track[one].pop(other), extract.track[other].pop(one)
    extract.track[one][number], extract.track[other][number] = onward, back
    extract.track[number] = {one: back, other: onward}
    return number
