"""A plan keeps what the last one had trains do by now, and the routes that it set for them."""

from collections.abc import Iterable, Iterator
from itertools import pairwise, takewhile

from rescheduler.railway.plan import ROUTE_GIVEN_BACK, TrainPlan
from rescheduler.verify.driving.motion import TOLERANCE_M, Impossible
from rescheduler.verify.driving.timed_run import TimedRun
from rescheduler.verify.journey import Journey, Journeys
from rescheduler.verify.situation import Situation
from rescheduler.verify.times import NEVER, clock, seconds
from rescheduler.verify.violation import Key, Violation


def commitment_violations(situation: Situation, journeys: Journeys) -> Iterator[Violation]:
    """This takes the facts, since news may put a train somewhere else."""
    for key, journey in journeys.items() if situation.facts and situation.last else ():
        old = situation.last_parts.get(key)
        if old is journey.plan or not journey.runs:
            continue
        if old and _origin(old) == _origin(journey.plan) and journey.runs[0].start < situation.now:
            yield from map(journey.violation, _rewritten(situation, old, journey.plan))
            continue
        yield from map(journey.violation, _barred_afresh(situation, journey))
        if old and not _may_give_back(situation, journey):
            yield from map(journey.violation, _given_up(situation, old, journey, journeys))
        if not _may_be_elsewhere(situation, key):
            yield from map(journey.violation, _taken_too_soon(situation, journey, journeys))


def _origin(part: TrainPlan) -> list[tuple[str, float, float]]:
    """Where and when its runs begin, which changes if the train is planned afresh."""
    firsts = (
        (run.sections[0], run.points[0]) for run in part.runs[:1] if run.sections and run.points
    )
    return [(section, point.distance_m, seconds(point.arrival)) for section, point in firsts]


def _rewritten(situation: Situation, old: TrainPlan, new: TrainPlan) -> Iterator[str]:
    frozen = situation.frozen_until
    before, after = (
        {(seconds(x.since), x.section) for x in part.locks if seconds(x.since) < frozen}
        for part in (old, new)
    )
    for since, section in sorted(before - after)[:1]:
        yield f"gives up the lock on {section} that it took at {clock(since)}"
    for since, section in sorted(after - before)[:1]:
        yield f"locks {section} from {clock(since)}, which is too soon to change"
    if changed := _stretches(old, frozen) ^ _stretches(new, frozen):
        yield f"changes the stretch that it began at {clock(min(changed)[0])}"


def _stretches(part: TrainPlan, begun_before: float) -> set[tuple[float, ...]]:
    return {
        (seconds(point.departure), onward.distance_m, seconds(onward.arrival), onward.speed_mps)
        for run in part.runs
        for point, onward in pairwise(run.points)
        if seconds(point.departure) < begun_before
    }


def _barred_afresh(situation: Situation, journey: Journey) -> Iterator[str]:
    """Only a route that the last plan had set, for it under any name, takes it to barred track."""
    assert situation.last is not None
    if barred := journey.runs[0].barred:
        had = _locked(situation.last.trains, situation.open_from, -NEVER)
        has = _locked([journey.plan], situation.open_from, situation.now)
        for section in sorted(has.intersection(barred) - had):
            yield f"takes {section}, which its type may not use"


def _may_give_back(situation: Situation, journey: Journey) -> bool:
    """A train may lose its route if it is called off, has not come, or stands and will not go soon.

    One at a stop has to overstay by `route_cancel_s`, unless a pin puts another first, or the plan
    warns of a deadlock. A plan does not show how long one has stood at a signal.
    """
    services, run = situation.services, journey.runs[0]
    unit = services.unit(journey.key)
    if services.is_altered(journey.key) or any(situation.told(key).cancelled for key in unit):
        return True
    unseen = run.first_m == 0 or situation.last_seen(journey.key) == -NEVER
    if unseen and _may_be_elsewhere(situation, journey.key):
        return True
    if journey.train.joins and len(journey.runs) == 1 and _route_led_to_end(situation, journey):
        return True
    if run.points[0].speed_mps:
        return False
    if journey.train.splits_from or not situation.held.isdisjoint(unit):
        return True
    if f"{journey.plan.id} {ROUTE_GIVEN_BACK}" in situation.plan.warnings:
        return True
    if any(pin.before == journey.plan.id and not pin.place for pin in situation.plan.pins):
        return True
    cancel_s = journey.network.layout.signalling.route_cancel_s
    for index, (call, track) in enumerate(zip(journey.train.calls, journey.tracks, strict=True)):
        leaves = run.start <= journey.departures[index] < NEVER
        if leaves and track and track.section in run.under(run.first_m) and call.departure_s:
            return journey.timetabled(call.departure_s) + cancel_s <= situation.now
    return True


