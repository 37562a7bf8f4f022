import pytest
from msgspec.structs import replace

from rescheduler.dispatch import Dispatcher
from rescheduler.formats import load_scenario
from rescheduler.formats.native.scenario import EVENTS_FILE, built_in_scenarios
from rescheduler.simulation.results.run_folder import PLANS_FILE, recording_to
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.replay import load_recording, replay
from rescheduler.simulation.runs.soak import Soak, soak

BUDGET = SolveBudget(work=40, seed=1)


@pytest.mark.parametrize("name", built_in_scenarios())
def test_a_short_soak_holds_and_its_recording_gives_the_same_plans(name, tmp_path):
    area = load_scenario(name)
    with recording_to(tmp_path / "soak", events=True) as folder:
        summary = soak(RunLog(area, folder), 3600, BUDGET)
    assert (summary.faults, summary.warnings, summary.scores[0].held) == ((), (), 0)
    assert summary.rejected == summary.injected["malformed"] > 0
    with recording_to(tmp_path / "again", events=False) as folder:
        recording = load_recording(area, tmp_path / "soak" / EVENTS_FILE)
        replay(recording, BUDGET, RunLog(recording.scenario, folder))
    plans = [(tmp_path / run / PLANS_FILE).read_bytes() for run in ("soak", "again")]
    assert plans[0] == plans[1]


def test_a_plan_that_drops_a_train_is_a_breach(monkeypatch):
    replan = Dispatcher.replan

    def careless(self, limits):
        plan = replan(self, limits)
        return plan and replace(plan, trains=tuple(t for t in plan.trains if t.id != "E9"))

    monkeypatch.setattr(Dispatcher, "replan", careless)
    summary = soak(RunLog(load_scenario("junction")), 3600, BUDGET)
    assert summary.faults[0].startswith("plan 1: ")
    assert summary.plans == 1


def test_a_dispatcher_that_falls_silent_is_a_breach(monkeypatch):
    monkeypatch.setattr(Dispatcher, "replan", lambda *_: None)
    (fault,) = soak(RunLog(load_scenario("junction")), 72 * 3600, BUDGET).faults
    assert fault.startswith("standstill at 2026-03-02")


def test_a_dispatcher_that_crashes_is_a_breach(monkeypatch):
    monkeypatch.setattr(Dispatcher, "replan", lambda *_: 1 / 0)
    (fault,) = soak(RunLog(load_scenario("junction")), 3600, BUDGET).faults
    assert "ZeroDivisionError" in fault


def test_growing_memory_is_a_breach():
    trial = Soak(RunLog(load_scenario("junction")), 3600, 0)
    for day, megabytes in enumerate([100, 200, 219]):
        trial.note_memory(trial.script.start + day * 86_400, megabytes)
    trial.check_memory()
    assert trial.log.faults == []
    trial.note_memory(trial.script.start + 3 * 86_400, 221)
    trial.check_memory()
    assert "from 200 MB" in trial.log.faults[0]


@pytest.mark.parametrize("seed", [102, 133])
def test_a_soak_in_which_a_portion_that_should_couple_is_cancelled_is_clean(seed):
    budget = SolveBudget(work=100, seed=seed)
    assert soak(RunLog(load_scenario("terminus")), 3 * 3600, budget).faults == ()
