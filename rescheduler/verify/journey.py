"""One train's plan, judged by itself."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from rescheduler.railway.layout import Track, TrainType
from rescheduler.railway.network import Network
from rescheduler.railway.plan import Run, TrainPlan
from rescheduler.railway.timetable import Train
from rescheduler.verify.driving.locking import by_section, covered
from rescheduler.verify.driving.motion import Impossible
from rescheduler.verify.driving.timed_run import TimedRun, continues
from rescheduler.verify.situation import TrackLimit
from rescheduler.verify.times import NEVER, Fault, clock, seconds
from rescheduler.verify.violation import Key, Violation

Journeys = Mapping[Key, "Journey"]


class Journey:
    """`arrivals` and `departures` are by call, and NEVER where the plan has none.

    `runs` is empty if the train has no runs, or runs that cannot be driven. `skipped` has the
    calls at which the timetable has a stop, and the plan none.
    """

    def __init__(
        self,
        network: Network,
        zone: ZoneInfo,
        plan: TrainPlan,
        train: Train,
        restrictions: Sequence[TrackLimit],
    ) -> None:
        self.network, self.zone, self.plan, self.train = network, zone, plan, train
        self.key: Key = (plan.id, plan.date)
        self.kind = network.train_types[train.type]
        self.locks = by_section(plan.locks)
        self.arrivals = [seconds(call.arrival) for call in plan.calls]
        self.departures = [seconds(call.departure) for call in plan.calls]
        self.tracks = [self._track(call.place, call.platform) for call in plan.calls]
        inner = range(1, len(train.calls) - 1)
        self.skipped = [n for n in inner if train.calls[n].stop and not plan.calls[n].stop]
        feeders = (c.train for call in train.calls for c in call.connections)
        names = (train.becomes, train.joins, train.splits_from, *feeders)
        self.partners = [(name, plan.date) for name in names if name]
        self.runs: list[TimedRun] = []
        self.faults = list(self._lock_faults())
        try:
            self.runs = [
                TimedRun(network, run, self.kind_on(run), self._limits(run, restrictions))
                for run in plan.runs
            ]
        except Impossible as error:
            self.faults.append(Fault(str(error)))
        self.faults += self._run_faults()

    def violation(self, text: str, *others: Key) -> Violation:
        return Violation(f"{self.plan.id} {text}", (self.key, *others))

    def kind_on(self, run: Run) -> TrainType:
        """The type, with the length that a run claims."""
        return replace(self.kind, length_m=run.length_m) if run.length_m else self.kind

    def timetabled(self, clock_s: int) -> int:
        return self.train.instant(self.plan.date, clock_s, self.zone)

    def _track(self, place: str, platform: str | None) -> Track | None:
        tracks = self.network.places[place].tracks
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
        inside = not self.network.places[self.train.calls[0].place].boundary
        points = self.plan.runs[0].points if self.plan.runs else ()
        ready = seconds(points[0].arrival) if points else NEVER
        spans = self.locks.get(section, ())
        return [span.since for span in spans if not (inside and span.since <= ready < NEVER)]

    def _limits(self, run: Run, restrictions: Sequence[TrackLimit]) -> dict[str, float]:
        """The restrictions that were in force when the train took the sections for this run."""
        limits: dict[str, float] = {}
        for section, since, until, speed_mps, trains in restrictions:
            binds = trains is None or self.kind.is_among([trains])
            if speed_mps and binds and run.points and section in self.locks:
                start = seconds(run.points[0].arrival)
                first = min(
                    (x.since for x in self.locks[section] if x.until > start), default=NEVER
                )
                if since <= first < until and first in self.taken(section):
                    limits[section] = min(speed_mps, limits.get(section, NEVER))
        return limits

    def _lock_faults(self) -> Iterator[Fault]:
        for lock in self.plan.locks:
            if lock.section not in self.network.sections:
                yield Fault(f"locks {lock.section}, which the layout lacks")
            if lock.until and lock.until < lock.since:
                yield Fault(f"has a lock on {lock.section} that ends before it begins")

    def _run_faults(self) -> Iterator[Fault]:
        for before, after in pairwise(self.runs):
            if not continues(before, after):
                yield Fault(f"does not go on at {clock(after.start)} from where it stood")
        for run in self.runs:
            yield from map(Fault, run.faults)
            yield from self._barred_faults(run)
            yield from self._cover_faults(run)
            yield from self._length_faults(run)
            yield from self._overlap_faults(run)

    def _barred_faults(self, run: TimedRun) -> Iterator[Fault]:
        """A train's type may be told only when it is running on a route that is set."""
        running = run.first_m > 0 and run.points[0].speed_mps > 0
        for section in run.barred:
            spans = self.locks.get(section, ()) if running else ()
            taken = max((span.since for span in spans), default=NEVER)
            yield Fault(f"takes {section}, which its type may not use", taken, by_choice=True)

    def _length_faults(self, run: TimedRun) -> Iterator[Fault]:
        """A run has the length with which the train leaves a call, up to the next change."""
        calls = range(len(self.train.calls) - 1)
        lengths = [self.train.leaving(n, self.kind).length_m for n in calls]
        if len({*lengths, run.kind.length_m}) == 1:
            return
        moved = max(
            (t for t, p in zip(run.departures, run.points[1:], strict=False)), default=run.start
        )
        times = [min(pair) for pair in zip(self.arrivals, self.departures, strict=True)]
        # It has left the calls that it came to before it last moved, and maybe some with no time.
        behind = [n for n in calls if times[n] < moved or times[n] == moved > run.start]
        ahead = [n for n in calls if moved < times[n] < NEVER and n]
        last = lengths[max(behind, default=0) : min(ahead, default=len(lengths))]
        passed = [lengths[n] for n in behind if times[n] > run.start]
        if run.kind.length_m not in last or any(own != run.kind.length_m for own in passed):
            yield Fault(f"is not {run.kind.length_m:g} m long from {clock(run.start)}")

    def _overlap_faults(self, run: TimedRun) -> Iterator[Fault]:
        """A route that was set before the plan is a fact, whatever was locked with it."""
        for signal, route, since, until in run.overlaps():
            taken = [x.since for x in self.locks.get(route, ()) if x.since <= since + 1 < x.until]
            for section in (name for name in signal.overlap if name not in self.shared):
                if since < until and not covered(since, until, self.locks.get(section, ())):
                    text = f"must lock {section}, the overlap of {signal.id}, from {clock(since)}"
                    yield Fault(
                        f"{text} until {clock(until)}", min(taken, default=-NEVER), by_choice=True
                    )

    def _cover_faults(self, run: TimedRun) -> Iterator[Fault]:
        """Before a run starts, only a train that has yet to enter or split off needs its locks."""
        to_split = self.train.splits_from and not run.points[0].speed_mps
        fresh = run is self.runs[0] and (run.first_m == 0 or to_split)
        for section, since, until in run.unlocked(self.locks):
            leaves = self.train.splits_from and since <= max(self.runs[0].start, self.departures[0])
            arrives = self.train.joins and until >= min(self.arrivals[-1], self.runs[-1].end)
            if section in self.shared and (leaves or arrives):
                continue
            text = f"must lock {section} from {clock(since)} until {clock(until)}"
            if not covered(max(since, run.start), until, self.locks.get(section, ())):
                yield Fault(text)
            elif fresh:
                yield Fault(text, since)
