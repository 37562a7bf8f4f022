"""Network Rail's train describer (TD): descriptions that step from berth to berth.

A berth is the track before a signal, so a step says that a train has just passed a signal.
"""

import datetime as dt
from collections.abc import Iterator, Sequence

from msgspec import Raw, Struct, field
from msgspec.structs import replace

from rescheduler.formats.feeds.adapter import Adapter, decode_json, each, json_items, unix_time
from rescheduler.formats.feeds.names import Names
from rescheduler.formats.feeds.runs import Run, runs_near
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.events import Event, Heartbeat, Position, TrainLeft
from rescheduler.railway.network import Network, Step
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import HOUR_S, Train

WHAT = "a train describer message"
HEADCODE_LENGTH = 4
# A description this far from a run's times is another train with the same headcode.
FURTHEST_S = 4 * HOUR_S
# What a stop adds to the time over a route at its speed limits.
BRAKING_S = 20


class _Message(Struct):
    area_id: str
    time: str | int
    descr: str = ""
    origin: str = field(name="from", default="")
    to: str = ""


class _Item(Struct):
    """Cancels and interposes move no train, and the S class is signalling."""

    step: _Message | None = field(name="CA_MSG", default=None)
    heartbeat: _Message | None = field(name="CT_MSG", default=None)


