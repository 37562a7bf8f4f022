"""What each kind of event does to the plan, and which are refused."""

from datetime import timedelta

import pytest

from rescheduler.dispatch import Settings
from rescheduler.dispatch.formulation.costs import HELD_COST
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.events import (
    Delay,
    Heartbeat,
    Position,
    SectionClosed,
    SectionReopened,
    SpeedRestriction,
    StopSkipped,
    TrainAdded,
    TrainCancelled,
)
from tests.builders import DAY, at, call, line, loop, terminus, train
from tests.dispatch.railways import Desk, flyer, locks, sections, times

STOPPER = flyer("T", "W 08:01", "Mid/1 08:03 08:04", "E 08:05:05")
IN = flyer("In", "W 08:01", "End/1 08:03 -", becomes="Out")
OUT = train("Out", "End/1 - 08:06", "W 08:08")


def test_a_delay_is_the_whole_lateness_and_not_an_increment():
    desk = Desk(line(), flyer("T", "W 08:05", "E"))
    for time, delay_s in enumerate((180, 180, 60, 0)):
        desk.tell(Delay, time, train="T", delay_s=delay_s)
        assert desk["T"].delay_s == delay_s


def test_a_plan_says_what_changed_and_why():
    desk = Desk(line(), flyer("T", "W 08:05", "E"))
    plan = desk.tell(Delay, 0, id="e1", train="T", delay_s=180)
    assert (plan.seq, plan.cause, plan.cost, plan.optimal) == (2, ("e1",), 180, True)
    assert desk["T"].changes == ("T reaches E 3 min late, not on time: it is reported 3 min late",)


def test_a_train_that_is_reported_early_may_enter_early_but_not_leave_a_stop_early():
    desk = Desk(loop(), STOPPER)
    desk.tell(Delay, 0, train="T", delay_s=-30)
    assert times(desk["T"], 0)[1] == 30
    assert times(desk["T"], 1)[1] == 240


def test_a_delay_to_a_running_train_applies_at_its_next_stop():
    desk = Desk(loop(W={"length_m": 1000}), STOPPER)
    entry = locks(desk["T"], "W")[0][0]
    desk.tell(Delay, 62, train="T", delay_s=100)
    assert times(desk["T"], 1) == (280, 340)
    assert locks(desk["T"], "W")[0][0] == entry


@pytest.mark.parametrize("told_s", [0, 200, 235, 250])
def test_a_delay_at_a_place_holds_the_train_there_unless_it_is_known_to_have_left(told_s):
    desk = Desk(loop(), STOPPER)
    desk.tell(Delay, told_s, train="T", delay_s=120, place="Mid")
    assert times(desk["T"], 1)[1] == 360


def test_a_delay_that_the_plan_already_has_calls_for_no_new_one():
    desk = Desk(loop(), STOPPER)
    desk.apply(Delay(time=at(0), train="T", delay_s=4))
    assert not desk.review()


def test_a_late_arrival_makes_the_next_service_of_its_stock_late():
    desk = Desk(terminus(), IN, OUT)
    desk.tell(Delay, 0, train="In", delay_s=300)
    arrival = times(desk["In"], 1)[0]
    assert times(desk["Out"], 0)[1] == arrival + 60
    assert locks(desk["In"], "P1")[0][1] == arrival == locks(desk["Out"], "P1")[0][0]


def test_a_closed_platform_sends_the_train_to_another():
    desk = Desk(loop(), STOPPER)
    desk.tell(SectionClosed, 0, section="P1")
    assert desk["T"].changes == ("T takes platform 2 at Mid, not 1: platform 1 at Mid is closed",)


def test_a_train_waits_for_the_end_of_a_closure():
    desk = Desk(line(), flyer("T", "W 08:01", "E"))
    desk.tell(SectionClosed, 0, section="B", until=at(600))
    assert locks(desk["T"], "B")[0][0] == 600
    assert (
        desk["T"].waits[-1].reason == "the line before signal B> near W (B) is closed until 08:10"
    )


def test_a_train_with_no_way_through_is_held_with_the_reason_until_there_is_one():
    desk = Desk(line(), flyer("T", "W 08:01", "E"), flyer("Behind", "W 08:03", "E"))
    desk.tell(SectionClosed, 70, section="C")
    assert desk.held == dict.fromkeys(
        ["T", "Behind"], "the line before signal C> near E (C) is closed"
    )
    assert desk["T"].locks[-1].until is None
    assert desk.plan.cost >= desk.plan.lower_bound >= 2 * HELD_COST
    desk.tell(SectionReopened, 900, section="C")
    assert not desk.held
    assert times(desk["T"], 1)[0] < times(desk["Behind"], 1)[0]


def test_a_closure_leaves_a_route_that_is_locked_as_it_is():
    desk = Desk(line(), flyer("T", "W 08:01", "E"))
    before = desk["T"]
    plan = desk.tell(SectionClosed, locks(before, "B")[0][0] + 2, section="B")
    assert desk["T"] is before
    assert [closure.section for closure in plan.closures] == ["B"]


def test_a_restriction_costs_the_time_that_it_takes_and_can_be_lifted():
    """It binds for 600 m, which take 30 s more at 10 m/s. Slowing and gaining take 2.5 s each."""
    desk = Desk(line(), flyer("T", "W 08:05", "E"))
    desk.tell(SpeedRestriction, 0, section="B", max_speed_mps=10)
    assert 35 <= desk["T"].delay_s <= 38
    assert "(B) is restricted to 10 m/s" in desk["T"].changes[0]
    desk.tell(SpeedRestriction, 1, section="B", max_speed_mps=None)
    assert desk["T"].delay_s == 0


