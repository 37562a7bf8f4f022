"""A remedy can be tried before it is ordered."""

import pytest

from rescheduler.railway.events import (
    Delay,
    SectionClosed,
    SpeedRestriction,
    StockChanged,
    StopReinstated,
    StopSkipped,
    TrainCancelled,
    TrainReinstated,
    TrainShortened,
)
from tests.builders import at, layout, train
from tests.dispatch.railways import LIMITS, Desk

BRANCH = layout(
    "W A P1 B Q1",
    "A P2 B Q2",
    signals="W> P1<> P2<> <Q1 <Q2",
    boundaries="W",
    stations={"Mid": "P1 P2", "End": "Q1 Q2"},
)
DOWN = train("Down", "W 08:05", "Mid/1 08:07 08:09", "End/1 08:11 -", becomes="Up")
UP = train("Up", "End/1 - 08:14", "Mid/1 08:16 08:19", "W 08:21")
BEFORE, NOW = {"time": at(1)}, {"time": at(2)}
LATER = {"section": "B", "start": at("08:08"), "until": at("08:30"), **NOW}
CASES = {
    "possession": ([], [SectionClosed(**LATER)]),
    "restriction": ([], [SpeedRestriction(**LATER, max_speed_mps=2)]),
    "turning back": (
        [SectionClosed(**BEFORE, section="B", until=at("08:40"))],
        [
            TrainShortened(**NOW, train="Down", ends_at="Mid"),
            TrainShortened(**NOW, train="Up", starts_at="Mid"),
        ],
    ),
    "spare unit": ([Delay(**BEFORE, train="Down", delay_s=900)], [StockChanged(**NOW, train="Up")]),
    "train": ([TrainCancelled(**BEFORE, train="Up")], [TrainReinstated(**NOW, train="Up")]),
    "stop": (
        [StopSkipped(**BEFORE, train="Down", place="Mid")],
        [StopReinstated(**NOW, train="Down", place="Mid")],
    ),
}


@pytest.mark.parametrize(("trouble", "remedy"), CASES.values(), ids=CASES)
def test_what_if_gives_the_plan_of_a_remedy_and_leaves_no_trace(trouble, remedy):
    desk = Desk(BRANCH, DOWN, UP)
    for event in trouble:
        desk.apply(event)
    desk.replan(LIMITS)
    plan, facts = desk.plan, desk.facts
    answer = desk.what_if(remedy, LIMITS)
    assert [t.calls for t in answer.trains] != [t.calls for t in plan.trains]
    assert (desk.plan, desk.facts, desk.review()) == (plan, facts, False)
    assert [t.calls for t in desk.what_if([], LIMITS).trains] == [t.calls for t in plan.trains]
    for event in remedy:
        desk.apply(event)
    assert desk.replan(LIMITS).trains == answer.trains
