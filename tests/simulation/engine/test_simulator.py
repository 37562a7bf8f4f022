"""The simulator's driving and interlocking, against sums that can be done on paper.

The builders' sections are 500 m at 20 m/s, and their unit is 100 m long, with rates of 1 m/s².
So starting or stopping costs 10 s, and a section takes 25 s.
"""

import pytest

from rescheduler.railway.events import (
    CallDelay,
    Delay,
    SectionClosed,
    SectionReopened,
    SpeedRestriction,
    StopSkipped,
    TrainAdded,
    TrainCancelled,
)
from rescheduler.railway.layout import Signalling
from rescheduler.railway.timetable import Connection
from rescheduler.simulation.engine.interlocking import Interlocking
from rescheduler.simulation.engine.simulator import REMOVAL_S, Simulator
from rescheduler.simulation.engine.watchdog import run
from rescheduler.simulation.policies.baselines import Unhindered
from rescheduler.simulation.policies.router import Router
from tests.builders import at, call, layout, line, loop, terminus, train
from tests.simulation.shortcuts import ends, references


def about(seconds):
    return pytest.approx(seconds, abs=2)


def first_come(*arguments, **options):
    return references(*arguments, **options).first_come_first_served()


def through(name="T1", time="08:01", **fields):
    return train(name, f"W {time}", "E", **{"entry_speed_mps": 20} | fields)


def test_a_train_at_line_speed_is_never_checked():
    assert ends(first_come(line(), through())) == {"T1": about(60 + 125)}


def test_a_train_due_at_the_very_start_runs_in_at_speed():
    assert ends(first_come(line(), through(time="08:00"))) == {"T1": about(125)}


def test_starting_from_rest_costs_its_acceleration():
    assert ends(first_come(line(), through(entry_speed_mps=0))) == {"T1": about(60 + 135)}


def test_a_limit_binds_from_the_head_entering_until_the_tail_leaves():
    # 600 m at 10 m/s, and 2.5 s each for braking and for getting back to speed.
    expected = {"T1": about(60 + 125 + 30 + 5)}
    assert ends(first_come(line(B={"max_speed_mps": 10}), through())) == expected
    restriction = SpeedRestriction(time=at(0), section="B", max_speed_mps=10)
    assert ends(first_come(line(), through(), events=[restriction])) == expected


def test_a_train_never_leaves_a_stop_early_nor_cuts_its_dwell():
    early = train("T1", "W 08:01", "Mid/1 08:03 08:10", "E")
    late = train("T1", "W 08:01", "Mid/1 08:01 08:01", "E")
    assert ends(first_come(loop(), early)) == {"T1": about(600 + 60)}
    assert ends(first_come(loop(), late)) == {"T1": about(60 + 95 + 30 + 60)}


def test_block_locking_holds_a_flat_crossing_for_longer_than_route_locking():
    def crossed(rule):
        track = layout(
            "W A B C E",
            "N X S",
            signals="W> C> N>",
            boundaries="W E N S",
            signalling=Signalling(locking=rule, clearing_s=3),
            X={"crosses": ("A",)},
        )
        return ends(first_come(track, through(), train("T2", "N 08:01", "S")))["T2"]

    assert crossed("block") - crossed("route") == about(50)


def test_a_turnaround_reverses_and_takes_its_time():
    inward = train("In", "W 08:01", "End/1 08:02 -", becomes="Out")
    outward = train("Out", "End/1 - 08:02", "W")
    # 1,500 m in from rest; 60 s to change ends; 1,400 m out from where the tail was.
    assert ends(first_come(terminus(), inward, outward)) == {
        "In": about(60 + 95),
        "Out": about(60 + 95 + 60 + 80),
    }


def test_a_train_longer_than_its_loop_keeps_the_switch_behind_it():
    long = train("Long", "W 08:00", "Mid/1 08:04 08:20", "E", type="long")
    passing = train("T2", "W 08:06", "E")
    assert ends(first_come(loop(), long, passing))["T2"] > 1200
    assert ends(first_come(loop(P1={"length_m": 800}), long, passing))["T2"] < 600


