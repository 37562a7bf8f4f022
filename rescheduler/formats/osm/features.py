"""What lies along the lines: stops, main signals, and ways out of the area."""

from typing import NamedTuple

from rescheduler.formats.io.notes import Notes
from rescheduler.formats.osm.lines import Line, TrackMap
from rescheduler.formats.osm.stops import STATION_M, YARDS, Stops

MAIN_SIGNALS = ("railway:signal:main", "railway:signal:combined")
# With no other tags of its kind than these, the map does not say what a signal is for.
SIGNAL_SITE = {f"railway:signal:{key}" for key in ("direction", "position", "catenary_mast")}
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


def stops_on(line: Line, stops: Stops) -> list[Stop]:
    found = []
    for index, number in enumerate(line.nodes):
        if stop := stops.get(number):
            way = line.segments[min(index, len(line.segments) - 1)].tags
            name = stop.track or way.get("railway:track_ref", "")
            found.append(Stop(stop.station, name, line.at_m[index]))
    return found


def names_main_signals(track: TrackMap) -> bool:
    return any(key in node.tags for node in track.nodes.values() for key in MAIN_SIGNALS)


def posts_on(line: Line, track: TrackMap, notes: Notes, *, any_kind: bool) -> list[Post]:
    """With `any_kind`, a signal whose kind is not stated is a main one."""
    posts: list[Post] = []
    for index, number in enumerate(line.nodes):
        tags = track.nodes[number].tags
        keys = [key for key in MAIN_SIGNALS if tags.get(key, "no") != "no"]
        plain = SIGNAL_SITE.issuperset(key for key in tags if key.startswith("railway:signal:"))
        if tags.get("railway") != "signal" or not (keys or plain):
            continue
        name, facing = tags.get("ref", ""), tags.get("railway:signal:direction")
        alongs = {segment.along for segment in line.segments[max(index - 1, 0) : index + 1]}
        if plain:
            fate = "taken as a main one" if any_kind else "left out"
            notes.add(f"a signal of no stated kind is {fate}", name or f"node {number}")
            if not any_kind:
                continue
        if keys and all(tags.get(f"{key}:deactivated") == "yes" for key in keys):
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


def leads_out(line: Line, forward: bool, track: TrackMap, stops: Stops) -> bool:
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
        return any(abs(buffers - end.point) < STATION_M for buffers in track.buffer_stops)
    return "service" not in legs[neighbour].tags


def prune(track: TrackMap, stops: Stops, notes: Notes) -> None:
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


def _apart(track: TrackMap, stops: Stops) -> list[Line]:
    joined = [line for line in track.lines if stops_on(line, stops)]
    seen = set(joined)
    for line in joined:
        for other, _ in (*track.following(line, True), *track.following(line, False)):
            if other not in seen:
                seen.add(other)
                joined.append(other)
    return [line for line in track.lines if line not in seen] if joined else []
