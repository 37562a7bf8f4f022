"""Trains that the timetable lacks, on the small railways of `tests.builders`."""

from datetime import timedelta

import msgspec
import pytest
from msgspec.structs import replace

from rescheduler.dispatch import Dispatcher, Facts
from rescheduler.dispatch.validation.unknown_trains import MOST_UNKNOWN
from rescheduler.formats import load_scenario, write_events, write_scenario
from rescheduler.formats.native.scenario import check_scenario
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Delay, Position, TrainAdded, TrainLeft, TrainNamed
from rescheduler.railway.plan import INTERNAL_FAULT
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.replay import Recording, replay
from rescheduler.verify import Checker
from tests.builders import DAY, at, layout, line, loop, scenario, terminus, train
from tests.dispatch.railways import LIMITS, Desk, flyer, locks, sections, times
from tests.dispatch.random_traffic import RandomTraffic

STOPPER = flyer("T", "W 08:01", "Mid/1 08:03 08:04", "E 08:05:05")


@pytest.fixture
def desk():
    return Desk(loop(), STOPPER, expect_positions=True)


def way(part):
    return [call.place for call in part.calls]


def test_its_track_is_protected_its_way_is_presumed_and_the_plan_warns(desk):
    plan = desk.tell(Position, 50, id="p", train="X", section="W")
    assert (plan.cause, way(desk["X"]), sections(desk["X"])[-1]) == (("p",), ["W", "E"], "E")
    assert plan.warnings == ("X is not in the timetable; it is presumed to run to E",)
    assert locks(desk["X"], "W")[0][1] <= locks(desk["T"], "W")[0][0]
    assert Checker(desk.scenario).check(plan) == []
    assert desk.tell(Position, 76, train="X", section="A") is None
    assert desk.tell(TrainLeft, 80, train="X").warnings == ()


def test_the_checker_finds_one_that_is_left_out_or_not_warned_of(desk):
    before = desk.plan
    plan = desk.tell(Position, 10, train="X", section="B")
    check = Checker(desk.scenario).check
    assert check(replace(plan, warnings=()), None, desk.facts) == [
        "the plan does not warn that the timetable lacks X"
    ]
    assert "X is reported on B, and does not lock it" in check(
        replace(before, time=plan.time), None, desk.facts
    )


def test_a_second_report_corrects_its_direction(desk):
    desk.tell(Position, 10, train="X", section="B")
    assert way(desk["X"]) == ["W", "E"]
    desk.tell(Position, 35, train="X", section="P2")
    assert (way(desk["X"]), sections(desk["X"])[-3:]) == (["E", "W"], ["P2", "A", "W"])


def test_it_keeps_a_dead_end_platform_until_it_comes_out_again():
    desk = Desk(terminus(), train("T", "W 08:10", "End/1 08:13 -"))
    desk.tell(Position, 10, train="X", section="P1")
    desk.wait(590)
    assert desk["T"].calls[1].platform == "2"
    desk.tell(Position, 595, train="X", section="A")
    assert way(desk["X"]) == ["End", "W"]


def test_one_in_a_siding_that_leads_nowhere_is_held_there():
    track = layout("W A E", "W S", signals="W>", boundaries="W E", S={"one_way": True})
    desk = Desk(track, flyer("T", "W 08:10", "E"))
    desk.tell(Position, 10, train="X", section="S", offset_m=300)
    assert (list(desk.held), locks(desk["X"], "S")) == (["X"], [(10, None)])


def test_a_train_that_is_named_takes_over_its_reports_until_it_has_left(desk):
    desk.tell(Position, 40, train="X", section="W")
    desk.tell(TrainNamed, 45, train="X", name="T")
    assert (desk.withdrawn, desk.plan.warnings) == ({"X": "it is T"}, ())
    assert desk["T"].runs[0].points[0].arrival == at(46)
    assert desk.tell(TrainNamed, 45, train="X", name="T") is None
    desk.tell(Position, 200, train="X", section="P2", speed_mps=0)
    assert ([part.id for part in desk.plan.trains], "P2" in sections(desk["T"])) == (["T"], True)
    desk.tell(TrainLeft, 210, train="X")
    desk.tell(Position, 300, train="X", section="E")
    assert ([part.id for part in desk.plan.trains], way(desk["X"])) == (["X"], ["E", "W"])


def test_an_added_train_of_its_id_gives_it_calls(desk):
    desk.tell(Position, 5, train="X", section="W")
    desk.tell(TrainAdded, 20, train="X", like="T", shift_s=-50)
    assert (way(desk["X"]), desk.plan.warnings) == (["W", "Mid", "E"], ())
    assert times(desk["X"], 1)[1] == 190


