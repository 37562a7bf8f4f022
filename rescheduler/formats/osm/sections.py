"""Cuts the lines into sections: at switches, signals, platforms and changes of speed."""

import math
import re
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from rescheduler.formats.io.geography import turn
from rescheduler.formats.io.notes import Notes
from rescheduler.formats.osm.extract import Segment, Tags
from rescheduler.formats.osm.features import (
    Post,
    Stop,
    leads_out,
    names_main_signals,
    posts_on,
    stops_on,
)
from rescheduler.formats.osm.lines import Joint, Line, TrackMap
from rescheduler.formats.osm.stops import Stops
from rescheduler.railway.layout import Direction, Section, Signal, SpeedLimit
from rescheduler.railway.network import Step

ELECTRIC = "electric"
SWITCH_REACH_M = 10.0
SHORTEST_M = 1.0
SPEED_STEP_M = 100.0
# A platform reaches this far from its stop position, unless a signal or switch is about as near.
PLATFORM_REACH_M, PLATFORM_SLACK_M = 200.0, 250.0
# Where the map ends at a platform or signal, the line is taken to go on for this much.
APPROACH_M = 300.0
ONE_WAY_FROM_M = 300.0
RUNNING_LINE_KMH, OTHER_TRACK_KMH = 80, 40


class Platform(NamedTuple):
    stop: Stop
    section: str
    node: int


class Exit(NamedTuple):
    """`heading` is the direction in which its line leads on, of length 1."""

    section: str
    node: int
    heading: complex
    tags: Tags


@dataclass
class Piece:
    """A section, while its links are gathered. `ends` has the neighbours by `forward`."""

    id: str
    length_m: float
    speed_mps: float
    limits: tuple[SpeedLimit, ...] = ()
    unwired: bool = False
    one_way: bool | Direction = False
    crosses: tuple[str, ...] = ()
    ends: dict[bool, list[str]] = field(default_factory=lambda: {True: [], False: []})

    def section(self) -> Section:
        return Section(
            self.id,
            round(self.length_m, 1),
            round(self.speed_mps, 2),
            next=tuple(self.ends[True]),
            previous=tuple(self.ends[False]),
            one_way=self.one_way,
            crosses=self.crosses,
            limits=self.limits,
            barred_to=(ELECTRIC,) * self.unwired,
        )


