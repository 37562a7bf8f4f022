"""A fault of our own in one unit's planning, through a real broker."""

from rescheduler.dispatch.tracking import monitoring
from rescheduler.railway.plan import INTERNAL_FAULT
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.replay import load_recording, replay
from tests.brokers import listen
from tests.daemon.running import AREA, delay, get, part, ready, running, send, state, until
from tests.dispatch.test_containment import break_for

OTHER = "a/#+"


async def answered(daemon, listener, payload):
    """The plan that names an event, in which only T1 is set aside."""
    plan = await send(listener, payload)
    [held], [warning] = plan["held"], plan["warnings"]
    assert (held["id"], held["reason"].startswith(INTERNAL_FAULT)) == ("T1", True)
    assert warning.startswith(INTERNAL_FAULT)
    status = await state(listener, "degraded", because="ZeroDivisionError")
    assert "overrun" not in status["reason"]
    assert [(await get(daemon, path))[0] for path in ("/healthz", "/readyz")] == [200, 503]
    return plan


async def test_the_others_get_their_plans_before_and_after_a_restart(
    mosquitto, monkeypatch, tmp_path
):
    """T1 stands at its platform, so the other train can get past it."""
    folder = tmp_path / "state"
    with monkeypatch.context() as patch:
        async with ready(mosquitto.url, state=str(folder)) as (daemon, listener):
            await send(listener, delay("entered", 100, "08:12:35", OTHER))
            break_for(patch, "T1", monitoring, "amended")
            before = await answered(daemon, listener, delay("e1", 300, "08:12:36", OTHER))
            await until(lambda: list(folder.glob("faults/*/state.json")))
            metrics = (await get(daemon, "/metrics"))[1]
            assert "rescheduler_internal_faults_total 1.0" in metrics
            assert 'rescheduler_fault{fault="internal"} 1.0' in metrics
        async with (
            listen(mosquitto.url) as listener,
            running(mosquitto.url, state=str(folder)) as daemon,
        ):
            after = await answered(daemon, listener, delay("e2", 600, "08:12:37", OTHER))
            patch.undo()
            assert not (await send(listener, delay("e3", 60, "08:12:38")))["held"]
            await state(listener, "ready")
    assert part(after, OTHER)["delay_s"] == part(before, OTHER)["delay_s"] + 300
    assert part(after)["locks"] == part(before)["locks"]
    assert {lock["until"] for lock in part(after)["locks"]} == {None}

    [reproducer] = (folder / "faults").iterdir()
    assert "ZeroDivisionError" in (reproducer / "fault.txt").read_text()
    recording = load_recording(AREA, reproducer)
    break_for(monkeypatch, "T1", monitoring, "amended")
    log = RunLog(recording.scenario)
    replay(recording, SolveBudget(work=100), log)
    assert [held.id for held in log.last.held] == ["T1"]
