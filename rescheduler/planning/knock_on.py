"""The delay that one late train passes on to others, and the sections at which it does so."""

from bisect import bisect_right
from collections import Counter, defaultdict
from typing import NamedTuple

from rescheduler.dispatch import BlockingTime, Service, Traffic, Unit
from rescheduler.paths import Action

# A train that takes a section this soon after another has freed it may have waited for it.
CLOSE_BEHIND_S = 30


class KnockOn(NamedTuple):
    """Seconds of delay, by train and by section. What a connection or stock passes on has none."""

    trains: Counter[str]
    sections: Counter[str]

    @property
    def totals(self) -> tuple[int, int]:
        return self.trains.total(), len(self.trains)


def knock_on(before: Traffic, after: Traffic, cause: Service) -> KnockOn:
    """How much later than before, and than it is due, each train but the cause gets to its end."""
    found = KnockOn(Counter(), Counter())
    releases = _releases(after)
    for key, unit in after.units.items():
        usual = before.units[key]
        if unit.planned.trajectory is usual.planned.trajectory or unit.due_times is None:
            continue
        for service in unit.working.services:
            end = Action.ARRIVE, service.last
            late_s = unit.times[end][0] - max(usual.times[end][0], unit.due_times[service.last])
            if late_s > 0 and service.id != cause.id:
                found.trains[service.id] = late_s
                if lock := _awaited(unit, usual, service, releases):
                    found.sections[after.area.tracks.resource_names[lock.resource]] += late_s
    return found


def _releases(traffic: Traffic) -> dict[int, list[tuple[int, str]]]:
    """When each resource is freed, and by which unit."""
    releases = defaultdict(list)
    for key, unit in traffic.units.items():
        for lock in unit.planned.trajectory.locks if unit.planned.trajectory else ():
            releases[lock.resource].append((lock.until, key))
    return {resource: sorted(times) for resource, times in releases.items()}


def _awaited(
    unit: Unit, usual: Unit, service: Service, releases: dict[int, list[tuple[int, str]]]
) -> BlockingTime | None:
    """Of the locks that a train takes later than it did, the one closest behind another unit's."""
    assert unit.planned.trajectory is not None and usual.planned.trajectory is not None
    unchanged = {(lock.resource, lock.since) for lock in usual.planned.trajectory.locks}
    gaps = []
    for lock in unit.planned.trajectory.locks:
        own = service.first < lock.visits[0] <= service.last
        if own and (lock.resource, lock.since) not in unchanged:
            freed = releases[lock.resource]
            ahead = bisect_right(freed, lock.since, key=lambda release: release[0]) - 1
            if ahead >= 0 and freed[ahead][1] != unit.working.key:
                gaps.append((lock.since - freed[ahead][0], lock.since, lock))
    return min(gaps)[2] if gaps and min(gaps)[0] <= CLOSE_BEHIND_S else None