class Sections:
    """`against` has the steps that run against their line's usual direction."""

    def __init__(self, track: TrackMap, stops: Stops, notes: Notes) -> None:
        self.track, self.stops, self.notes = track, stops, notes
        self.pieces: list[Piece] = []
        self.signals: list[Signal] = []
        self.platforms: list[Platform] = []
        self.exits: list[Exit] = []
        self.against: set[Step] = set()
        self._names: dict[str, Counter[str]] = {"section": Counter(), "signal": Counter()}
        self._tips: dict[tuple[int, int], tuple[Piece, bool]] = {}
        sizes = Counter(stop.station for stop in stops.values())
        self._codes = _codes([name for name, _ in sizes.most_common()])
        self._any_kind = not names_main_signals(track)
        self._face_east(sizes)
        for line in track.lines:
            self._cut(line)
        for joints in track.at_node.values():
            self._join([j for j in joints if (j.node, j.sides[0][0]) in self._tips])

    def _unique(self, kind: str, name: str) -> str:
        taken = self._names[kind]
        taken[name] += 1
        return name if taken[name] == 1 else self._unique(kind, f"{name}.{taken[name]}")

    def _numbered(self, letter: str) -> str:
        self._names["section"][letter] += 1
        return self._unique("section", f"{letter}{self._names['section'][letter]}")

    def _face_east(self, sizes: Counter[str]) -> None:
        """Forward is one direction throughout the largest station, and eastward there."""
        track = self.track
        headings = {}
        for line in track.lines:
            at = next((n for n, node in enumerate(line.nodes) if node in self.stops), None)
            first, last = (
                (0, -1) if at is None else (max(at - 1, 0), min(at + 1, len(line.segments)))
            )
            heading = track.nodes[line.nodes[last]].point - track.nodes[line.nodes[first]].point
            headings[line] = heading, 0 if at is None else sizes[self.stops[line.nodes[at]].station]
        axis = max(headings.values(), key=lambda pair: pair[1], default=(1 + 0j, 0))[0]
        for line, (heading, _) in headings.items():
            if (abs(turn(axis, heading)) > 90) == (axis.real >= 0):
                track.turn_round(line)

    def _reach_m(self, node: int) -> float:
        """How much of each leg belongs to the switch or crossing at a node."""
        legs = (self.track.ends[node, other][0] for other in self.track.track[node])
        return min(SWITCH_REACH_M, *(line.length_m / 3 for line in legs))

    def _cut(self, line: Line) -> None:
        track, both = self.track, (True, False)
        joined = {forward: line.leg(forward) in track.joints for forward in both}
        out = {forward: leads_out(line, forward, track, self.stops) for forward in both}
        start = self._reach_m(line.nodes[0]) if joined[False] else 0.0
        end = line.length_m - (self._reach_m(line.nodes[-1]) if joined[True] else 0.0)
        posts = [
            post._replace(at_m=min(max(post.at_m, start), end))
            for post in posts_on(line, track, self.notes, any_kind=self._any_kind)
        ]
        stops = [s._replace(at_m=min(max(s.at_m, start), end)) for s in stops_on(line, self.stops)]
        only = None if stops else _only_direction(line, posts)
        cuts = _cuts(line, (start, end), posts, stops)
        for forward in filter(out.__getitem__, both):
            tip_m = end if forward else start
            inner_m = cuts[-2] if forward else cuts[1]
            near = any(min(tip_m, inner_m) <= stop.at_m <= max(tip_m, inner_m) for stop in stops)
            crowded = any(abs(post.at_m - tip_m) < SWITCH_REACH_M for post in posts)
            if near or crowded or (len(cuts) == 2 and all(out.values())):
                cuts = sorted([*cuts, tip_m + (APPROACH_M if forward else -APPROACH_M)])
                sentence = f"the map ends at a platform or signal, so {APPROACH_M:g} m are added"
                self.notes.add(sentence, f"node {line.leg(forward)[0]}")
        if line.nodes[0] == line.nodes[-1] and len(cuts) == 2:
            cuts.insert(1, (start + end) / 2)
        # A stop on a cut belongs to the mapped side of it.
        homes = {
            bisect_right(cuts, min(stop.at_m, end - SHORTEST_M / 1000)) - 1: stop for stop in stops
        }
        pieces = [
            self._piece(line, span, homes.get(n), only) for n, span in enumerate(pairwise(cuts))
        ]
        for piece, onward in pairwise(pieces):
            piece.ends[True].append(onward.id)
            onward.ends[False].append(piece.id)
        for forward in both:
            tip, sign = (pieces[-1], 1) if forward else (pieces[0], -1)
            self._tips[line.leg(forward)] = tip, forward
            if out[forward]:
                tags = line.segments[-1 if forward else 0].tags
                node, neighbour = line.leg(forward)
                self.exits.append(Exit(tip.id, node, -track.direction(node, neighbour), tags))
            if only not in (None, forward):
                continue
            own = [post for post in posts if post.forward == forward]
            last_m = self._place_signals(own, cuts, pieces, not (joined[forward] or out[forward]))
            behind = [sign * stop.at_m for stop in stops] + [-math.inf] * out[not forward]
            if joined[forward] and behind and (last_m is None or sign * last_m < max(behind)):
                self.notes.add(
                    "a signal is assumed where a platform or boundary has none before a switch",
                    self._signal("", tip, forward),
                )

    def _piece(
        self, line: Line, span: tuple[float, float], stop: Stop | None, only: bool | None
    ) -> Piece:
        segments = line.between(*span)
        if stop and stop.track:
            name = self._unique("section", f"{self._codes[stop.station]}-{stop.track}")
        else:
            name = self._numbered("T")
        if stop:
            index = min(range(len(line.nodes)), key=lambda n: abs(line.at_m[n] - stop.at_m))
            self.platforms.append(Platform(stop, name, line.nodes[index]))
        speeds: dict[Direction, float] = {
            "forward": min(self._speed_mps(line, s, name) for s in segments),
            "backward": min(self._speed_mps(line, s.turned(), name) for s in segments),
        }
        top_mps = max(speeds.values())
        limits = tuple(SpeedLimit(round(v, 2), way) for way, v in speeds.items() if v < top_mps)
        wires = {segment.tags.get("electrified") for segment in segments}
        if None in wires and "no" not in wires:
            self.notes.add("track that is not tagged electrified is taken to be so", name)
        piece = Piece(name, span[1] - span[0], top_mps, limits, "no" in wires)
        if only is not None:
            piece.one_way = "forward" if only else "backward"
            self.notes.add("track with a usual direction and no signal against it is one-way", name)
        usual = {segment.sense("railway:preferred_direction") for segment in segments}
        if usual in ({True}, {False}):
            self.against.add(Step(name, not usual.pop()))
        self.pieces.append(piece)
        return piece

    def _speed_mps(self, line: Line, segment: Segment, name: str) -> float:
        if speed_mps := segment.speed_mps() or segment.turned().speed_mps():
            return speed_mps
        if "service" not in segment.tags and (
            known := list(filter(None, map(_mapped_mps, line.segments)))
        ):
            self.notes.add("with no maxspeed, the lowest on the same line is assumed", name)
            return min(known)
        speed_kmh = OTHER_TRACK_KMH if "service" in segment.tags else RUNNING_LINE_KMH
        self.notes.add(f"with no maxspeed, {speed_kmh} km/h is assumed", name)
        return speed_kmh / 3.6

    def _place_signals(
        self, posts: list[Post], cuts: list[float], pieces: list[Piece], buffers: bool
    ) -> float | None:
        """Places the signals of one direction, and returns where the last of them stands."""
        placed: dict[int, float] = {}
        for post in sorted(posts, key=lambda post: post.at_m if post.forward else -post.at_m):
            cut = min(range(len(cuts)), key=lambda n: abs(cuts[n] - post.at_m))
            index = cut - post.forward
            at_buffers = buffers and cut == post.forward * len(pieces)
            if 0 <= index < len(pieces) and index not in placed and not at_buffers:
                placed[index] = cuts[cut]
                self._signal(post.name, pieces[index], post.forward)
            else:
                self.notes.add(
                    "a signal with no track before it or beyond it is left out",
                    post.name or f"at {pieces[max(index, 0)].id}",
                )
        return next(reversed(placed.values()), None)

    def _signal(self, name: str, piece: Piece, forward: bool) -> str:
        name = self._unique("signal", name or f"{piece.id}{'>' if forward else '<'}")
        self.signals.append(Signal(name, piece.id, "forward" if forward else "backward"))
        return name

    def _join(self, joints: list[Joint]) -> None:
        """Makes the section of a switch or slip, or one for each line over a flat crossing."""
        pieces = []
        for node, sides in joints:
            ref = self.track.nodes[node].tags.get("ref", "")
            letter = "X" if len(joints) > 1 else "W"
            name = (
                self._unique("section", ref if letter in ref else letter + ref)
                if ref
                else self._numbered(letter)
            )
            tips = [[self._tips[node, other] for other in side] for side in sides]
            speed_mps = min(max(tip.speed_mps for tip, _ in side) for side in tips)
            pieces.append(piece := Piece(name, 2 * self._reach_m(node), speed_mps))
            for forward, side in zip((True, False), tips, strict=True):
                for tip, its_end in side:
                    piece.ends[forward].append(tip.id)
                    tip.ends[its_end].append(name)
        # As the schematic expects, a line names the one that comes from its left.
        for index, piece in enumerate(pieces):
            piece.crosses = tuple(other.id for other in pieces[index + 1 :])
        self.pieces += pieces


