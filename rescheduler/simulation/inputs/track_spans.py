"""When each section is really closed or restricted, given all events about it."""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from rescheduler.dispatch.state.times import seconds
from rescheduler.railway.events import SectionClosed, SectionReopened, SpeedRestriction

TrackEvent = SectionClosed | SectionReopened | SpeedRestriction


class TrackSpan(NamedTuple):
    """A restriction or, with no limit, a closure. It binds the locks that are taken within it."""

    section: str
    since: int
    until: float
    limit_mps: float | None
    train_type: str | None = None


def track_spans(events: Iterable[TrackEvent]) -> list[TrackSpan]:
    """The spans in the order in which they begin, from events in the order of their times.

    An event ends the span with the same `from`. A lifting with no `from` ends all that have begun.
    """
    spans: list[TrackSpan] = []
    starts: dict[tuple[str, bool, str | None], dict[int | None, int]] = {}  # to indices in `spans`
    for event in events:
        time, start = seconds(event.time), seconds(event.start) if event.start else None
        restricts = isinstance(event, SpeedRestriction)
        limit_mps = event.max_speed_mps if isinstance(event, SpeedRestriction) else None
        lifts = isinstance(event, SectionReopened) or (restricts and limit_mps is None)
        trains = event.train_type if isinstance(event, SpeedRestriction) else None
        known = starts.setdefault((event.section, restricts, trains), {})
        for other, index in known.items():
            if other == start or (lifts and start is None and spans[index].since <= time):
                spans[index] = spans[index]._replace(until=min(spans[index].until, time))
        if not lifts and not isinstance(event, SectionReopened):
            until = seconds(event.until) if event.until else inf
            known[start] = len(spans)
            spans.append(
                TrackSpan(event.section, max(time, start or time), until, limit_mps, trains)
            )
    return sorted((span for span in spans if span.until > span.since), key=lambda s: s.since)
