"""A position report beats what else was said of a train. This takes back what it contradicts."""

import datetime as dt

from msgspec.structs import replace

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.dispatch.tracking.amendments import booked_service
from rescheduler.paths.steps import sections_of
from rescheduler.railway.events import Position, StockChanged, TrainReinstated
from rescheduler.railway.facts import TrainFacts

# After its cancellation, a train may still come into the area, or run on to a signal, for so long.
ENTERING = dt.timedelta(seconds=60)
STOPPING = dt.timedelta(seconds=180)


def overrule(report: Position, working: Working, traffic: Traffic) -> bool:
    """Called before the report is recorded. Returns whether any fact is changed."""
    service, facts = working.service(report.train), traffic.facts
    known = facts.of(service.id, service.date)
    if known.positions and report.time <= known.positions[0].time:
        if fast := _is_further_on(report, known.positions[0], working, service, traffic):
            facts.trains[service.key] = replace(known, positions=(), misdated=known.positions[0])
        return fast
    changed = _runs_beyond_end(report, working, service, traffic)
    if known.cancelled:
        if not _is_running(report, known, service, traffic):
            return changed
        changed = _reinstate(service, report, traffic)
    for earlier in working.services[: working.services.index(service)]:
        before = facts.of(earlier.id, earlier.date)
        if before.cancelled and before.cancelled < report.time:
            unit = traffic.units.get(working.key)
            if unit and unit.observed.seen and _is_near(report, before, traffic):
                changed = _reinstate(earlier, report, traffic)
            else:
                return facts.record(
                    StockChanged(time=report.time, train=service.id, date=service.date)
                )
    return changed


def _reinstate(service: Service, report: Position, traffic: Traffic) -> bool:
    facts = traffic.facts
    facts.record(TrainReinstated(time=report.time, train=service.id, date=service.date))
    facts.trains[service.key] = replace(facts.trains[service.key], seen_running=True)
    return True


def _is_running(report: Position, known: TrainFacts, service: Service, traffic: Traffic) -> bool:
    """Whether a cancelled train is on the move, later than it would have taken to stop."""
    assert known.cancelled is not None
    if report.time < known.cancelled + (STOPPING if known.positions else ENTERING):
        return False
    if report.speed_mps is not None:
        return report.speed_mps > 0
    origin = traffic.area.tracks.network.places[service.train.calls[0].place]
    platforms = [] if origin.boundary else [track.section for track in origin.tracks]
    return report.section not in ([last.section for last in known.positions] or platforms)


def _is_near(report: Position, known: TrainFacts, traffic: Traffic) -> bool:
    """Whether a train was last reported on the section of this report, or on one next to it."""
    tracks = traffic.area.tracks
    steps = tracks.steps_on([tracks.numbers[report.section]])
    near = {*sections_of(steps), *(n for s in steps for n in sections_of(tracks.linked[s]))}
    return any(tracks.numbers[last.section] in near for last in known.positions)


def _runs_beyond_end(
    report: Position, working: Working, service: Service, traffic: Traffic
) -> bool:
    """A train that was to end short, and is reported on the way beyond, runs to its booked end."""
    facts, tracks = traffic.facts, traffic.area.tracks
    order = facts.shortened.get(service.key)
    if not (order and order.ends_at and order.time < report.time):
        return False
    booked = booked_service(service, traffic).train.calls[-1].place
    end = tracks.steps_on(tracks.numbers[t.section] for t in tracks.network.places[booked].tracks)
    beyond = tracks.reach(tracks.steps_on(working.visits[service.last].sections))
    tree, section = traffic.area.timetable_tree(working), tracks.numbers[report.section]
    onward = section in sections_of(beyond & tracks.reach(end, backward=True))
    if not onward or tree is None or section in tree.sections:
        return False
    return facts.record(replace(order, time=report.time, ends_at=None))


def _is_further_on(
    older: Position, newer: Position, working: Working, service: Service, traffic: Traffic
) -> bool:
    """Whether the older report lies beyond the newer, for a service that runs one way only."""
    ahead_s, settings = (newer.time - older.time).total_seconds(), traffic.area.settings
    if not settings.tolerance_s < ahead_s <= settings.silence_s or older.section == newer.section:
        return False
    tracks, unit = traffic.area.tracks, traffic.units.get(working.key)
    visits = working.visits[service.first : service.last + 1]
    turned = unit and unit.observed.seen and unit.observed.seen.state.visit > service.last
    if turned or any(visit.reverse for visit in visits[1:-1]):
        return False
    way = tracks.reach(tracks.steps_on(visits[0].sections))
    way &= tracks.reach(tracks.steps_on(visits[-1].sections), backward=True)
    if any(way.isdisjoint(tracks.steps_on(visit.sections)) for visit in visits):
        return False
    old, new = (
        way.intersection(tracks.steps_on([tracks.numbers[r.section]])) for r in (older, newer)
    )
    return not old.isdisjoint(tracks.reach(new)) and new.isdisjoint(tracks.reach(old))
