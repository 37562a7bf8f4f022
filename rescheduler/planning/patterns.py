"""A pattern is a unit's working, of which copies are offered at even steps through a window."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from msgspec.structs import replace

from rescheduler.dispatch import Area, Working, working
from rescheduler.planning.study import Study, new_area
from rescheduler.planning.windows import Window, departure_s
from rescheduler.railway.errors import InputError, unknown
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Train
from rescheduler.solver import Limits

MOST_USUAL_PATTERNS = 4
SHORTEST_STEP_S = 15
LONE_WORK = 100


@dataclass(frozen=True)
class Pattern:
    """Each of `copies` sets off within `step_s` of its own time."""

    name: str
    step_s: int
    copies: list[Working]


def usual_patterns(scenario: Scenario, window: Window) -> list[str]:
    """From each of the busiest starting tracks, the quickest working of the commonest kind."""
    day = new_area(scenario).calendar.day(scenario.layout.start.date())
    within = [unit for unit in day if window.starts(unit.services[0].train)]
    origins: dict[tuple[int, ...], list[Working]] = defaultdict(list)
    for unit in within or day:
        origins[unit.visits[0].sections].append(unit)
    names = []
    for units in sorted(origins.values(), key=len, reverse=True)[:MOST_USUAL_PATTERNS]:
        kinds: dict[tuple[str, ...], list[Working]] = defaultdict(list)
        for unit in units:
            kinds[tuple(booking.place.id for booking in unit.bookings)].append(unit)
        commonest = max(kinds.values(), key=len)
        quickest = min(commonest, key=lambda unit: unit.end - unit.start)
        names.append(quickest.services[0].id)
    return names


def pattern_faults(scenario: Scenario, names: Sequence[str]) -> list[str]:
    """Why these trains cannot be copied."""
    calendar, day = new_area(scenario).calendar, scenario.layout.start.date()
    faults, units = [] if names else ["no train is named"], dict[str, str]()
    for name in names:
        if name not in calendar.trains:
            faults.append(unknown("train", name, calendar.trains))
        elif (unit := calendar.find(name, day)) is None:
            faults.append(f"{name} does not run on {day}")
        elif (other := units.setdefault(unit.key, name)) != name:
            faults.append(f"{other} and {name} are one unit, which is copied whole: name only one")
    return faults


def pattern(scenario: Scenario, area: Area, name: str, window: Window) -> Pattern:
    """Copies of the whole working that a train is part of, without its links to other units."""
    day = scenario.layout.start.date()
    model = area.calendar.find(name, day)
    assert model is not None
    trains = [service.train for service in model.services]
    step_s = max(SHORTEST_STEP_S, _entry_lock_s(scenario, trains))
    shifts = (start - departure_s(trains[0]) for start in range(*window, step_s))
    taken = {train.id for train in scenario.trains}
    copies = (
        list(_copies(trains, shift_s, suffix))
        for shift_s, suffix in zip(shifts, _suffixes(trains, taken), strict=False)
    )
    return Pattern(name, step_s, [working(chain, day, area.tracks, area.zone) for chain in copies])


def _entry_lock_s(scenario: Scenario, trains: list[Train]) -> int:
    """How long a lone copy has the first track that it locks. Two cannot follow more closely."""
    lone = Scenario(scenario.layout, tuple(_copies(trains, 0, "")))
    start_s = departure_s(trains[0])
    study = Study(lone, Window(start_s, start_s + 1))
    (unit,) = study.driven(study.solve(study.jobs, Limits(work=LONE_WORK)).paths).units.values()
    if unit.planned.trajectory is None:
        raise InputError(f"the pattern {trains[0].id} has no way through, even alone")
    first = min(unit.planned.trajectory.locks, key=lambda lock: (lock.since, -lock.until))
    return first.until - first.since


def _suffixes(trains: list[Train], taken: set[str]) -> Iterator[str]:
    for number in count(1):
        if all(f"{train.id}+{number}" not in taken for train in trains):
            yield f"+{number}"


def _copies(trains: list[Train], shift_s: int, suffix: str) -> Iterator[Train]:
    def shifted(clock_s: int | None) -> int | None:
        return None if clock_s is None else max(0, clock_s + shift_s)

    for train in trains:
        calls = tuple(
            replace(
                call,
                arrival_s=shifted(call.arrival_s),
                departure_s=shifted(call.departure_s),
                connections=(),
            )
            for call in train.calls
        )
        yield replace(
            train,
            id=train.id + suffix,
            calls=calls,
            becomes=None if train is trains[-1] else f"{train.becomes}{suffix}",
            joins=None,
            splits_from=None,
            leave_by_s=shifted(train.leave_by_s),
        )
