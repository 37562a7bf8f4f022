"""Situations from public bug reports and from feeds' own documentation."""

import json
import random
from datetime import timedelta

import pytest

from rescheduler.dispatch import Dispatcher
from rescheduler.formats import decode_event
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import (
    Delay,
    Position,
    SectionClosed,
    SectionReopened,
    SpeedRestriction,
    TrainCancelled,
    TrainLeft,
)
from tests.builders import DAY, at, call, layout, line, loop, scenario, terminus, train
from tests.dispatch.railways import LIMITS, Desk, flyer, locks, sections, times


def test_opposing_trains_that_would_meet_beyond_the_horizon_do_not_deadlock():
    """W ── A ── B ── C ── D ── E, a single line of 25 km with signals both ways and no loop."""
    single = layout("W A B C D E", signals="W> A<> B<> C<> D<> <E", boundaries="W E", length_m=5000)
    east, west = flyer("East", "W 08:01", "E 08:27"), flyer("West", "E 08:08", "W 08:34")
    desk = Desk(single, east, west, horizon_s=60, batch_s=60)
    assert [part.id for part in desk.plan.trains] == ["East"]
    for minute in range(1, 9):
        desk.wait(60 * minute)
    assert not desk.held
    assert locks(desk["West"], "E")[0][0] >= locks(desk["East"], "E")[0][1]
    assert [wait.at for wait in desk["West"].waits] == ["E"]


def test_a_train_longer_than_its_loop_keeps_the_switch_behind_it():
    desk = Desk(loop(), train("Long", "W 08:01", "Mid/1 08:04 08:20", "E 08:24", type="long"))
    arrival, departure = times(desk["Long"], 1)
    for section in ("A", "P1"):
        [(since, until)] = locks(desk["Long"], section)
        assert since < arrival < departure < until
    assert locks(desk["Long"], "W")[0][1] < arrival


def test_a_train_that_overhangs_its_loop_cannot_be_passed():
    long = train("Long", "W 08:01", "Mid/1 08:04 08:20", "E 08:24", type="long", priority=100)
    desk = Desk(loop(), long, flyer("Fast", "W 08:08", "E 08:11"))
    assert locks(desk["Fast"], "A")[0][0] > times(desk["Long"], 1)[1]


def test_of_two_trains_that_want_the_one_loop_the_other_is_planned_without_it():
    east = flyer("East", "W 08:01", "Mid/2 08:03 08:06", "E 08:08")
    west = flyer("West", "E 08:01", "Mid/2 08:03 08:06", "W 08:08")
    desk = Desk(loop(), east, west)
    assert {desk["East"].calls[1].platform, desk["West"].calls[1].platform} == {"1", "2"}
    assert not desk.held


@pytest.mark.parametrize(("reopened_s", "platform"), [(70, "1"), (103, "2")])
def test_a_better_route_is_taken_only_while_the_train_can_stop_at_its_signal(reopened_s, platform):
    """The signal is 1000 m in, at 110 s. The train passes its braking point at 100 s."""
    railway = loop(W={"length_m": 1000})
    desk = Desk(railway, flyer("T", "W 08:01", "Mid/1 08:03 08:04", "E 08:06"))
    desk.tell(SectionClosed, 0, section="P1")
    before = desk["T"]
    assert before.calls[1].platform == "2"
    desk.tell(SectionReopened, reopened_s, section="P1")
    assert desk["T"].calls[1].platform == platform
    assert locks(desk["T"], "W")[0][0] == locks(before, "W")[0][0]


def test_a_train_that_goes_in_reverses_and_comes_out_is_not_in_its_own_way():
    shuttle = flyer("T", "W 08:01", call("End/1 08:03 08:04", reverse=True), "W 08:06")
    desk = Desk(terminus(), shuttle)
    assert not desk.held
    assert desk["T"].delay_s == 0
    assert len(locks(desk["T"], "A")) == 2
    assert [run.direction for run in desk["T"].runs] == ["forward", "backward"]


def test_two_paths_that_share_only_a_flat_crossing_conflict():
    def plan(**crossing):
        railway = layout("W A E", "N B S", signals="W> N>", boundaries="W E N S", **crossing)
        return Desk(railway, flyer("T1", "W 08:01", "E"), flyer("T2", "N 08:01", "S"))

    assert plan().plan.cost == 0
    desk = plan(A={"crosses": ("B",)})
    first, second = sorted(locks(desk["T1"], "A") + locks(desk["T2"], "B"))
    assert first[1] <= second[0]
    assert desk.plan.cost > 0


def test_a_late_train_waits_outside_an_occupied_entry_in_order_and_pays_for_restarting():
    desk = Desk(
        line(),
        flyer("Late", "W 08:01", "E"),
        flyer("First", "W 08:05", "E"),
        flyer("Last", "W 08:05:20", "E", priority=50),
    )
    desk.tell(Delay, 0, train="Late", delay_s=250)
    entries = [times(desk[name], 0)[1] for name in ("First", "Late", "Last")]
    assert entries == sorted(entries)
    late = desk["Late"]
    assert late.waits[0].at == "W"
    assert "First holds the line at W" in late.waits[0].reason
    assert late.runs[0].points[0].speed_mps == 0
    # From rest it takes 20 s to reach 20 m/s, and covers what it would have in 10 s.
    assert late.delay_s >= entries[1] - 60 + 10


