"""The locks that a run needs, and the routes that it may take."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from rescheduler.railway.plan import Lock
from rescheduler.verify.drive import LAST_ARRIVAL, START, Drive, Moment
from rescheduler.verify.motion import TOLERANCE_M
from rescheduler.verify.times import NEVER, TOLERANCE_S

# A section, and the two moments between which it must be locked, written out flat.
Need = tuple[str, int, float, int, float]


class Span(Struct, frozen=True, order=True, gc=False):
    since: float
    until: float


def covered(since: float, until: float, spans: Iterable[Span]) -> bool:
    for span in spans:
        if span.since <= since + TOLERANCE_S and until - TOLERANCE_S <= span.until:
            return True
    return False


def joined(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that touch or overlap as one."""
    whole: list[Span] = []
    for span in sorted(spans):
        if whole and span.since <= whole[-1].until:
            whole[-1] = Span(whole[-1].since, max(whole[-1].until, span.until))
        else:
            whole.append(span)
    return whole


def by_section(locks: Iterable[Lock]) -> dict[str, list[Span]]:
    spans: dict[str, list[Span]] = {}
    for lock in locks:
        span = Span(lock.since.timestamp(), lock.until.timestamp() if lock.until else NEVER)
        earlier = spans.get(lock.section)
        spans[lock.section] = joined([*earlier, span]) if earlier else [span]
    return spans


def _ahead(drive: Drive, index: int) -> bool:
    """Whether the head has still to enter a section when the run starts."""
    return index > 0 and drive.line.edges[index] >= drive.first_m - TOLERANCE_M


def route_faults(drive: Drive) -> Iterator[str]:
    """Where a train was found to be is never a fault."""
    line, network = drive.line, drive.line.network
    for block in line.unlisted:
        if _ahead(drive, block.start):
            signal, end = network.signals[line.steps[block.start - 1]], line.steps[block[-1]]
            yield f"passes signal {signal.id} for {end.section}, and no such route is listed"
    for index in line.wrong_way:
        if _ahead(drive, index) or drive.first_m == 0:
            yield f"runs against one-way {line.steps[index].section}"


def needs(drive: Drive) -> Iterator[Need]:
    """When each section must be locked. Setting a route may begin before the run does."""
    line, edges = drive.line, drive.line.edges
    tail_m = drive.first_m + TOLERANCE_M - drive.kind.length_m
    last_m = drive.last_m - TOLERANCE_M
    for block in line.blocks:
        for index, (taken, taken_s) in zip(block, _set_times(drive, block), strict=True):
            if edges[index + 1] <= tail_m:
                continue
            clear_m, margin_s = line.releases[index]
            if edges[index] >= last_m and _ahead(drive, index):
                yield line.steps[index].section, taken, taken_s, LAST_ARRIVAL, 0.0
            else:
                freed, freed_s = drive.reaches(clear_m)
                yield line.steps[index].section, taken, taken_s, freed, freed_s + margin_s


def _set_times(drive: Drive, block: range) -> list[Moment]:
    """From when each section of a block is needed."""
    signalling = drive.line.network.layout.signalling
    lead_s = signalling.route_setting_s + signalling.sighting_s

    def set_for(index: int) -> Moment:
        point, after_s = drive.commits(drive.line.edges[index])
        return point, after_s - lead_s

    if _ahead(drive, block.start):
        return [set_for(block.start)] * len(block)
    if drive.first_m == 0:
        return [(START, -lead_s)] * len(block)
    # A train that turns, appears or is found within a block takes the rest as it goes.
    return [set_for(index) if _ahead(drive, index) else (START, 0.0) for index in block]
