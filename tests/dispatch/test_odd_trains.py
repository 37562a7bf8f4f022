"""Odd but ordinary news, after which there must still be a right plan."""

from datetime import datetime, timedelta

import pytest

from rescheduler.railway.events import Heartbeat, Position
from tests.dispatch.railways import sections
from tests.dispatch.random_traffic import whereabouts
from tests.dispatch.recorded import Case, load_case


def test_a_feeder_that_skips_its_stop_breaks_the_connection():
    case = Case("ashby").play()
    assert case.plan.time == case.at("08:09")
    broken = {(b.train, b.feeder, b.place) for b in case.plan.broken_connections}
    assert ("2B02", "2U01", "Ashby") in broken


def test_a_train_can_split_where_it_turns_round():
    case = Case("split-at-turnround", expect_positions=False)
    assert {part.id: part.delay_s for part in case.plan.trains} == {"T1": 0, "T1b": 0, "T2": 0}
    assert not case.held
    assert not case.plan.broken_connections


def test_a_train_that_was_to_wait_outside_is_planned_from_where_it_is_reported():
    case = Case("offset-at-entry").play()
    assert case["SE1302"].delay_s == 0
    assert case["ST1246"].waits[0].at == "In"
    now = case.at("13:02:45")
    case.play([Position(time=now, train="ST1246", section="A", offset_m=30)])
    assert not case.held
    assert case["ST1246"].runs[0].points[0].arrival <= now + timedelta(seconds=1)
    assert not [wait for wait in case["ST1246"].waits if wait.at == "In"]


@pytest.mark.parametrize("later_s", [0, 120, 180, 300])
def test_a_feeder_that_ran_before_the_start_holds_nobody(later_s):
    start = load_case("feeder-before-start").start + timedelta(seconds=later_s)
    case = Case("feeder-before-start", start=start, expect_positions=False)
    assert not case.held
    assert case["RB2"].delay_s == 0
    assert not case.plan.broken_connections


def test_a_cancelled_train_that_was_never_seen_holds_no_track():
    case = Case("late-cancellation", expect_positions=False).play()
    assert [(part.id, part.delay_s) for part in case.plan.trains] == [("X1", 0)]
    assert case.withdrawn == {"T1": "it is cancelled"}


def test_a_silent_train_is_off_the_track_that_another_has_since_run_over():
    case = Case("ashby")
    lengths = {section.id: section.length_m for section in case.scenario.layout.sections}
    on_time, heard = case.plan, True
    for step in range(240):
        now = case.at("07:59") + timedelta(seconds=5 * step)
        events = [Heartbeat(time=now)]
        for part in on_time.trains:
            if found := whereabouts(part, now, lengths):
                heard &= not (part.id == "1A01" and found[0] == "DW3")
                if heard or part.id != "1A01":
                    events.append(Position(time=now, train=part.id, section=found[0]))
        case.play(events)
    assert "1A01" not in {part.id for part in case.plan.trains}
    assert case["1A03"].delay_s == 0
    told = [text for plan in case.plans for text in plan.warnings if "1A01" in text]
    assert any("DW2" in text and "2D01" in text for text in told)


def test_a_very_early_train_is_planned_at_once():
    case = Case("very-early", expect_positions=False)
    case.play(case.events[:1])
    assert case["F1"].calls[0].departure < case.at("08:05")
    assert not case.held


def test_a_pin_holds_for_the_call_that_is_still_to_come():
    case = Case("second-call").play()
    assert [pin.pin for pin in case.plan.pins] == ["p", "q"]
    assert case["R1"].calls[4].platform == "2"
    assert case["R1"].calls[4].departure == case.at("08:20")


@pytest.mark.parametrize("date", ["2026-03-29", "2026-10-25"])
def test_a_train_takes_as_long_in_the_night_of_a_clock_change(date):
    def run(day):
        start = datetime.fromisoformat(f"{day}T00:00Z")
        part = Case("clock-change", start=start, expect_positions=False, horizon_s=9000)["T1"]
        return part.calls[-1].arrival - part.calls[0].departure, part.delay_s

    assert run(date) == run("2026-03-20")
    assert run(date)[1] == 0


def test_a_report_with_a_fast_clock_does_not_hide_the_true_ones():
    case = Case("fast-clock").play()
    assert "W1" not in sections(case["T1"])[1:]
    assert case["T1"].delay_s < 60
    assert any("clock is fast" in warning for warning in case.plan.warnings)
