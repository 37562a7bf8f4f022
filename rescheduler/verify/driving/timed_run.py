"""One run of a train: a speed profile, with its times."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from functools import lru_cache

from rescheduler.railway.layout import Signal, TrainType
from rescheduler.railway.network import Network
from rescheduler.railway.plan import Run
from rescheduler.verify.driving.line import Line, cached_line
from rescheduler.verify.driving.locking import (
    BlockingTime,
    Need,
    barred_ahead,
    covered,
    needs,
    overlap_needs,
    route_faults,
)
from rescheduler.verify.driving.motion import TOLERANCE_M, Impossible
from rescheduler.verify.driving.speed_profile import ImpossibleMove, Moment, Point, SpeedProfile
from rescheduler.verify.times import NEVER, TOLERANCE_S, clock

# A train that is only put off is driven as before, and so are many others of its type.
PROFILES_KEPT = 512
# A train that can hardly accelerate keeps the rounding error of its first speed for long.
ROUNDED_SPEED_SHARE = 0.001

Uncovered = tuple[str, float, float]  # a section, and from when until when it lacks a lock


@lru_cache(PROFILES_KEPT)
def _analysed(line: Line, points: tuple[Point, ...]) -> tuple[SpeedProfile, list[Need], list[str]]:
    profile = SpeedProfile(line, points)
    return profile, list(needs(profile)), [*route_faults(profile), *profile.too_slow()]


class TimedRun:
    """Section `i` lies from `edges[i]` to `edges[i + 1]`. Raises Impossible for a false run.

    `arrivals` and `departures` go by waypoint. `faults` are those of its route and its speeds.
    `barred` has the sections ahead that its type may not use.
    """

    def __init__(
        self, network: Network, run: Run, kind: TrainType, restricted: Mapping[str, float]
    ) -> None:
        if not run.sections or not run.points:
            raise Impossible("has a run with no sections or no waypoints")
        self.kind, self.points = kind, run.points
        limits = (*restricted.items(), *run.restricted_mps.items())
        line = self.line = cached_line(network, run.sections, run.direction, kind, limits)
        self.steps, self.edges = line.steps, line.edges
        self.arrivals = [point.arrival.timestamp() for point in run.points]
        self.departures = [p.departure.timestamp() if p.departure else NEVER for p in run.points]
        self.start, self.end = self.arrivals[0], self.departures[-1]
        self._times = [*self.departures, self.start, self.arrivals[-1], NEVER]
        points = tuple([(p.distance_m, p.speed_mps, p.cruise_mps) for p in run.points])
        try:
            self._profile, self._needs, self.faults = _analysed(line, points)
        except ImpossibleMove as error:
            raise self._impossible(str(error), error.index) from None
        self.first_m, self.last_m = self._profile.first_m, self._profile.last_m
        self.leaves, self.barred = self._profile.leaves, barred_ahead(self._profile)
        self._check_times()

    def _check_times(self) -> None:
        for point, came, left in zip(self.points, self.arrivals, self.departures, strict=True):
            if left < came:
                raise Impossible(f"leaves a waypoint before it gets there at {clock(came)}")
            if point.speed_mps < 0 or (left > came and point.speed_mps > 0):
                raise Impossible(f"waits at {point.speed_mps:g} m/s at {clock(came)}")
        for index, needed in enumerate(self._profile.durations_s):
            given = self.arrivals[index + 1] - self.departures[index]
            slack_s = TOLERANCE_S + (ROUNDED_SPEED_SHARE * needed if self.kind.traction else 0)
            if not -slack_s <= given - needed <= 1 + slack_s:
                why = f"is given {given:g} s for a move that takes {needed:.1f} s"
                raise self._impossible(why, index)

    def _impossible(self, why: str, index: int) -> Impossible:
        where = self.steps[self.index_at(self.points[index].distance_m)].section
        return Impossible(f"{why}, from {where} at {clock(self.departures[index])}")

    def index_at(self, distance_m: float) -> int:
        """The section that the head is on. At a border, it is the one behind."""
        return min(max(bisect_left(self.edges, distance_m - TOLERANCE_M), 1), len(self.steps)) - 1

    def under(self, distance_m: float) -> list[str]:
        """The sections under the train when its head is there."""
        tail_m = distance_m - self.kind.length_m
        rear = max(bisect_right(self.edges, tail_m + TOLERANCE_M) - 1, 0)
        return [step.section for step in self.steps[rear : self.index_at(distance_m) + 1]]

    def ending_at(self, distance_m: float) -> list[str]:
        """The sections whose far end is there."""
        first = max(bisect_left(self.edges, distance_m - TOLERANCE_M), 1)
        last = bisect_right(self.edges, distance_m + TOLERANCE_M)
        return [step.section for step in self.steps[first - 1 : last - 1]]

    def reaches(self, distance_m: float) -> float:
        """When the head first gets there."""
        return self._time(self._profile.reaches(distance_m))

    def passes(self, distance_m: float) -> float:
        """When the head goes on from there."""
        points = zip(self.points, self.departures, strict=True)
        there = (time for p, time in points if abs(p.distance_m - distance_m) <= TOLERANCE_M)
        return max([self.reaches(distance_m), *there])

    def commits(self, distance_m: float) -> float:
        """From when the train can no longer stop short of there."""
        return self._time(self._profile.commits(distance_m))

    def _time(self, moment: Moment) -> float:
        return self._times[moment[0]] + moment[1]

    def unlocked(self, locks: Mapping[str, list[BlockingTime]]) -> Iterator[Uncovered]:
        """What the run needs to have locked, and these locks do not cover."""
        times, ends = self._times, NEVER if self.leaves else self.end
        for section, taken, taken_s, freed, freed_s in self._needs:
            since, until = times[taken] + taken_s, times[freed] + freed_s
            if not covered(since, until, locked := locks.get(section, ())):
                until = min(until, ends)
                if max(since, self.start) < until and not covered(since, until, locked):
                    yield section, since, until

    def overlaps(self) -> Iterator[tuple[Signal, str, float, float]]:
        """Each signal whose overlap is needed, its route's last section, and from when until when.

        The need ends once the train has stopped on the route, or needs the next one.
        """
        for block, is_set, onward in overlap_needs(self._profile):
            stands = (
                arrival
                for point, arrival in zip(self.points, self.arrivals, strict=True)
                if not point.speed_mps and point.distance_m > self.edges[block.start] + TOLERANCE_M
            )
            until = min(self._time(onward), next(stands, NEVER), self.arrivals[-1])
            last = self.steps[block[-1]]
            yield self.line.network.signals[last], last.section, self._time(is_set), until

    def occupations(self, section: str) -> Iterator[tuple[float, float]]:
        """When some part of the train is on a section."""
        for index, step in enumerate(self.steps):
            if step.section == section:
                since = self.reaches(self.edges[index] + 2 * TOLERANCE_M)
                until = min(self.reaches(self.edges[index + 1] + self.kind.length_m), self.end)
                if since < until:
                    yield since, until


def continues(before: TimedRun, after: TimedRun) -> bool:
    """Whether a run starts when and where another ends: head for head, or head for tail."""
    if before.end != after.start or before.leaves or after.points[0].speed_mps > 0:
        return False
    head = before.index_at(before.last_m)
    step, past_start_m = before.steps[head], before.last_m - before.edges[head]
    if step.reversed() in after.steps:
        turned_m = after.edges[after.steps.index(step.reversed()) + 1] - past_start_m
        body_m = min(before.kind.length_m, before.last_m)
        if abs(turned_m + body_m - after.first_m) <= TOLERANCE_M:
            return True
    if step not in after.steps:
        return False
    return abs(after.edges[after.steps.index(step)] + past_start_m - after.first_m) <= TOLERANCE_M


def reverses(before: TimedRun, after: TimedRun) -> bool:
    """For two runs of which one continues the other."""
    step = before.steps[before.index_at(before.last_m)]
    return step not in after.steps[: after.index_at(after.first_m) + 1]
