"""Facts and commitments last through a change of timetable or layout."""

import pytest
from msgspec.structs import replace

from rescheduler.dispatch import Changeover
from rescheduler.railway.errors import InputError
from rescheduler.railway.events import (
    Delay,
    Pin,
    SectionClosed,
    SpeedRestriction,
    TrainAdded,
    TrainCancelled,
)
from tests.builders import at, layout, loop, scenario, terminus, train
from tests.dispatch.railways import LIMITS, Desk, after_start

T1 = train("T1", "W 08:01", "Mid/1 08:03 08:05", "E 08:07")
T2 = train("T2", "W 08:10", "Mid/1 08:12 08:13", "E 08:15")
SINGLE = layout("W A P1 B E", signals="W> P1<> <E", boundaries="W E", stations={"Mid": "P1"})


def changed(old, railway, *trains):
    changeover = Changeover(scenario(railway, *trains), old.settings, old.now, old.area)
    new, dropped = changeover.carry(old.area.scenario, old.facts, old.plan)
    assert new.plan.warnings == ()
    assert new.plan.seq > old.plan.seq
    return new, dropped


def parts(dispatcher):
    return {part.id: part for part in dispatcher.plan.trains}


def booked(part):
    return after_start(part.calls[0].planned_departure)


def test_a_train_under_way_finishes_as_it_began_and_the_others_take_their_new_form():
    desk = Desk(loop(), T1, T2, replace(T2.shifted(600), id="Gone"))
    desk.wait(100)
    fresh = replace(T2.shifted(1200), id="New")
    new, dropped = changed(desk, loop(), T1.shifted(1500), T2.shifted(60), fresh)
    assert {name: booked(part) for name, part in parts(new).items()} == {
        "T1": 60,
        "T2": 660,
        "New": 1800,
    }
    assert parts(new)["T1"].calls == desk["T1"].calls
    assert dropped == ["Gone of 2026-03-02: it is not in the timetable"]
    new.advance(at(86_400))
    new.replan(LIMITS)
    assert [booked(part) - 86_400 for part in new.plan.trains if part.id == "T1"] == [1560]


def test_a_train_that_the_timetable_drops_under_way_lasts_through_two_reloads():
    desk = Desk(loop(), T1, T2)
    desk.wait(100)
    new, _ = changed(changed(desk, loop(), T2)[0], loop(), T2)
    new.apply(Delay(time=at(120), train="T1", place="Mid", delay_s=120))
    assert after_start(new.replan(LIMITS).trains[0].calls[1].departure) == 420


def turning(leaves="08:10", becomes="Out"):
    return (
        train("In", "W 08:01", "End/1 08:03 -", becomes=becomes),
        train(becomes, f"End/1 - {leaves}", "W"),
    )


def test_the_next_service_of_a_unit_under_way_is_retimed_but_not_replaced():
    desk = Desk(terminus(), *turning())
    desk.wait(80)
    assert booked(parts(changed(desk, terminus(), *turning("08:20"))[0])["Out"]) == 1200
    assert parts(changed(desk, terminus(), *turning(becomes="Other"))[0]).keys() == {"In", "Out"}


def test_a_unit_that_is_yet_to_start_may_gain_or_lose_its_first_service():
    inward, outward = (each.shifted(300) for each in turning())
    gained, _ = changed(Desk(terminus(), outward), terminus(), inward, outward)
    assert (list(parts(gained)), gained.plan.withdrawn) == (["In", "Out"], ())
    desk = Desk(terminus(), inward, outward)
    desk.tell(TrainCancelled, 0, train="In")
    assert changed(desk, terminus(), inward, outward)[0].plan.withdrawn == desk.plan.withdrawn
    lost, dropped = changed(desk, terminus(), outward)
    assert (list(parts(lost)), lost.plan.withdrawn) == (["Out"], ())
    assert dropped == ["what was told of In of 2026-03-02: it is not in the timetable"]


def test_a_longer_section_keeps_every_fact_and_the_route_that_is_set():
    desk = Desk(loop(), T1, T2)
    desk.tell(Pin, 0, pin="p", train="T1", place="Mid", platform="2")
    desk.tell(SpeedRestriction, 0, section="B", max_speed_mps=10)
    desk.tell(TrainAdded, 0, train="X", like="T2", shift_s=600)
    desk.tell(SectionClosed, 90, section="P1")
    new, dropped = changed(desk, loop(A={"length_m": 501}), T1, T2)
    assert (new.facts, dropped) == (desk.facts, [])
    assert [part.calls[1].platform for part in new.plan.trains] == ["2", "2", "2"]
    set_already = {(k.section, k.since) for k in desk["T1"].locks if k.since <= at(90) < k.until}
    assert set_already <= {(lock.section, lock.since) for lock in parts(new)["T1"].locks}
    assert set_already


def test_facts_about_track_that_is_gone_are_listed_and_the_rest_stand():
    desk = Desk(loop(), T2)
    desk.tell(Pin, 0, pin="p", train="T2", place="Mid", platform="2")
    desk.tell(Pin, 0, pin="q", train="T2", place="Mid", hold_until=at("08:20"))
    desk.tell(SectionClosed, 0, section="P2", start=at("09:00"))
    desk.tell(SpeedRestriction, 0, section="B", max_speed_mps=10)
    new, dropped = changed(desk, SINGLE, T2)
    assert dropped == [
        "section_closed for P2: unknown section 'P2'",
        "pin p for T2: unknown platform '2' at Mid",
    ]
    assert ([pin.pin for pin in new.plan.pins], len(new.plan.restrictions)) == (["q"], 1)
    assert parts(new)["T2"].calls[1].departure == at("08:20")


def test_a_train_whose_route_is_gone_goes_on_from_where_it_was():
    desk = Desk(loop(), T1)
    desk.tell(Pin, 0, pin="p", train="T1", place="Mid", platform="2")
    desk.wait(110)
    new, dropped = changed(desk, SINGLE, T1)
    assert "the route of T1 of 2026-03-02: it is planned afresh" in dropped
    [part] = new.plan.trains
    assert (part.calls[1].platform, part.delay_s) == ("1", 0)
    assert any(k.section == "A" and k.since <= at(111) < k.until for k in part.locks)


def test_a_layout_on_which_a_train_under_way_cannot_finish_is_refused():
    desk = Desk(loop(), T1)
    desk.wait(100)
    facts, plan = desk.facts, desk.plan
    with pytest.raises(InputError, match=r"T1 of 2026-03-02 is under way, .* unknown place 'Mid'"):
        changed(desk, loop(stations={}), train("T1", "W 08:01", "E"))
    assert (desk.facts, desk.plan) == (facts, plan)
