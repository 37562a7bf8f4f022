"""One train's plan, judged by itself."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from rescheduler.railway.layout import Track
from rescheduler.railway.network import Network
from rescheduler.railway.plan import Restriction, TrainPlan
from rescheduler.railway.timetable import Train, instant
from rescheduler.verify.locking import by_section, covered
from rescheduler.verify.motion import Impossible
from rescheduler.verify.times import NEVER, Fault, clock, seconds
from rescheduler.verify.trajectory import Course, continues

Key = tuple[str, date]


class Rules(NamedTuple):
    """What does not change from plan to plan."""

    network: Network
    zone: ZoneInfo


class Journey:
    """`arrivals` and `departures` are by call, and NEVER where the plan has none.

    `courses` is empty if the train has no runs, or runs that cannot be driven.
    """

    def __init__(
        self, rules: Rules, plan: TrainPlan, train: Train, restrictions: Sequence[Restriction]
    ) -> None:
        self.rules, self.plan, self.train = rules, plan, train
        self.key: Key = (plan.id, plan.date)
        self.kind = rules.network.train_types[train.type]
        self.locks = by_section(plan.locks)
        self.arrivals = [seconds(call.arrival) for call in plan.calls]
        self.departures = [seconds(call.departure) for call in plan.calls]
        self.tracks = [self._track(call.place, call.platform) for call in plan.calls]
        feeders = (link.train for call in train.calls for link in call.connections)
        names = (train.becomes, train.joins, train.splits_from, *feeders)
        self.partners = [(name, plan.date) for name in names if name]
        self.courses: list[Course] = []
        self.faults = list(self._lock_faults())
        try:
            limits = self._limits(restrictions)
            self.courses = [Course(rules.network, run, self.kind, limits) for run in plan.runs]
        except Impossible as error:
            self.faults.append(Fault(str(error)))
        self.faults += self._run_faults()

    def timetabled(self, clock_s: int) -> int:
        return instant(self.plan.date, clock_s, self.rules.zone)

    def _track(self, place: str, platform: str | None) -> Track | None:
        tracks = self.rules.network.places[place].tracks
        return next((track for track in tracks if track.id == platform), None)

    @property
    def shared(self) -> list[str]:
        """The platforms that the train does not lock, as it joins or splits from another there."""
        ends = ((self.train.splits_from, self.tracks[0]), (self.train.joins, self.tracks[-1]))
        return [track.section for host, track in ends if host and track]

    @property
    def finishes(self) -> bool:
        """Whether the plan takes the train to its last call."""
        return self.arrivals[-1] < NEVER

    def taken(self, section: str) -> list[float]:
        """When it takes a section. Stock that stands ready at the first call has some already."""
        inside = not self.rules.network.places[self.train.calls[0].place].boundary
        ready = seconds(self.plan.runs[0].points[0].arrival) if self._has_points else NEVER
        spans = self.locks.get(section, ())
        return [span.since for span in spans if not (inside and span.since <= ready < NEVER)]

    @property
    def _has_points(self) -> bool:
        return bool(self.plan.runs and self.plan.runs[0].points)

    def _limits(self, restrictions: Sequence[Restriction]) -> dict[str, float]:
        limits: dict[str, float] = {}
        for rule in restrictions:
            if min(self.taken(rule.section), default=-NEVER) >= seconds(rule.since):
                limits[rule.section] = min(rule.max_speed_mps, limits.get(rule.section, NEVER))
        return limits

    def _lock_faults(self) -> Iterator[Fault]:
        for lock in self.plan.locks:
            if lock.section not in self.rules.network.sections:
                yield Fault(f"locks {lock.section}, which the layout lacks")
            if lock.until and lock.until < lock.since:
                yield Fault(f"has a lock on {lock.section} that ends before it begins")

    def _run_faults(self) -> Iterator[Fault]:
        for before, after in pairwise(self.courses):
            if not continues(before, after):
                yield Fault(f"does not go on at {clock(after.start)} from where it stood")
        for course in self.courses:
            yield from map(Fault, course.faults)
            yield from self._cover_faults(course)

    def _cover_faults(self, course: Course) -> Iterator[Fault]:
        """Before a run starts, only a train that has yet to enter or split off needs its locks."""
        fresh = course is self.courses[0] and (course.first_m == 0 or self.train.splits_from)
        for section, need in course.unlocked(self.locks):
            if section in self.shared:
                continue
            text = f"must lock {section} from {clock(need.since)} until {clock(need.until)}"
            if not covered(max(need.since, course.start), need.until, self.locks.get(section, ())):
                yield Fault(text)
            elif fresh:
                yield Fault(text, need.since)
