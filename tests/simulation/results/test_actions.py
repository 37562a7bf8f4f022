"""Which differences between two plans need an action."""

from rescheduler.railway.events import Delay, Pin, SectionClosed
from rescheduler.simulation.results import console
from rescheduler.simulation.results.actions import actions
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.scoring import Score
from tests.builders import at, line, loop, scenario, train
from tests.dispatch.railways import Desk

STOPPING = train("T1", "W 08:05", "Mid/1 08:07 08:08", "E 08:10")


def needed(desk, kind, **fields):
    before = desk.plan
    plan = desk.tell(kind, 1, **fields)
    return {key.id: action for key, action in actions(before, plan).items()}


def test_a_plan_that_keeps_the_timetable_needs_none():
    assert actions(None, Desk(loop(), STOPPING).plan) == {}


def test_a_trains_own_delay_needs_none():
    assert needed(Desk(loop(), STOPPING), Delay, train="T1", delay_s=300) == {}
    assert needed(Desk(loop(), STOPPING), Delay, train="T1", delay_s=300, place="Mid") == {}


def test_another_platform():
    assert needed(Desk(loop(), STOPPING), SectionClosed, section="P1") == {"T1": "platform"}


def test_another_route():
    desk = Desk(loop(), train("T1", "W 08:05", "E"))
    (used,) = {lock.section for lock in desk["T1"].locks} & {"P1", "P2"}
    assert needed(desk, SectionClosed, section=used) == {"T1": "route"}


def test_another_order_counts_for_the_train_that_now_follows():
    desk = Desk(line(), train("T1", "W 08:05", "E 08:08"), train("T2", "W 08:08", "E 08:11"))
    assert needed(desk, Delay, train="T1", delay_s=600) == {"T1": "order"}


def test_a_hold_counts_once_though_it_grows():
    desk = Desk(loop(), STOPPING)
    hold = {"train": "T1", "place": "Mid"}
    assert needed(desk, Pin, pin="a", hold_until=at("08:12"), **hold) == {"T1": "hold"}
    assert needed(desk, Pin, pin="b", hold_until=at("08:15"), **hold) == {}


def test_the_summary_counts_them_by_kind():
    desk, log = Desk(loop(), STOPPING), RunLog(scenario(loop(), STOPPING))
    log.published(desk.plan, None)
    log.published(desk.tell(SectionClosed, 1, section="P1"), None)
    summary = log.summary([Score.of("dispatcher", [])], simulated=False, seed=0)
    line = "1 changes need an action: platform 1, route 0, order 0, hold 0."
    assert line in console.facts(summary)
