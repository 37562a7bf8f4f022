"""Which units are planned: those within the horizon, and those that have been reported."""

from collections.abc import Iterable

from rescheduler.dispatch.faults import blaming
from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.traffic import Traffic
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
    due = traffic.area.calendar.starting(after, until, traffic.facts)
    due += [w for w in _early(traffic) if w.start > until >= _expected(w, traffic)]
    return [w for w in due if w.key not in traffic.units and w.end >= traffic.started]


def _early(traffic: Traffic) -> list[Working]:
    calendar, facts = traffic.area.calendar, traffic.facts
    runs = (k for _, k in sorted(facts.trains.items()) if any(d.delay_s < 0 for d in k.delays))
    return [w for known in runs if (w := calendar.find(known.train, known.date, facts))]


def _expected(working: Working, traffic: Traffic) -> int:
    """The soonest that the working may start, by what is told of it."""
    first = working.services[0]
    delays = traffic.facts.of(first.id, first.date).delays
    return working.start + min([0, *(round(delay.delay_s) for delay in delays)])


def concerns(working: Working, traffic: Traffic) -> bool:
    """Whether news of a working outside the horizon should bring it in."""
    known = [k for service in working.services if (k := traffic.facts.trains.get(service.key))]
    recent = traffic.now - traffic.area.settings.silence_s
    if any(seconds(facts.positions[0].time) >= recent for facts in known if facts.positions):
        return True
    beyond = _expected(working, traffic) > max(traffic.admitted_until, next_horizon(traffic))
    if beyond or any(k.positions or k.left for k in known):
        return False
    late_s = max((delay.longest_s for facts in known for delay in facts.delays), default=0)
    return working.end + late_s >= traffic.now


def admit(traffic: Traffic, reported: Iterable[Working]) -> None:
    """Take in the workings that are due, and those of the reported ones that matter."""
    presumes = not (traffic.unplanned or traffic.area.settings.expect_positions)
    horizon = next_horizon(traffic)
    waiting = [(w, traffic.now if presumes else traffic.started) for w in _newcomers(traffic)]
    if traffic.facts.shortened or traffic.facts.stock:  # Later news may have changed a working.
        services = (service for working in reported for service in working.services)
        found = (traffic.area.calendar.find(s.id, s.date, traffic.facts) for s in services)
        reported = [working for working in found if working]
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
            with blaming(working):
                traffic.add(working, assumed_before)
            partners = traffic.area.calendar.partners(working, traffic.facts)
            waiting += [partner for partner in partners if partner.start > horizon]


def retire(traffic: Traffic) -> None:
    """A unit that is through is kept for a while, for late reports and for its connections."""
    for key, unit in list(traffic.units.items()):
        through = unit.stage in (Stage.FINISHED, Stage.WITHDRAWN)
        last = max(unit.ended, unit.working.end)
        if unit.stage is Stage.SET_ASIDE:
            through, last = not unit.planned.since, unit.working.end
        if through and last + traffic.area.settings.silence_s < traffic.now:
            del traffic.units[key]
