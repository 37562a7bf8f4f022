"""Facts beat plans: reports, their absence, and the passing of days."""

from datetime import timedelta

from rescheduler.dispatch import Dispatcher
from rescheduler.railway.events import Delay, Position, SectionClosed, TrainLeft
from rescheduler.solver import Limits
from tests.builders import DAY, at, layout, line, loop, scenario, terminus, train
from tests.dispatch.railways import LIMITS, Desk, after_start, flyer, locks, sections, times

# It enters each section of the line 25 s after the one before.
RUNNER = flyer("T", "W 08:01", "E")
STOPPER = flyer("T", "W 08:01", "Mid/1 08:03 08:04", "E 08:05:05")


def watching(railway, *trains, **settings):
    return Desk(railway, *trains, expect_positions=True, **settings)


def test_reports_that_fit_cause_no_new_plan():
    desk = watching(line(), RUNNER)
    for number, section in enumerate("WABCE"):
        desk.apply(Position(time=at(63 + 25 * number), train="T", section=section))
        assert not desk.review()
    desk.apply(TrainLeft(time=at(192), train="T"))
    desk.advance(at(280))
    assert not desk.review()


def test_the_first_report_in_a_section_is_its_entry_and_a_second_is_not():
    desk = watching(line(), RUNNER)
    desk.tell(Position, 60, train="T", section="W")
    assert desk.tell(Position, 105, train="T", section="A")
    assert 20 <= desk["T"].delay_s <= 22
    assert desk.tell(Position, 125, train="T", section="A") is None


def test_a_train_that_is_reported_inside_does_not_wait_outside():
    desk = watching(line(), RUNNER)
    desk.tell(SectionClosed, 10, section="W", until=at(108))
    assert [wait.at for wait in desk["T"].waits] == ["W"]
    desk.tell(Position, 114, train="T", section="W")
    assert desk["T"].waits == ()
    assert after_start(desk["T"].runs[0].points[0].arrival) == 115


def test_a_train_that_is_reported_late_is_planned_from_there():
    desk = watching(line(), RUNNER, overdue_s=100)
    plan = desk.tell(Position, 130, id="p", train="T", section="A", offset_m=100, speed_mps=20)
    assert plan.cause == ("p",)
    assert 40 <= desk["T"].delay_s <= 42
    assert "reported on the line before signal A> near W (A), 40 s behind" in desk["T"].changes[0]


def test_a_small_slip_keeps_the_order_of_trains_even_with_no_time_to_solve():
    """Each train holds A for 55 s of every minute, so the next gap is behind the last of them."""
    merge = layout("N A E", "S A", signals="N> S> A>", boundaries="N S E")
    stream = [flyer(f"S{n}", f"S 08:0{n}", "E") for n in range(2, 8)]
    desk = Desk(merge, flyer("T", "N 08:01", "E"), *stream)
    desk.apply(Delay(time=at(0), train="T", delay_s=20))
    plan = desk.replan(Limits(work=0))
    exits = [times(part, 1)[0] for part in plan.trains]
    assert exits == sorted(exits)
    assert desk["T"].delay_s == 20


def test_a_train_on_another_route_is_planned_from_there():
    desk = watching(loop(), STOPPER, overdue_s=100)
    desk.tell(Position, 112, train="T", section="P2", offset_m=40, speed_mps=20)
    assert desk["T"].calls[1].platform == "2"
    assert "P1" not in sections(desk["T"])


def test_a_train_that_stands_where_it_should_not_keeps_its_route_and_delays_the_next():
    desk = watching(line(), RUNNER, flyer("Next", "W 08:02", "E"))
    route = locks(desk["T"], "B")[0][0]
    desk.tell(Position, 105, train="T", section="A", offset_m=400, speed_mps=0)
    assert desk["T"].runs[0].points[0].speed_mps == 0
    assert locks(desk["T"], "B")[0][0] == route
    desk.tell(Position, 135, train="T", section="A", offset_m=400, speed_mps=0)
    assert desk["Next"].delay_s > 0


def test_stock_found_at_another_platform_leaves_from_it():
    inward = flyer("In", "W 08:01", "End/1 08:03 -", becomes="Out")
    desk = Desk(terminus(), inward, train("Out", "End/1 - 08:06", "W 08:08"))
    desk.tell(Position, 250, train="Out", section="P2", speed_mps=0)
    assert (desk["Out"].calls[0].platform, times(desk["Out"], 0)[1]) == ("2", 360)


def test_an_overdue_train_is_late_though_nothing_is_reported():
    desk = watching(line(), RUNNER)
    assert desk.wait(89) is None
    assert desk.wait(90) is not None
    assert times(desk["T"], 0)[1] > 90
    assert "it is overdue at W" in desk["T"].changes[0]


def test_the_bound_counts_the_lateness_that_an_overdue_train_has_at_the_least():
    plan = watching(line(), RUNNER).wait(300)
    assert plan.lower_bound == plan.cost > 200


def test_a_train_that_is_overdue_beyond_its_last_report_is_still_there():
    desk = watching(line(), RUNNER)
    desk.tell(Position, 60, train="T", section="W")
    desk.tell(Position, 85, train="T", section="A")
    desk.wait(140)
    assert sections(desk["T"])[0] == "A"
    assert desk["T"].delay_s >= 30