def _codes(stations: list[str]) -> dict[str, str]:
    """Each station's initials, with as much more of its last word as tells it from those before."""
    codes: dict[str, str] = {}
    for station in stations:
        *words, last = re.findall(r"\w+", station) or [station]
        initials = "".join(word[0] for word in words)
        longer = (initials + last[:size] for size in range(1 if words else 2, len(last)))
        codes[station] = next((c for c in longer if c not in codes.values()), initials + last)
    return codes


def _mapped_mps(segment: Segment) -> float | None:
    speeds = segment.speed_mps(), segment.turned().speed_mps()
    return min(filter(None, speeds), default=None)


def _only_direction(line: Line, posts: list[Post]) -> bool | None:
    """The one direction in which a line is signalled and usually run, if it is so."""
    usual = {segment.sense("railway:preferred_direction") for segment in line.segments} - {None}
    both = any(s.tags.get("railway:bidirectional") in ("regular", "signals") for s in line.segments)
    if len(usual) != 1 or both or not (posts or line.length_m >= ONE_WAY_FROM_M):
        return None
    forward = usual.pop()
    return forward if all(post.forward == forward for post in posts) else None


def _cuts(
    line: Line,
    span: tuple[float, float],
    posts: list[Post],
    stops: list[Stop],
) -> list[float]:
    cuts = list(span)

    def cut(at_m: float, clear_m: float) -> None:
        if span[0] < at_m < span[1] and all(abs(at_m - other) >= clear_m for other in cuts):
            cuts.append(at_m)

    for post in posts:
        cut(post.at_m, SHORTEST_M)
    platforms = []
    for stop in stops:
        for sign in (-1, 1):
            beyond = [sign * (at_m - stop.at_m) for at_m in cuts if sign * (at_m - stop.at_m) >= 0]
            if min(beyond) > PLATFORM_REACH_M + PLATFORM_SLACK_M:
                cut(stop.at_m + sign * PLATFORM_REACH_M, SHORTEST_M)
        before = max(at_m for at_m in cuts if at_m <= stop.at_m)
        platforms.append((before, min(at_m for at_m in cuts if at_m >= stop.at_m)))
    for at_m, (one, other) in zip(line.at_m[1:], pairwise(line.segments), strict=False):
        changes = _mapped_mps(one) != _mapped_mps(other)
        if changes and not any(low <= at_m <= high for low, high in platforms):
            cut(at_m, SPEED_STEP_M)
    return sorted(cuts)
