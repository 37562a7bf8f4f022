"""Which units are planned: those within the horizon, and those that have been reported."""

from collections.abc import Iterable

from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.traffic import ActiveRestriction, Traffic
from rescheduler.dispatch.state.unit import Stage
from rescheduler.dispatch.state.workings import Working
from rescheduler.railway.timetable import DAY_S
from rescheduler.solver.graph import FOREVER


def next_horizon(traffic: Traffic) -> int:
    """Units come in by batches, so that the clock alone seldom calls for a plan."""
    settings = traffic.area.settings
    if traffic.now + settings.horizon_s <= traffic.admitted_until and not traffic.unplanned:
        return traffic.admitted_until
    return max(traffic.now + settings.horizon_s + settings.batch_s, traffic.admitted_until)


def _newcomers(traffic: Traffic) -> list[Working]:
    """At the start, these include the workings that are under way."""
    after, until = traffic.admitted_until, next_horizon(traffic)
    if after >= until:
        return []
    if traffic.unplanned:
        after = min(after, traffic.started - DAY_S)
    due = traffic.area.calendar.starting(after, until, traffic.facts.added)
    return [w for w in due if w.key not in traffic.units and w.end >= traffic.started]


def concerns(working: Working, traffic: Traffic) -> bool:
    """Whether news of a working outside the horizon should bring it in."""
    known = [k for service in working.services if (k := traffic.facts.trains.get(service.key))]
    recent = traffic.now - traffic.area.settings.silence_s
    if any(seconds(facts.positions[0].time) >= recent for facts in known if facts.positions):
        return True
    if working.start > traffic.admitted_until or any(k.positions or k.left for k in known):
        return False
    late_s = max((delay.delay_s for facts in known for delay in facts.delays), default=0)
    return working.end + late_s >= traffic.now


def admit(traffic: Traffic, reported: Iterable[Working]) -> None:
    """Take in the workings that are due, and those of the reported ones that matter."""
    presumes = not (traffic.unplanned or traffic.area.settings.expect_positions)
    horizon = next_horizon(traffic)
    waiting = [(w, traffic.now if presumes else traffic.started) for w in _newcomers(traffic)]
    waiting += [
        (w, traffic.now) for w in reported if w.key not in traffic.units and concerns(w, traffic)
    ]
    for working, assumed_before in waiting:
        add_working(traffic, working, assumed_before, horizon)
    traffic.admitted_until = horizon


def add_working(
    traffic: Traffic, working: Working, assumed_before: int, horizon: int = -FOREVER
) -> None:
    """Take in a working, with those beyond the horizon that it is linked with."""
    waiting = [working]
    for working in waiting:
        if working.key not in traffic.units:
            traffic.add(working, assumed_before)
            partners = traffic.area.calendar.partners(working, traffic.facts.added)
            waiting += [partner for partner in partners if partner.start > horizon]


def retire(traffic: Traffic) -> None:
    """A unit that is through is kept for a while, for late reports and for its connections."""
    for key, unit in list(traffic.units.items()):
        through = unit.stage in (Stage.FINISHED, Stage.WITHDRAWN)
        last = max(unit.ended, unit.working.end)
        if through and last + traffic.area.settings.silence_s < traffic.now:
            del traffic.units[key]


def update_restrictions(traffic: Traffic) -> frozenset[int]:
    """Bring the restrictions up to date. Returns the sections whose limits have changed."""
    before, numbers = traffic.restrictions, traffic.area.tracks.numbers
    traffic.restrictions = {}
    for name, event in sorted(traffic.facts.restrictions.items()):
        if (limit := event.max_speed_mps) is not None:
            old = before.get(numbers[name])
            since = (
                min(traffic.started - DAY_S, traffic.now) if traffic.unplanned else traffic.moment
            )
            same = old is not None and old.limit_mps == limit
            traffic.restrictions[numbers[name]] = (
                old if old and same else ActiveRestriction(limit, since)
            )
    after = traffic.restrictions
    return frozenset(n for n in before.keys() | after.keys() if before.get(n) != after.get(n))
