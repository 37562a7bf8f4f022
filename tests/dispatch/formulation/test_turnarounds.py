"""Turnarounds and couplings at the built-in terminus, when things go wrong."""

from datetime import timedelta

from rescheduler.dispatch import Dispatcher, Settings
from rescheduler.formats import load_scenario
from rescheduler.railway.events import Position, SectionClosed, TrainCancelled, TrainLeft
from rescheduler.solver import Limits

WORK = Limits(work=100)


def test_a_host_does_not_wait_after_a_restart_for_a_guest_that_has_already_joined_it():
    scenario, settings = load_scenario("terminus"), Settings(expect_positions=False)
    joined = scenario.start + timedelta(minutes=36)
    dispatcher = Dispatcher(scenario, settings, start=joined - timedelta(minutes=10))
    dispatcher.replan(WORK)
    standing = {"section": "F1", "offset_m": 300, "speed_mps": 0}
    for event in (
        Position(time=joined, train="M3", **standing),
        Position(time=joined, train="C3", section="F1"),
        TrainLeft(time=joined + timedelta(seconds=1), train="C3"),
        SectionClosed(
            time=joined + timedelta(seconds=30), section="X1", until=joined + timedelta(minutes=17)
        ),
    ):
        dispatcher.apply(event)
        dispatcher.replan(WORK)
    restarted = Dispatcher(scenario, settings, facts=dispatcher.facts, plan=dispatcher.plan)
    restarted.replan(WORK)
    assert dispatcher.plan.held == restarted.plan.held == ()


def test_a_train_found_off_its_plan_runs_on_although_its_next_service_is_cancelled():
    scenario = load_scenario("terminus")
    dispatcher = Dispatcher(scenario, Settings(expect_positions=False))
    dispatcher.apply(TrainCancelled(time=scenario.start, train="L2"))
    train = next(train for train in dispatcher.replan(WORK).trains if train.id == "L1")
    late = train.calls[1].departure + timedelta(seconds=40)
    dispatcher.apply(Position(time=late, train="L1", section="U1", offset_m=10, speed_mps=4))
    assert dispatcher.replan(WORK).held == ()
