"""The built-in scenarios, as the dispatcher plans them."""

import random
from datetime import timedelta

import pytest
from msgspec.structs import replace

from rescheduler.dispatch import plan_timetable
from rescheduler.formats import load_scenario
from rescheduler.railway.timetable import instant
from rescheduler.solver.problem import Limits
from rescheduler.verify import Checker

SLIP = timedelta(seconds=3)


@pytest.fixture(scope="module", params=["junction", "terminus", "single-line"])
def planned(request):
    scenario = load_scenario(request.param)
    return scenario, plan_timetable(scenario, Limits(work=5000))


def test_every_train_is_routed_within_its_exit_window(planned):
    scenario, plan = planned
    assert (len(plan.trains), plan.held) == (len(scenario.trains), ())
    assert Checker(scenario).check(plan) == []
    latest = {train.id: train.leave_by_s for train in scenario.trains}
    for train in plan.trains:
        if latest[train.id] is None:
            assert train.delay_s <= 60
        else:
            limit = instant(train.date, latest[train.id], scenario.zone)
            assert train.calls[-1].arrival.timestamp() <= limit


def without_a_lock(train, draw):
    section = draw.choice(train.locks).section
    return replace(train, locks=tuple(lock for lock in train.locks if lock.section != section))


def with_late_locks(train, _):
    return replace(train, locks=tuple(replace(x, since=x.since + SLIP) for x in train.locks))


def with_short_locks(train, _):
    return replace(train, locks=tuple(replace(x, until=x.until - SLIP) for x in train.locks))


def too_fast(train, draw):
    first, *others = train.runs
    points = list(first.points)
    index = draw.randrange(1, len(points))
    points[index] = replace(points[index], arrival=points[index].arrival - SLIP)
    return replace(train, runs=(replace(first, points=tuple(points)), *others))


@pytest.mark.parametrize("spoil", [without_a_lock, with_late_locks, with_short_locks, too_fast])
def test_a_small_change_to_any_train_is_found(planned, spoil):
    scenario, plan = planned
    checker, draw = Checker(scenario), random.Random(1)
    for train in plan.trains:
        trains = tuple(spoil(train, draw) if other is train else other for other in plan.trains)
        faults = checker.check(replace(plan, trains=trains))
        assert any(fault.startswith(train.id) for fault in faults), train.id