def test_a_train_that_has_left_blocks_nothing():
    desk = Desk(line(), flyer("Gone", "W 08:01", "E"), flyer("Next", "W 08:04", "E"))
    desk.tell(Position, 100, train="Gone", section="B", speed_mps=0)
    desk.tell(TrainCancelled, 101, train="Gone")
    assert "Next" in desk.held
    desk.tell(TrainLeft, 110, train="Gone")
    assert not desk.held
    assert desk["Next"].delay_s == 0
    assert desk.withdrawn.keys() == {"Gone"}


def test_a_cancelled_train_frees_the_route_ahead_but_not_the_track_that_it_stands_on():
    desk = Desk(loop(), flyer("T", "W 08:01", "Mid/1 08:03 08:04", "E 08:06"))
    assert locks(desk["T"], "B")[0][0] < 235
    desk.tell(Position, 230, train="T", section="P1", speed_mps=0)
    desk.tell(TrainCancelled, 235, train="T")
    assert {lock.section: lock.until for lock in desk["T"].locks} == {"P1": None}
    assert "cancelled" in desk.held["T"]


def test_a_train_that_reverses_frees_the_route_ahead_but_not_the_track_that_it_stands_on():
    """The platform has no signal at its end, so the route in runs on over B to the boundary."""
    railway = loop(signals="W> <P1 <P2")
    desk = Desk(railway, flyer("T", "W 08:01", call("Mid/1 08:03 08:10", reverse=True), "W"))
    arrival, departure = times(desk["T"], 1)
    assert locks(desk["T"], "B")[0][1] == arrival + 3
    assert locks(desk["T"], "P1")[0][1] > departure


def test_shuffled_and_repeated_reports_give_the_same_final_state():
    railway = scenario(
        loop(),
        flyer("T1", "W 08:01", "Mid/1 08:03 08:04", "E 08:06"),
        flyer("T2", "E 08:02", "Mid/2 08:04 08:05", "W 08:07"),
    )
    reports = [
        Delay(time=at(10), train="T2", delay_s=200),
        SectionClosed(time=at(20), section="P2"),
        SpeedRestriction(time=at(25), section="B", max_speed_mps=5),
        Delay(time=at(30), train="T2", delay_s=90),
        SectionReopened(time=at(40), section="P2"),
        SpeedRestriction(time=at(45), section="B", max_speed_mps=10),
        Position(time=at(90), train="T1", section="W"),
        Position(time=at(120), train="T1", section="W", offset_m=500),
        Position(time=at(120), train="T1", section="A", offset_m=5, speed_mps=15),
    ]

    def state(events):
        dispatcher = Dispatcher(railway)
        for event in events:
            dispatcher.apply(event)
        return dispatcher.facts, dispatcher.replan(LIMITS)

    in_order = state(reports)
    assert sections(in_order[1].trains[0])[:2] == ["W", "A"]
    for seed in range(10):
        assert state(random.Random(seed).sample(reports * 2, 2 * len(reports))) == in_order


def test_due_at_ten_to_midnight_and_expected_at_ten_past_is_twenty_minutes_late():
    desk = Desk(line(), flyer("T", "W 23:50", "E"), expect_positions=True)
    desk.wait("23:45")
    desk.tell(Delay, "24:02", train="T", delay_s=1200)
    assert (desk["T"].date, desk["T"].delay_s) == (DAY, 1200)
    assert desk["T"].calls[0].departure == at("00:10") + timedelta(days=1)


def message(**fields):
    return decode_event(json.dumps({"time": at(10).isoformat(), **fields}).encode())


def test_a_report_repeated_with_a_new_id_counts_once():
    desk = Desk(line(), flyer("1", "W 08:01", "E"))
    desk.apply(message(type="delay", id="a", train="1", delay_s=120))
    assert desk.wait(10).cause == ("a",)
    facts = desk.facts
    desk.apply(message(type="delay", id="b", train="1", delay_s=120))
    assert not desk.review()
    assert desk.facts == facts
    assert desk["1"].delay_s == 120


def test_a_train_number_as_text_or_number_with_an_empty_date_is_the_same_train():
    desk = Desk(line(), flyer("1", "W 08:01", "E"))
    desk.apply(message(type="delay", train="1", date=DAY.isoformat(), delay_s=60))
    desk.apply(message(type="delay", train=1, date="", delay_s=120, time=at(20).isoformat()))
    desk.wait(20)
    assert len(desk.facts.trains) == 1
    assert desk["1"].delay_s == 120


def test_a_section_that_the_layout_lacks_is_refused_by_name_and_the_feed_goes_on():
    desk = Desk(line(), flyer("1", "W 08:01", "E"))
    facts = desk.facts
    with pytest.raises(EventError, match="unknown section 'Z9'"):
        desk.apply(message(type="position", train="1", section="Z9"))
    assert desk.facts == facts
    assert desk.tell(Delay, 20, train="1", delay_s=60).trains[0].delay_s == 60
