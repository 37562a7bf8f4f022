"""The part of each recorded train's delay that plans put down to other trains."""

from collections import defaultdict
from datetime import datetime, timedelta

from rescheduler.railway.network import Network
from rescheduler.railway.plan import Plan, TrainPlan
from rescheduler.railway.scenario import Scenario
from rescheduler.simulation.inputs.workings import ServiceKey

# A train that locks track this soon after another has freed it is held up by that one.
CLOSE_BEHIND = timedelta(seconds=10)
# One that is still at its start this long after the plan had it set off is late by itself.
OVERDUE = timedelta(seconds=30)
AT_START_M = 100

Releases = dict[str, list[tuple[datetime, str]]]


class Hindrance:
    """`lost_s` sums the changes of a train's planned delay that came while it was held up."""

    def __init__(self, scenario: Scenario) -> None:
        self.lost_s: dict[ServiceKey, int] = defaultdict(int)
        self._last: dict[ServiceKey, tuple[int, bool]] = {}
        self._parts: dict[ServiceKey, TrainPlan] = {}
        self._crossings = Network(scenario.layout).crossings
        self._stock = {(t.id, t.becomes) for t in scenario.trains if t.becomes}
        self._connecting = {
            (train.id, call.place)
            for train in scenario.trains
            for call in train.calls
            if call.connections
        }

    def watch(self, plan: Plan) -> None:
        releases: Releases = defaultdict(list)
        for part in plan.trains:
            for lock in part.locks:
                if lock.until and lock.until >= plan.time:
                    releases[lock.section].append((lock.until, part.id))
        for part in plan.trains:
            key = ServiceKey(part.id, part.date)
            (before_s, was_held), delay_s = self._last.get(key, (0, False)), max(part.delay_s, 0)
            held = self._is_held_up(part, releases)
            if _starts_unplanned(self._parts.get(key), part, plan.time):
                waits = (w.until - w.since for w in part.waits if held and w.until)
                self.lost_s[key] = int(sum(waits, timedelta()).total_seconds())
            elif held or (was_held and delay_s < before_s):
                self.lost_s[key] += delay_s - before_s
            self.lost_s[key] = min(max(self.lost_s[key], 0), delay_s)
            self._last[key] = delay_s, held
        self._parts = {ServiceKey(part.id, part.date): part for part in plan.trains}

    def _is_held_up(self, part: TrainPlan, releases: Releases) -> bool:
        waits = any((part.id, wait.at) in self._connecting for wait in part.waits)
        return waits or any(
            until <= lock.since <= until + CLOSE_BEHIND
            for lock in part.locks
            for section in (lock.section, *self._crossings.get(lock.section, ()))
            for until, other in releases.get(section, ())
            if other != part.id and (other, part.id) not in self._stock
        )


def _starts_unplanned(old: TrainPlan | None, new: TrainPlan, now: datetime) -> bool:
    """Whether it is overdue at its start, or has set off well before the last plan let it."""
    if not (old and old.runs and new.runs and (due := old.calls[0].departure)):
        return False
    before, after = old.runs[0].points[0], new.runs[0].points[0]
    there = old.runs[0].sections[0] == new.runs[0].sections[0]
    there = there and abs(after.distance_m - before.distance_m) <= AT_START_M
    sooner = after.distance_m > before.distance_m and due > now + CLOSE_BEHIND
    return (
        there
        and before.arrival <= due
        and after.arrival >= now
        and (sooner or due <= now - OVERDUE)
    )
