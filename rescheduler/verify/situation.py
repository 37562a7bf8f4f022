"""What a plan is judged against: the facts or, for want of them, what it says that they are."""

from collections.abc import Iterator
from typing import NamedTuple

from rescheduler.railway.events import SectionEvent
from rescheduler.railway.facts import Facts, TrainFacts
from rescheduler.railway.plan import Plan
from rescheduler.verify.services import Alterations, Services
from rescheduler.verify.times import NEVER, seconds
from rescheduler.verify.violation import Key

# What a train is to do this soon may follow from what it has begun, so news cannot stop it.
NOTICE_S = 60


class Allowances(NamedTuple):
    """The dispatcher's settings that the rules depend on. The defaults allow for any.

    A `freeze_s` that is not known is taken to be anything up to NOTICE_S.
    """

    freeze_s: int | None = None
    silence_s: int = 0
    expect_positions: bool = True


class TrackLimit(NamedTuple):
    """A speed restriction or, with no speed, a closure. A section may have several."""

    section: str
    since: float
    until: float
    max_speed_mps: float | None = None
    train_type: str | None = None

    @property
    def terms(self) -> tuple[str, float, float | None, str | None]:
        """All but `since`, which a plan puts off until it could heed the limit."""
        return self.section, self.until, self.max_speed_mps, self.train_type

    def covers(self, other: "TrackLimit") -> bool:
        """Whether both are restrictions, and whatever keeps to this one keeps to the other."""
        if not (self.max_speed_mps and other.max_speed_mps and self.section == other.section):
            return False
        lasts = self.since <= other.since and self.until >= other.until
        binds = self.train_type in (None, other.train_type)
        return lasts and binds and self.max_speed_mps <= other.max_speed_mps


def stated_limits(plan: Plan) -> Iterator[TrackLimit]:
    for closure in plan.closures:
        yield TrackLimit(closure.section, seconds(closure.since), seconds(closure.until))
    for rule in plan.restrictions:
        yield TrackLimit(
            rule.section,
            seconds(rule.since),
            seconds(rule.until),
            rule.max_speed_mps,
            rule.train_type,
        )


def recorded_limits(facts: Facts) -> Iterator[TrackLimit]:
    for closure in facts.standing_closures():
        yield TrackLimit(closure.section, _start(closure), seconds(closure.until))
    for rule in facts.standing_restrictions():
        yield TrackLimit(
            rule.section, _start(rule), seconds(rule.until), rule.max_speed_mps, rule.train_type
        )


def _start(event: SectionEvent) -> float:
    return seconds(max(event.time, event.start or event.time))


def alterations(plan: Plan, previous: Plan | None, facts: Facts | None) -> Alterations:
    if facts:
        added = {(extra.train.id, extra.date): extra.train for extra in facts.added.values()}
        return Alterations(added, tuple(facts.shortened.values()), tuple(facts.stock.values()))
    added = {
        (train.id, entry.date): train
        for source in ((previous, plan) if previous else (plan,))
        for train in source.added
        for entries in (source.trains, source.held, source.withdrawn)
        for entry in entries
        if entry.id == train.id and train.runs_on(entry.date)
    }
    return Alterations(added, plan.shortened, plan.stock)


class Situation:
    """The plan may change nothing before `frozen_until`, and must heed news from `open_from`.

    What comes after `in_reach` is so far off that no commitment can excuse it. `last` is the plan
    just before this one, if that is given.
    """

    def __init__(
        self,
        plan: Plan,
        previous: Plan | None,
        facts: Facts | None,
        services: Services,
        allowances: Allowances,
    ) -> None:
        self.plan, self.previous, self.facts = plan, previous, facts
        self.services, self.allowances = services, allowances
        self.now, freeze_s = seconds(plan.time), allowances.freeze_s
        self.frozen_until = self.now + (freeze_s or 0)
        self.open_from = self.now + (NOTICE_S if freeze_s is None else max(freeze_s, 1))
        self.in_reach = self.open_from + NOTICE_S
        self.held = {(train.id, train.date) for train in plan.held}
        self.withdrawn = {(train.id, train.date) for train in plan.withdrawn}
        self.last = previous if previous and previous.seq + 1 == plan.seq else None
        self.last_parts = {(t.id, t.date): t for t in self.last.trains} if self.last else {}
        absent = (self.last.held, self.last.withdrawn) if self.last else ()
        self.last_listed = {*self.last_parts, *((t.id, t.date) for own in absent for t in own)}
        self.stated = list(stated_limits(plan))
        self.recorded = [x for x in recorded_limits(facts) if x.until > self.now] if facts else []
        limits = map(self._binding, self.recorded) if facts else self.stated
        self.restrictions = [limit for limit in limits if limit.max_speed_mps is not None]

    def _binding(self, limit: TrackLimit) -> TrackLimit:
        """A limit binds from the first plan that knew of it, or sooner if this one says so."""
        before = stated_limits(self.previous) if self.previous else ()
        known = [old.since for old in before if self.last and old.terms == limit.terms]
        since = max(limit.since, min([self.open_from, *known]))
        claimed = (own.since for own in self.stated if own.terms == limit.terms)
        return limit._replace(since=min([since, *claimed]))

    def told(self, key: Key) -> TrainFacts:
        """What events have told of a service."""
        return self.facts.of(*key) if self.facts else TrainFacts(*key)

    def last_seen(self, key: Key) -> float:
        """When the unit that forms a service was last reported, under any of its ids."""
        reports = (self.told(service).positions for service in self.services.unit(key))
        return max((seconds(own[0].time) for own in reports if own), default=-NEVER)
