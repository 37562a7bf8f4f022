"""The locks that a run needs, and the routes that it may take."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from rescheduler.railway.plan import Lock
from rescheduler.verify.driving.motion import TOLERANCE_M
from rescheduler.verify.driving.speed_profile import LAST_ARRIVAL, START, Moment, SpeedProfile
from rescheduler.verify.times import NEVER, TOLERANCE_S

# A section, and the two moments between which it must be locked, written out flat.
Need = tuple[str, int, float, int, float]


class BlockingTime(Struct, frozen=True, order=True, gc=False):
    since: float
    until: float


def covered(since: float, until: float, spans: Iterable[BlockingTime]) -> bool:
    for span in spans:
        if span.since <= since + TOLERANCE_S and until - TOLERANCE_S <= span.until:
            return True
    return False


def joined(spans: Iterable[BlockingTime]) -> list[BlockingTime]:
    """In order, with those that meet or intersect as one."""
    whole: list[BlockingTime] = []
    for span in sorted(spans):
        if whole and span.since <= whole[-1].until:
            whole[-1] = BlockingTime(whole[-1].since, max(whole[-1].until, span.until))
        else:
            whole.append(span)
    return whole


def by_section(locks: Iterable[Lock]) -> dict[str, list[BlockingTime]]:
    spans: dict[str, list[BlockingTime]] = {}
    for lock in locks:
        span = BlockingTime(lock.since.timestamp(), lock.until.timestamp() if lock.until else NEVER)
        earlier = spans.get(lock.section)
        spans[lock.section] = joined([*earlier, span]) if earlier else [span]
    return spans


def _ahead(profile: SpeedProfile, index: int) -> bool:
    """Whether the head has still to enter a section when the run starts."""
    return index > 0 and profile.line.edges[index] >= profile.first_m - TOLERANCE_M


def route_faults(profile: SpeedProfile) -> Iterator[str]:
    """Where a train was found to be is never a fault."""
    line, network = profile.line, profile.line.network
    for block in line.unlisted:
        if _ahead(profile, block.start):
            signal, end = network.signals[line.steps[block.start - 1]], line.steps[block[-1]]
            yield f"passes signal {signal.id} for {end.section}, and no such route is listed"
    for index in line.wrong_way:
        if _ahead(profile, index) or profile.first_m == 0:
            yield f"runs against one-way {line.steps[index].section}"


def barred_ahead(profile: SpeedProfile) -> list[str]:
    """The sections that the run goes on to, and that its type may not use."""
    ahead = (n for n in profile.line.barred if _ahead(profile, n) or profile.first_m == 0)
    return [profile.line.steps[index].section for index in ahead]


def overlap_needs(profile: SpeedProfile) -> Iterator[tuple[range, Moment, Moment]]:
    """Each route that is set in the run and has an overlap, when, and when the next is needed."""
    line = profile.line
    for block in line.blocks:
        is_set = _ahead(profile, block.start) or profile.first_m == 0
        if is_set and line.network.overlap(line.steps[block[-1]]):
            yield block, _set_times(profile, block)[0], profile.commits(line.edges[block.stop])


def needs(profile: SpeedProfile) -> Iterator[Need]:
    """When each section must be locked. Setting a route may begin before the run does."""
    line, edges = profile.line, profile.line.edges
    tail_m = profile.first_m + TOLERANCE_M - profile.kind.length_m
    last_m = profile.last_m - TOLERANCE_M
    for block in line.blocks:
        for index, (taken, taken_s) in zip(block, _set_times(profile, block), strict=True):
            if edges[index + 1] <= tail_m:
                continue
            clear_m, margin_s = line.releases[index]
            if edges[index] >= last_m and _ahead(profile, index):
                yield line.steps[index].section, taken, taken_s, LAST_ARRIVAL, 0.0
            else:
                freed, freed_s = profile.reaches(clear_m)
                yield line.steps[index].section, taken, taken_s, freed, freed_s + margin_s


def _set_times(profile: SpeedProfile, block: range) -> list[Moment]:
    """From when each section of a block is needed."""
    signalling = profile.line.network.layout.signalling
    lead_s = signalling.route_setting_s + signalling.sighting_s

    def set_for(index: int) -> Moment:
        point, after_s = profile.commits(profile.line.edges[index])
        return point, after_s - lead_s

    if _ahead(profile, block.start):
        return [set_for(block.start)] * len(block)
    if profile.first_m == 0:
        return [(START, -lead_s)] * len(block)
    # A train that turns, appears or is found within a block takes the rest as it goes.
    return [set_for(index) if _ahead(profile, index) else (START, 0.0) for index in block]
