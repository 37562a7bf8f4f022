"""TS2's places: stations, timing points, and the boundaries of the area."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from rescheduler.formats.ts2.document import LINES, Unit
from rescheduler.formats.ts2.items import Items
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Place, Track
from rescheduler.railway.network import Step

PLATFORM_GROUP = "platform"


class Marker(NamedTuple):
    """The item that stands for a track.

    At a boundary it is the line's last, and trains are timed `overrun_s` before they get there.
    """

    item: str
    overrun_s: int = 0


class Places:
    """`tracks` has each place's markers by track code."""

    def __init__(self, items: Items) -> None:
        self.items = items
        self.tracks: dict[str, dict[str, Marker]] = {}
        self.boundaries: set[str] = set()
        marked: dict[str, dict[str, list[str]]] = {}
        for name, item in items.all.items():
            if item.kind in LINES and item.place_code:
                code = item.track_code or name
                marked.setdefault(item.place_code, {}).setdefault(code, []).append(name)
        inner = set(self._inner_places())
        for place, tracks in marked.items():
            ends = {code: marker for code, names in tracks.items() if (marker := self._end(names))}
            if ends and place not in inner:
                self.boundaries.add(place)
                self.tracks[place] = ends
            else:
                self.tracks[place] = {
                    c: Marker(max(n, key=items.length)) for c, n in tracks.items()
                }
        self._platforms = {
            (item.place_code, item.track_code)
            for item in items.document.track_items.values()
            if item.kind == "PlatformItem"
        }

    def _inner_places(self) -> Iterator[str]:
        """Where some train stops, passes on its way or forms another."""
        for service in self.items.document.services.values():
            last = len(service.lines) - (0 if service.successor else 1)
            for index, line in enumerate(service.lines):
                if line.must_stop or 0 < index < last:
                    yield line.place_code

    def _end(self, names: list[str]) -> Marker | None:
        items = self.items
        ways = (items.way_out(Step(name, forward)) for name in names for forward in (True, False))
        way = [step.section for step in max(ways, key=len)]
        overrun_s = sum(items.length(name) / items.speed(name) for name in way)
        return Marker(way[-1], round(overrun_s)) if way else None

    def head(self, unit: Unit) -> Step:
        name, behind = unit.train_head.track_item, unit.train_head.previous
        if name not in self.items.all:
            raise InputError(f"it appears on item {name}, which is no track")
        return Step(name, self.items.all[name].previous_ti_id == behind)

    def origin(self, unit: Unit) -> tuple[str, str]:
        """The place and track where a unit appears. A siding with no name is given one."""
        head = self.head(unit)
        behind = self.items.way_out(head.reversed())
        for name in (head.section, *(step.section for step in behind[-1:])):
            for place, tracks in self.tracks.items():
                for code, marker in tracks.items():
                    if marker.item == name and (name == head.section or place in self.boundaries):
                        return place, code
        place = f"ENTRY {head.section}"
        self.tracks[place] = {"1": Marker((behind or [head])[-1].section)}
        if behind:
            self.boundaries.add(place)
        return place, "1"

    def group(self, place: str, code: str | None) -> str | None:
        """Where only some tracks have a platform, they form a group, which stops prefer."""
        has = {other: (place, other) in self._platforms for other in self.tracks[place]}
        mixed = len(set(has.values())) > 1
        return PLATFORM_GROUP if mixed and has.get(code or "", True) else None

    def length(self, place: str, code: str) -> float:
        return self.items.length(self.tracks[place][code].item)

    def places(self, section: Callable[[str], str], longest: dict[str, float]) -> Iterator[Place]:
        """`longest` has the longest train that stops at each place where any does."""
        items = self.items.document.track_items.values()
        names = {item.place_code: item.name for item in items if item.kind == "Place"}
        for place, markers in self.tracks.items():
            limited = place in longest and any(
                self.length(place, c) >= longest[place] for c in markers
            )
            tracks = (
                Track(
                    code,
                    section(markers[code].item),
                    (self.length(place, code) or None) if limited else None,
                    self.group(place, code),
                )
                for code in sorted(markers, key=lambda code: (not code.isdigit(), len(code), code))
            )
            yield Place(place, tuple(tracks), place in self.boundaries, names.get(place) or "")