def test_a_closure_stops_trains_until_it_ends():
    timed = [SectionClosed(time=at(0), section="B", until=at(600))]
    reopened = [SectionClosed(time=at(0), section="B"), SectionReopened(time=at(600), section="B")]
    for events in (timed, reopened):
        assert ends(first_come(line(), through(), events=events)) == {"T1": about(600 + 12 + 85)}


def test_closures_that_are_told_ahead_bind_each_in_its_own_time():
    trains = through(), through("T2", "08:11"), through("T3", "08:21"), through("T4", "08:31")
    events = [
        SectionClosed(time=at(0), section="B", start=at(since), until=at(since + 300))
        for since in (600, 1800)
    ]
    assert ends(first_come(line(), *trains, events=events)) == {
        "T1": about(60 + 125),
        "T2": about(900 + 12 + 85),
        "T3": about(1260 + 125),
        "T4": about(2100 + 12 + 85),
    }


def test_a_reopening_ends_the_closure_in_force_and_calls_off_only_one_that_it_names():
    events = [
        SectionClosed(time=at(0), section="B"),
        SectionClosed(time=at(0), section="B", start=at(600), until=at(900)),
        SectionClosed(time=at(0), section="B", start=at(1200), until=at(1500)),
        SectionReopened(time=at(30), section="B"),
        SectionReopened(time=at(40), section="B", start=at(1200)),
    ]
    trains = through(), through("T2", "08:11"), through("T3", "08:21")
    assert ends(first_come(line(), *trains, events=events)) == {
        "T1": about(60 + 125),
        "T2": about(900 + 12 + 85),
        "T3": about(1260 + 125),
    }


def test_of_the_restrictions_that_stand_at_a_time_the_lowest_binds():
    events = [
        SpeedRestriction(time=at(0), section="B", start=at(600), until=at(1800), max_speed_mps=10),
        SpeedRestriction(time=at(0), section="B", start=at(900), until=at(1500), max_speed_mps=15),
    ]
    trains = through(), through("T2", "08:21"), through("T3", "08:31")
    assert ends(first_come(line(), *trains, events=events)) == {
        "T1": about(60 + 125),
        "T2": about(1260 + 125 + 35),
        "T3": about(1860 + 125),
    }


def test_a_closure_without_end_leaves_the_train_held_and_is_no_fault():
    outcome = first_come(line(), through(), events=[SectionClosed(time=at(0), section="B")])
    assert ends(outcome) == {}
    assert list(outcome.held.values()) == ["B is closed"]


def test_a_delay_holds_a_train_at_its_next_stop():
    stopping = train("T1", "W 08:00", "Mid/1 08:02 08:03", "E")
    delay = Delay(time=at("08:02:30"), train="T1", delay_s=120)
    assert ends(first_come(loop(), stopping, events=[delay])) == {"T1": about(300 + 60)}


def test_a_whole_forecast_holds_a_train_at_the_call_that_it_names():
    stopping = train("T1", "W 08:01", "Mid/1 08:02 08:03", "E", entry_speed_mps=20)
    calls = CallDelay("W", 0), CallDelay("Mid", 120)
    forecast = Delay(time=at(0), train="T1", delay_s=600, calls=calls)
    assert ends(first_come(loop(), stopping, events=[forecast])) == {"T1": about(300 + 60)}


def test_a_skipped_stop_is_run_through():
    stopping = train("T1", "W 08:01", "Mid/1 08:03 08:10", "E", entry_speed_mps=20)
    skip = StopSkipped(time=at(0), train="T1", place="Mid")
    assert ends(first_come(loop(), stopping, events=[skip])) == {"T1": about(60 + 125)}


def test_a_cancelled_train_never_comes_nor_does_its_next_service():
    inward = train("In", "W 08:05", "End/1 08:07 -", becomes="Out")
    cancel = TrainCancelled(time=at(60), train="In")
    outcome = first_come(terminus(), inward, train("Out", "End/1 - 08:20", "W"), events=[cancel])
    assert ends(outcome) == {}
    assert {key.id for key in outcome.cancelled} == {"In", "Out"}


