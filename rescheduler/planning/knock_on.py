"""The delay that one late train passes on to others, and the sections at which it does so."""

from bisect import bisect_right
from collections import Counter, defaultdict
from typing import NamedTuple

from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.trajectory import BlockingTime
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service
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
        if unit.course is usual.course or unit.dues is None:
            continue
        for service in unit.working.services:
            end = Action.ARRIVE, service.last
            late_s = unit.times[end][0] - max(usual.times[end][0], unit.dues[service.last])
            if late_s > 0 and service.id != cause.id:
                found.trains[service.id] = late_s
                if hold := _awaited(unit, usual, service, releases):
                    found.sections[after.area.tracks.resource_names[hold.resource]] += late_s
    return found


def _releases(board: Traffic) -> dict[int, list[tuple[int, str]]]:
    """When each resource is freed, and by which unit."""
    releases = defaultdict(list)
    for key, unit in board.units.items():
        for hold in unit.course.holds if unit.course else ():
            releases[hold.resource].append((hold.until, key))
    return {resource: sorted(times) for resource, times in releases.items()}


def _awaited(
    unit: Unit, usual: Unit, service: Service, releases: dict[int, list[tuple[int, str]]]
) -> BlockingTime | None:
    """Of the locks that a train takes later than it did, the one closest behind another unit's."""
    assert unit.course is not None and usual.course is not None
    unchanged = {(hold.resource, hold.since) for hold in usual.course.holds}
    gaps = []
    for hold in unit.course.holds:
        own = service.first < hold.visits[0] <= service.last
        if own and (hold.resource, hold.since) not in unchanged:
            freed = releases[hold.resource]
            ahead = bisect_right(freed, hold.since, key=lambda release: release[0]) - 1
            if ahead >= 0 and freed[ahead][1] != unit.working.key:
                gaps.append((hold.since - freed[ahead][0], hold.since, hold))
    return min(gaps)[2] if gaps and min(gaps)[0] <= CLOSE_BEHIND_S else None
