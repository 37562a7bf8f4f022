"""Makes a stored plan one that can be restored on another timetable or layout."""

import datetime as dt
from collections.abc import Iterator, Set
from itertools import accumulate, pairwise

import numpy as np
from msgspec.structs import replace

from rescheduler.dispatch.reloading.timetable import Key
from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.times import seconds
from rescheduler.railway.events import Position
from rescheduler.railway.facts import Facts, run_key
from rescheduler.railway.layout import Layout
from rescheduler.railway.network import Step
from rescheduler.railway.plan import Held, Plan, Run, TrainPlan, Withdrawn

# With this warning, no new plan is taken for the same advice and left unpublished.
SUPERSEDED = "this plan was made for another scenario"
BEYOND_M = 1e6


class CarriedPlan:
    """A train keeps its part if its calls and track are still there, and it is not `afresh`.

    Any other is only listed, so it is planned anew. If it is on the track, and has no report to
    go by, `facts` are given the position that the old plan has for it.
    """

    def __init__(
        self, old: Plan, layout: Layout, area: Area, facts: Facts, afresh: Set[Key]
    ) -> None:
        self.facts = facts.copy()
        self.dropped: list[str] = []
        self._area, self._network = area, area.tracks.network
        self._same_layout = layout == area.layout
        sections = (*area.layout.sections, *layout.sections)
        self._old_lengths = {section.id: section.length_m for section in sections}
        self._listed = [held for held in old.held if self._runs(held.id, held.date)]
        parts, withdrawn = self._parts(old, afresh), self._withdrawn(old)
        gone = {(held.id, held.date) for held in old.held} | {
            (t.id, t.date) for t in old.trains if (t.calls[-1].arrival or facts.time) >= facts.time
        }
        self.dropped += (
            f"{name} of {date}: it is not in the timetable"
            for name, date in sorted(gone)
            if not self._runs(name, date)
        )
        known = self._network.sections
        self.plan = replace(
            old,
            trains=parts,
            held=tuple(self._listed),
            withdrawn=withdrawn,
            warnings=(SUPERSEDED,),
            closures=tuple(rule for rule in old.closures if rule.section in known),
            restrictions=tuple(rule for rule in old.restrictions if rule.section in known),
            added=tuple(e.train for e in facts.added.values() if e.train in old.added),
        )

    def _parts(self, old: Plan, afresh: Set[Key]) -> tuple[TrainPlan, ...]:
        """A service that is yet to get its stock keeps its part only if the one before it does."""
        now, facts = self.facts.time, self._as_planned(old)
        parts = {(part.id, part.date): part for part in old.trains}
        found = (self._area.calendar.find(*key, facts) for key in parts)
        kept: dict[Key, TrainPlan] = {}
        for working in {working.key: working for working in found if working}.values():
            follows = True
            for service in working.services:
                if (part := parts.get(key := (service.id, service.date))) is None:
                    follows = False
                    continue
                follows |= any(lock.since <= now for lock in part.locks)
                same_calls = [c.place for c in service.train.calls] == [c.place for c in part.calls]
                follows = follows and same_calls and key not in afresh and self._fits(part)
                if follows:
                    kept[key] = self._moved(part)
                elif any(lock.until is None or lock.until > now for lock in part.locks):
                    self._listed.append(Held(*key, SUPERSEDED))
                    self._locate(part)
        return tuple(kept[key] for key in parts if key in kept)

    def _withdrawn(self, old: Plan) -> tuple[Withdrawn, ...]:
        """A unit that is now yet to start is judged afresh, since its times or stock may be new."""
        kept = []
        for train in old.withdrawn:
            if (working := self._area.calendar.find(train.id, train.date, self.facts)) is None:
                continue
            seen = any(self.facts.of(s.id, s.date).positions for s in working.services)
            if seen or working.start <= seconds(self.facts.time):
                kept.append(train)
            else:
                self._listed.append(Held(train.id, train.date, SUPERSEDED))
        return tuple(kept)

    def _runs(self, name: str, date: dt.date) -> bool:
        return self._area.calendar.find(name, date, self.facts) is not None

    def _as_planned(self, plan: Plan) -> Facts:
        return replace(
            self.facts,
            shortened={run_key(e.train, e.date): e for e in plan.shortened if e.date},
            stock={run_key(e.train, e.date): e for e in plan.stock if e.date},
        )

    def _fits(self, part: TrainPlan) -> bool:
        if self._same_layout:
            return True
        network, used = self._network, {name for run in part.runs for name in run.sections}
        if not network.sections.keys() >= used | {lock.section for lock in part.locks}:
            return False
        for run in part.runs:
            first = Step(run.sections[0], run.direction == "forward")
            steps = [first, *network.walk(first, run.sections[1:])]
            if len(steps) < len(run.sections) or not all(map(network.allowed, steps)):
                return False
        return all(
            any(track.id == call.platform for track in network.places[call.place].tracks)
            for call in part.calls
            if call.platform
        )

    def _moved(self, part: TrainPlan) -> TrainPlan:
        return (
            part if self._same_layout else replace(part, runs=tuple(map(self._scaled, part.runs)))
        )

    def _scaled(self, run: Run) -> Run:
        """Each waypoint keeps its share of its section, so that one at a signal is still there."""
        before = [self._old_lengths[name] for name in run.sections]
        after = [self._network.sections[name].length_m for name in run.sections]
        old, new = ([0, *accumulate([*lengths, BEYOND_M])] for lengths in (before, after))
        at_m = np.interp([point.distance_m for point in run.points], old, new).round(3).tolist()
        points = (replace(p, distance_m=m) for p, m in zip(run.points, at_m, strict=True))
        return replace(run, points=tuple(points))

    def _locate(self, part: TrainPlan) -> None:
        now, known = self.facts.time, self.facts.of(part.id, part.date)
        if not any(lock.since <= now for lock in part.locks):
            return
        self.dropped.append(f"the route of {part.id} of {part.date}: it is planned afresh")
        silence = dt.timedelta(seconds=self._area.settings.silence_s)
        if known.left or (known.positions and known.positions[0].time > now - silence):
            return
        if position := next(self._positions(part, now), None):
            self.facts.record(position)

    def _positions(self, part: TrainPlan, now: dt.datetime) -> Iterator[Position]:
        """Where the part has the train's head, and then each section behind that is still there."""
        for run in [run for run in part.runs if run.points[0].arrival <= now][-1:]:
            distance_m, standing = run.points[-1].distance_m, True
            for point, onward in reversed(list(pairwise(run.points))):
                if now < onward.arrival and point.departure:
                    share = max((now - point.departure) / (onward.arrival - point.departure), 0)
                    distance_m = point.distance_m + share * (onward.distance_m - point.distance_m)
                    standing = not (share or point.speed_mps)
            starts = accumulate(
                (self._old_lengths.get(name, 0) for name in run.sections), initial=0
            )
            for name, start_m in reversed(list(zip(run.sections, starts, strict=False))):
                if start_m < distance_m and (section := self._network.sections.get(name)):
                    yield Position(
                        time=now,
                        train=part.id,
                        date=part.date,
                        section=name,
                        offset_m=min(distance_m - start_m, section.length_m),
                        speed_mps=0 if standing else None,
                    )
