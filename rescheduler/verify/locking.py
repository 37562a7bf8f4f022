"""The locks that a run needs, and the routes that it may take."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rescheduler.railway.layout import Route
from rescheduler.railway.plan import Lock
from rescheduler.verify.course import Course
from rescheduler.verify.motion import TOLERANCE_M
from rescheduler.verify.times import NEVER, TOLERANCE_S, seconds


class Span(NamedTuple):
    since: float
    until: float

    def within(self, spans: Iterable["Span"]) -> bool:
        since, until = self.since + TOLERANCE_S, self.until - TOLERANCE_S
        return any(span.since <= since and until <= span.until for span in spans)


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
        span = Span(seconds(lock.since), seconds(lock.until))
        earlier = spans.get(lock.section)
        spans[lock.section] = joined([*earlier, span]) if earlier else [span]
    return spans


def _ahead(course: Course, index: int) -> bool:
    """Whether the head has still to enter a section when the run starts."""
    return index > 0 and course.edges[index] >= course.first_m - TOLERANCE_M


def route_faults(course: Course, routes: dict[str, list[Route]]) -> Iterator[str]:
    """`routes` has the listed ones by signal. Where a train was found to be is never a fault."""
    network = course.network
    for block in course.line.blocks:
        if _ahead(course, block.start):
            signal = network.signals[course.steps[block.start - 1]].id
            if signal not in routes:
                continue
            taken = tuple(step.section for step in course.steps[block.start : block.stop])
            if all(route.sections[: len(taken)] != taken for route in routes[signal]):
                yield f"passes signal {signal} for {taken[-1]}, and no such route is listed"
    for index in course.line.wrong_way:
        if _ahead(course, index) or course.first_m == 0:
            yield f"runs against one-way {course.steps[index].section}"


def needs(course: Course) -> Iterator[tuple[str, Span]]:
    """When each section must be locked. Setting a route may begin before the run does."""
    edges, stands = course.edges, seconds(course.points[-1].arrival)
    ends = NEVER if course.leaves else course.end
    tail_m = course.first_m + TOLERANCE_M - course.kind.length_m
    last_m = course.last_m - TOLERANCE_M
    for block in course.line.blocks:
        for index, since in zip(block, _set_times(course, block), strict=True):
            clear_m, margin_s = course.line.releases[index]
            unreached = edges[index] >= last_m and _ahead(course, index)
            until = stands if unreached else min(course.reaches(clear_m) + margin_s, ends)
            if since < until and course.start < until and edges[index + 1] > tail_m:
                yield course.steps[index].section, Span(since, until)


def _set_times(course: Course, block: range) -> list[float]:
    """From when each section of a block is needed."""
    signalling = course.network.layout.signalling
    lead_s = signalling.route_setting_s + signalling.sighting_s
    if _ahead(course, block.start):
        return [course.commits(course.edges[block.start]) - lead_s] * len(block)
    if course.first_m == 0:
        return [course.start - lead_s] * len(block)
    # A train that turns, appears or is found within a block takes the rest as it goes.
    return [
        course.commits(course.edges[index]) - lead_s if _ahead(course, index) else course.start
        for index in block
    ]


def occupations(course: Course, section: str) -> Iterator[Span]:
    """When some part of the train is on a section."""
    for index, step in enumerate(course.steps):
        if step.section == section:
            cleared = course.reaches(course.edges[index + 1] + course.kind.length_m)
            span = Span(
                course.reaches(course.edges[index] + 2 * TOLERANCE_M), min(cleared, course.end)
            )
            if span.since < span.until:
                yield span
