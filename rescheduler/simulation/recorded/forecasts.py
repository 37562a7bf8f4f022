"""Forecast error: the plan at a train's first report, against its last recorded entry."""

from collections import deque
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from rescheduler.railway.layout import Layout
from rescheduler.railway.plan import Plan
from rescheduler.simulation.recorded.movements import Entry, Movement, matched, planned_entries


class Forecast(NamedTuple):
    """`entry` is the train's last into a section that the plan had it use."""

    movement: Movement
    entry: Entry
    error_s: float


class Forecasts(list[Forecast]):
    """Of the given movements, which are in the order of their first reports."""

    def __init__(self, layout: Layout, movements: Iterable[Movement]) -> None:
        self.layout, self._waiting = layout, deque(movements)

    def note(self, plan: Plan | None, heard_until: datetime) -> None:
        """`plan` is the one that stands once the reports up to a time have been taken in."""
        while self._waiting and self._waiting[0].first_report <= heard_until:
            movement = self._waiting.popleft()
            parts = (p for p in (plan.trains if plan else ()) if (p.id, p.date) == movement.key)
            planned = [entry for part in parts for entry in planned_entries(part, self.layout)]
            later = [e for e in movement.entries if e.time > heard_until.timestamp()]
            for entry, index in deque(matched(later, planned), maxlen=1):
                self.append(Forecast(movement, entry, planned[index].time - entry.time))
