"""What lies along the lines: stops, main signals, and ways out of the area."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from rescheduler.formats.io.notes import Notes
from rescheduler.formats.osm.extract import Node, Tags
from rescheduler.formats.osm.lines import Line, TrackMap

MAIN_SIGNALS = ("railway:signal:main", "railway:signal:combined")
YARDS = ("yard", "spur")
# Where a station has no stop positions, its platforms are the tracks this near to its node.
STATION_REACH_M = 60
MAPPED_STATION_M = 500
# An end this near to a stop is the end of a bay, unless the station's buffer stops are mapped.
BAY_END_M = 250


class Stop(NamedTuple):
    station: str
    track: str
    at_m: float


class Post(NamedTuple):
    """A main signal. Its name is empty if the map has none."""

    name: str
    at_m: float
    forward: bool


def stop_nodes(track: TrackMap, notes: Notes) -> dict[int, Tags]:
    """The nodes at which trains stop, with the tags that name their station and track."""
    stations = [s for s in track.extract.stations if "name" in s.tags]
    stops = {}
    for number in track.track:
        node = track.nodes[number]
        kind = node.tags.get("railway")
        positioned = node.tags.get("public_transport") == "stop_position"
        if kind in ("stop", "halt", "station") or (positioned and node.tags.get("train") != "no"):
            near = [s for s in stations if abs(s.point - node.point) < MAPPED_STATION_M]
            nearest = min(near, key=lambda s: abs(s.point - node.point), default=node)
            if name := node.tags.get("name") or nearest.tags.get("name"):
                stops[number] = node.tags | {"name": name}
            else:
                notes.add("a stop position with no name is left out", f"node {number}")
    mapped = [track.nodes[number].point for number in stops]
    for station in stations:
        other_mode = station.tags.get("station") in (
            "subway",
            "light_rail",
            "monorail",
            "funicular",
        )
        if not other_mode and all(abs(station.point - p) > MAPPED_STATION_M for p in mapped):
            for number in _beside(station, track):
                stops[number] = {"name": station.tags["name"]}
                notes.add(
                    f"with no stop positions, the tracks within {STATION_REACH_M} m are platforms",
                    station.tags["name"],
                )
    return stops


def _beside(station: Node, track: TrackMap) -> Iterator[int]:
    """On each line that runs past a station, the nearest node."""
    for line in track.lines:
        points = [track.nodes[number].point - station.point for number in line.nodes]
        for index, segment in enumerate(line.segments):
            start, along = points[index], points[index + 1] - points[index]
            share = -(start / along).real if along else -1
            passes = 0 <= share <= 1 and abs(start + share * along) <= STATION_REACH_M
            if passes and segment.tags.get("service") not in (*YARDS, "crossover"):
                if inner := range(1, len(points) - 1):
                    yield line.nodes[min(inner, key=lambda n: abs(points[n]))]
                break


def stops_on(line: Line, stops: dict[int, Tags]) -> list[Stop]:
    found = []
    for index, number in enumerate(line.nodes):
        if tags := stops.get(number):
            way = line.segments[min(index, len(line.segments) - 1)].tags
            # `ref` is often the station's code, or a stop's number in a national register.
            ref = (
                tags.get("ref", "")
                if re.fullmatch(r"\d{1,3}\s?\w?|\w", tags.get("ref", ""))
                else ""
            )
            name = tags.get("local_ref") or ref or way.get("railway:track_ref", "")
            found.append(Stop(tags["name"], name, line.at_m[index]))
    return found


def posts_on(line: Line, track: TrackMap, notes: Notes) -> list[Post]:
    posts: list[Post] = []
    for index, number in enumerate(line.nodes):
        tags = track.nodes[number].tags
        keys = [key for key in MAIN_SIGNALS if tags.get(key, "no") != "no"]
        if tags.get("railway") != "signal" or not keys:
            continue
        name, facing = tags.get("ref", ""), tags.get("railway:signal:direction")
        alongs = {segment.along for segment in line.segments[max(index - 1, 0) : index + 1]}
        if all(tags.get(f"{key}:deactivated") == "yes" for key in keys):
            notes.add("a signal that is out of use is left out", name or f"node {number}")
        elif facing == "both":
            posts += (Post(name, line.at_m[index], forward) for forward in (True, False))
        elif facing in ("forward", "backward") and len(alongs) == 1:
            posts.append(Post(name, line.at_m[index], (facing == "forward") in alongs))
        else:
            notes.add(
                "a signal whose direction the map leaves open is left out", name or f"node {number}"
            )
    return posts


def leads_out(line: Line, forward: bool, track: TrackMap, stops: dict[int, Tags]) -> bool:
    """Whether a line's end is a way out of the area, rather than a buffer stop."""
    node, neighbour = line.leg(forward)
    end, legs = track.nodes[node], track.extract.track[node]
    if (node, neighbour) in track.joints or end.tags.get("railway") == "buffer_stop":
        return False
    if node in track.extract.cut or (end.tags.get("railway") == "switch" and len(legs) < 3):
        return True
    if len(legs) > 1:
        return False
    if any(key in end.tags for key in MAIN_SIGNALS):
        return True
    if any(abs(s.at_m - line.length_m * forward) < BAY_END_M for s in stops_on(line, stops)):
        return any(abs(buffers - end.point) < MAPPED_STATION_M for buffers in track.buffer_stops)
    return "service" not in legs[neighbour].tags


def prune(track: TrackMap, stops: dict[int, Tags], notes: Notes) -> None:
    """Leaves only the track on which a train can run between platforms and boundaries."""

    def drop(lines: list[Line], why: str) -> None:
        for line in lines:
            notes.add(why, f"{line.length_m:.0f} m from node {line.nodes[0]}")
        track.drop(lines)

    def in_yard(line: Line) -> bool:
        yard = all(segment.tags.get("service") in YARDS for segment in line.segments)
        return yard and not stops_on(line, stops)

    drop(list(filter(in_yard, track.lines)), "yards and spurs are left out")
    platforms = {line for line in track.lines if stops_on(line, stops)}
    runs = [(line, forward) for line in track.lines for forward in (True, False)]
    useful = [run for run in runs if run[0] in platforms or leads_out(*run, track, stops)]
    seen = set(useful)
    for line, forward in useful:
        for behind, backward in track.following(line, not forward):
            if (behind, not backward) not in seen:
                seen.add((behind, not backward))
                useful.append((behind, not backward))
    idle = [line for line in track.lines if not {(line, True), (line, False)} <= seen]
    drop(idle, "track that leads to no platform or boundary is left out")
    drop(_apart(track, stops), "track that is not joined to any station is left out")


def _apart(track: TrackMap, stops: dict[int, Tags]) -> list[Line]:
    joined = [line for line in track.lines if stops_on(line, stops)]
    seen = set(joined)
    for line in joined:
        for other, _ in (*track.following(line, True), *track.following(line, False)):
            if other not in seen:
                seen.add(other)
                joined.append(other)
    return [line for line in track.lines if line not in seen] if joined else []
