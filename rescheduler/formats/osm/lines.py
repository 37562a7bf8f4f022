"""Which track joins which: the map's nodes as switches and crossings, and the lines between."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

from rescheduler.formats.io.geography import turn
from rescheduler.formats.io.notes import Notes
from rescheduler.formats.osm.extract import Extract, Segment

# A leg's direction is taken over at least this much of it.
LEG_M = 12.0


class Joint(NamedTuple):
    """At `node`, trains pass between any neighbour on one side and any on the other.

    Each side is in order from left to right, looking away from the node.
    """

    node: int
    sides: tuple[tuple[int, ...], tuple[int, ...]]

    @property
    def is_plain(self) -> bool:
        return len(self.sides[0]) == len(self.sides[1]) == 1

    def across(self, neighbour: int) -> tuple[int, ...]:
        return self.sides[neighbour in self.sides[0]]


@dataclass(eq=False)
class Line:
    """Plain track from a switch, a crossing or an end to the next. `at_m` places each node."""

    nodes: list[int]
    at_m: list[float]
    segments: list[Segment]

    @property
    def length_m(self) -> float:
        return self.at_m[-1]

    def leg(self, forward: bool) -> tuple[int, int]:
        """The node at one end, and its neighbour on this line."""
        return (self.nodes[-1], self.nodes[-2]) if forward else (self.nodes[0], self.nodes[1])

    def between(self, from_m: float, to_m: float) -> list[Segment]:
        first = max(min(bisect_right(self.at_m, from_m), len(self.segments)) - 1, 0)
        pairs = zip(self.at_m[first + 1 :], self.segments[first + 1 :], strict=False)
        return [self.segments[first], *(segment for at, segment in pairs if at < to_m)]


class TrackMap:
    """`joints` has the joint that each leg leads into. A leg that has none is an end."""

    def __init__(self, extract: Extract, notes: Notes) -> None:
        self.extract, self.nodes = extract, extract.nodes
        self.track = {node: dict(legs) for node, legs in extract.track.items()}
        self.buffer_stops = [
            node.point for node in self.nodes.values() if node.tags.get("railway") == "buffer_stop"
        ]
        self._whole = [joint for node in sorted(self.track) for joint in self._joints(node, notes)]
        self._trace()

    def direction(self, node: int, neighbour: int) -> complex:
        track, origin, behind = self.extract.track, self.nodes[node].point, node
        while abs(self.nodes[neighbour].point - origin) < LEG_M and len(track[neighbour]) == 2:
            onward = next(other for other in track[neighbour] if other != behind)
            if onward == node:
                break
            behind, neighbour = neighbour, onward
        away = self.nodes[neighbour].point - origin
        return away / (abs(away) or 1)

    def _joints(self, node: int, notes: Notes) -> Iterator[Joint]:
        tags = self.nodes[node].tags
        legs = {neighbour: self.direction(node, neighbour) for neighbour in self.track[node]}
        # Squares of directions agree for opposite legs, and so give the axis of the track.
        axis = sum(leg * leg for leg in legs.values()) ** 0.5 or next(iter(legs.values()))
        ahead = [n for n, leg in legs.items() if abs(turn(axis, leg)) < 90]
        one = tuple(sorted(ahead, key=lambda n: -turn(axis, legs[n])))
        other = tuple(sorted(legs.keys() - ahead, key=lambda n: (-turn(-axis, legs[n]), n)))
        if tags.get("railway") == "buffer_stop" and len(legs) == 2:
            return
        if len(one) == len(other) > 1 and tags.get("railway") != "switch":
            if tags.get("railway") != "railway_crossing":
                notes.add("four legs with no tag are taken as a flat crossing", f"node {node}")
            yield from (Joint(node, ((a,), (b,))) for a, b in zip(one, other, strict=True))
        elif tags.get("railway") == "railway_crossing" and len(legs) == 3 and one and other:
            pairs = [(a, b) for a in one for b in other]
            a, b = max(pairs, key=lambda pair: abs(turn(legs[pair[0]], legs[pair[1]])))
            yield Joint(node, ((a,), (b,)))
        elif one and other:
            if len(one) == len(other) > 1 and tags.get("railway:switch") != "double_slip":
                notes.add(
                    "the map does not say which curves this slip has, so it has both",
                    f"node {node}",
                )
            yield Joint(node, (one, other))

    def drop(self, lines: list[Line]) -> None:
        for one, other in (pair for line in lines for pair in pairwise(line.nodes)):
            del self.track[one][other], self.track[other][one]
        self._trace()

    def _trace(self) -> None:
        self.joints: dict[tuple[int, int], Joint] = {}
        self.at_node: dict[int, list[Joint]] = {}
        for node, sides in self._whole:
            one, other = (tuple(n for n in side if n in self.track[node]) for side in sides)
            if one and other:
                self.at_node.setdefault(node, []).append(joint := Joint(node, (one, other)))
                self.joints |= {(node, neighbour): joint for neighbour in (*one, *other)}
        self.lines: list[Line] = []
        self.ends: dict[tuple[int, int], tuple[Line, bool]] = {}
        for leg in ((node, other) for node in sorted(self.track) for other in self.track[node]):
            if leg not in self.ends and not self._runs_on(*leg):
                nodes = list(leg)
                while self._runs_on(nodes[-1], nodes[-2]):
                    nodes += self.joints[nodes[-1], nodes[-2]].across(nodes[-2])
                self.lines.append(line := self._line(nodes))
                self.ends |= {line.leg(forward): (line, forward) for forward in (True, False)}

    def _runs_on(self, node: int, neighbour: int) -> bool:
        joint = self.joints.get((node, neighbour))
        return joint is not None and joint.is_plain and len(self.at_node[node]) == 1

    def _line(self, nodes: list[int]) -> Line:
        steps = (abs(self.nodes[a].point - self.nodes[b].point) for a, b in pairwise(nodes))
        return Line(
            nodes, [0.0, *accumulate(steps)], [self.track[a][b] for a, b in pairwise(nodes)]
        )

    def turn_round(self, line: Line) -> None:
        turned = self._line(line.nodes[::-1])
        line.nodes, line.at_m, line.segments = turned.nodes, turned.at_m, turned.segments
        self.ends |= {line.leg(forward): (line, forward) for forward in (True, False)}

    def following(self, line: Line, forward: bool) -> Iterator[tuple[Line, bool]]:
        """The lines beyond one end, each with the direction in which it is then run."""
        node, neighbour = line.leg(forward)
        for onward in (
            joint.across(neighbour) if (joint := self.joints.get((node, neighbour))) else ()
        ):
            other, at_its_end = self.ends[node, onward]
            yield other, not at_its_end