def test_stock_whose_next_service_is_cancelled_waits_for_no_connection():
    """The feeder is half an hour late, and with Other at platform 2, Next needs platform 1."""
    trains = (
        train("In", "W 08:01", "End/1 08:03 -", becomes="Out"),
        train("Out", call("End/1 - 08:08", connections=(Connection("Feeder", 60),)), "W"),
        train("Feeder", "W 08:02", "End/2 08:05 -"),
        train("Other", "W 08:08", "End/2 08:10 -", becomes="Back"),
        train("Back", "End/2 - 08:28", "W"),
        train("Next", "W 08:12", "End/1 08:15 -"),
    )
    late = Delay(time=at(0), train="Feeder", delay_s=1800)
    events = [late, TrainCancelled(time=at(30), train="Out")]
    assert ends(first_come(terminus(), *trains, events=events))["Next"] < 15 * 60


def test_a_train_cancelled_on_the_way_blocks_the_line_until_it_is_taken_off():
    cancel = TrainCancelled(time=at(90), train="T1")
    found = ends(first_come(line(), through(), through("T2", "08:03"), events=[cancel]))
    assert list(found) == ["T2"]
    assert found["T2"] > 90 + REMOVAL_S + 60


def test_an_added_train_runs():
    extra = TrainAdded(time=at(30), train="X", like="T1", shift_s=600)
    assert ends(first_come(line(), through(), events=[extra]))["X"] == about(660 + 125)


def test_an_event_that_cannot_be_acted_out_leaves_a_warning():
    script = references(line(), through(), events=[Delay(time=at(0), train="T9", delay_s=5)]).script
    assert "unknown train 'T9'" in script.warnings[0]


@pytest.mark.parametrize(("price", "kept"), [(None, True), (900, True), (60, False)])
def test_a_connection_is_kept_if_it_is_firm_or_worth_the_wait(price, kept):
    connection = Connection("Feeder", transfer_s=120, break_cost_s=price)
    onward = train("On", call("End/1 - 08:05", connections=(connection,)), "W")
    feeder = train("Feeder", "W 08:10", "End/2 08:12 -")
    outcome = first_come(terminus(), onward, feeder)
    found = ends(outcome)
    assert (found["On"] > found["Feeder"] + 120) == kept
    assert outcome.missed_connections == (not kept)


def test_a_guest_joins_its_host_on_one_platform_though_it_comes_first():
    host = train("Host", "W 08:05", "Mid/1 08:07 08:08", "E")
    guest = train("Guest", "W 08:01", "Mid 08:03 -", joins="Host", coupling_s=100)
    found = ends(first_come(loop(), host, guest))
    assert found["Guest"] > 300 + 95
    assert found["Host"] == about(found["Guest"] + 100 + 60)


def test_a_guest_splits_off_and_leaves_before_its_host():
    host = train("Host", "W 08:01", "Mid/1 08:03 08:03", "E")
    guest = train("Guest", "Mid - 08:03", "E", splits_from="Host", coupling_s=100)
    found = ends(first_come(loop(), host, guest))
    assert found["Guest"] == about(60 + 95 + 100 + 60)
    assert found["Host"] > found["Guest"]


def reckless(interlocking, track, *trains):
    """Runs with no thought for what lies ahead."""
    script = references(track, *trains).script
    return run(Simulator(script, Unhindered(Router(script.network)), interlocking(script.network)))


def test_deadlock_is_found_and_its_trains_are_named():
    opposing = train("East", "W 08:01", "Mid/1", "E"), train("West", "E 08:01", "Mid/1", "W")
    (fault,) = reckless(Interlocking, loop(), *opposing).faults
    assert fault.startswith("deadlock")
    assert "East waits" in fault
    assert "West waits" in fault


def test_double_occupation_is_found_when_the_locks_fail():
    class Faulty(Interlocking):
        def rival(self, unit, section):
            return None

    faults = reckless(Faulty, line(), through(), through("T2", "08:01:10")).faults
    assert "double occupation" in faults[0]
    assert "T2 ran into W, where T1 is" in faults[0]
