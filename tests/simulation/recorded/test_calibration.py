"""Made-up recordings on the line W ── A ── P ── B ── C ── E, and ten days of real trains.

Each section is 1,000 m long, and takes 50 s at the limit. Mid's platform is P.
"""

import json
import random
from datetime import timedelta

import pytest
from msgspec.structs import replace

from rescheduler.dispatch import Dispatcher
from rescheduler.formats import load_scenario, write_events, write_scenario
from rescheduler.formats.native.layout import layout_faults, read_layout
from rescheduler.railway.errors import InputError
from rescheduler.railway.events import Delay, Heartbeat, Position, TrainLeft
from rescheduler.railway.layout import Band, Disturbances, Likely
from rescheduler.railway.timetable import Call, Train
from rescheduler.simulation.inputs.script import build_script
from rescheduler.simulation.recorded.learning import learnt
from rescheduler.simulation.recorded.movements import movements
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.scoring import ReferenceRuns
from rescheduler.simulation.runs.calibration import calibrate
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.replay import Recording, load_recording, replay
from rescheduler.verify import Checker
from tests.builders import UNIT, at, layout, scenario
from tests.cli.commands import rescheduler
from tests.dispatch.railways import LIMITS, Desk, times

SECTIONS = "WAPBCE"
TRACK = layout(
    " ".join(SECTIONS),
    signals="W> A> P> B> C>",
    boundaries="W E",
    stations={"Mid": "P"},
    length_m=1000,
    train_types=(UNIT,),
)
SLOW = Likely({"W": 20, "C": 10}, 0.8, {"Mid": 90})
CALIBRATED = replace(TRACK, train_types=(replace(UNIT, likely=SLOW),))


def stopper(number, leaves_s=180):
    """They come every 20 minutes, and leave Mid so long after their entry."""
    due_s = 8 * 3600 + 60 + 1200 * number
    stop = Call("Mid", departure_s=due_s + leaves_s, stop=True, min_dwell_s=30)
    calls = Call("W", departure_s=due_s), stop, Call("E", arrival_s=due_s + leaves_s + 165)
    return Train(f"T{number}", "unit", calls, entry_speed_mps=16)


def runner(name, due_s):
    calls = Call("W", departure_s=28_800 + due_s), Call("E", arrival_s=29_100 + due_s)
    return Train(name, "unit", calls, entry_speed_mps=20)


def reports(name, entry_s, taken_s):
    for section, time_s in zip(SECTIONS, taken_s, strict=True):
        yield Position(time=at(round(entry_s)), train=name, section=section)
        entry_s += time_s
    yield TrainLeft(time=at(round(entry_s)), train=name)


def recording(day=0, leaves_s=180, count=10):
    """Trains run at 16 m/s, stand for 70 s or until 12 s after their time, and come in late."""
    chance, events = random.Random(day), []
    for number in range(count):
        late_s = chance.randrange(100)
        stood_s = max(70, leaves_s + 12 - late_s - 195.5)
        taken_s = [s + chance.uniform(-2, 2) for s in (62.5, 62.5, 70.5 + stood_s, 70.5, 62.5, 70)]
        events += reports(f"T{number}", 86_400 * day + 60 + 1200 * number + late_s, taken_s)
    track = replace(TRACK, start=TRACK.start + timedelta(day))
    area = scenario(track, *(stopper(number, leaves_s) for number in range(count)))
    return Recording(area, [(event, None) for event in events])


def replayed(recorded):
    return replay(recorded, SolveBudget(work=40), RunLog(recorded.scenario))


def test_plans_the_checker_and_the_simulator_keep_to_likely_times():
    plain, slow = (Desk(track, stopper(0)) for track in (TRACK, CALIBRATED))
    (arrival, departure), (end, _) = times(slow["T0"], 1), times(slow["T0"], 2)
    assert departure - arrival == 90
    # From rest at up to 16 m/s, with 10 m/s until the tail has cleared C.
    assert end - departure == pytest.approx(71.6 + 110 + 57.4, abs=6)
    faults = "; ".join(Checker(slow.scenario).check(plain.plan))
    assert "where it may do 16" in faults
    dwelling = replace(TRACK, train_types=(replace(UNIT, likely=Likely(dwells_s={"Mid": 90})),))
    assert "needs 90 s" in Checker(scenario(dwelling, stopper(0))).check(plain.plan)[0]
    [simulated] = ReferenceRuns(build_script(slow.scenario, 600)).alone.ends.values()
    assert simulated == pytest.approx(at(end).timestamp(), abs=12)


def test_a_late_train_makes_up_only_what_lies_beyond_the_likely_times():
    desk = Desk(CALIBRATED, stopper(0, leaves_s=300))
    arrival, departure = times(desk["T0"], 1)
    desk.tell(Delay, 5, train="T0", delay_s=200)
    assert times(desk["T0"], 1)[1] - departure == 200 - (departure - arrival - 90)


def test_a_restored_plan_and_a_report_above_the_likely_speed_are_planned_on():
    desk = Desk(CALIBRATED, stopper(0), expect_positions=True)
    assert desk.tell(Position, 65, train="T0", section="W")
    again = Dispatcher(desk.scenario, desk.settings, facts=desk.facts, plan=desk.plan)
    again.apply(Position(time=at(200), train="T0", section="C", offset_m=10, speed_mps=20))
    assert again.replan(LIMITS).trains[0].runs[0].points[0].speed_mps == 10


def test_the_simulator_adds_an_extra_dwell_to_the_likely_one():
    track = replace(CALIBRATED, disturbances=Disturbances(extra_dwell=(Band(7, 7, 100),)))
    script = build_script(scenario(track, stopper(0)), 600, seed=1)
    assert [drawn[1].dwell_s for drawn in script.perturbations.values()] == [97]


