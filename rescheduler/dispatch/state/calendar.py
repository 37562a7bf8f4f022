"""Which workings run on which day, and which run of a train an event means."""

import datetime as dt
from collections.abc import Iterator, Mapping
from functools import lru_cache

from rescheduler.dispatch.state.workings import Service, Working, working
from rescheduler.paths import Tracks
from rescheduler.railway.alterations import AlteredDay, altered_day
from rescheduler.railway.errors import EventError, unknown
from rescheduler.railway.events import StockChanged, TrainShortened
from rescheduler.railway.facts import AddedTrain, Facts, run_key
from rescheduler.railway.scenario import Scenario, TrainIndex
from rescheduler.railway.timetable import DAY_S, Train, instant

Added = Mapping[str, AddedTrain]
# An event that has no date may mean a run this many days from its own.
NEAREST_DAYS = 4
_KEPT_DAYS = 6


class Calendar:
    """The timetable, day after day. What events have added to it or altered is passed in."""

    def __init__(self, scenario: Scenario, tracks: Tracks) -> None:
        self.tracks = tracks
        self.zone = scenario.zone
        self.trains = TrainIndex(scenario.trains)
        self._all = scenario.trains
        self._sources: dict[str, list[Train]] = {}
        self._guests: dict[str, list[Train]] = {}
        for train in scenario.trains:
            if train.becomes:
                self._sources.setdefault(train.becomes, []).append(train)
            for other in _partners(train):
                self._guests.setdefault(other, []).append(train)
        self._clock_spans = {id(train): clock_span(train) for train in scenario.trains}
        self._longest_days = max((s[1] for s in self._clock_spans.values()), default=0) // DAY_S
        self._working = lru_cache(2 * len(self.trains) + 64)(self._new_working)
        self._starts = lru_cache(_KEPT_DAYS)(self._day_starts)
        self._altered = lru_cache(_KEPT_DAYS)(self._altered_day)

    def date_of(self, time: int) -> dt.date:
        return dt.datetime.fromtimestamp(time, self.zone).date()

    def find(self, name: str, date: dt.date, facts: Facts | None = None) -> Working | None:
        """The working that includes a train, if it runs on the date."""
        if facts and (altered := self.altered(date, facts)) and name in altered[1]:
            return altered[1][name]
        if facts and (extra := facts.added.get(run_key(name, date))):
            return self.extra(extra)
        if (train := self.trains.on(name, date)) is None:
            return None
        while source := self._source(train, date):
            train = source
        return self._working(train.id, date)

    def altered(self, date: dt.date, facts: Facts) -> tuple[AlteredDay, dict[str, Working]] | None:
        """The day as events have altered it, if any has, and the new workings by their trains."""
        if not (facts.shortened or facts.stock):
            return None
        shortenings = tuple(event for event in facts.shortened.values() if event.date == date)
        stock = tuple(event for event in facts.stock.values() if event.date == date)
        if not (shortenings or stock):
            return None
        named = {e.train for e in (*shortenings, *stock)} | {e.formed_by or "" for e in stock}
        extras = (facts.added.get(run_key(name, date)) for name in sorted(named))
        return self._altered(date, shortenings, stock, tuple(e.train for e in extras if e))

    def altered_workings(self, facts: Facts) -> list[Working]:
        dates = sorted(
            {e.date for e in (*facts.shortened.values(), *facts.stock.values()) if e.date}
        )
        days = (self.altered(date, facts) for date in dates)
        return list(dict.fromkeys(working for day in days if day for working in day[1].values()))

    def extra(self, extra: AddedTrain) -> Working:
        return working([extra.train], extra.date, self.tracks, self.zone)

    def day(self, date: dt.date) -> list[Working]:
        """The timetable's workings of one service date, in the order of their starts."""
        return [self._working(name, date) for _, name in self._starts(date)]

    def starting(self, after: int, until: int, facts: Facts) -> list[Working]:
        """The workings that start after one time, and no later than another."""
        first = self.date_of(after) - dt.timedelta(self._longest_days)
        dates = (first + dt.timedelta(n) for n in range((self.date_of(until) - first).days + 2))
        found = [
            self._working(name, date)
            for date in dates
            for start, name in self._starts(date)
            if after < start <= until
        ]
        extras = (self.extra(extra) for _, extra in sorted(facts.added.items()))
        altered = self.altered_workings(facts)
        replaced = {service.key for working in altered for service in working.services}
        booked = [w for w in (*found, *extras) if w.key not in replaced]
        return [w for w in (*booked, *altered) if after < w.start <= until]

    def partners(self, unit: Working, facts: Facts) -> Iterator[Working]:
        """The workings that this one connects, joins or splits with."""
        for service in unit.services:
            guests = (train.id for train in self._guests.get(service.id, ()))
            for name in (*_partners(service.train), *guests):
                if partner := self.find(name, service.date, facts):
                    yield partner

    def hosts_at(self, name: str, place: str) -> bool:
        """Whether another train joins this one at a place, or splits from it."""
        return any(
            (guest.joins, guest.calls[-1].place) == (name, place)
            or (guest.splits_from, guest.calls[0].place) == (name, place)
            for guest in self._guests.get(name, ())
        )

    def run_date(self, name: str, date: dt.date | None, time: int, added: Added) -> dt.date:
        """The service date that an event means. Raises EventError if there is no such run."""
        trains = self.trains.get(name, [])
        if date and (run_key(name, date) in added or self.trains.on(name, date)):
            return date
        runs = [(clock_span(e.train), e.date) for e in added.values() if e.train.id == name]
        if not trains and not runs:
            names = [*self.trains, *(extra.train.id for extra in added.values())]
            raise EventError(unknown("train", name, names))
        if date:
            raise EventError(f"{name} does not run on {date}")
        for train in trains:
            span = self._clock_spans[id(train)]
            middle = self.date_of(time - sum(span) // 2 + DAY_S // 2)
            if len(trains) == 1 and not runs and train.runs_on(middle):
                return middle
            dates = (middle + dt.timedelta(n) for n in range(-NEAREST_DAYS, NEAREST_DAYS + 1))
            runs += [(span, date) for date in dates if train.runs_on(date)]
        if not runs:
            raise EventError(f"{name} does not run within {NEAREST_DAYS} days of the event")
        return min(runs, key=lambda run: abs(instant(run[1], sum(run[0]) // 2, self.zone) - time))[
            1
        ]

    def runs_of_number(self, number: str, date: dt.date | None, time: int) -> list[Service]:
        """The runs of a number that runs twice in a day, the nearest to a time first."""
        if number in self.trains:
            return []
        today = self.date_of(time)
        dates = [date] if date else [today + dt.timedelta(n) for n in range(-2, 2)]
        trains = self.trains.numbered(number)
        runs = [Service(t, day, 0, 0) for t in trains for day in dates if t.runs_on(day)]

        def distance_s(run: Service) -> int:
            start, end = (instant(run.date, s, self.zone) for s in clock_span(run.train))
            return max(start - time, time - end)

        return sorted(runs, key=distance_s)

    def _source(self, train: Train, date: dt.date) -> Train | None:
        return next((t for t in self._sources.get(train.id, ()) if t.runs_on(date)), None)

    def _chain(self, name: str | None, date: dt.date) -> list[Train]:
        chain: list[Train] = []
        while (onward := self.trains.on(name, date)) and onward not in chain:
            chain.append(onward)
            name = onward.becomes
        return chain

    def _new_working(self, name: str, date: dt.date) -> Working:
        return working(self._chain(name, date), date, self.tracks, self.zone)

    def _altered_day(
        self,
        date: dt.date,
        shortenings: tuple[TrainShortened, ...],
        stock: tuple[StockChanged, ...],
        extras: tuple[Train, ...],
    ) -> tuple[AlteredDay, dict[str, Working]]:
        running = (t for t in (*self._all, *extras) if t.runs_on(date))
        day = altered_day({train.id: train for train in running}, shortenings, stock)
        formed = {train.becomes for train in day.trains.values()}
        workings: dict[str, Working] = {}
        for head in (train for train in day.trains.values() if train.id not in formed):
            chain = [head]
            while onward := day.trains.get(chain[-1].becomes or ""):
                chain.append(onward)
            if any(train.id in day.affected for train in chain):
                own = working(chain, date, self.tracks, self.zone, day.unformed.get(head.id, ""))
                workings |= {train.id: own for train in chain}
        return day, workings

    def _day_starts(self, date: dt.date) -> list[tuple[int, str]]:
        starts = []
        for train in self._all:
            if train.runs_on(date) and not self._source(train, date):
                first = train.calls[0]
                clock_s = first.departure_s or 0
                start = instant(date, clock_s, self.zone)
                if not self.tracks.network.places[first.place].boundary:
                    start = self._working(train.id, date).start
                starts.append((start, train.id))
        return sorted(starts)


def clock_span(train: Train) -> tuple[int, int]:
    """A train's first and last time."""
    times = [t for call in train.calls for t in (call.arrival_s, call.departure_s) if t is not None]
    return min(times), max(times)


def _partners(train: Train) -> list[str]:
    feeders = [connection.train for call in train.calls for connection in call.connections]
    return [name for name in (train.joins, train.splits_from, *feeders) if name]
