"""One page that shows a layout, for checking it against the signalling plan."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from itertools import pairwise

from rescheduler.formats.io.station_names import natural_order
from rescheduler.formats.native.warnings import Warned
from rescheduler.railway.layout import Place, Section, Signal
from rescheduler.railway.network import Network, Step
from rescheduler.view.page import asset, content_policy
from rescheduler.view.schematic import PLATFORM, ROW, Point, Polyline
from rescheduler.view.track_diagram import DrawnSection, track_diagram

# Beside the track, for the names of boundaries.
MARGIN, MARGIN_SHARE = 130, 0.05
BRIDGE_GAP = 7
TITLE_RISE = 25
LETTER_WIDTH = 5.5
Segment = tuple[Point, Point]


def drawing_page(network: Network, warnings: Sequence[Warned]) -> str:
    """Every name is escaped, and the page may run and fetch nothing but its own script."""
    script, style = asset("drawing/drawing.js"), asset("drawing/drawing.css")
    drawing = _Drawing(network)
    signals = sorted(network.signals.items(), key=lambda pair: natural_order(pair[1].id))
    return asset("drawing/drawing.html").format(
        policy=content_policy(script, style),
        style=style,
        script=script,
        title=escape(network.layout.area),
        description=escape(network.layout.description),
        svg=drawing.svg(warnings),
        warnings="".join(drawing.item(w.text, w.sections) for w in warnings) or "None.",
        places="".join(map(drawing.place_item, network.places.values())),
        signals="".join(drawing.signal_item(*pair) for pair in signals),
    )


def intersections(sections: Sequence[DrawnSection]) -> Iterator[tuple[str, str, Point, Segment]]:
    """Where the lines of two sections cut each other, and the steeper of the two segments."""
    segments = sorted(
        {(min(ends), max(ends), s.id) for s in sections for w in s.lines for ends in pairwise(w)}
    )
    for index, (a, b, name) in enumerate(segments):
        for later in range(index + 1, len(segments)):
            c, d, other = segments[later]
            if c[0] > b[0]:
                break
            near, far = _side(c, d, a), _side(c, d, b)
            if near * far < 0 and _side(a, b, c) * _side(a, b, d) < 0:
                steeper = max((a, b), (c, d), key=lambda ends: abs(math.sin(_angle(*ends))))
                yield name, other, _between(a, b, near / (near - far)), steeper


def _side(a: Point, b: Point, point: Point) -> float:
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


def _angle(a: Point, b: Point) -> float:
    return math.atan2(b[1] - a[1], b[0] - a[0])


def _between(a: Point, b: Point, share: float = 0.5) -> Point:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])


def _at(point: Point, angle: float = 0) -> str:
    return f'transform="translate({point[0]:.1f} {point[1]:.1f}) rotate({math.degrees(angle):.0f})"'


def _text(kind: str, point: Point, words: str, rise: float = 0) -> str:
    return (
        f'<text class="{kind}" x="{point[0]:.1f}" y="{point[1] - rise:.1f}">{escape(words)}</text>'
    )


def _path(lines: Sequence[Polyline]) -> str:
    return " ".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in line) for line in lines if line)


class _Drawing:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.drawn = {s.id: s for s in track_diagram(network).sections}
        self.numbers = {name: number for number, name in enumerate(self.drawn)}
        self.boundaries = {
            t.section for p in network.places.values() if p.boundary for t in p.tracks
        }

    def _longest(self, name: str) -> Segment | None:
        """The segment that carries a section's labels: its longest level one, if it has one."""
        segments = (ends for line in self.drawn[name].lines for ends in pairwise(line))
        return max(segments, key=lambda s: (s[0][1] == s[1][1], math.dist(*s)), default=None)

    def _tip(self, step: Step) -> tuple[Point, float] | None:
        """Where a train leaves a section's last level stretch, and its heading there."""
        ways = self.drawn[step.section].ways
        line = (ways[0] if step.forward else ways[0][::-1]) if ways else ()
        segments = [ends for ends in pairwise(line) if ends[0] != ends[1]]
        level = [ends for ends in segments if ends[0][1] == ends[1][1]]
        last = (level if self.network.linked(step) and level else segments)[-1:]
        return (last[0][1], _angle(*last[0])) if last else None

    def svg(self, warnings: Sequence[Warned]) -> str:
        points = [p for s in self.drawn.values() for line in s.lines for p in line] or [(0, 0)]
        xs, ys = zip(*points, strict=True)
        margin = max(MARGIN, MARGIN_SHARE * (max(xs) - min(xs)))
        box = min(xs) - margin, min(ys) - 2 * ROW, max(xs) - min(xs) + 2 * margin
        warned = {name for warning in warnings for name in warning.sections}
        places = [
            shape
            for place in self.network.places.values()
            for shape in (self._boundary if place.boundary else self._station)(place)
        ]
        parts = [
            *(shape for shape in places if shape.startswith("<path")),
            *(self._section(s, s.id in warned) for s in self.network.sections.values()),
            *self._crossings(),
            *(self._signal(*pair) for pair in self.network.signals.items()),
            *(shape for shape in places if not shape.startswith("<path")),
            *self._markers(warnings),
        ]
        view = " ".join(f"{n:.0f}" for n in (*box, max(ys) - min(ys) + 4 * ROW))
        return f'<svg viewBox="{view}" role="img" aria-label="Track diagram">{"".join(parts)}</svg>'

    def _section(self, section: Section, warned: bool) -> str:
        name, drawn = section.id, self.drawn[section.id]
        facts = f"{name}: {section.length_m:g} m, {section.max_speed_mps * 3.6:.0f} km/h"
        facts += f"; {section.gradient_permille:+g}‰" if section.gradient_permille else ""
        for limit in section.limits:
            whom = " ".join((*limit.trains, limit.direction or "")).strip()
            facts += f"; {whom} {limit.max_speed_mps * 3.6:.0f} km/h"
        for words, names in (("only for", section.only_for), ("barred to", section.barred_to)):
            facts += f"; {words} {', '.join(names)}" if names else ""
        parts = [f'<title>{escape(facts)}</title><path class="rail" d="{_path(drawn.lines)}"/>']
        for step in (Step(name, True), Step(name, False)):
            line = drawn.ways[0][:: -1 if step.forward else 1] if drawn.ways else ()
            if len(line) > 1 and len(self.network.linked(step)) < 2:
                buffers = not self.network.linked(step) and name not in self.boundaries
                mark = 'class="buffers" d="M0,-7V7"' if buffers else 'class="joint" d="M0,-4V4"'
                parts.append(f"<path {mark} {_at(line[0], _angle(*line[:2]))}/>")
        if ends := self._longest(name):
            small = math.dist(*ends) < LETTER_WIDTH * len(name)
            small = small or ends[0][1] != ends[1][1]
            parts.append(_text("name small" if small else "name", _between(*ends), name, 4))
            allowed = [self.network.allowed(Step(name, forward)) for forward in (True, False)]
            if not all(allowed):
                angle = _angle(*ends) + math.pi * allowed[1]
                parts.append(
                    f'<path class="way" d="M-3,-4L3,0L-3,4Z" {_at(_between(*ends), angle)}/>'
                )
        kind = (
            "section" + " warned" * warned + " barred" * bool(section.only_for or section.barred_to)
        )
        return f'<g class="{kind}" id="s{self.numbers[name]}">{"".join(parts)}</g>'

    def _crossings(self) -> Iterator[str]:
        """Lines that cut each other are bridged, unless they cross on the flat."""
        unshown = {(a, b) for a, others in self.network.crossings.items() for b in others if a < b}
        for name, other, point, over in intersections(list(self.drawn.values())):
            unshown.discard((min(name, other), max(name, other)))
            if other not in self.network.crossings[name]:
                yield (
                    f'<g class="bridge" {_at(point, _angle(*over))}><circle r="{BRIDGE_GAP}"/>'
                    f'<path class="rail" d="M-{BRIDGE_GAP},0H{BRIDGE_GAP}"/></g>'
                )
        for pair in sorted(unshown):
            middles = tuple(_between(*ends) for name in pair if (ends := self._longest(name)))
            title = escape(" crosses ".join(pair))
            yield f'<path class="crosses" d="{_path([middles])}"><title>{title}</title></path>'

    def _signal(self, step: Step, signal: Signal) -> str:
        if not (tip := self._tip(step)):
            return ""
        (x, y), angle = tip
        # It stands on the driver's right, and points the way that trains pass it.
        ahead = 1 if math.cos(angle) >= 0 else -1
        side = "rightwards" if ahead > 0 else "leftwards"
        return (
            f'<g class="signal" data-signal="{self._signal_key(step)}">'
            f'<path d="M-11,4L0,9L-11,14Z" {_at((x, y), angle)}/>'
            f"{_text(side, (x - 13 * ahead, y + 3), signal.id, -13 if ahead > 0 else 16)}</g>"
        )

    def _signal_key(self, step: Step) -> str:
        return f"g{self.numbers[step.section]}{'f' if step.forward else 'b'}"

    def _boundary(self, place: Place) -> Iterator[str]:
        ends = (Step(track.section, forward) for track in place.tracks for forward in (True, False))
        for step in (step for step in ends if not self.network.linked(step)):
            if tip := self._tip(step):
                (x, y), ahead = tip[0], 1 if math.cos(tip[1]) >= 0 else -1
                side = "leftwards" if ahead > 0 else "rightwards"
                yield _text(f"boundary {side}", (x + 8 * ahead, y), place.id, -4)
                if place.name not in ("", place.id):
                    yield _text(f"name {side}", (x + 8 * ahead, y), place.name, -15)

    def _station(self, place: Place) -> Iterator[str]:
        """Platforms that lie abreast are drawn over the stretch that they share."""
        drawn = {track: ends for track in place.tracks if (ends := self._longest(track.section))}
        spans = {ends: (min(ends)[0], max(ends)[0]) for ends in drawn.values()}
        middles = []
        for track, ends in drawn.items():
            left, right = spans[ends]
            for low, high in spans.values() if ends[0][1] == ends[1][1] else ():
                if min(right, high) - max(left, low) >= PLATFORM:
                    left, right = max(left, low), min(right, high)
                    ends = (left, ends[0][1]), (right, ends[0][1])
            middles.append(middle := _between(*ends))
            yield f'<path class="platform" d="{_path([ends])}"/>'
            yield _text("track", middle, track.id, -18)
        if middles:
            top = min(middles, key=lambda point: point[1])
            yield _text("place", top, place.name or place.id, TITLE_RISE)

    def _markers(self, warnings: Sequence[Warned]) -> Iterator[str]:
        taken: dict[str, int] = {}
        for number, warning in enumerate(warnings, start=1):
            for name in warning.sections[len(warning.sections) // 2 :][:1]:
                if ends := self._longest(name):
                    taken[name] = taken.get(name, 0) + 1
                    x, y = _between(*ends)
                    yield (
                        f'<g class="marker" {_at((x + 18 * taken[name], y))}>'
                        f'<title>{escape(warning.text)}</title><circle r="8"/>'
                        f"{_text('', (0, 3), str(number))}</g>"
                    )

    def _lit(self, sections: Sequence[str]) -> str:
        return f'data-sections="{" ".join(str(self.numbers[name]) for name in sections)}"'

    def item(self, words: str, sections: Sequence[str]) -> str:
        return f"<li><button {self._lit(sections)}>{escape(words)}</button></li>"

    def place_item(self, place: Place) -> str:
        tracks = ", ".join(track.id for track in place.tracks)
        words = f"{place.id} ({'boundary' if place.boundary else 'tracks'} {tracks})"
        return self.item(words, [track.section for track in place.tracks])

    def signal_item(self, step: Step, signal: Signal) -> str:
        network = self.network
        listed = [network.walk(step, route.sections) for route in network.routes.get(signal.id, ())]
        routes: Sequence[Sequence[Step]] = listed or network.derived_routes(step)
        items = []
        for route in routes:
            names, end = [own.section for own in route], network.signals.get(route[-1])
            items.append(self.item(f"to {end.id if end else names[-1]}: {' '.join(names)}", names))
        covered = list(dict.fromkeys(own.section for route in routes for own in route))
        words = f"{signal.id}: {len(routes)} route{'s' * (len(routes) != 1)}"
        words += f", overlap {' '.join(signal.overlap)}" if signal.overlap else ""
        return (
            f'<details id="{self._signal_key(step)}"><summary {self._lit(covered)}>'
            f"{escape(words)}</summary><ul>{''.join(items)}</ul></details>"
        )
