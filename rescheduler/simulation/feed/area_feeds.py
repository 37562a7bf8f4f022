"""One simulated railway under several dispatchers: each hears of its own area, and plans it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date

from msgspec.structs import replace

from rescheduler.dispatch.state.times import seconds
from rescheduler.railway.events import (
    Delay,
    Event,
    Position,
    SectionEvent,
    TrainAdded,
    TrainCancelled,
    TrainEvent,
    TrainLeft,
)
from rescheduler.railway.plan import Plan, PlannedCall, TrainPlan
from rescheduler.simulation.inputs.areas import Areas, Portion

Key = tuple[str, date | None]

APPROACH_MPS = 10  # the least at which a train is taken to draw up to a boundary


class AreaFeeds:
    """News of a train goes to the area that it is in, or is to start in.

    Areas that are not `linked` have what describers would still give them: each is told of
    cancellations, and sees a train once that is on the last section before its boundary.
    """

    def __init__(self, areas: Areas, *, linked: bool) -> None:
        self._areas, self._linked = areas, linked
        self._exits = {step.section for step in areas.joints}
        self._added: dict[Key, list[Portion]] = {}
        self._reached: dict[Key, int] = {}  # the portion that a train was last reported on
        self._leaving: dict[tuple[Key, str], TrainPlan] = {}

    def split(self, batch: list[Event]) -> dict[str, list[Event]]:
        batches = defaultdict(list)
        for event in batch:
            for area, told in self._told(event):
                batches[area].append(told)
        return batches

    def stitched(self, plans: Mapping[str, Plan]) -> Plan:
        """The areas' plans as one, as far as simulated trains read it."""
        parts: dict[Key, dict[str, TrainPlan]] = defaultdict(dict)
        for (key, area), part in self._leaving.items():  # It may yet stand at the boundary.
            parts[key][area] = part
        for area, plan in plans.items():
            for part in plan.trains:
                parts[part.id, part.date][area] = part
        self._leaving = {}
        trains = (self._whole(key, own) for key, own in parts.items())
        return replace(
            next(iter(plans.values())),
            trains=tuple(train for train in trains if train),
            broken_connections=tuple(c for plan in plans.values() for c in plan.broken_connections),
        )

    def _journey(self, key: Key) -> list[Portion]:
        return self._added.get(key) or self._areas.journey(*key)

    def _told(self, event: Event) -> Iterator[tuple[str, Event]]:
        if isinstance(event, SectionEvent):
            yield self._areas.area_of[event.section], event
            return
        if not isinstance(event, TrainEvent):
            yield from ((area, event) for area in self._areas.scenarios)
            return
        key = event.train, event.date
        if isinstance(event, TrainAdded) and event.like:
            model = self._areas.journey(event.like, event.date)
            self._added[key] = [Portion(a, train.shifted(event.shift_s)) for a, train in model]
        ahead = self._journey(key)[self._reached.get(key, 0) :]
        if isinstance(event, Position):
            yield from self._position(event, key, ahead)
            return
        if isinstance(event, Delay) and event.place:
            ahead = [p for p in ahead if any(call.place == event.place for call in p.train.calls)]
        unseen = isinstance(event, TrainLeft) and key not in self._reached
        to_all = isinstance(event, TrainCancelled) and not self._linked
        everywhere = unseen or to_all or isinstance(event, TrainAdded)
        yield from ((area, event) for area, _ in (ahead if everywhere else ahead[:1]))
        if isinstance(event, TrainLeft):
            self._reached[key] = len(self._journey(key))

    def _position(
        self, event: Position, key: Key, ahead: list[Portion]
    ) -> Iterator[tuple[str, Event]]:
        area, about = self._areas.area_of[event.section], (event.time, event.train, event.date)
        passed = [portion.area for portion in ahead].index(area)
        self._reached[key] = self._reached.get(key, 0) + passed
        time, train, day = about
        for left, _ in ahead[:passed]:
            yield left, TrainLeft(time=time, id=f"{event.id} left", train=train, date=day)
        yield area, event
        if event.section in self._exits and ahead[passed + 1 :] and day and not self._linked:
            onward, booked = ahead[passed + 1]
            left_m = self._areas.networks[area].sections[event.section].length_m
            left_s = (left_m - (event.offset_m or 0)) / max(event.speed_mps or 0, APPROACH_MPS)
            due = booked.instant(day, booked.start_s, self._areas.joined.zone)
            late_s, place = round(seconds(time) + left_s - due), booked.calls[0].place
            yield (
                onward,
                Delay(
                    time=time,
                    id=f"{event.id} near",
                    train=train,
                    date=day,
                    delay_s=late_s,
                    place=place,
                ),
            )

    def _whole(self, key: Key, parts: dict[str, TrainPlan]) -> TrainPlan | None:
        """From the area that the train is in, for as far as one plan goes on from another."""
        journey, reached = self._journey(key), self._reached.get(key, 0)
        if len(journey) < 2:
            return next(iter(parts.values()))
        if reached == len(journey) or (train := parts.get(journey[reached].area)) is None:
            return None
        if train.calls[-1].arrival and key in self._reached:
            self._leaving[key, journey[reached].area] = train
        for area, _ in journey[reached + 1 :]:
            if (longer := self._continued(train, parts.get(area))) is None:
                break
            train = longer
        calls: list[PlannedCall] = []
        for area, booked in journey:
            blank = (PlannedCall(c.place, None, None, c.stop, *[None] * 4) for c in booked.calls)
            own = list(parts[area].calls if area in parts else blank)
            calls = calls[:-1] + own[1:] if calls else own
        return replace(train, calls=tuple(calls))

    def _continued(self, train: TrainPlan, onward: TrainPlan | None) -> TrainPlan | None:
        if not (onward and onward.runs and train.runs and train.calls[-1].arrival):
            return None
        last, first, areas = train.runs[-1], onward.runs[0], self._areas
        joints = ((out.section, entry.section) for out, entry in areas.joints.items())
        if (last.sections[-1], first.sections[0]) not in joints:
            return None
        length_m = sum(areas.networks[areas.area_of[s]].sections[s].length_m for s in last.sections)
        points = (replace(p, distance_m=p.distance_m + length_m) for p in first.points)
        run = replace(
            last, sections=last.sections + first.sections, points=(*last.points[:-1], *points)
        )
        runs = (*train.runs[:-1], run, *onward.runs[1:])
        return replace(train, locks=train.locks + onward.locks, calls=onward.calls, runs=runs)
