"""A journey as a feed of times tells it, and what that means for the calls of one of our runs."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from zoneinfo import ZoneInfo

from rescheduler.formats.feeds.runs import Run, clock_span, runs_near
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import CallDelay
from rescheduler.railway.timetable import DAY_S, HOUR_S, Train

# With only a date to go by, a run on the day before or after is meant if it is this near.
NEAR_S = 6 * HOUR_S
MOST_STOPS = 1000


class Timing(NamedTuple):
    """An arrival or a departure. Times are Unix seconds, and `expected` may be an actual one."""

    scheduled: float | None = None
    expected: float | None = None
    delay_s: float | None = None

    @property
    def is_stated(self) -> bool:
        return self.expected is not None or self.delay_s is not None

    @property
    def planned(self) -> float | None:
        """The scheduled time, or the best guess at it."""
        if self.scheduled is None and self.expected is not None:
            return self.expected - (self.delay_s or 0)
        return self.scheduled

    def lateness(self, booked: float | None = None) -> float | None:
        """Against our own time if there is one, and else against the feed's."""
        expected = self.expected
        if expected is None and self.scheduled is not None and self.delay_s is not None:
            expected = self.scheduled + self.delay_s
        due = self.scheduled if booked is None else booked
        return self.delay_s if expected is None or due is None else expected - due


@dataclass(slots=True)
class Stop:
    """`place` is None if it is not ours. `platform` is our track, or why it cannot be told.

    A train passes a stop that is not `served`, and never gets to one that is not `reached`.
    At one with `no_data`, what was known of its lateness ends.
    """

    name: str
    place: str | None
    arrival: Timing = field(default_factory=Timing)
    departure: Timing = field(default_factory=Timing)
    served: bool = True
    reached: bool = True
    no_data: bool = False
    platform: str | EventError | None = None

    @property
    def timing(self) -> Timing:
        """The departure, unless only the arrival has anything to say."""
        return self.arrival if self.departure == Timing() else self.departure


class Journey(NamedTuple):
    """Its stops are in order. `date` and `start` are by the feed, and of its very first stop.

    `delay_s` holds until the first stop that has a figure of its own. If the feed `states_all`
    its stops' times, a lateness that is carried forward is no more than the next one stated.
    """

    stops: Sequence[Stop]
    date: dt.date | None = None
    start: float | None = None
    delay_s: float | None = None
    cancelled: bool = False
    states_all: bool = False

    @property
    def last_delay_s(self) -> float | None:
        figures = (stop.timing.lateness() for stop in reversed(self.stops))
        return next((late_s for late_s in figures if late_s is not None), self.delay_s)


class Forecast(NamedTuple):
    """`delay_s` is where the train is next due, or None. `place` is its start, if that is next."""

    delay_s: float | None
    place: str | None
    calls: tuple[CallDelay, ...]


def cut_ends(stops: Sequence[Stop]) -> None:
    """In a whole journey, the train runs only from the first stop that it serves to the last."""
    for inwards in (stops, reversed(stops)):
        for stop in inwards:
            if stop.served:
                break
            stop.reached = False


def find_run(journey: Journey, trains: Sequence[Train], time: float, zone: ZoneInfo) -> Run:
    """By the scheduled time, since a feed dates a journey by its start, which may be far away."""
    places = {call.place for train in trains for call in train.calls}
    timed = [stop for stop in journey.stops if stop.timing.planned is not None]
    times = [stop.timing.planned or 0 for stop in [s for s in timed if s.place in places] or timed]
    if times:
        return runs_near(trains, (times[0] + times[-1]) / 2, zone)[0]
    if journey.start is not None:
        earliest = journey.start - HOUR_S
        later = (run for run in runs_near(trains, earliest, zone) if run.span[1] >= earliest)
        return min(later, key=lambda run: run.span)
    late_s = journey.last_delay_s
    time -= max(-DAY_S, min(late_s or 0, DAY_S))
    runs = runs_near(trains, time, zone)
    near = next((run for run in runs if run.is_timetabled), runs[0])
    if journey.date is None:
        return near
    # A cancellation may well be for tomorrow, but a delay is not.
    overnight = clock_span(near.train)[1] >= DAY_S and late_s is not None
    days = (near.date - journey.date).days
    if near.distance_s(time) <= NEAR_S and (days == 1 or (days == -1 and overnight)):
        return near
    that_day = [run._replace(date=journey.date) for run in (near, *runs)]
    return next((run for run in that_day if run.is_timetabled), that_day[0])


