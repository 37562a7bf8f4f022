"""A track diagram from a layout's links alone: a column for each section along the line."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, count, pairwise
from typing import NamedTuple

from rescheduler.railway.network import Network, Step
from rescheduler.view import levels
from rescheduler.view.levels import Edge, Node

Point = tuple[float, float]
Polyline = tuple[Point, ...]
Drawing = tuple[Polyline, ...]


class Link(NamedTuple):
    """The ends that meet, each as the step that runs towards it, perhaps over a short section."""

    one: Step
    other: Step
    over: Step | None = None


ROW = 40
NARROWEST, WIDEST, PLATFORM = 10, 90, 160
WIDTH_PER_ROOT_M = 2.5
# The room for a signal, and for each letter of its name.
SIGNAL, LETTER = 20, 5
NARROWEST_GAP, GAP_PER_ROW, WIDEST_GAP = 20, 30, 90
# A section this short between two switches is drawn as a link, with no row of its own.
CONNECTOR_M = 150
# What a row's rise costs: on plain line, on a switch's straight branch, and on another.
PLAIN, STRAIGHT, DIVERGING = 8.0, 5.0, 1.0
CROSSING_SPREAD = ROW // 4


def schematic(network: Network, *, surveyed: bool = False) -> dict[str, Drawing]:
    """If `surveyed`, each switch lists its branches from left to right, and is drawn so."""
    return _Schematic(network, surveyed).drawings()


class _Schematic:
    """A node is a section, the two of a flat crossing, or a numbered point on a link's way."""

    def __init__(self, network: Network, surveyed: bool) -> None:
        self.network = network
        stations = [place for place in network.places.values() if not place.boundary]
        self.platforms = [[track.section for track in place.tracks] for place in stations]
        self.right = _rightwards(network, max(self.platforms, key=len, default=[]) * surveyed)
        self.connectors = _connectors(network)
        self.node: dict[str, Node] = {n: n for n in self.right if n not in self.connectors}
        for name, other in _diamonds(network):
            self.node[other] = name
        self._points = count()
        self.links = {end: self._links(end) for name in self.node for end in _ends(name)}
        links = (link for own in self.links.values() for link in own)
        self.ways = {
            link: self._way(link.one, link.other) for link in links if link.one < link.other
        }
        self._cut_rings()
        nodes = [*self.node.values(), *(n for way in self.ways.values() for n, _ in way)]
        abreast = [[self.node[name] for name in names] for names in self.platforms if names]
        self.column = levels.columns(nodes, self._edges(), abreast)
        self.ways = {link: list(self._filled(way)) for link, way in self.ways.items()}
        edges = self._edges()
        order = levels.Order(self.column, edges)
        branches = list(self._branch_orders())
        for pairs in [branches] if surveyed else ([pair] for pair in branches):
            order.choose(pairs)
        self.row = levels.rows(order.completed(), self._weights())
        self.spans = self._spans(edges)

    def _links(self, end: Step) -> list[Link]:
        """As the section lists them."""
        section, linked = self.network.sections[end.section], self.network.linked
        listed = section.next if end.forward else section.previous
        return [
            Link(end, linked(step)[0].reversed(), step)
            if step.section in self.connectors
            else Link(end, step.reversed())
            for step in sorted(linked(end), key=lambda s: (*listed, s.section).index(s.section))
        ]

    def _weights(self) -> dict[Edge, float]:
        """A switch's straight branch is taken to be its fastest, or else its longest."""
        sections = self.network.sections
        line_m = {
            step.section: sum(sections[own.section].length_m for own in line)
            for line in self.network.plain_lines()
            for step in line
        }

        def rank(link: Link) -> tuple[float, float]:
            name = (link.over or link.other).section
            return sections[name].max_speed_mps, line_m.get(name, 0)

        def weight(link: Link) -> float:
            links = self.links[link.one]
            return (
                PLAIN
                if len(links) == 1
                else STRAIGHT
                if link == max(links, key=rank)
                else DIVERGING
            )

        weights: dict[Edge, float] = {}
        for link, way in self.ways.items():
            edges = _edges_of(way)
            weights |= dict.fromkeys(edges, PLAIN)
            weights[edges[0]] = weight(link)
            weights[edges[-1]] = min(weights[edges[-1]], weight(_turned(link)))
        return weights

    def _way(self, one: Step, other: Step) -> list[tuple[Node, bool]]:
        """The nodes of a link, and whether it leaves each rightwards. Like ends need a turn."""
        leaves, arrives = self.right[one.section] == one, self.right[other.section] != other
        turn = [(next(self._points), arrives)] if leaves != arrives else []
        return [(self.node[one.section], leaves), *turn, (self.node[other.section], arrives)]

    def _edges(self) -> list[Edge]:
        return [edge for way in self.ways.values() for edge in _edges_of(way)]

    def _cut_rings(self) -> None:
        """Leads one link of each ring back round: out of its end, leftwards, and in again."""
        while True:
            graph: TopologicalSorter[Node] = TopologicalSorter()
            for left, right in self._edges():
                graph.add(right, left)
            try:
                graph.prepare()
                return
            except CycleError as error:
                ring = set(pairwise(error.args[1]))
            distance = {name: index for index, name in enumerate(self.right)}
            link = max(
                (link for link, way in self.ways.items() if _edges_of(way)[0] in ring),
                key=lambda link: min(distance[link.one.section], distance[link.other.section]),
            )
            first, last = self.ways[link]
            turns = [(next(self._points), not first[1]), (next(self._points), first[1])]
            self.ways[link] = [first, *turns, last]

    def _filled(self, way: list[tuple[Node, bool]]) -> Iterator[tuple[Node, bool]]:
        """The way with a point in each column that it passes."""
        for (node, rightwards), (onward, _) in pairwise(way):
            yield node, rightwards
            step = 1 if rightwards else -1
            for number in range(self.column[node] + step, self.column[onward], step):
                self.column[point := next(self._points)] = number
                yield point, rightwards
        yield way[-1]

    def _beyond(self, end: Step) -> list[Node]:
        """The first node on each link from a section's end, as the section lists them."""
        return [
            (self.ways[link][1] if link in self.ways else self.ways[_turned(link)][-2])[0]
            for link in self.links[end]
        ]

    def _branch_orders(self) -> Iterator[Edge]:
        """Pairs of nodes, the upper first."""
        for name in self.node:
            right = self.right[name]
            yield from combinations(self._beyond(right), 2)
            yield from combinations(reversed(self._beyond(right.reversed())), 2)
            if self.node[name] != name:
                # The line that the first one `crosses` comes from its left.
                first = self.right[str(self.node[name])]
                upper, lower = (right, first) if first.forward == right.forward else (first, right)
                for one, other in ((upper.reversed(), lower.reversed()), (lower, upper)):
                    yield from zip(self._beyond(one), self._beyond(other), strict=False)

    def _spans(self, edges: list[Edge]) -> dict[int, tuple[float, float]]:
        """Where each column begins and ends. Long sections, signals and steep links get room."""
        widths: dict[int, float] = defaultdict(lambda: NARROWEST)
        gaps: dict[int, float] = defaultdict(lambda: NARROWEST_GAP)
        signals = self.network.signals
        platforms = {name for names in self.platforms for name in names}
        for name in self.node:
            section = self.network.sections[name]
            width = min(10 * round(WIDTH_PER_ROOT_M * math.sqrt(section.length_m) / 10), WIDEST)
            if names := [signals[end].id for end in _ends(name) if end in signals]:
                width = max(width, min(SIGNAL + LETTER * max(map(len, names)), PLATFORM))
            number = self.column[self.node[name]]
            widths[number] = max(widths[number], PLATFORM if name in platforms else width)
        for left, right in edges:
            gap = min(GAP_PER_ROW * abs(self.row[left] - self.row[right]), WIDEST_GAP)
            gaps[self.column[left]] = max(gaps[self.column[left]], gap)
        spans, x = {}, 0.0
        for number in sorted(set(self.column.values())):
            spans[number] = x, x + widths[number]
            x += widths[number] + gaps[number]
        return spans

    def _end(self, end: Step) -> Point:
        node = self.node[end.section]
        x, y = self.spans[self.column[node]][end == self.right[end.section]], ROW * self.row[node]
        for other in (o for o in self.network.crossings[end.section] if self.node[o] == node):
            beside = self.right[other]
            beside = beside if end == self.right[end.section] else beside.reversed()
            own, theirs = (self.row[self._beyond(e)[0]] - self.row[node] for e in (end, beside))
            if own * theirs <= 0 or abs(own) > abs(theirs):
                y += CROSSING_SPREAD * ((own > 0) - (own < 0))
        return x, y

    def _line(self, link: Link) -> list[Point]:
        points = [self._end(link.one)]
        for (_, arrives), (node, leaves) in pairwise(self.ways[link][:-1]):
            span, y = self.spans[self.column[node]], ROW * self.row[node]
            points += (span[not arrives], y), (span[leaves], y)
        return [*points, self._end(link.other)]

    def drawings(self) -> dict[str, Drawing]:
        """A link belongs to the branch, which so reaches right up to its switch."""
        tails: dict[Step, list[list[Point]]] = defaultdict(list)
        drawings: dict[str, Drawing] = {}
        for link in self.ways:
            line = self._line(link)
            owner = min(link.one, link.other, key=lambda end: len(self.links[end]))
            if link.over:
                drawings[link.over.section] = (
                    _simplified(line[:: 1 if link.over.forward else -1]),
                )
            for end, own in ((link.one, line), (link.other, line[::-1])):
                tails[end].append(own if end == owner and not link.over else own[:1])
        return drawings | {
            name: tuple(
                dict.fromkeys(
                    _simplified([*before[::-1], *after])
                    for before in tails[Step(name, False)] or [[self._end(Step(name, False))]]
                    for after in tails[Step(name, True)] or [[self._end(Step(name, True))]]
                )
            )
            for name in self.node
        }


