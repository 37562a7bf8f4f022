"""Walking along TS2's track items."""

import math
from collections.abc import Iterator

from rescheduler.formats.ts2.document import BUFFER, LINES, POINTS, SIGNAL, Document, Route
from rescheduler.railway.errors import InputError
from rescheduler.railway.network import Step

SIGNAL_WIDTH = 10
Polyline = tuple[tuple[float, float], ...]


class Items:
    """Lines, points and signals. Here a Step names an item; forward leaves by its next end."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.all = {
            name: item
            for name, item in document.track_items.items()
            if item.kind in (*LINES, POINTS, SIGNAL)
        }
        starts = {route.begin_signal for route in document.routes.values()}
        signals = {name: item for name, item in self.all.items() if item.kind == SIGNAL}
        self.buffers = {name for name, item in signals.items() if item.signal_type == BUFFER}
        self.stop_signals = {
            name
            for name, item in signals.items()
            if name not in self.buffers
            and (name in starts or document.signal_library.can_stop(item.signal_type))
        }
        self.crossed = {
            end
            for name, item in self.all.items()
            if item.conflict_ti_id in self.all
            for end in (name, item.conflict_ti_id)
        }

    def _neighbours(self, step: Step) -> list[str]:
        item = self.all[step.section]
        if step.forward and step.section in self.buffers:
            return []
        ends = (item.next_ti_id, item.reverse_ti_id) if step.forward else (item.previous_ti_id,)
        return [name for name in ends if name in self.all]

    def onward(self, step: Step) -> list[Step]:
        """What lies beyond a step, by links that both items agree on."""
        return [
            Step(name, forward)
            for name in self._neighbours(step)
            for forward in (True, False)
            if step.section in self._neighbours(Step(name, not forward))
        ]

    def at_signal(self, step: Step) -> bool:
        return step.forward and step.section in self.stop_signals

    def plain_run(self, step: Step) -> Iterator[Step]:
        """The step and those beyond it, for as long as there is only one way to go."""
        for _ in self.all:
            yield step
            onward = self.onward(step)
            if len(onward) != 1:
                return
            step = onward[0]

    def way_out(self, step: Step) -> list[Step]:
        """The plain line from a step to an end with no buffer stop, or nothing."""
        run = list(self.plain_run(step))
        blocked = (s.section in self.buffers or self.all[s.section].kind == POINTS for s in run)
        return [] if any(blocked) or self.onward(run[-1]) else run

    def trace(self, route: Route) -> list[Step]:
        """From the first signal to the last, and on to a stop signal if that is a distant one."""
        if route.begin_signal not in self.stop_signals:
            raise InputError(f"it begins at {route.begin_signal}, which is no signal")
        steps = [Step(route.begin_signal, True)]
        while steps[-1].section != route.end_signal or len(steps) == 1:
            item, onward = self.all[steps[-1].section], self.onward(steps[-1])
            if item.kind == POINTS and steps[-1].forward:
                turned = route.directions.get(steps[-1].section)
                leg = item.reverse_ti_id if turned else item.next_ti_id
                onward = [step for step in onward if step.section == leg]
            if not onward or len(steps) > len(self.all):
                raise InputError(f"it does not lead to signal {route.end_signal}")
            steps.append(onward[0])
        for step in self.plain_run(steps.pop()):
            steps.append(step)
            if self.at_signal(step):
                break
        return steps

    def length(self, name: str) -> float:
        return self.all[name].real_length if self.all[name].kind in LINES else 0

    def speed(self, name: str) -> float:
        """A signal has no length, and sets no limit."""
        item = self.all[name]
        if item.kind == SIGNAL:
            return math.inf
        return item.max_speed or self.document.options.default_max_speed

    def drawing(self, step: Step) -> list[Polyline]:
        item = self.all[step.section]
        x, y = item.x, item.y
        lines: list[Polyline] = []
        if item.kind == POINTS:
            legs = ((item.xn, item.yn), (item.xr, item.yr))
            lines = [((x + item.xf, y + item.yf), (x, y), (x + dx, y + dy)) for dx, dy in legs]
        elif item.kind == SIGNAL:
            lines = [((x, y), (x - SIGNAL_WIDTH if item.reverse else x + SIGNAL_WIDTH, y))]
        elif item.kind == "LineItem":
            lines = [((x, y), (item.xf, item.yf))]
        return lines if step.forward else [line[::-1] for line in lines]
