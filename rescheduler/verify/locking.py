"""The locks that a run needs, and the routes that it may take."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from rescheduler.railway.layout import Route
from rescheduler.railway.plan import Lock
from rescheduler.verify.course import Course
from rescheduler.verify.motion import TOLERANCE_M
from rescheduler.verify.times import TOLERANCE_S, seconds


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
        spans.setdefault(lock.section, []).append(Span(seconds(lock.since), seconds(lock.until)))
    return {section: joined(own) if own[1:] else own for section, own in spans.items()}


def blocks(course: Course) -> Iterator[range]:
    """The run's sections from one signal to the next."""
    signals = course.network.signals
    cuts = [index for index, step in enumerate(course.steps[:-1], start=1) if step in signals]
    return (range(*pair) for pair in pairwise([0, *cuts, len(course.steps)]))


def _ahead(course: Course, index: int) -> bool:
    """Whether the head has still to enter a section when the run starts."""
    return index > 0 and course.edges[index] >= course.first_m - TOLERANCE_M


def route_faults(course: Course, routes: dict[str, list[Route]]) -> Iterator[str]:
    """`routes` has the listed ones by signal. Where a train was found to be is never a fault."""
    network = course.network
    for block in blocks(course):
        if _ahead(course, block.start):
            signal = network.signals[course.steps[block.start - 1]].id
            taken = tuple(course.steps[index].section for index in block)
            if signal in routes and all(r.sections[: len(taken)] != taken for r in routes[signal]):
                yield f"passes signal {signal} for {taken[-1]}, and no such route is listed"
    for index, step in enumerate(course.steps):
        if not network.allowed(step) and (_ahead(course, index) or course.first_m == 0):
            yield f"runs against one-way {step.section}"


def needs(course: Course) -> Iterator[tuple[str, Span]]:
    """When each section must be locked. Setting a route may begin before the run does."""
    network, signalling = course.network, course.network.layout.signalling
    for block in blocks(course):
        together = [i for i in block if network.locking(course.steps[i].section) == "block"]
        for index, since in zip(block, _set_times(course, block), strict=True):
            last = together[-1] if index in together else index
            margin_s = signalling.clearing_s if index in together else signalling.release_s
            cleared = course.reaches(course.edges[last + 1] + course.kind.length_m)
            until = cleared + margin_s if course.leaves else min(cleared + margin_s, course.end)
            if course.edges[index] >= course.last_m - TOLERANCE_M and _ahead(course, index):
                until = seconds(course.points[-1].arrival)
            behind = course.edges[index + 1] + course.kind.length_m <= course.first_m + TOLERANCE_M
            if max(since, course.start) < until and not behind:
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