def _ends(name: str) -> tuple[Step, Step]:
    return Step(name, True), Step(name, False)


def _turned(link: Link) -> Link:
    return Link(link.other, link.one, link.over and link.over.reversed())


def _connectors(network: Network) -> set[str]:
    """Short, bare sections between switches or crossings. Two may not join the same two."""
    named = {track.section for place in network.places.values() for track in place.tracks}
    named |= {step.section for step in network.signals}

    def forks(name: str) -> bool:
        return bool(network.crossings[name]) or any(len(network.linked(e)) > 1 for e in _ends(name))

    joining: dict[frozenset[str], str] = {}
    for name, section in network.sections.items():
        beside = [step.section for end in _ends(name) for step in network.linked(end)]
        if name in named or section.length_m > CONNECTOR_M or forks(name) or len(set(beside)) < 2:
            continue
        direct = any(s.section == beside[1] for e in _ends(beside[0]) for s in network.linked(e))
        if all(map(forks, beside)) and not direct:
            joining.setdefault(frozenset(beside), name)
    return set(joining.values())


def _edges_of(way: list[tuple[Node, bool]]) -> list[Edge]:
    return [(a, b) if rightwards else (b, a) for (a, rightwards), (b, _) in pairwise(way)]


def _rightwards(network: Network, first: list[str]) -> dict[str, Step]:
    """For each section, the direction that is drawn from left to right. The nearest come first."""
    steps: dict[str, Step] = {}
    for names in (first, *([name] for name in network.sections)):
        waiting = deque(Step(name, True) for name in names)
        while waiting:
            step = waiting.popleft()
            if step.section not in steps:
                steps[step.section] = step
                waiting += network.linked(step)
                waiting += (behind.reversed() for behind in network.linked(step.reversed()))
    return steps


def _diamonds(network: Network) -> Iterator[tuple[str, str]]:
    """Pairs of plain sections that cross each other alone. The first names the second."""

    def plain(name: str) -> bool:
        ends = (network.linked(Step(name, forward)) for forward in (True, False))
        return len(network.crossings[name]) == 1 and all(
            len(links) == 1 and links[0].section not in network.crossings[name] for links in ends
        )

    for name, section in network.sections.items():
        for other in section.crosses[:1]:
            if (
                plain(name)
                and plain(other)
                and (name < other or not network.sections[other].crosses)
            ):
                yield name, other


def _simplified(points: list[Point]) -> Polyline:
    """Without the points that lie within a level run."""
    kept: list[Point] = []
    for point in points:
        if len(kept) > 1 and kept[-2][1] == kept[-1][1] == point[1]:
            xs = kept[-2][0], kept[-1][0], point[0]
            if min(xs[0], xs[2]) <= xs[1] <= max(xs[0], xs[2]):
                kept.pop()
        if point not in kept[-1:]:
            kept.append(point)
    return tuple(kept)
