"""The dispatcher in the closed loop."""

import pytest
from msgspec.structs import replace

from rescheduler.formats import load_scenario, read_events, scenario_folder
from rescheduler.formats.native.scenario import EVENTS_FILE, built_in_scenarios
from rescheduler.railway.events import Delay, Pin, SectionClosed
from rescheduler.railway.layout import Signalling
from rescheduler.railway.plan import BrokenConnection
from rescheduler.simulation.engine import watchdog
from rescheduler.simulation.feed.describer import Describer
from rescheduler.simulation.inputs.script import build_script
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.scoring import ReferenceRuns
from rescheduler.simulation.runs.closed_loop import (
    InProcessDispatcher,
    SolveBudget,
    run_closed_loop,
)
from tests.builders import DAY, at, line, loop, train
from tests.dispatch.railways import LIMITS, Desk
from tests.simulation.shortcuts import ends, references


def dispatched(script):
    dispatcher = InProcessDispatcher(RunLog(script.scenario), SolveBudget(work=100))
    outcome = run_closed_loop(script, dispatcher)
    assert dispatcher.log.faults == []
    return outcome, dispatcher.log


def test_an_undisturbed_train_keeps_to_its_first_plan():
    stopping = train("T1", "W 08:01", "Mid/1 08:03 08:04", "E 08:05:10", entry_speed_mps=20)
    run = references(loop(), stopping)
    outcome, log = dispatched(run.script)
    assert ends(outcome)["T1"] == pytest.approx(ends(run.alone)["T1"], abs=5)
    assert log.summary(run.with_baselines(outcome), simulated=True, seed=0).plan_changes == 0


def test_trains_keep_the_plans_order_though_the_other_asks_first():
    slow = train("Slow", "W 08:01", "E 08:10", type="long")
    express = train("Express", "E 08:01:30", "W 08:03:35", priority=50, entry_speed_mps=20)
    run = references(loop(), slow, express)
    planned, first_come = ends(dispatched(run.script)[0]), ends(run.first_come_first_served())
    assert planned["Express"] < first_come["Express"] - 20


def test_trains_take_the_plans_routes():
    closure = SectionClosed(time=at(0), section="P1")
    run = references(loop(), train("T1", "W 08:01", "Mid/1 08:03 08:03", "E"), events=[closure])
    assert ends(dispatched(run.script)[0])["T1"] < 300


def test_trains_keep_the_plans_waits():
    pin = Pin(time=at(0), pin="p", train="T1", place="Mid", hold_until=at(600))
    run = references(loop(), train("T1", "W 08:01", "Mid/1 08:03 08:03", "E"), events=[pin])
    assert ends(dispatched(run.script)[0])["T1"] == pytest.approx(660, abs=5)


@pytest.mark.parametrize("cancel_s", [30, 200])
def test_a_standing_trains_route_is_cancelled_in_its_time_once_the_plan_lets_go_of_it(cancel_s):
    """The way out of Mid is set for T1, when a plan comes that holds it and lets T2 pass."""
    track = loop(signalling=Signalling(route_cancel_s=cancel_s))
    trains = (
        train("T1", "W 08:01", "Mid/1 08:03 08:04", "E"),
        train("T2", "W 08:03:30", "Mid/2", "E"),
    )
    desk = Desk(track, *trains)
    hold = Pin(time=at(0), pin="p", train="T1", place="Mid", hold_until=at(900))
    feed = Describer(references(track, *trains).script)
    feed.follow(desk.plan)
    simulator, holders = feed.simulator, feed.simulator.interlocking.holders
    while not holders["B"]:
        simulator.advance(simulator.now + 1)
    set_at = simulator.now
    feed.follow(desk.what_if([hold], LIMITS))
    simulator.advance(set_at + cancel_s - 1)
    assert [unit.name for unit in holders["B"]] == ["T1"]
    simulator.advance(set_at + cancel_s + 10)
    assert "T1" not in [unit.name for unit in holders["B"]]
    found = ends(watchdog.run(simulator))
    assert found["T2"] < 600 < found["T1"] == pytest.approx(960, abs=5)


@pytest.mark.parametrize("given_up", [True, False])
def test_a_train_waits_for_a_portion_with_no_path_unless_the_plan_has_given_it_up(given_up):
    host = train("H", "W 08:01", "Mid/1 08:03 08:06", "E")
    guest = train("G", "Mid/1 - 08:05", "E", splits_from="H", coupling_s=60)
    plan, feed = Desk(loop(), host, guest).plan, Describer(references(loop(), host, guest).script)
    broken = (BrokenConnection("H", DAY, "G", "Mid"),) * given_up
    parts = tuple(part for part in plan.trains if part.id == "H")
    feed.follow(replace(plan, trains=parts, broken_connections=broken))
    feed.simulator.advance(feed.now + 1200)
    assert ("H" in ends(feed.simulator.outcome)) == given_up


def test_the_dispatcher_lets_a_train_go_ahead_of_a_late_one():
    trains = train("T1", "W 08:01", "E 08:03:30"), train("T2", "W 08:04", "E 08:06:30")
    run = references(line(), *trains, events=[Delay(time=at(0), train="T1", delay_s=600)])
    ours, order, _ = run.with_baselines(dispatched(run.script)[0])
    assert ours.knock_on_s < 10 < 400 < order.knock_on_s


@pytest.mark.parametrize("name", built_in_scenarios())
def test_each_scenarios_disruption_ends_well_and_better_than_in_timetable_order(name):
    events = read_events(scenario_folder(name) / EVENTS_FILE)
    script = build_script(load_scenario(name), 3600, events, seed=0)
    ours, order, _ = ReferenceRuns(script).with_baselines(dispatched(script)[0])
    assert (ours.faults, ours.held) == ((), 0)
    assert ours.knock_on_s < order.knock_on_s
