"""What the dispatcher puts off or gives up, so that an event is answered within its budget."""

import gc
import itertools
import time

import pytest

from rescheduler.dispatch import Dispatcher
from rescheduler.dispatch.formulation.time_budget import TimeBudget
from rescheduler.formats import load_scenario
from rescheduler.railway.events import (
    Delay,
    Position,
    SectionClosed,
    SpeedRestriction,
    TrainCancelled,
)
from rescheduler.solver import Limits
from rescheduler.solver.search.prepared_problem import PreparedProblem
from rescheduler.verify import Checker
from tests.builders import at
from tests.dispatch.railways import LIMITS, Desk, coupled_day, flyer, fork, sections
from tests.dispatch.random_traffic import RandomTraffic


@pytest.fixture
def no_time_for_trees(monkeypatch):
    monkeypatch.setattr(TimeBudget, "trees", lambda *_: 0)


def two_at_one_platform():
    """T would go to platform 2 rather than wait behind U, once U is late."""
    return Desk(
        fork(),
        flyer("U", "S 08:01", "Mid/1 08:03 08:04", "Y"),
        flyer("T", "N 08:05", "Mid/1 08:07 08:08", "X"),
    )


@pytest.mark.usefixtures("no_time_for_trees")
def test_a_train_keeps_off_a_restriction_until_its_tree_knows_of_it(monkeypatch):
    desk = two_at_one_platform()
    part = desk["T"]
    desk.tell(SpeedRestriction, 0, section="P2", max_speed_mps=15)
    assert desk["T"] is part
    hasty = desk.tell(Delay, 200, train="U", delay_s=900)
    assert "P2" not in sections(desk["T"])
    assert desk.can_improve

    monkeypatch.undo()
    better = desk.improve(LIMITS)
    assert desk["T"].runs[0].restricted_mps == {"P2": 15}
    assert hasty.lower_bound <= better.cost < hasty.cost
    assert better.optimal


@pytest.mark.usefixtures("no_time_for_trees")
def test_a_tree_that_keeps_to_a_lifted_restriction_gives_no_false_bound(monkeypatch):
    desk = two_at_one_platform()
    slowed = desk.tell(SpeedRestriction, 0, section="A", max_speed_mps=5)
    lifted = desk.tell(SpeedRestriction, 1, section="A", max_speed_mps=None)
    assert lifted.cost == slowed.cost

    monkeypatch.undo()
    assert lifted.lower_bound <= desk.improve(LIMITS).cost < slowed.cost


@pytest.mark.usefixtures("no_time_for_trees")
@pytest.mark.parametrize("limits", [[("P2", 15)], [("A", 5), ("A", None)]])
def test_the_bound_counts_a_delay_while_trees_are_outdated(limits, monkeypatch):
    desk = Desk(fork(), flyer("T", "N 08:05", "Mid/1 08:07 08:08", "X"))
    unrestricted = desk.tell(Delay, 0, train="T", delay_s=900)
    for second, (section, limit) in enumerate(limits):
        desk.apply(SpeedRestriction(time=at(second), section=section, max_speed_mps=limit))
        hasty = desk.replan(LIMITS)
    assert desk.can_improve
    assert hasty.lower_bound == unrestricted.cost > 900

    monkeypatch.undo()
    assert (desk.improve(LIMITS) or hasty).cost == unrestricted.cost


@pytest.mark.usefixtures("no_time_for_trees")
def test_no_train_is_held_for_want_of_a_new_tree():
    desk = two_at_one_platform()
    desk.tell(SpeedRestriction, 0, section="P2", max_speed_mps=15)
    desk.tell(SectionClosed, 1, section="P1")
    assert desk.held == {}
    assert desk["T"].runs[0].restricted_mps == {"P2": 15}


@pytest.mark.parametrize("name", ["junction", "terminus", "single-line", "coupled"])
def test_random_mishaps_give_sound_plans_while_trees_are_outdated(name, monkeypatch):
    counts = itertools.cycle([0, 0, 0, 1])
    monkeypatch.setattr(TimeBudget, "trees", lambda *_: next(counts))
    railway = coupled_day() if name == "coupled" else load_scenario(name)
    traffic = RandomTraffic(railway, 1, wildness=0.3)
    chosen = traffic.random.sample(railway.layout.sections, 3)
    for _ in range(8):
        section = traffic.random.choice(chosen).id
        now, limit = traffic.dispatcher.now, traffic.random.choice([5, 10, None])
        traffic.dispatcher.apply(SpeedRestriction(time=now, section=section, max_speed_mps=limit))
        plans = traffic.run(6)
    assert len(plans) > 8
    checker = Checker(railway)
    for previous, plan in zip([None, *plans], plans, strict=False):
        assert checker.check(plan, previous) == []


def test_an_improvement_that_is_overtaken_at_any_step_changes_nothing():
    dispatcher = Dispatcher(load_scenario("junction"))
    first = dispatcher.replan(Limits(work=0))
    for steps in itertools.count():
        calls = itertools.count()
        better = dispatcher.improve(Limits(work=200), lambda: next(calls) >= steps)  # noqa: B023
        if better:
            break
        assert (dispatcher.plan, dispatcher.can_improve) == (first, True)
    assert steps > len(first.trains)
    assert (better.seq, better.cost < first.cost) == (first.seq + 1, True)


def test_a_solve_leaves_no_arrays_for_the_collector():
    """The daemon makes full collections seldom, so they must go with their last reference."""
    dispatcher = Dispatcher(load_scenario("junction"))
    gc.collect()
    gc.disable()
    try:
        dispatcher.replan(Limits(work=1000))
        dispatcher.apply(Delay(time=at(0), train="IC2", delay_s=20))
        dispatcher.replan(Limits(time.monotonic() + 0.2))
        assert not any(type(thing) is PreparedProblem for thing in gc.get_objects())
    finally:
        gc.enable()


def test_a_cancelled_train_whose_tree_is_outdated_still_halts(monkeypatch):
    monkeypatch.setattr(TimeBudget, "trees", lambda *_: 0)
    desk = Desk(fork(), flyer("T", "N 08:01", "Mid/1 08:03 08:04", "X"))
    desk.tell(Position, "08:01:05", train="T", section="N", offset_m=100, speed_mps=20)
    desk.tell(SpeedRestriction, "08:01:05", section="P2", max_speed_mps=5)
    monkeypatch.undo()
    desk.apply(TrainCancelled(time=at("08:01:06"), train="T"))
    desk.replan(LIMITS)
    assert desk.held["T"].startswith("it is cancelled")
