"""Blockages, trains that overstay or never come, and what a controller does about them."""

import pytest

from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Delay, Pin, SectionClosed, TrainCancelled, TrainShortened
from rescheduler.railway.timetable import Connection
from tests.builders import call, terminus, train
from tests.dispatch.railways import LIMITS, Desk, flyer, fork, sections, times
from tests.dispatch.recorded import Case


def test_a_train_runs_up_to_a_blockage_and_can_be_told_to_end_there():
    case = Case("line-blocked", expect_positions=False).play()
    assert [call.place for call in case["T1"].calls if call.arrival] == ["A", "B"]
    assert "Bn" in case.held["T1"]
    case.play([TrainShortened(time=case.at("08:05"), train="T1", ends_at="B")])
    assert not case.held
    assert case["T1"].calls[-1].place == "B"
    assert {"Bb", "Bm", "Bn"}.isdisjoint(lock.section for lock in case["T1"].locks)


def test_a_train_that_is_cut_off_waits_where_it_leaves_a_later_one_its_way():
    calls = "Mid/1 08:03 08:04", "Mid/1 08:33 08:34"
    trains = flyer("T", "N 08:01", calls[0], "X"), flyer("U", "S 08:31", calls[1], "Y")
    desk = Desk(fork(), *trains)
    desk.tell(SectionClosed, 0, section="X")
    assert (list(desk.held), times(desk["T"], 1)[1]) == (["T"], None)
    assert times(desk["T"], 1)[0] < 180
    assert (desk["U"].delay_s, desk["U"].calls[1].platform) == (0, "2")
    narrow = Desk(fork(stations={"Mid": "P1"}), *trains)
    narrow.tell(SectionClosed, 0, section="P2")
    narrow.tell(SectionClosed, 0, section="X")
    assert (list(narrow.held), narrow["U"].delay_s) == (["T"], 0)


def test_the_advice_stays_as_the_presumed_end_rolls_on():
    case = Case("line-blocked", expect_positions=False).play()
    first = case["T1"]
    for minute in range(0, 50, 3):
        case.advance(case.at(f"08:{minute:02}"))
        case.replan(LIMITS)
        assert (case["T1"].calls, case["T1"].locks) == (first.calls, first.locks)


def test_a_unit_whose_later_service_waits_for_a_held_feeder_runs_its_earlier_one():
    waits = call("End/1 - 08:20", connections=(Connection("Feeder"),))
    desk = Desk(
        terminus(),
        flyer("In", "W 08:10", "End/1 08:12 -", becomes="Out"),
        train("Out", waits, "W 08:22"),
        flyer("Feeder", "W 08:01", "End/2 08:03 -"),
        expect_positions=True,
        silence_s=120,
    )
    desk.tell(Delay, 0, train="In", delay_s=1)
    desk.wait(300)
    assert sorted(desk.held) == ["Feeder", "Out"]
    assert desk["In"].delay_s == 0
    desk.tell(TrainCancelled, 310, train="Feeder")
    assert not desk.held


def test_the_route_of_a_train_that_overstays_is_cancelled_for_another():
    case = Case("overstay").play()
    assert case["F5"].calls[-1].arrival < case.at("08:12")
    advice = [c for plan in case.plans for t in plan.trains if t.id == "E3" for c in t.changes]
    assert any("cancel" in change and "route" in change for change in advice)


def test_a_pin_can_put_a_train_before_one_with_which_it_shares_only_track():
    case = Case("overstay")
    case.play([event for event in case.events if event.time <= case.at("08:05:40")])
    case.play([Pin(time=case.at("08:05:40"), train="F5", pin="p", before="E3")])
    case.play([event for event in case.events if event.time > case.at("08:05:40")])
    assert [pin.pin for pin in case.plan.pins] == ["p"]
    first, then = (
        next(lock for lock in case[name].locks if lock.section == "S24") for name in ("F5", "E3")
    )
    assert first.until <= then.since


def test_a_pin_cannot_put_a_train_before_one_that_has_run_over_the_track():
    trains = flyer("T", "N 08:01", "Mid/1 08:03 08:10", "X"), flyer("U", "S 08:06", "Y")
    desk = Desk(fork(), *trains)
    desk.wait(240)
    with pytest.raises(EventError, match="T has already run over A"):
        desk.tell(Pin, 240, train="U", pin="p", before="T", via=("A",))


def test_a_train_that_never_comes_yields_its_turn_and_causes_few_plans():
    case = Case("no-show").play()
    assert all(t.delay_s == 0 for plan in case.plans for t in plan.trains if t.id == "109H")
    assert len(case.plans) <= len(case.events) // 2


def test_a_possession_binds_only_from_its_start():
    case = Case("possession", expect_positions=False).play()
    assert case["T1"].delay_s == 0
    assert min(k.since for k in case["T2"].locks if k.section == "Bm") >= case.at("09:00")


def test_a_cancelled_train_that_is_seen_running_is_planned():
    case = Case("runs-after-all").play()
    assert not case.held
    assert all(case[name].calls[-1].arrival for name in ("T1", "T2"))
    assert case.plan.warnings == ("T1 was cancelled, but is seen running, so it is planned",)


def test_a_train_that_moves_though_its_stock_is_cancelled_has_a_spare_unit():
    case = Case("spare-unit").play()
    assert not case.held
    assert sections(case["T2"])[-1] == "W0"
    assert case["T2"].delay_s < 60