def test_unknown_names_in_the_figures_are_faults():
    kind = replace(UNIT, likely=Likely({"Z": 5}, 1, {"Nid": 5}))
    assert sorted(layout_faults(replace(TRACK, train_types=(kind,)))) == [
        "train type unit: unknown place 'Nid' (did you mean 'Mid'?)",
        "train type unit: unknown section 'Z'",
    ]


def test_the_speeds_the_dwell_and_the_entry_delays_of_a_recording_are_found():
    track, found = calibrate([recording(day) for day in range(3)], [], lambda *_: None)
    likely = track.train_types[0].likely
    assert [likely.speeds_mps[name] for name in "AC"] == pytest.approx([16, 16], abs=0.7)
    assert likely.dwells_s["Mid"] == pytest.approx(70, abs=8)
    assert (found.learnt_from, found.used, found.after.forecast_error.trains) == (20, 30, 10)
    assert found.after.forecast_error.mean_s < 5 < 80 < found.before.forecast_error.mean_s
    delays = track.disturbances.entry_delay
    assert 0 <= delays[0].from_s < 15 < 85 < delays[-1].to_s < 100


def test_a_wait_for_the_timetable_is_not_learnt_as_a_dwell():
    waiting = recording(leaves_s=700)
    track = learnt(TRACK, movements(waiting.scenario, waiting.events), lambda _: None)
    assert track.train_types[0].likely.dwells_s == {}
    assert track.disturbances.extra_dwell[3].from_s == pytest.approx(12, abs=8)


def test_too_few_trains_other_layouts_and_a_test_on_learnt_days_are_refused():
    other = Recording(scenario(CALIBRATED), [])
    for given, tests, cause in [
        ([recording(count=4)], [], "show 4 trains"),
        ([recording(), other], [], "one layout"),
        ([recording()], [recording()], "both learnt from and tested"),
    ]:
        with pytest.raises(InputError, match=cause):
            calibrate(given, tests, lambda *_: None)


def test_the_command_writes_a_layout_that_loads(tmp_path):
    write_scenario(recording().scenario, tmp_path)
    write_events(tmp_path / "day.jsonl", recording().events)
    flags = "--events", tmp_path / "day.jsonl", "--out", tmp_path / "layout.json"
    assert "median of past runs" in rescheduler("calibrate", tmp_path, *flags).stdout
    assert load_scenario(tmp_path).layout.train_types[0].likely.dwells_s
    again = json.loads(rescheduler("calibrate", tmp_path, *flags, "--json").stdout)
    assert (again["learnt_from"], again["before"]["forecast_error"]["mean_s"] < 10) == (7, True)
    assert read_layout(tmp_path / "layout.json").start == TRACK.start


def test_a_lone_trains_slow_running_is_forecast_error_and_no_knock_on():
    summary = replayed(recording(count=3))
    assert all(train.delay_s > 80 for train in summary.scores[0].trains)
    assert summary.scores[0].knock_on_s == 0
    # The plan has them enter E 297 s after W, and they take 398 s.
    assert summary.forecast_error.trains == 3
    assert summary.forecast_error.bias_s == pytest.approx(-101, abs=10)


def test_a_train_that_is_caught_behind_a_stalled_one_has_knock_on():
    slow, caught = [50, 50, 50, 400, 60, 55], [50, 50, 270, 60, 50, 55]
    events = *reports("slow", 60, slow), *reports("caught", 260, caught)
    entries = [(event, None) for event in sorted(events, key=lambda event: event.time)]
    area = scenario(TRACK, runner("slow", 60), runner("caught", 260))
    slow, caught = replayed(Recording(area, entries)).scores[0].trains
    assert (slow.delay_s > 200, slow.knock_on_s) == (True, 0)
    assert caught.knock_on_s > 0.6 * caught.delay_s > 100


def test_two_trains_that_both_come_late_have_no_knock_on():
    events = [Heartbeat(time=at(second)) for second in range(0, 900, 30)]
    events += *reports("one", 900, [50] * 6), *reports("two", 1100, [50] * 6)
    entries = [(event, None) for event in sorted(events, key=lambda event: event.time)]
    area = scenario(TRACK, runner("one", 60), runner("two", 160))
    trains = replayed(Recording(area, entries)).scores[0].trains
    assert [(train.delay_s > 800, train.knock_on_s) for train in trains] == [(True, 0)] * 2


def test_running_close_behind_another_train_is_not_learnt():
    free = recording()
    # Each has a train ahead, which the timetable lacks, and which leaves C just before it comes.
    ahead = [
        event
        for report in free.events
        if isinstance(report, Position) and report.section == "C"
        for event in (
            Position(time=report.time - timedelta(seconds=90), train="X", section="C"),
            TrainLeft(time=report.time - timedelta(seconds=20), train="X"),
        )
    ]
    found = movements(free.scenario, [*free.events, *ahead])
    assert set(learnt(TRACK, found, lambda _: None).train_types[0].likely.speeds_mps) == {*"WAC"}


def test_seven_real_days_foretell_the_other_three_about_as_well_as_the_median(data):
    folders = sorted(path.parent for path in data.glob("recordings/*/events.jsonl"))
    days = [load_recording(load_scenario(day), day / "events.jsonl") for day in folders]
    _, found = calibrate(days[:7], days[7:], lambda *_: None)
    assert found.after.forecast_error.mean_s <= 1.05 * found.median_of_past_runs.mean_s
    assert (found.after.rejected, found.after.faults) == (0, ())
