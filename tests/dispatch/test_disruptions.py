"""Blockages, trains that overstay or never come, and what a controller does about them."""

from rescheduler.railway.events import Pin, TrainShortened
from tests.dispatch.railways import sections
from tests.dispatch.recorded import Case


def test_a_train_runs_up_to_a_blockage_and_can_be_told_to_end_there():
    case = Case("line-blocked", expect_positions=False).play()
    assert [call.place for call in case["T1"].calls if call.arrival] == ["A", "B"]
    assert "Bn" in case.held["T1"]
    case.play([TrainShortened(time=case.at("08:05"), train="T1", ends_at="B")])
    assert not case.held
    assert case["T1"].calls[-1].place == "B"
    assert {"Bb", "Bm", "Bn"}.isdisjoint(lock.section for lock in case["T1"].locks)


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
