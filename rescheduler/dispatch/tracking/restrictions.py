"""Which speed restrictions stand, and which units meet those that have a start or an end."""

from rescheduler.dispatch.state.times import seconds, seconds_or_never
from rescheduler.dispatch.state.traffic import ActiveRestriction, Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service
from rescheduler.dispatch.tracking.initial_states import replan_from_here
from rescheduler.railway.timetable import DAY_S
from rescheduler.solver.graph import FOREVER


def update_restrictions(traffic: Traffic) -> frozenset[int]:
    """Bring the restrictions up to date. Returns the sections whose limits change for all."""
    before, numbers = traffic.restrictions, traffic.area.tracks.numbers
    known_from = min(traffic.started - DAY_S, traffic.now) if traffic.unplanned else traffic.moment
    known = {(n, r._replace(since=0)): r.since for n, r in (*traffic.timed, *before.items())}
    traffic.restrictions, timed = {}, []
    for event in traffic.facts.standing_restrictions():
        section, limit = numbers[event.section], event.max_speed_mps or 0.0
        start, until = seconds(event.start) if event.start else 0, seconds_or_never(event.until)
        rule = ActiveRestriction(limit, 0, until, event.train_type or "")
        since = max(start, min(known.get((section, rule), known_from), known_from))
        rule = rule._replace(since=since)
        if until >= FOREVER and start <= traffic.now and not rule.train_type:
            traffic.restrictions[section] = min(rule, traffic.restrictions.get(section, rule))
        elif until > max(since, traffic.now):
            timed.append((section, rule))
    traffic.timed, after = tuple(timed), traffic.restrictions
    return frozenset(n for n in before.keys() | after.keys() if before.get(n) != after.get(n))


def _binds(rule: ActiveRestriction, service: Service, traffic: Traffic) -> bool:
    kind = traffic.area.tracks.network.train_types[service.train.type]
    return not rule.train_type or kind.is_among([rule.train_type])


def drop_lapsed(unit: Unit, traffic: Traffic) -> frozenset[int]:
    """The unit no longer keeps to timed restrictions that are over. Returns their sections."""
    lapsed = unit.heeds - {
        (service.id, section, rule.limit_mps)
        for service in (unit.working.services if unit.heeds else ())
        for section, rule in traffic.timed
        if _binds(rule, service, traffic)
    }
    unit.heeds -= lapsed
    return frozenset(section for _, section, _ in lapsed)


def heed_timed(traffic: Traffic) -> bool:
    """Restart each unit whose path meets a timed restriction that its tree lacks, if any."""
    changed = False
    for unit in traffic.in_plan() if traffic.timed else ():
        met = {
            (unit.working.running(visit).id, section, rule.limit_mps)
            for lock in (unit.current.locks if unit.current else ())
            for section, rule in traffic.timed
            if lock.resource == section and rule.since <= lock.since < rule.until
            for visit in lock.visits
            if _binds(rule, unit.working.running(visit), traffic)
        }
        if not met <= unit.heeds:
            unit.heeds |= met
            replan_from_here(unit, traffic)
            changed = True
    return changed