class Reading:
    """A journey's stops laid along a run's calls, as at `time`."""

    def __init__(self, journey: Journey, run: Run, time: float) -> None:
        if len(journey.stops) > MOST_STOPS:
            raise EventError(f"it has {len(journey.stops)} stops, and the limit is {MOST_STOPS}")
        self.journey, self.run, self.time = journey, run, time
        self._calls = run.train.calls
        self._booked = {(index, leaving): booked for index, leaving, booked in run.times()}
        self._matches = self._match()
        self.stops = {index: journey.stops[number] for index, number in self._matches.items()}
        self._before = [self._stops_before(index) for index in range(len(self._calls))]

    def extent(self) -> tuple[int, int] | None:
        """The first and last call that the train makes, or None if it does not run here."""
        made = [index for index in range(len(self._calls)) if self._reached(index)]
        # A train cannot run through the platform at which it starts or ends.
        for end in (0, -1):
            stands = self._calls[end].stop
            while stands and made and made[end] in self.stops and not self.stops[made[end]].served:
                del made[end]
        return None if self.journey.cancelled or len(made) < 2 else (made[0], made[-1])

    def skipped(self, first: int, last: int) -> frozenset[str]:
        """The places between two calls at which it does not stop after all."""
        inner = [i for i in range(first + 1, last) if self._calls[i].stop]
        kept = {self._calls[i].place for i in inner if self._serves(i) and self.is_ahead(i)}
        return frozenset(self._calls[i].place for i in inner if not self._serves(i)) - kept

    def is_ahead(self, index: int) -> bool:
        stop = self.stops.get(index)
        if stop and stop.timing.expected is not None:
            return stop.timing.expected >= self.time
        return (self._due(index) or self.time) + (self.journey.last_delay_s or 0) >= self.time

    def forecast(self, first: int, last: int) -> Forecast:
        """A lateness that is only carried forward is given for the next call alone.

        From there on the train is free to make up time.
        """
        figures: dict[int, float] = {}
        next_s, place, next_index = None, None, None
        known = list(self._lateness())
        for index, leaving, late_s, stated in known:
            if self.journey.states_all and not stated:
                onward = [(n, s) for n, _, s, is_stated in known if is_stated and n > index]
                late_s = min([late_s, *(s for n, s in onward if n == onward[0][0])])
            booked = self._booked.get((index, leaving))
            if booked is None or not first < index + leaving <= last:
                continue
            if next_s is None and booked + late_s >= self.time:
                next_s, next_index = late_s, index
                place = self._calls[index].place if index == first else None
            if stated or index == next_index:
                figures[index] = late_s
        calls = (CallDelay(call.place, figures.get(n)) for n, call in enumerate(self._calls))
        if next_s is None and figures:
            next_s = figures[max(figures)]
        return Forecast(next_s, place, tuple(calls))

    def _lateness(self) -> Iterator[tuple[int, bool, float, bool]]:
        """Each call's arrival and departure with a known lateness, and if the feed states it."""
        late_s, done = self.journey.delay_s, 0
        for index in range(len(self._calls)):
            for stop in self.journey.stops[done : self._before[index]]:
                late_s = _carried(late_s, stop)
            own = self.stops.get(index)
            done = max(done, self._before[index] + bool(own))
            stated = False
            for leaving in (False, True):
                if own and own.no_data:
                    late_s = None
                elif own and (figure := self._stated(own, index, leaving)) is not None:
                    late_s, stated = figure, True
                if late_s is not None:
                    yield index, leaving, late_s, stated

    def _stated(self, stop: Stop, index: int, leaving: bool) -> float | None:
        """Where we have one time for a call, the feed's other one stands in for it."""
        own, other = (stop.departure, stop.arrival) if leaving else (stop.arrival, stop.departure)
        booked = self._booked.get((index, leaving))
        if booked and not own.is_stated and (index, not leaving) not in self._booked:
            own = other
        return own.lateness(booked) if stop.served else None

    def _match(self) -> dict[int, int]:
        """The stop of each call: as many pairs as keep their order, and the nearest in time."""
        none: tuple[int, float, tuple[tuple[int, int], ...]] = (0, 0, ())
        best = [none] * (len(self._calls) + 1)  # for the stops so far, and the first n calls
        places, late_s = {call.place for call in self._calls}, self.journey.last_delay_s or 0
        for number, stop in enumerate(self.journey.stops):
            if stop.place not in places:
                continue
            before, best = best, [none]
            for index, call in enumerate(self._calls):
                choices = [before[index + 1], best[index]]
                if call.place == stop.place:
                    missing, off_s, pairs = before[index]
                    off_s += self._offset_s(stop, index, late_s)
                    choices.append((missing - 1, off_s, (*pairs, (index, number))))
                best.append(min(choices))
        return dict(best[-1][2])

    def _offset_s(self, stop: Stop, index: int, late_s: float) -> float:
        """A stop with no time is the next call at its place, or else the last that was made."""
        due = self._due(index)
        if due is None:
            return DAY_S
        if stop.timing.scheduled is not None or (stop.timing.expected and stop.timing.delay_s):
            return abs((stop.timing.planned or 0) - due)
        if stop.timing.expected is not None:  # trains are seldom early
            return max(stop.timing.expected - due, 4 * (due - stop.timing.expected))
        ahead_s = due + (late_s if stop.timing.delay_s is None else stop.timing.delay_s) - self.time
        return ahead_s if ahead_s >= 0 else DAY_S - ahead_s

    def _due(self, index: int) -> int | None:
        return self._booked.get((index, True)) or self._booked.get((index, False))

    def _stops_before(self, index: int) -> int:
        """How many of the feed's stops come before a call, which may be none of them."""
        if later := [number for call, number in self._matches.items() if call >= index]:
            return later[0]
        if self._matches:
            return max(self._matches.values()) + 1
        start = self.run.span[0]
        scheduled = (stop.timing.scheduled for stop in self.journey.stops)
        beyond = (n for n, time in enumerate(scheduled) if time is not None and time > start)
        return next(beyond, len(self.journey.stops))

    def _reached(self, index: int) -> bool:
        if index in self.stops:
            return self.stops[index].reached
        before = self._before[index]
        return all(stop.reached for stop in self.journey.stops[max(before - 1, 0) : before + 1])

    def _serves(self, index: int) -> bool:
        return index not in self.stops or self.stops[index].served


def _carried(late_s: float | None, stop: Stop) -> float | None:
    """The lateness beyond a stop that is not ours."""
    if stop.no_data:
        return None
    figures = (stop.departure.lateness(), stop.arrival.lateness()) if stop.served else ()
    return next((figure for figure in figures if figure is not None), late_s)
