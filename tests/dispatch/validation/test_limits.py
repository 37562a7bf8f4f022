"""Floods of news are refused by name, and a stored one still gives a plan."""

from datetime import timedelta

import pytest
from msgspec.structs import replace

from rescheduler.dispatch import Dispatcher
from rescheduler.dispatch.tracking.surplus import MOST_ADDED_AT_ONCE
from rescheduler.dispatch.validation import limits
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import (
    Pin,
    PinLifted,
    SectionClosed,
    SectionReopened,
    SpeedRestriction,
    TrainAdded,
    TrainCancelled,
)
from rescheduler.railway.facts import AddedTrain, run_key
from rescheduler.solver import Limits
from tests.builders import DAY, at, line
from tests.dispatch.railways import Desk, flyer

FLOODS = {
    "added trains": lambda n: TrainAdded(time=at(0), train=f"X{n}", like="T", shift_s=n),
    "pins": lambda n: Pin(time=at(0), train="T", pin=f"p{n}", hold_until=at(400)),
    "closures": lambda n: SectionClosed(time=at(0), section="B", start=at(9000 + n)),
    "restrictions": lambda n: SpeedRestriction(
        time=at(0), section="B", start=at(9000 + n), max_speed_mps=5
    ),
}


@pytest.fixture
def desk():
    return Desk(line(), flyer("T", "W 08:05", "E"))


@pytest.mark.parametrize("kind", FLOODS)
def test_one_more_than_the_limit_is_refused_and_a_copy_is_not(desk, monkeypatch, kind):
    monkeypatch.setattr(limits, "MOST_STANDING", 20)
    for n in range(20):
        desk.apply(FLOODS[kind](n))
    before = desk.facts
    with pytest.raises(EventError, match=f"20 {kind} .* which is the limit"):
        desk.apply(FLOODS[kind](20))
    desk.apply(FLOODS[kind](3))
    assert desk.facts == before


@pytest.mark.parametrize(
    ("kind", "ending"),
    [
        ("pins", PinLifted(time=at(1), pin="p0")),
        ("closures", SectionReopened(time=at(1), section="B", start=at(9000))),
    ],
)
def test_ending_one_makes_room_for_another(desk, monkeypatch, kind, ending):
    monkeypatch.setattr(limits, "MOST_STANDING", 3)
    for n in range(3):
        desk.apply(FLOODS[kind](n))
    desk.apply(ending)
    desk.apply(FLOODS[kind](3))
    with pytest.raises(EventError, match=f"3 {kind}"):
        desk.apply(FLOODS[kind](4))
    with pytest.raises(EventError, match=f"3 {kind}"):
        desk.apply(replace(FLOODS[kind](0), time=at(2)))


def test_what_is_over_is_remembered_only_up_to_a_limit(desk, monkeypatch):
    monkeypatch.setattr(limits, "MOST_STANDING", 3)
    monkeypatch.setattr(limits, "MOST_REMEMBERED", 5)
    for n in range(5):
        desk.apply(PinLifted(time=at(0), pin=f"p{n}"))
    with pytest.raises(EventError, match="5 pins are remembered"):
        desk.apply(PinLifted(time=at(0), pin="p5"))


def test_facts_that_are_past_the_limit_give_a_plan_that_lists_every_train(desk):
    facts, like = desk.facts, replace(desk.scenario.trains[0], days=(DAY.weekday(),))
    for n in range(1200):
        facts.added[run_key(f"X{n}", DAY)] = AddedTrain(DAY, replace(like, id=f"X{n}"))
    opened = Dispatcher(desk.scenario, desk.settings, facts=facts, plan=desk.plan)
    plan = opened.replan(Limits(work=0))
    assert (len(plan.trains), len(plan.held)) == (1 + MOST_ADDED_AT_ONCE, 1000)
    assert plan.warnings == ()
    assert "limit" in plan.held[0].reason
    last = max(plan.trains, key=lambda part: (part.id != "T", part.calls[0].departure))
    opened.apply(TrainCancelled(time=plan.time + timedelta(seconds=1), train=last.id))
    assert len(opened.replan(Limits(work=0)).held) == 999