def test_a_train_that_cannot_slow_in_time_for_a_restriction_is_warned_of():
    desk = Desk(line(), flyer("T", "W 08:01", "E"))
    plan = desk.tell(SpeedRestriction, 107, section="B", max_speed_mps=5)
    assert plan.warnings == (
        "T cannot slow in time for the restriction on the line before signal B> near W (B)",
    )
    assert desk["T"].runs[0].points[0].speed_mps == 20


def test_a_restriction_that_came_too_late_is_kept_to_from_the_next_stop():
    desk = Desk(loop(), STOPPER)
    plan = desk.tell(SpeedRestriction, 120, section="P1", max_speed_mps=2)
    assert [text.startswith("T cannot slow in time") for text in plan.warnings] == [True]
    assert [run.restricted_mps for run in desk["T"].runs] == [{}, {"P1": 2}]


def test_a_skipped_stop_is_run_through():
    desk = Desk(loop(), STOPPER)
    desk.tell(StopSkipped, 0, train="T", place="Mid")
    assert not desk["T"].calls[1].stop
    assert min(point.speed_mps for point in desk["T"].runs[0].points) == 20


def test_an_added_train_is_planned_once_however_often_it_is_announced():
    desk = Desk(loop(), STOPPER)
    assert desk.tell(TrainAdded, 0, train="X", like="T", shift_s=600).added[0].id == "X"
    assert times(desk["X"], 1)[1] == 840
    assert desk.tell(TrainAdded, 5, train="X", like="T", shift_s=600) is None
    desk.tell(Delay, 9, train="X", delay_s=20)
    assert times(desk["X"], 0)[1] == 680


def test_an_added_train_can_be_spelt_out():
    desk = Desk(loop())
    desk.tell(TrainAdded, 0, train="X", train_type="long", calls=(call("E 08:10"), call("W")))
    assert sections(desk["X"])[::4] == ["E", "W"]


def test_a_train_cancelled_before_it_enters_is_withdrawn_with_what_its_stock_would_form():
    desk = Desk(terminus(), IN, OUT)
    assert desk.tell(TrainCancelled, 0, train="In").trains == ()
    assert desk.withdrawn == {
        "In": "it is cancelled",
        "Out": "its stock was to come from In, which is cancelled",
    }


@pytest.mark.parametrize(("told_s", "stays"), [(0, False), (300, True)])
def test_stock_whose_next_service_is_cancelled_stays_only_if_it_is_there(told_s, stays):
    desk = Desk(terminus(), IN, OUT)
    if stays:
        desk.tell(Position, told_s, train="Out", section=sections(desk["In"])[-1], speed_mps=0)
    desk.tell(TrainCancelled, told_s, train="Out")
    assert ("Out" in desk.held, "Out" in desk.withdrawn) == (stays, not stays)
    assert any(k.until is None for part in desk.plan.trains for k in part.locks) == stays


def test_a_moving_train_that_is_cancelled_brakes_within_its_route():
    desk = Desk(line(), flyer("T", "W 08:01", "E"))
    desk.tell(Position, 89, train="T", section="A")
    desk.tell(TrainCancelled, 90, train="T")
    points = desk["T"].runs[0].points
    assert (points[0].speed_mps, points[-1].speed_mps, points[-1].departure) == (20, 0, None)
    assert sections(desk["T"])[-1] == "A"


@pytest.mark.parametrize(
    ("kind", "fields", "cause"),
    [
        (Delay, {"train": "TT", "delay_s": 1}, "unknown train 'TT' .did you mean 'T'"),
        (Delay, {"train": "T", "delay_s": 1, "place": "Far"}, "does not call at 'Far'"),
        (Delay, {"train": "T", "delay_s": 1, "date": DAY + timedelta(90)}, "over 7 days"),
        (Delay, {"train": "Monday", "delay_s": 1, "date": DAY + timedelta(1)}, "does not run on"),
        (Position, {"train": "T", "section": "A", "offset_m": 5000}, "A is 500 m long"),
        (SectionClosed, {"section": "A", "until": at(0)}, "ends before it begins"),
        (SpeedRestriction, {"section": "Q", "max_speed_mps": 5}, "unknown section 'Q'"),
        (StopSkipped, {"train": "T", "place": "W"}, "must stop"),
        (TrainAdded, {"train": "T", "like": "Monday"}, "there is a train T"),
        (TrainAdded, {"train": "X", "like": "Nobody"}, "unknown train 'Nobody'"),
        (TrainAdded, {"train": "X"}, "needs `like`"),
        (TrainAdded, {"train": "X", "like": "T", "train_type": "tram"}, "unknown train type"),
        (
            TrainAdded,
            {"train": "X", "train_type": "unit", "calls": (call("W 08:30"), call("W"))},
            "no track and platforms lead",
        ),
    ],
)
def test_a_refused_event_changes_nothing_and_does_not_move_the_clock(kind, fields, cause):
    desk = Desk(loop(), STOPPER, flyer("Monday", "W 08:20", "E", days=(0,)))
    facts = desk.facts
    with pytest.raises(EventError, match=cause):
        desk.apply(kind(time=at(30), **fields))
    assert (desk.facts, desk.now, desk.review()) == (facts, at(0), False)


def test_the_far_future_is_refused_but_a_feed_clock_may_jump_hours():
    desk = Desk(line())
    with pytest.raises(EventError, match="the limit is 5 min"):
        desk.apply(Heartbeat(time=at(301)), at(0))
    with pytest.raises(EventError, match="ahead"):
        desk.apply(Heartbeat(time=at(2 * 86_400)))
    desk.apply(Heartbeat(time=at(20 * 3600)))
    assert desk.now == at(20 * 3600)


def test_settings_are_checked():
    with pytest.raises(InputError, match="horizon_s must be 1 or more"):
        Settings(horizon_s=0)