class TrainDescriber(Adapter):
    """`areas` are the describers to follow. By default, they are those of the table's berths."""

    topics = ("network-rail/td/#",)
    has_positions = True

    def __init__(self, scenario: Scenario, names: Names, areas: Sequence[str] = ()) -> None:
        super().__init__(scenario, names)
        if misnamed := [berth for berth in names.berths if "/" not in berth]:
            raise InputError(f"feeds: the berth {misnamed[0]!r} needs its area, as in Q4/R013")
        self._areas = set(areas) or {berth.partition("/")[0] for berth in names.berths}
        if not self._areas:
            raise InputError('feeds: a train describer needs its areas, such as areas = ["Q4"]')
        self._network = Network(scenario.layout)
        self._signals = {signal.id: step for step, signal in self._network.signals.items()}
        self._places = {t.section: place for place in scenario.layout.places for t in place.tracks}
        self._headcodes: dict[str, list[Train]] = {}
        for train in scenario.trains:
            if names.trains.get(train.id) == train.id:
                self._headcodes.setdefault(train.id[:HEADCODE_LENGTH], []).append(train)
        # By platform section: the presumed stops to come, and the trains without a timetable.
        self._arrivals: dict[str, Position] = {}
        self._strangers: dict[str, str] = {}

    def translate(self, payload: bytes, now: dt.datetime) -> list[Event | EventError]:
        return each(json_items(payload, WHAT), self._events)

    def _events(self, encoded: Raw) -> Iterator[Event]:
        item = decode_json(encoded, _Item, WHAT)
        message = item.step or item.heartbeat
        if message is None or message.area_id not in self._areas:
            return
        try:
            time = unix_time(int(message.time) / 1000)
        except (ValueError, OverflowError):
            raise EventError(f"{message.time!r:.40} is not a time in Unix milliseconds") from None
        for section, arrival in list(self._arrivals.items()):
            if arrival.time <= time:
                yield self._arrivals.pop(section)
        if item.step:
            yield from self._step(message, time)
        else:
            yield Heartbeat(time=time)

    def _step(self, step: _Message, time: dt.datetime) -> Iterator[Event]:
        passed, ahead = (self._signal(step.area_id, berth) for berth in (step.origin, step.to))
        # Descriptions also step between the berths of one platform.
        if passed == ahead or self.names.trains.get(step.descr, "") is None:
            return
        name = f"td-{step.area_id}-{step.descr}-{step.to}-{time.timestamp():.0f}"
        train, run = self._train(step.descr, time)
        date = run.date if run else None
        if passed and not self._network.linked(passed) and not self._is_buffer(passed):
            yield TrainLeft(id=name, time=time, train=train, date=date)
            return
        if not (way := self._way(step, passed, ahead)):
            return
        self._arrivals = {key: p for key, p in self._arrivals.items() if p.train != train}
        if passed and (stranger := self._strangers.pop(passed.section, train)) != train:
            yield TrainLeft(id=f"{name}-renamed", time=time, train=stranger)
        report = Position(id=name, time=time, train=train, date=date, section=way[0].section)
        yield report
        if self._stops(run, way[-1]):
            self._expect_stop(report, way)

    def _signal(self, area: str, berth: str) -> Step | None:
        if (listed := f"{area}/{berth}") in self.names.berths:
            return self._signals.get(self.names.berths[listed] or "")
        return self._signals.get(berth) or self._signals.get(berth.lstrip("0"))

    def _train(self, headcode: str, time: dt.datetime) -> tuple[str, Run | None]:
        """A train with no run near keeps its headcode, marked if one of ours has that name."""
        trains = self.trains_named(headcode)
        if all(train.number == headcode for train in trains):
            trains = self._headcodes.get(headcode, [])
        for run in runs_near(trains, time.timestamp(), self.scenario.zone):
            if run.is_timetabled and run.distance_s(time.timestamp()) <= FURTHEST_S:
                return run.train.id, run
        return f"{headcode}*" if headcode in self.trains else headcode, None

    def _way(self, step: _Message, passed: Step | None, ahead: Step | None) -> list[Step]:
        """The new berth's track, or its first section if no more is known."""
        origin, to = (f"{step.area_id}/{berth}" for berth in (step.origin, step.to))
        if passed is None:
            assert ahead is not None
            ways = self._ways([ahead.reversed()], backwards=True)
            starts = [way for way in ways if self._begins_berth(way[-1].reversed())]
            if len(starts) == 1:
                way = [section.reversed() for section in reversed(starts[0])]
                # No train comes over a buffer stop: the description moves up within a platform.
                return [] if self._is_buffer(way[0].reversed()) else way
            if origin in self.names.berths:
                return []
            raise EventError(f"unknown berth {origin!r}, and several ways lead to {to}")
        first = self._network.following(passed)
        for way in self._ways(first) if ahead else ():
            if ahead and way[-1].section == ahead.section:
                return way
        if len(first) <= 1 or (ahead is None and to in self.names.berths):
            return first if len(first) == 1 else []
        raise EventError(f"several ways lead on from {origin}, and none is known to reach {to!r}")

    def _ways(self, first: list[Step], *, backwards: bool = False) -> Iterator[list[Step]]:
        """The shortest way to each section that is reached without passing a signal."""
        network, ways, seen = self._network, [[step] for step in first], set(first)
        for way in ways:
            yield way
            if backwards:
                behind = (s for s in network.linked(way[-1]) if network.allowed(s.reversed()))
                onward = [s for s in behind if s.reversed() not in network.signals]
            else:
                onward = [] if way[-1] in network.signals else network.following(way[-1])
            ways += [[*way, step] for step in onward if step not in seen]
            seen.update(onward)

    def _begins_berth(self, step: Step) -> bool:
        behind = self._network.linked(step.reversed())
        return not behind or any(other.reversed() in self._network.signals for other in behind)

    def _is_buffer(self, step: Step) -> bool:
        place = self._places.get(step.section)
        return not self._network.linked(step) and not (place and place.boundary)

    def _stops(self, run: Run | None, step: Step) -> bool:
        place = self._places.get(step.section)
        if place is None or place.boundary:
            return False
        booked = run and any(call.stop and call.place == place.id for call in run.train.calls)
        return booked or self._is_buffer(step)

    def _expect_stop(self, report: Position, way: list[Step]) -> None:
        """Nothing is heard of a train that runs into a platform until it leaves again.

        Without a report there, it would keep the station's throat all that time.
        """
        platform, sections = way[-1].section, [self._network.sections[s.section] for s in way]
        running_s = sum(section.length_m / section.max_speed_mps for section in sections)
        time = report.time + dt.timedelta(seconds=round(running_s) + BRAKING_S)
        self._arrivals[platform] = replace(
            report, id=f"{report.id}-presumed", time=time, section=platform, speed_mps=0
        )
        self._strangers.pop(platform, None)
        if report.date is None and self._is_buffer(way[-1]):
            self._strangers[platform] = report.train
