"""What keeps each resource, and when, in one solved draft."""

from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import BlockingTime
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.tracking.report_conflicts import contested
from rescheduler.solver.graph import FOREVER

# Each resource gets a stretch of one long time axis, so that a single search serves them all.
STRIDE_S = 2**39
BARRIERS = 0  # the owner of what is no trajectory's lock


class Obstacle(NamedTuple):
    """Something that keeps a resource from `since` to `until`. With no `unit`, it is a closure."""

    until: int
    since: int
    resource: int
    unit: Unit | None = None
    visit: int = 0


class Obstacles:
    """The trajectories' locks, the closures, and the track under displaced units."""

    def __init__(self, traffic: Traffic) -> None:
        closures = traffic.closures()
        self._barriers = [Obstacle(until, since, n) for n, since, until in closures] + [
            Obstacle(FOREVER, 0, resource, unit, seen.state.visit if seen else unit.start.visit + 1)
            for unit in traffic.units.values()
            for seen in [unit.observed.seen]
            for resource in contested(unit, traffic)
        ]
        self._trajectories = [
            (unit, unit.planned.trajectory) for unit in traffic.in_plan() if unit.planned.trajectory
        ]
        self._owner_of = {unit: n for n, (unit, _) in enumerate(self._trajectories, BARRIERS + 1)}
        barred = np.array([(o.resource, o.since, o.until) for o in self._barriers], np.int64)
        tables = [
            barred.reshape(-1, 3),
            *(trajectory.spans for _, trajectory in self._trajectories),
        ]
        sizes = [len(table) for table in tables]
        resources, sinces, untils = np.concatenate(tables).T
        ends = resources * STRIDE_S + untils.clip(0, STRIDE_S - 1)
        self._order = np.argsort(ends, kind="stable")
        self._ends, self._sinces = ends[self._order], sinces[self._order]
        self._owners = np.repeat(np.arange(len(tables)), sizes)[self._order]
        self._firsts = np.cumsum(sizes) - sizes

    def during(
        self, unit: Unit, resource: int, since: int, until: int, train: str | None = None
    ) -> Iterator[Obstacle]:
        """What keeps a resource from the unit between two times, the first to end first.

        With a `train`, the locks of units that do not form it are left out.
        """
        ends, sinces, owners = self._ends.data, self._sinces.data, self._owners.data
        own = self._owner_of.get(unit)
        among = None if train is None else self._owners_forming.get(train, [BARRIERS])
        place = bisect_right(ends, resource * STRIDE_S + min(since, STRIDE_S - 2))
        while place < len(ends) and ends[place] // STRIDE_S == resource:
            owner = owners[place]
            if (among is None or owner in among) and sinces[place] < until and owner != own:
                yield self._at(place)
            place += 1

    def last_freed(self, unit: Unit, after: int, until: int, within_s: int) -> Obstacle | None:
        """What goes closest before the unit takes some resource, with both between two times.

        Only what would be in its way if it came `within_s` sooner counts.
        """
        assert unit.planned.trajectory is not None
        spans = unit.planned.trajectory.spans
        resources, since, _ = spans[(after < spans[:, 1]) & (spans[:, 1] < until)].T
        taken = resources * STRIDE_S + since
        before = self._ends.searchsorted(taken, side="right") - 1
        gaps, others = taken - self._ends[before], self._owners[before] != self._owner_of[unit]
        (fitting,) = (others & (gaps >= 0) & (gaps < np.minimum(since - after, within_s))).nonzero()
        if not len(fitting):
            return None
        closest = fitting[np.lexsort((since[fitting], gaps[fitting]))[0]]
        return self._at(before[closest])

    @cached_property
    def lasting(self) -> list[Obstacle]:
        """Those that have no end."""
        kept = (
            _of_lock(unit, lock)
            for unit, trajectory in self._trajectories
            if not trajectory.finished
            for lock in trajectory.locks
        )
        return [obstacle for obstacle in (*self._barriers, *kept) if obstacle.until >= FOREVER]

    @cached_property
    def _owners_forming(self) -> dict[str, list[int]]:
        owners: dict[str, list[int]] = {}
        for unit, owner in self._owner_of.items():
            for service in unit.working.services:
                owners.setdefault(service.id, [BARRIERS]).append(owner)
        return owners

    def _at(self, place: int) -> Obstacle:
        owner = int(self._owners[place])
        index = int(self._order[place] - self._firsts[owner])
        if owner == BARRIERS:
            return self._barriers[index]
        unit, trajectory = self._trajectories[owner - 1]
        return _of_lock(unit, trajectory.locks[index])


def _of_lock(unit: Unit, lock: BlockingTime) -> Obstacle:
    return Obstacle(lock.until, lock.since, lock.resource, unit, lock.visits[1])
