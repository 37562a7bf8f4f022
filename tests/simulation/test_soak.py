import pytest
from msgspec.structs import replace

from rescheduler.dispatch import Dispatcher
from rescheduler.formats import decode_event, load_scenario
from rescheduler.formats.native.scenario import EVENTS_FILE, built_in_scenarios
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Heartbeat, Position
from rescheduler.simulation.feed.noise import Noise
from rescheduler.simulation.live.crashes import Crashes, audit, soak_daemon
from rescheduler.simulation.results.run_folder import PLANS_FILE, recording_to
from rescheduler.simulation.runs.in_process import SolveBudget
from rescheduler.simulation.runs.replay import load_recording, replay
from rescheduler.simulation.runs.soak import Trial, soak
from tests.brokers import need
from tests.builders import at

THINKING = SolveBudget(work=40, seed=1)


@pytest.mark.parametrize("name", built_in_scenarios())
def test_a_short_soak_holds_and_its_recording_gives_the_same_plans(name, tmp_path):
    area = load_scenario(name)
    with recording_to(tmp_path / "soak", events=True) as records:
        summary = soak(area, 3600, THINKING, records)
    assert (summary.faults, summary.warnings, summary.scores[0].held) == ((), (), 0)
    assert summary.rejected == summary.injected["malformed"] > 0
    with recording_to(tmp_path / "again", events=False) as records:
        replay(load_recording(area, tmp_path / "soak" / EVENTS_FILE), THINKING, records)
    plans = [(tmp_path / run / PLANS_FILE).read_bytes() for run in ("soak", "again")]
    assert plans[0] == plans[1]


def test_a_plan_that_drops_a_train_is_a_breach(monkeypatch):
    replan = Dispatcher.replan

    def careless(self, limits):
        plan = replan(self, limits)
        return plan and replace(plan, trains=tuple(t for t in plan.trains if t.id != "E9"))

    monkeypatch.setattr(Dispatcher, "replan", careless)
    summary = soak(load_scenario("junction"), 3600, THINKING)
    assert summary.faults[0].startswith("plan 1: ")
    assert summary.plans == 1


def test_a_dispatcher_that_falls_silent_is_a_breach(monkeypatch):
    monkeypatch.setattr(Dispatcher, "replan", lambda *_: None)
    (fault,) = soak(load_scenario("junction"), 72 * 3600, THINKING).faults
    assert fault.startswith("standstill at 2026-03-02")


def test_a_dispatcher_that_crashes_is_a_breach(monkeypatch):
    monkeypatch.setattr(Dispatcher, "replan", lambda *_: 1 / 0)
    (fault,) = soak(load_scenario("junction"), 3600, THINKING).faults
    assert "ZeroDivisionError" in fault


def test_growing_memory_is_a_breach():
    trial = Trial(load_scenario("junction"), 3600, 0, None)
    for day, megabytes in enumerate([100, 200, 219]):
        trial.note_memory(trial.script.start + day * 86_400, megabytes)
    trial.check_memory()
    assert trial.ledger.faults == []
    trial.note_memory(trial.script.start + 3 * 86_400, 221)
    trial.check_memory()
    assert "from 200 MB" in trial.ledger.faults[0]


def test_noise_loses_delays_repeats_and_spoils_reports():
    noise, ids = Noise(seed=0), []
    for second in range(2000):
        position = Position(time=at(second), id=f"p{second}", train="T", section="S")
        reports = noise.spoil([Heartbeat(time=at(second), id="beat"), position])
        ids += [report.id for report in reports if report.id != "beat"]
        for report in reports:
            if report.id:
                assert decode_event(report.payload).id == report.id
            elif b"no such" not in report.payload and b"2027" not in report.payload:
                with pytest.raises(EventError):
                    decode_event(report.payload)
    numbers = [int(name[1:]) for name in ids if name]
    assert len(set(numbers)) < 2000
    assert len(set(numbers)) < len(numbers) < len(ids)
    assert numbers != sorted(numbers)


def test_the_audit_names_what_is_lost_doubled_or_wrongly_taken():
    journal = [Heartbeat(time=at(0), id=name) for name in "abbx"]
    assert audit("ab", journal[:2]) == []
    assert audit("abc", journal) == [
        "1 events were lost: c",
        "1 events were applied twice: b",
        "1 events were taken though malformed: x",
    ]


async def test_no_event_is_lost_or_doubled_as_daemon_and_broker_are_killed(tmp_path):
    need("mosquitto")
    trial = Trial(load_scenario("junction"), 300, 1, None)
    summary = await soak_daemon(trial, Crashes("junction", tmp_path, 2, 2, budget_s=0.05))
    assert summary.faults == ()
    assert (summary.injected["daemon kills"], summary.injected["broker restarts"]) == (2, 2)
    assert summary.events > 100
