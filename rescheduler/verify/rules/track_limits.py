"""No train takes closed track, and a plan lists the closures and restrictions that there are."""

from collections.abc import Iterator

from rescheduler.verify.driving.motion import TOLERANCE_M
from rescheduler.verify.journey import Journey, Journeys
from rescheduler.verify.situation import Situation, TrackLimit
from rescheduler.verify.times import NEVER, clock
from rescheduler.verify.violation import Violation


def limit_violations(situation: Situation, journeys: Journeys) -> Iterator[Violation]:
    stated, recorded = situation.stated, situation.recorded
    for limits, faults in (stated, _taken_since), (recorded, _chosen_during), (recorded, _routed):
        for limit in limits:
            for journey in journeys.values() if limit.max_speed_mps is None else ():
                if limit.section in journey.locks:
                    for time in faults(situation, journeys, journey, limit):
                        text = f"locks {limit.section} at {clock(time)}, when it is closed"
                        yield journey.violation(text)
    if situation.facts:
        yield from map(Violation, _listing_faults(situation))


def _listing_faults(situation: Situation) -> Iterator[str]:
    """A restriction need not be listed if a lower one covers it, or if it is as good as over."""
    stated = {limit.terms for limit in situation.stated}
    recorded = {limit.terms for limit in situation.recorded}
    for limit in situation.recorded:
        if limit.terms not in stated and limit.until > max(limit.since, situation.open_from):
            since = max(limit.since, situation.open_from)
            if not any(own.covers(limit._replace(since=since)) for own in situation.stated):
                yield f"the plan does not list {_name(limit)}"
    for limit in situation.stated:
        if limit.terms not in recorded:
            yield f"the plan lists {_name(limit)}, which no event tells of"


def _taken_since(
    situation: Situation, _: Journeys, journey: Journey, limit: TrackLimit
) -> list[float]:
    """A closure that a plan lists binds from when the plan says."""
    since = max(limit.since, situation.now)
    return [time for time in journey.taken(limit.section) if since <= time < limit.until]


def _chosen_during(
    situation: Situation, journeys: Journeys, journey: Journey, limit: TrackLimit
) -> list[float]:
    """A lock that the plan was free to choose must also end before a closure begins."""
    return [
        max(span.since, limit.since)
        for span in journey.locks[limit.section]
        if span.since < limit.until and limit.since < span.until
        if _first_taken(situation, journeys, journey, limit.section, span.since)
        >= situation.open_from
    ]


def _routed(situation: Situation, _: Journeys, journey: Journey, limit: TrackLimit) -> list[float]:
    """A train that has closed track only as its overlap may not be given a route over it."""
    times = []
    for run in journey.runs if limit.since <= situation.now else ():
        for block in run.line.blocks[1:]:
            route = [run.steps[index].section for index in block]
            overlap = journey.network.overlap(run.steps[block.start - 1])
            ahead = run.edges[block.start] >= run.first_m - TOLERANCE_M
            if ahead and limit.section in route and limit.section in overlap:
                enters = run.passes(run.edges[block.start])
                spans = (span for section in route for span in journey.locks.get(section, ()))
                times.append(max((x.since for x in spans if x.since <= enters), default=-NEVER))
    return [time for time in times if situation.open_from <= time < limit.until]


def _first_taken(
    situation: Situation, journeys: Journeys, journey: Journey, section: str, since: float
) -> float:
    """When the unit took a lock, which it may have had as an earlier service."""
    unit = situation.services.unit(journey.key)
    index = unit.index(journey.key)
    if not index or since in journey.taken(section):
        return since
    source = journeys.get(unit[index - 1])
    for span in source.locks.get(section, ()) if source else ():
        if source and span.until == since:
            return _first_taken(situation, journeys, source, section, span.since)
    return -NEVER


def _name(limit: TrackLimit) -> str:
    speed = limit.max_speed_mps
    kind = "closure" if speed is None else f"restriction to {speed:g} m/s"
    return f"the {kind} of {limit.section} until {clock(limit.until)}"
