"""A dispatcher that is given the stored facts and plan carries on as the stopped one would."""

import pytest

from rescheduler.railway.events import (
    Delay,
    Position,
    SectionClosed,
    SpeedRestriction,
    TrainAdded,
    TrainCancelled,
)
from tests.builders import at, line, loop, terminus, train
from tests.dispatch.railways import LIMITS, Desk, after_start, flyer, restarted, times


@pytest.mark.parametrize("stopped_s", range(30, 620, 37))
def test_a_restart_keeps_the_facts_the_commitments_and_the_times(stopped_s):
    desk = Desk(
        terminus(),
        flyer("In", "W 08:01", "End/1 08:03 -", becomes="Out"),
        train("Out", "End/1 - 08:06", "W 08:08"),
        flyer("Late", "W 08:02", "End/1 08:05 -"),
    )
    desk.tell(Delay, 0, train="Late", delay_s=45)
    desk.tell(SpeedRestriction, 1, section="A", max_speed_mps=12)
    desk.tell(TrainAdded, 2, train="Extra", like="Late", shift_s=420)
    again = restarted(desk, at(stopped_s))
    desk.advance(at(stopped_s))
    assert again.facts == desk.facts
    plan = again.replan(LIMITS) or again.plan
    assert plan.seq >= desk.plan.seq

    def live(plan):
        return {
            (part.id, lock.section)
            for part in plan.trains
            for lock in part.locks
            if after_start(lock.since) <= stopped_s < after_start(lock.until) - 5
        }

    assert live(plan) == live(desk.plan)
    for part in plan.trains:
        assert abs(times(part, -1)[0] - times(desk[part.id], -1)[0]) <= 3


def test_a_restart_does_not_bring_back_a_train_that_has_gone():
    desk = Desk(line(), flyer("T", "W 08:01", "E"), expect_positions=True)
    desk.tell(Position, 160, train="T", section="E")
    assert desk.wait(400).trains == ()
    assert restarted(desk).replan(LIMITS) is None


def test_a_restart_keeps_a_held_train_where_it_is():
    desk = Desk(loop(), flyer("T", "W 08:01", "Mid/1 08:03 08:04", "E"))
    desk.tell(SectionClosed, 200, section="B")
    plan = restarted(desk, at(1000)).replan(LIMITS)
    assert plan.held == desk.plan.held
    assert [(lock.section, lock.until) for lock in plan.trains[0].locks] == [("P1", None)]


def held_after_restart(desk, start=None):
    again = restarted(desk, start)
    return [held.id for held in (again.replan(LIMITS) or again.plan).held], again.plan


def test_a_contradicted_report_that_grows_old_during_the_stop_still_keeps_its_track():
    trains = flyer("T", "W 08:01", "E"), flyer("U", "W 08:03", "E")
    desk = Desk(line(), *trains, silence_s=300)
    desk.tell(SectionClosed, 0, section="E")
    desk.tell(Position, 200, train="T", section="C", offset_m=500, speed_mps=0)
    desk.tell(Position, 201, train="U", section="C", offset_m=500, speed_mps=0)
    assert desk.held["T"].startswith("reports conflict")
    assert held_after_restart(desk, at(600))[1].held == desk.plan.held


def test_with_no_freeze_a_route_that_a_report_showed_to_be_set_stays_set():
    desk = Desk(line(), flyer("T", "W 08:10", "E"), freeze_s=0)
    desk.tell(SectionClosed, 0, section="E")
    desk.tell(Position, 100, train="T", section="C", offset_m=450, speed_mps=20)
    assert not desk.held
    assert held_after_restart(desk)[0] == []


def test_a_cancelled_train_does_not_become_the_service_that_formed_it():
    desk = Desk(
        terminus(A={"length_m": 3000}, signals="W> <P1 <P2 <A"),
        flyer("In", "W 08:01", "End/1 08:05 -", becomes="Out"),
        train("Out", "End/1 - 08:07", "W 08:12"),
        freeze_s=3,
    )
    desk.wait(600)
    desk.tell(Position, 601, train="Out", section="A", offset_m=1000, speed_mps=20)
    desk.tell(TrainCancelled, 601, train="Out")
    assert held_after_restart(desk)[0] == [*desk.held] == ["Out"]
