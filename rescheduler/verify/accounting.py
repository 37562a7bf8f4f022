"""No train may be dropped without a word."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date, timedelta
from functools import lru_cache

from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import DAY_S, Train, instant
from rescheduler.verify.journey import Journeys, Key
from rescheduler.verify.times import NEVER, seconds

DAYS_KEPT = 8
LOST = "is neither planned, held nor withdrawn"


class Accounting:
    """Knows when each train of the timetable is due to start."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        starts = (train.calls[0].departure_s or 0 for train in scenario.trains)
        self._days_back = max(starts, default=0) // DAY_S
        self._starts = lru_cache(DAYS_KEPT)(self._starts_on)

    def _starts_on(self, day: date) -> tuple[list[int], list[Key]]:
        zone = self._scenario.zone
        starts = sorted(
            (instant(day, train.calls[0].departure_s or 0, zone), train.id)
            for train in self._scenario.trains
            if train.runs_on(day)
        )
        return [time for time, _ in starts], [(name, day) for _, name in starts]

    def _due(self, plan: Plan) -> Iterator[Key]:
        if plan.horizon is None:
            return
        zone = self._scenario.zone
        first = plan.time.astimezone(zone).date() - timedelta(self._days_back)
        for offset in range((plan.horizon.astimezone(zone).date() - first).days + 1):
            times, keys = self._starts(first + timedelta(offset))
            start, end = (bisect_right(times, seconds(edge)) for edge in (plan.time, plan.horizon))
            yield from keys[start:end]

    def faults(self, plan: Plan, journeys: Journeys, previous: Plan | None) -> Iterator[str]:
        now = seconds(plan.time)
        excused = {(t.id, t.date) for t in plan.held} | {(t.id, t.date) for t in plan.withdrawn}
        expected = dict.fromkeys(self._due(plan))
        for key, journey in journeys.items():
            if not journey.finishes and key not in excused:
                yield f"{key[0]} does not reach {journey.train.calls[-1].place}, and is not held"
            if journey.train.becomes and now < journey.arrivals[-1] < NEVER:
                expected[journey.train.becomes, key[1]] = None
        for part in previous.trains if previous else ():
            key = part.id, part.date
            if key not in journeys and now < seconds(part.calls[-1].arrival) < NEVER:
                expected[key] = None
        added = (*plan.added, *(previous.added if previous else ()))
        for key in expected:
            if key not in journeys and key not in excused and self._runs(key, added):
                yield f"{key[0]} of {key[1]} {LOST}"
        listed = {name for name, _ in (*journeys, *excused)}
        for train in plan.added:
            if train.id not in listed:
                yield f"the added train {train.id} {LOST}"

    def _runs(self, key: Key, added: tuple[Train, ...]) -> bool:
        trains = (*added, *self._scenario.trains)
        return any(train.id == key[0] and train.runs_on(key[1]) for train in trains)
