"""Which units need attention now, and when the others will."""

import heapq
from itertools import count
from math import inf

from rescheduler.simulation.engine.units import Unit


class WakeQueue:
    """A unit sleeps until a set time, or until the unit that it watches moves on."""

    def __init__(self) -> None:
        self.awake: dict[Unit, None] = {}
        self._alarms: list[tuple[int, int, Unit]] = []
        self._alarm: dict[Unit, int] = {}
        self._watchers: dict[Unit, dict[Unit, None]] = {}
        self._tie = count()

    @property
    def next_alarm(self) -> float:
        return self._alarms[0][0] if self._alarms else inf

    def sleep(self, unit: Unit, until: int, watched: Unit | None = None) -> None:
        self.awake.pop(unit, None)
        if self._alarm.get(unit) != until:
            self._alarm[unit] = until
            heapq.heappush(self._alarms, (until, next(self._tie), unit))
        if watched:
            self._watchers.setdefault(watched, {})[unit] = None

    def wake(self, unit: Unit) -> None:
        if not unit.gone:
            self.awake[unit] = None

    def notify(self, unit: Unit) -> None:
        for watcher in self._watchers.pop(unit, ()):
            self.wake(watcher)

    def wake_due(self, now: int) -> None:
        while self.next_alarm <= now:
            time, _, unit = heapq.heappop(self._alarms)
            if self._alarm.get(unit) == time:
                del self._alarm[unit]
                self.wake(unit)
