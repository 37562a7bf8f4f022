"""No train may be dropped without a word, or withdrawn without a cause."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date, timedelta
from functools import lru_cache

from rescheduler.railway.facts import TrainFacts
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import DAY_S, instant
from rescheduler.verify.journey import Journeys
from rescheduler.verify.situation import Situation
from rescheduler.verify.times import NEVER, seconds
from rescheduler.verify.violation import Key, Violation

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

    def violations(self, situation: Situation, journeys: Journeys) -> Iterator[Violation]:
        plan, now, previous = situation.plan, situation.now, situation.previous
        excused = situation.held | situation.withdrawn
        services = situation.services
        booked = (key for key in self._due(plan) if not services.is_altered(key))
        expected = dict.fromkeys((*booked, *_altered_and_due(situation), *_still_to_run(situation)))
        for key, journey in journeys.items():
            if not journey.finishes and key not in excused:
                end = journey.train.calls[-1].place
                yield journey.violation(f"does not reach {end}, and is not held")
            if journey.train.becomes and now < journey.arrivals[-1] < NEVER:
                expected[journey.train.becomes, key[1]] = None
        for part in previous.trains if previous else ():
            key = part.id, part.date
            if key not in journeys and now < seconds(part.calls[-1].arrival) < NEVER:
                expected[key] = None
        for key in expected:
            if key not in journeys and key not in excused and services.get(key):
                yield Violation(f"{key[0]} of {key[1]} {LOST}", (key,))
        listed = {name for name, _ in (*journeys, *excused)}
        for train in plan.added:
            if train not in services.alterations.added.values() and situation.facts:
                yield Violation(f"the plan adds a train {train.id}, which no event tells of")
            elif train.id not in listed:
                yield Violation(f"the added train {train.id} {LOST}")
        for key in sorted(situation.withdrawn) if situation.facts else ():
            if services.get(key) and not _may_be_withdrawn(situation, key, journeys):
                yield Violation(f"{key[0]} is withdrawn, and no event gives cause", (key,))


def _altered_and_due(situation: Situation) -> Iterator[Key]:
    """An altered train goes by its new start, once its stock is within the horizon."""
    services, horizon = situation.services, situation.plan.horizon
    for unit in dict.fromkeys(map(services.unit, services.altered())) if horizon else ():
        starts = [services.time(key, services[key].calls[0].departure_s) for key in unit]
        for key, start in zip(unit, starts, strict=True):
            if situation.now < start and max(start, starts[0]) <= seconds(horizon):
                yield key


def _still_to_run(situation: Situation) -> Iterator[Key]:
    """The added trains that have yet to leave a stop, and the held ones that nothing has moved."""
    services, horizon = situation.services, situation.plan.horizon
    if not (situation.facts and horizon):
        return
    for key in services.alterations.added:
        if (train := services.get(key)) is None or services.unit(key)[0] != key:
            continue
        stops = [call for n, call in enumerate(train.calls[:-1]) if call.stop or not n]
        leaves = max(services.time(key, call.departure_s) for call in stops)
        due = services.time(key, train.calls[0].departure_s) <= seconds(horizon)
        if due and leaves > situation.now and not _may_have_run(situation, key):
            yield key
    for held in situation.last.held if situation.last else ():
        if services.get(key := (held.id, held.date)) and not _may_have_run(situation, key):
            yield key


def _may_have_run(situation: Situation, key: Key) -> bool:
    return any(
        told.positions or told.left or told.skipped or min(_delays_s(told), default=0) < 0
        for told in map(situation.told, situation.services.unit(key))
    )


def _delays_s(told: TrainFacts) -> list[float]:
    own = (call.delay_s for delay in told.delays for call in delay.calls if call.delay_s)
    return [*(delay.delay_s for delay in told.delays), *own]


def _may_be_withdrawn(situation: Situation, key: Key, journeys: Journeys) -> bool:
    """It is cancelled, gone or unformed, its unit is beyond it, or it has long been unreported.

    Another train's newer report may show that it is not where it was, if the plan warns of that.
    """
    services, now = situation.services, situation.now
    unit = services.unit(key)
    host = services[unit[0]].splits_from or "", key[1]
    hosts = services.unit(host) if services.get(host) else ()
    if (
        any(situation.told(own).cancelled for own in (*hosts, *unit[: unit.index(key) + 1]))
        or any(situation.told(own).left for own in (*hosts, *unit))
        or services.is_unformed(key)
    ):
        return True
    delays = [delay_s for told in map(situation.told, unit) for delay_s in _delays_s(told)]
    start, seen = services.start(unit[0]), situation.last_seen(key)
    if start + min([0, *delays]) > now and seen == -NEVER:
        return False
    if seen == -NEVER and any(
        situation.told(own).skipped or services.is_altered(own) for own in unit
    ):
        return True  # It may have no stop left to be planned from.
    silent_since = now - situation.allowances.silence_s
    if seen <= silent_since and (delays or start <= silent_since):
        return True
    warned = any(w.startswith(f"{name}: ") for w in situation.plan.warnings for name, _ in unit)
    if warned and situation.facts and seen > -NEVER:
        reports = (told.positions for told in situation.facts.trains.values())
        if any(seconds(own[0].time) > seen for own in reports if own):
            return True
    later = unit[unit.index(key) + 1 :]
    if seen > -NEVER and any(service in journeys or service in situation.held for service in later):
        return True
    old = situation.last_parts.get(key)
    return not (old and situation.in_reach < seconds(old.calls[-1].arrival) < NEVER)
