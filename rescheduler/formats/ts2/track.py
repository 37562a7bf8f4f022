"""TS2's track items as sections, signals and routes."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import groupby

from rescheduler.formats.ts2.document import POINTS, SIGNAL
from rescheduler.formats.ts2.items import Items, Polyline
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Route, Section, Signal
from rescheduler.railway.network import Step

# Lines this short are there for the drawing's sake.
TINY_M = 5
# No train stands clear of points on a line this short, so the two may be locked as one.
SHORT_M = 50

Chain = list[Step]


class Sections:
    """Chains of items that are always locked together, each named after its longest item."""

    def __init__(self, items: Items, tracks: Collection[str], used: Collection[Step]) -> None:
        """`tracks` are the items where trains call, and `used` the ways in which they can run."""
        self.items, self._tracks, self._used = items, tracks, used
        self.chains = {
            max((step.section for step in chain), key=self._weight): self._oriented(chain)
            for run in self._runs()
            if not self._ornament(run)
            for chain in self._cut(run)
        }
        self._steps = {
            way: Step(name, way == step)
            for name, chain in self.chains.items()
            for step in chain
            for way in (step, step.reversed())
        }

    def of(self, item: str) -> str:
        """The section that an item is part of."""
        return self._steps[Step(item, True)].section

    def _weight(self, name: str) -> tuple[bool, float]:
        return self.items.all[name].kind == POINTS, self.items.length(name)

    def _sole_neighbour(self, step: Step) -> Step | None:
        """What lies beyond a step, unless a signal or another way parts the two."""
        onward = self.items.onward(step)
        if len(onward) != 1 or len(self.items.onward(back := onward[0].reversed())) != 1:
            return None
        return None if self.items.at_signal(step) or self.items.at_signal(back) else onward[0]

    def _runs(self) -> Iterator[Chain]:
        seen: set[str] = set()
        for name in self.items.all:
            if name in seen:
                continue
            seen.add(name)
            run = [Step(name, True)]
            for _ in ("backward", "forward"):
                run = _turned(run)
                while (step := self._sole_neighbour(run[-1])) and step.section not in seen:
                    seen.add(step.section)
                    run.append(step)
            yield run

    def _ornament(self, run: Chain) -> bool:
        """Tunnel mouths and bridges are drawn with lines that lead nowhere."""
        linked = self.items.onward(run[-1]) or self.items.onward(run[0].reversed())
        items = (self.items.all[step.section] for step in run)
        named = any(item.place_code or item.kind == SIGNAL for item in items)
        crossed = any(step.section in self.items.crossed for step in run)
        return not (linked or named or crossed or self._in_use(run + _turned(run)))

    def _cut(self, run: Chain) -> list[Chain]:
        chains = [[run[0]]]
        for step in run[1:]:
            names = [earlier.section for earlier in chains[-1]]
            if self._joinable(names, [step.section]):
                chains[-1].append(step)
            else:
                chains.append([step])
        return chains

    def _joinable(self, first: list[str], second: list[str]) -> bool:
        if self._vanishes(first, second) or self._vanishes(second, first):
            return True
        both = first + second
        if self._speed(first) != self._speed(second) or any(n in self._tracks for n in both):
            return False
        return self._plain(both) or self._length(both) <= SHORT_M

    def _vanishes(self, part: list[str], into: list[str]) -> bool:
        tiny = self._length(part) <= TINY_M and self._plain(part)
        return tiny and self._speed(part) >= self._speed(into)

    def _plain(self, names: list[str]) -> bool:
        return not any(
            name in self._tracks
            or name in self.items.crossed
            or self.items.all[name].kind == POINTS
            for name in names
        )

    def _length(self, names: Iterable[str]) -> float:
        return sum(map(self.items.length, names))

    def _speed(self, names: Iterable[str]) -> float:
        return min(map(self.items.speed, names))

    def _in_use(self, chain: Chain) -> bool:
        return any(step in self._used for step in chain)

    def _oriented(self, chain: Chain) -> Chain:
        """One-way track runs forward."""
        return _turned(chain) if self._in_use(_turned(chain)) > self._in_use(chain) else chain

    def sections(self) -> tuple[Section, ...]:
        return tuple(self._section(name, chain) for name, chain in self.chains.items())

    def _section(self, name: str, chain: Chain) -> Section:
        items, names = self.items, [step.section for step in chain]
        crossed = (items.all[item].conflict_ti_id for item in names)
        speed = self._speed(names)
        return Section(
            name,
            round(self._length(names), 2),
            speed if speed < math.inf else self._speed_around(chain),
            next=self._beyond(chain[-1]),
            previous=self._beyond(chain[0].reversed()),
            one_way=self._in_use(chain) and not self._in_use(_turned(chain)),
            crosses=tuple(sorted({self.of(i) for i in crossed if i in items.all} - {name})),
            drawing=_joined(line for step in chain for line in items.drawing(step)),
        )

    def _speed_around(self, chain: Chain) -> float:
        """For a section that is nothing but a signal, a limit that slows no train."""
        around = self.items.onward(chain[-1]) + self.items.onward(chain[0].reversed())
        speeds = (self.items.speed(step.section) for step in around)
        default = self.items.document.options.default_max_speed
        return max((speed for speed in speeds if speed < math.inf), default=default)

    def _beyond(self, step: Step) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.of(onward.section) for onward in self.items.onward(step)))

    def signals(self) -> dict[str, Signal]:
        """By item. A signal keeps its name, unless another has the same."""
        items = {n: item for n, item in self.items.all.items() if n in self.items.stop_signals}
        names = Counter(item.name for item in items.values())
        signals = {}
        for key, item in items.items():
            step = self._steps[Step(key, True)]
            name = item.name if item.name and names[item.name] == 1 else f"{item.name or ''}#{key}"
            signals[key] = Signal(name, step.section, "forward" if step.forward else "backward")
        return signals

    def routes(self, blocks: dict[str, Chain]) -> tuple[Route, ...]:
        signals = self.signals()
        return tuple(
            Route(
                name,
                signals[block[0].section].id,
                tuple(section for section, _ in groupby(self.of(s.section) for s in block[1:])),
            )
            for name, block in blocks.items()
        )


def trace_blocks(items: Items, warnings: list[str]) -> dict[str, Chain]:
    """Each route from signal to signal. One that passes a stop signal is cut in two there."""
    blocks: dict[tuple[Step, ...], str] = {}
    for name, route in items.document.routes.items():
        try:
            steps = items.trace(route)
        except InputError as error:
            warnings.append(f"route {name} is left out: {error}")
            continue
        cuts = [index for index, step in enumerate(steps[:-1]) if items.at_signal(step)]
        for part, (start, end) in enumerate(zip(cuts, [*cuts[1:], len(steps)], strict=True)):
            block = tuple(steps[start : end + 1])
            if items.at_signal(block[-1]) or not items.onward(block[-1]):
                blocks.setdefault(block, f"{name}.{part + 1}" if part else name)
            else:
                warnings.append(f"route {name} is left out: it ends at no stop signal")
    return {name: list(block) for block, name in blocks.items()}


def used_steps(items: Items, blocks: Collection[Chain], starts: Iterable[Step]) -> set[Step]:
    """The ways in which trains can run: over routes, and onward from their ends and `starts`."""
    used = {step for block in blocks for step in block[:-1]}
    waiting = [*starts, *(block[-1] for block in blocks)]
    while waiting:
        if (step := waiting.pop()) not in used:
            used.add(step)
            waiting += items.onward(step)
    return used


def _turned(chain: Chain) -> Chain:
    return [step.reversed() for step in reversed(chain)]


def _joined(lines: Iterable[Polyline]) -> tuple[Polyline, ...]:
    """Lines that meet end to end become one."""
    whole: list[Polyline] = []
    for line in lines:
        meeting = [index for index, earlier in enumerate(whole) if earlier[-1] == line[0]]
        if meeting:
            whole[meeting[0]] += line[1:]
        else:
            whole.append(line)
    return tuple(whole)