def test_a_follower_that_was_only_presumed_to_have_moved_is_pulled_back():
    desk = Desk(line(), RUNNER, flyer("Next", "W 08:02", "E"))
    plan = desk.tell(Position, 180, train="T", section="B", offset_m=300, speed_mps=0)
    assert locks(desk["Next"], "B")[0][0] >= locks(desk["T"], "B")[0][1]
    assert (plan.held, plan.warnings) == ((), ())


def test_a_train_found_back_at_its_signal_does_not_keep_half_a_route():
    desk = Desk(loop(), STOPPER, flyer("U", "W 08:30", "Mid/1 - -", "E"))
    desk.tell(Position, 87, train="U", section="P1", speed_mps=0)
    assert "P1" not in [lock.section for lock in desk["T"].locks if lock.since <= at(87)]
    desk.tell(Position, 88, train="T", section="W", offset_m=500, speed_mps=0)
    assert sections(desk["T"])[:2] == ["W", "A"]
    assert locks(desk["T"], "A")[0][0] == locks(desk["T"], sections(desk["T"])[2])[0][0]


def test_reports_that_conflict_are_warned_of_and_planning_goes_on():
    desk = Desk(line(), RUNNER, flyer("U", "W 08:02", "E"), flyer("V", "W 08:20", "E"))
    desk.tell(Position, 150, train="T", section="B", offset_m=300, speed_mps=0)
    plan = desk.tell(Position, 152, train="U", section="B", offset_m=250, speed_mps=0)
    assert plan.warnings == (
        "reports conflict: T and U cannot both be on the line before signal B> near W (B)",
    )
    assert {"T", "V"} <= desk.held.keys()
    plan = desk.tell(Position, 160, train="T", section="E", offset_m=200, speed_mps=20)
    assert (plan.held, plan.warnings) == ((), ())


def test_after_a_long_silence_a_train_is_held_and_keeps_its_track_until_it_is_heard_of():
    desk = watching(line(), RUNNER, silence_s=300)
    desk.tell(Position, 85, train="T", section="A")
    desk.wait(400)
    assert desk.held == {
        "T": "it has not been reported since 08:01:25, on the line before signal A> near W (A)"
    }
    assert locks(desk["T"], "A")[0][1] is None
    desk.tell(Position, 500, train="T", section="B")
    assert not desk.held


def test_a_train_that_never_comes_is_held_off_the_track_and_then_given_up():
    desk = watching(line(), RUNNER, silence_s=300)
    assert desk.wait(400).trains == ()
    assert "has not been reported" in desk.held["T"]
    desk.wait(1000)
    assert (desk.held, desk.withdrawn) == ({}, {"T": "it was never reported"})
    desk.tell(Delay, 1010, train="T", delay_s=1200)
    assert desk["T"].delay_s == 1200


def test_a_late_report_of_a_train_presumed_gone_is_followed_up():
    desk = watching(line(), RUNNER, overdue_s=400)
    desk.tell(Position, 160, train="T", section="E")
    assert desk.wait(400).trains == ()
    desk.tell(Position, 410, train="T", section="E", offset_m=100, speed_mps=0)
    assert locks(desk["T"], "E")[0][1] > 410


def test_a_fresh_start_takes_earlier_trains_to_be_running_to_their_timetable():
    trains = flyer("Gone", "W 06:00", "E 06:03"), flyer("T", "W 07:58", "Mid/1 08:00 08:04", "E")
    leaving = flyer("Leaving", "W 08:00", "E 08:03")
    plan = Dispatcher(scenario(loop(), *trains, leaving), start=at(60)).replan(LIMITS)
    assert [gone.id for gone in plan.withdrawn] == ["Leaving"]
    [part] = plan.trains
    assert (part.id, sections(part)[0], times(part, 1)[1]) == ("T", "P1", 240)
    assert not plan.held


def test_the_horizon_rolls_on_day_after_day_and_nothing_piles_up():
    desk = Desk(line(), RUNNER, flyer("Weekly", "W 08:10", "E", days=(2,)))
    runs = set()
    for time in range(0, 5 * 86_400, 1800):
        if time % 86_400 == 0:
            desk.tell(Delay, time, train="T", delay_s=30)
        desk.wait(time)
        runs |= {(part.id, (part.date - DAY).days) for part in desk.plan.trains}
        assert len(desk.plan.trains) <= 2
    assert runs == {("T", day) for day in range(6)} | {("Weekly", 2)}
    assert min(facts.date for facts in desk.facts.trains.values()) >= DAY + timedelta(2)


def test_a_new_plan_keeps_every_lock_that_was_taken_before_it():
    trains = [
        flyer(f"T{n}", f"W 08:0{n}", f"Mid/1 08:0{n + 2} 08:0{n + 3}", "E") for n in range(1, 6)
    ]
    desk = Desk(loop(), *trains, freeze_s=3)

    def taken(before):
        return {
            (part.id, lock.section, lock.since)
            for part in desk.plan.trains
            for lock in part.locks
            if after_start(lock.since) < before
        }

    for time in range(60, 200, 7):
        promised = taken(time + 3)
        desk.tell(Delay, time, train="T4", delay_s=time)
        assert taken(time + 3) == promised