def test_one_that_is_named_on_a_platform_too_short_for_it_is_planned_from_there():
    track = terminus(stations={"End": "P1:50 P2"})
    desk = Desk(track, train("T", "End/2 - 08:10", "W"))
    desk.tell(Position, 10, train="X", section="P1", speed_mps=0)
    desk.tell(TrainNamed, 20, train="X", name="T")
    assert (desk.held, sections(desk["T"])[0]) == ({}, "P1")


@pytest.mark.parametrize(
    ("kind", "fields", "cause"),
    [
        (Delay, {"train": "Z", "delay_s": 60}, "unknown train 'Z'"),
        (TrainLeft, {"train": "Z"}, "unknown train 'Z'"),
        (Position, {"train": "Z", "section": "Q"}, "unknown section"),
        (Position, {"train": "Z", "section": "A", "offset_m": 9000}, "500 m long"),
        (TrainNamed, {"train": "T", "name": "X"}, "T is not a train that the timetable lacks"),
        (TrainNamed, {"train": "X", "name": "X"}, "the timetable lacks X too"),
        (TrainNamed, {"train": "X", "name": "TT"}, "did you mean 'T'"),
    ],
)
def test_what_is_refused_leaves_no_trace(desk, kind, fields, cause):
    desk.tell(Position, 10, train="X", section="B")
    facts = desk.facts
    with pytest.raises(EventError, match=cause):
        desk.tell(kind, 20, **fields)
    assert desk.facts == facts


def test_their_number_is_bounded(desk):
    for number in range(MOST_UNKNOWN):
        desk.apply(Position(time=at(number), train=f"X{number}", section="B"))
    with pytest.raises(EventError, match="which is the limit"):
        desk.apply(Position(time=at(51), train="Y", section="E"))
    desk.tell(TrainLeft, 52, train="X0")
    desk.tell(Position, 53, train="Y", section="E")
    assert len(desk.plan.added) == MOST_UNKNOWN + 1


def test_the_same_id_on_the_next_day_is_another_run():
    desk = Desk(line(), flyer("T", "W 12:00", "E"))
    for day in range(2):
        desk.tell(Position, 86_400 * day + 10, train="X", section="W")
        assert desk["X"].date == DAY + timedelta(day)


def test_a_restart_keeps_it_and_takes_up_a_way_that_was_not_yet_planned(desk):
    desk.tell(Position, 10, train="X", section="B")
    desk.apply(Position(time=at(35), train="X", section="P2"))
    facts = msgspec.json.decode(msgspec.json.encode(desk.facts), type=Facts)
    again = Dispatcher(desk.scenario, desk.settings, facts=facts, plan=desk.plan)
    assert way(next(part for part in again.replan(LIMITS).trains if part.id == "X")) == ["E", "W"]


def test_a_simulated_train_runs_under_a_wrong_id_until_it_is_named():
    area, naming = scenario(loop(), STOPPER), TrainNamed(time=at(200), train="X", name="T")
    log, warnings = RunLog(area), set()
    log.watchers.append(lambda plan: warnings.update(plan.warnings))
    summary = replay(Recording(area, [(naming, None)]), SolveBudget(work=40), log)
    assert (summary.faults, summary.rejected, summary.scores[0].finished) == ((), 0, 1)
    assert any(text.startswith("X is not in the timetable") for text in warnings)


def test_a_recording_may_have_them(tmp_path):
    write_scenario(scenario(loop(), STOPPER), tmp_path)
    events = Position(time=at(0), train="X", section="W"), TrainLeft(time=at(9), train="X")
    write_events(tmp_path / "events.jsonl", events)
    assert check_scenario(tmp_path)[0].trains == (STOPPER,)


@pytest.mark.parametrize(
    ("name", "seed"), [("junction", 2), ("junction", 7), ("terminus", 8), ("single-line", 10)]
)
def test_random_ones_among_other_mishaps_give_sound_plans(name, seed):
    """Some are reported off their routes in another's way, and some come back after leaving."""
    railway = load_scenario(name)
    plans = RandomTraffic(railway, seed, wildness=0.1, unknown=0.5).run(60)
    warnings = {text for plan in plans for text in plan.warnings}
    assert sum("is not in the timetable" in text for text in warnings) > 1
    assert not any(text.startswith(INTERNAL_FAULT) for text in warnings)
    checker = Checker(railway)
    for previous, plan in zip([None, *plans], plans, strict=False):
        assert checker.check(plan, previous) == []
