"""Trains run up to a blockage, and overdue ones are let in without keeping others waiting."""

import pytest

from rescheduler.railway.events import Position, SectionClosed, TrainCancelled
from tests.builders import layout
from tests.dispatch.railways import Desk, after_start, flyer, locks, times


def at_ends(name, minute, way="W E", **fields):
    first, last = way.split()
    return flyer(name, f"{first} 08:{minute:02}", f"{last} 08:{minute + 2:02}", **fields)


def stands_on(part):
    return [lock.section for lock in part.locks if lock.until is None]


def test_a_train_leaves_its_platform_for_the_last_signal_before_a_closure():
    railway = layout(
        "W P A E", signals="W> P> A>", boundaries="W E", stations={"Mid": "P"}, A={"length_m": 150}
    )
    desk = Desk(railway, flyer("T", "W 08:01", "Mid 08:02 08:03", "E 08:05"))
    desk.tell(SectionClosed, 10, section="E")
    assert stands_on(desk["T"]) == ["A"]


@pytest.mark.parametrize("count", [2, 9])
def test_the_first_trains_run_up_however_long_the_queue_outside_is(count):
    railway = layout("W A B C D E", signals="W> A> B> C> D>", boundaries="W E", length_m=150)
    desk = Desk(railway, *(at_ends(f"T{n}", 1 + 3 * n) for n in range(count)))
    desk.tell(SectionClosed, 10, section="E")
    assert len(desk.held) == count
    assert [stands_on(part) for part in desk.plan.trains[:3]] == [[n] for n in "DCB"[:count]]


def merging():
    railway = layout("N A E", "S A", signals="N> S>", boundaries="N S E", A={"length_m": 3000})
    trains = (
        flyer("Late", "N 08:01", "E 08:04:20", priority=5),
        flyer("Ready", "S 08:02", "E 08:05:20"),
    )
    return Desk(railway, *trains, expect_positions=True)


def test_an_overdue_train_is_let_in_at_once_and_yields_at_its_first_signal():
    desk = merging()
    desk.wait(90)
    assert locks(desk["Late"], "N")[0][0] <= 110
    assert locks(desk["Ready"], "A")[0][1] <= locks(desk["Late"], "A")[0][0]
    assert desk["Ready"].delay_s == 0


def test_an_overdue_train_takes_its_turn_back_as_soon_as_it_is_reported():
    desk = merging()
    desk.wait(90)
    enters = round(times(desk["Late"], 0)[1])
    assert desk.tell(Position, enters, train="Late", section="N")
    assert locks(desk["Late"], "A")[0][1] <= locks(desk["Ready"], "A")[0][0]


def test_overdue_trains_at_one_boundary_are_tried_in_turn():
    railway = layout("W A E", signals="W> A>", boundaries="W E")
    desk = Desk(railway, at_ends("T1", 1, priority=5), at_ends("T2", 2), expect_positions=True)
    firsts = []
    for time in range(200, 600, 5):
        if desk.wait(time):
            firsts.append(min(desk.plan.trains, key=lambda t: after_start(t.locks[0].since)).id)
    assert min(firsts.count("T1"), firsts.count("T2")) >= len(firsts) // 3 > 0


def test_an_overdue_train_is_not_kept_outside_for_one_that_is_due_minutes_later():
    railway = layout("N A E", "S A", signals="N> S>", boundaries="N S E", A={"length_m": 4000})
    trains = (
        flyer("Late", "N 08:01", "E 08:05:10"),
        flyer("Other", "S 08:01:30", "E 08:05:40"),
        flyer("Next", "N 08:05:30", "E 08:09:40", priority=9),
    )
    desk = Desk(railway, *trains, expect_positions=True)
    desk.tell(Position, 90, train="Other", section="S", offset_m=0, speed_mps=20)
    assert locks(desk["Late"], "N")[0][0] < 120 < locks(desk["Next"], "N")[0][0]


def test_an_overdue_train_does_not_go_on_yielding_to_one_that_is_gone():
    desk = merging()
    desk.wait(90)
    assert locks(desk["Late"], "A")[0][0] > 290
    desk.tell(TrainCancelled, 91, train="Ready")
    assert locks(desk["Late"], "A")[0][0] < 150
