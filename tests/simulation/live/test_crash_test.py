from rescheduler.formats import load_scenario
from rescheduler.railway.events import Heartbeat
from rescheduler.simulation.live.crash_test import CrashSettings, audit, soak_daemon
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.soak import Soak
from tests.brokers import need
from tests.builders import at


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
    trial = Soak(RunLog(load_scenario("junction")), 300, 1)
    summary = await soak_daemon(trial, CrashSettings("junction", tmp_path, 2, 2, budget_s=0.05))
    assert summary.faults == ()
    assert (summary.injected["daemon kills"], summary.injected["broker restarts"]) == (2, 2)
    assert summary.events > 100