def _route_led_to_end(situation: Situation, journey: Journey) -> bool:
    """The route to a join is given back if the host is now to come later."""
    old = situation.last_parts[journey.key]
    return all(seconds(lock.since) <= situation.open_from for lock in old.locks)


def _given_up(
    situation: Situation, old: TrainPlan, journey: Journey, journeys: Journeys
) -> Iterator[str]:
    """A train that is planned afresh keeps its route, unless another has been found on that."""
    route = _route_set(situation, old, journey)
    kept = _locked([journey.plan], situation.open_from + 1, situation.now)
    if lost := [section for section in route if section not in kept]:
        crossed = {c for section in route for c in journey.network.crossings.get(section, ())}
        others = (other.plan for other in journeys.values() if other is not journey)
        claimed = _locked(others, max(situation.frozen_until, situation.now + 1), situation.now)
        claimed |= _reported_now(situation, journey)
        if claimed.isdisjoint({*route, *crossed}):
            yield f"gives up its route over {lost[0]}"


def _reported_now(situation: Situation, journey: Journey) -> set[str]:
    """Where other units are reported at the plan's time. A section of no length shows no lock."""
    assert situation.facts is not None
    own, known = situation.services.unit(journey.key), situation.facts.trains.values()
    reports = (r for told in known if (told.train, told.date) not in own for r in told.positions)
    return {report.section for report in reports if seconds(report.time) >= situation.now}


def _route_set(situation: Situation, old: TrainPlan, journey: Journey) -> list[str]:
    """The sections ahead that the last plan had locked by now, and by where the train now is."""
    new = journey.runs[0]
    head = new.index_at(new.first_m)
    try:
        runs = [TimedRun(journey.network, run, journey.kind_on(run), {}) for run in old.runs]
    except Impossible:
        return []
    passes = [
        (run, n) for run in runs for n, step in enumerate(run.steps) if step == new.steps[head]
    ]
    if len(passes) != 1:
        return []
    run, index = passes[0]
    there = comes = run.reaches(max(run.edges[index], run.first_m))
    head_m = run.edges[index] + new.first_m - new.edges[head]
    for point, departure in zip(run.points, run.departures, strict=True):
        stands = not (point.speed_mps or new.points[0].speed_mps)
        if stands and abs(point.distance_m - head_m) <= TOLERANCE_M:
            there = departure
    # On a ring, a lock that ends before the train was to come is for an earlier pass.
    kept_after = max(situation.open_from, comes) if comes < NEVER else situation.open_from
    locked = _locked([old], min(there, situation.now), kept_after)
    route = list(takewhile(locked.__contains__, (step.section for step in run.steps[index + 1 :])))
    for count in range(len(route)):
        if set(route[count:]) <= set(journey.network.overlap(run.steps[index + count])):
            return route[:count]  # The rest is only an overlap.
    return route


def _may_be_elsewhere(situation: Situation, key: Key) -> bool:
    """Whether it may be overdue, be moved by its own or another's report, or have been stopped."""
    facts, unit = situation.facts, situation.services.unit(key)
    assert facts is not None
    return (
        situation.allowances.expect_positions
        or situation.services.is_altered(key)
        or any(
            told.delays or told.cancelled or told.reinstated for told in map(situation.told, unit)
        )
        or any(pin.hold_until and (pin.train, pin.date) in unit for pin in facts.standing_pins())
        or any(told.positions for told in facts.trains.values())
    )


def _taken_too_soon(situation: Situation, journey: Journey, journeys: Journeys) -> Iterator[str]:
    """A unit that is planned afresh has, as the plan begins, no more track than it had.

    One that gives up a coupling now locks the platform that it had only a route to, or stood on.
    """
    unit, frozen = situation.services.unit(journey.key), situation.frozen_until
    own = [journeys[key] for key in unit if key in journeys]
    if journey is not own[0]:
        return
    signalling = journey.network.layout.signalling
    ahead = situation.open_from + max(signalling.release_s, signalling.clearing_s) + 1
    old = [situation.last_parts[key] for key in unit if key in situation.last_parts]
    new = [other.plan for other in own]
    uncoupled = {(broken.feeder, broken.date) for broken in situation.plan.broken_connections}
    shared = {section for other in own if other.key in uncoupled for section in other.shared}
    had = _locked(old, frozen, situation.now)
    had |= shared.intersection(name for part in old for run in part.runs for name in run.sections)
    for section in sorted(_locked(new, frozen, ahead) - had)[:1]:
        yield f"locks {section} before {clock(frozen)}, which is too soon to change"


def _locked(parts: Iterable[TrainPlan], taken_before: float, kept_after: float) -> set[str]:
    return {
        lock.section
        for part in parts
        for lock in part.locks
        if seconds(lock.since) < taken_before and seconds(lock.until) > kept_after
    }
