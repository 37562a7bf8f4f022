"""The dispatcher has the last word, unless it cannot be done."""

import pytest

from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Delay, Pin, PinLifted, Position, SectionClosed
from tests.builders import at, layout
from tests.dispatch.railways import LIMITS, Desk, flyer, fork, sections, times

T1 = flyer("T1", "N 08:01", "Mid/1 08:03 08:04", "X")
T2 = flyer("T2", "S 08:03", "Mid/2 08:05 08:06", "Y")


@pytest.fixture
def desk():
    return Desk(fork(), T1, T2)


def test_a_hold_that_ends_before_the_booked_entry_lets_no_train_in_early():
    desk = Desk(fork(), flyer("T1", "N 08:10", "X"))
    desk.tell(Pin, 0, train="T1", pin="p", hold_until=at("08:05"))
    assert times(desk["T1"], 0) == (None, 600)


def test_a_platform_pin_stands_until_it_is_lifted(desk):
    plan = desk.tell(Pin, 0, pin="p", train="T1", platform="2")
    assert desk["T1"].changes == ("T1 takes platform 2 at Mid, not 1: pin p",)
    assert [(pin.pin, pin.place) for pin in plan.pins] == [("p", "Mid")]
    plan = desk.tell(PinLifted, 1, pin="p")
    assert (desk["T1"].calls[1].platform, plan.pins) == ("1", ())


def test_a_route_pin(desk):
    desk.tell(Pin, 62, pin="p", train="T1", via=("P2",))
    assert "P2" in sections(desk["T1"])


@pytest.mark.parametrize(("told_s", "index"), [(0, 0), (100, 1), (235, 1)])
def test_a_hold_applies_where_the_train_next_enters_or_stands(desk, told_s, index):
    desk.tell(Pin, told_s, pin="p", train="T1", hold_until=at(245))
    assert times(desk["T1"], index)[1] == 245


def test_one_train_is_put_before_another(desk):
    desk.tell(Pin, 0, pin="p", train="T2", before="T1")
    assert times(desk["T2"], 1)[1] < times(desk["T1"], 1)[1]


def test_a_late_copy_of_a_pin_is_neither_refused_nor_brought_back(desk):
    pin = Pin(time=at(0), pin="p", train="T1", platform="2")
    desk.apply(pin)
    desk.wait(0)
    desk.wait(200)
    desk.apply(pin)
    desk.tell(PinLifted, 201, pin="p")
    desk.apply(pin)
    assert not desk.review()
    assert desk.plan.pins == ()


def test_a_pin_that_the_facts_overtake_is_warned_of(desk):
    desk.tell(Pin, 0, pin="p", train="T1", platform="2")
    plan = desk.tell(Position, 115, train="T1", section="P1", offset_m=100, speed_mps=20)
    assert (plan.warnings, plan.pins, plan.held) == (("pin p cannot be obeyed by T1",), (), ())


@pytest.mark.parametrize(
    ("told_s", "fields", "cause"),
    [
        (0, {}, "orders nothing"),
        (0, {"platform": "9"}, "unknown track '9'"),
        (0, {"platform": "1", "place": "S"}, "does not call at 'S'"),
        (0, {"via": ("Y",)}, "no route takes T1 by Y"),
        (0, {"via": ("P1", "P2")}, "no route takes T1 by P1 and P2"),
        (0, {"hold_until": at(900), "place": "X"}, "ends at X"),
        (0, {"before": "T9"}, "unknown train 'T9'"),
        (0, {"before": "T1"}, "the same stock"),
        (80, {"platform": "2"}, "another route is set"),
        (200, {"platform": "2"}, "has already reached Mid"),
        (260, {"hold_until": at(900), "place": "Mid"}, "has already left Mid"),
        (900, {"hold_until": at(990)}, "has finished its run"),
    ],
)
def test_an_impossible_pin_is_refused_with_the_reason(desk, told_s, fields, cause):
    facts = desk.facts
    with pytest.raises(EventError, match=cause):
        desk.apply(Pin(time=at(told_s), pin="p", train="T1", **fields))
    assert desk.facts == facts


def test_a_pin_on_a_short_or_closed_platform_is_refused():
    railway = layout(
        "N A P1 X", "A P2 X", "A P3 X", boundaries="N X", stations={"Mid": "P1 P2:90 P3"}
    )
    desk = Desk(railway, T1)
    desk.tell(SectionClosed, 0, section="P3")
    for platform, cause in (
        ("2", "T1 is 100 m long, and platform 2 is 90 m"),
        ("3", "platform 3 at Mid is closed"),
    ):
        with pytest.raises(EventError, match=cause):
            desk.tell(Pin, 1, pin="p", train="T1", platform=platform)


def test_pins_that_contradict_each_other_are_refused_by_name(desk):
    desk.tell(Pin, 0, pin="first", train="T2", before="T1")
    desk.tell(Pin, 0, pin="two", train="T1", platform="2")
    with pytest.raises(EventError, match=r"would put T\d before T\d before T\d"):
        desk.tell(Pin, 1, pin="p", train="T1", before="T2")
    with pytest.raises(EventError, match="while pin two stands"):
        desk.tell(Pin, 1, pin="p", train="T1", via=("P1",))


def test_what_if_tells_the_plan_that_events_would_cause_and_changes_nothing(desk):
    events = [
        Delay(time=at(5), id="d", train="T1", delay_s=300),
        SectionClosed(time=at(5), section="P2"),
    ]
    before = desk.plan, desk.facts, desk.now
    answer = desk.what_if(events, LIMITS)
    assert (desk.plan, desk.facts, desk.now) == before
    assert not desk.review()
    for event in events:
        desk.apply(event)
    plan = desk.replan(LIMITS)
    assert (answer.cost, answer.cause) == (plan.cost, ("d",))
    assert plan.cost > 300


def test_what_if_refuses_what_would_be_refused(desk):
    with pytest.raises(EventError, match="unknown section"):
        desk.what_if([SectionClosed(time=at(0), section="Q")], LIMITS)


@pytest.mark.parametrize("told_s", [0, 70, 80, 95])
def test_a_route_pin_beyond_the_last_stop_sends_the_train_round_a_ring(told_s):
    given = {"signals": "W> P> B> R>", "boundaries": "W E", "stations": {"Mid": "P"}}
    ring = layout("W A P B E", "B R A", R={"one_way": True}, **given)
    desk = Desk(ring, flyer("T", "W 08:01", "Mid 08:03 -"))
    desk.tell(Pin, told_s, pin="p", train="T", via=("B",))
    assert sections(desk["T"])[-4:] == ["B", "R", "A", "P"]
    assert not desk.held
