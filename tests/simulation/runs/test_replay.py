import asyncio
import gzip
from datetime import timedelta

import pytest
from msgspec.structs import replace

from rescheduler.formats import load_scenario, read_events, scenario_folder, write_events
from rescheduler.railway.errors import InputError
from rescheduler.railway.events import Delay, HandOver, Position, SectionClosed
from rescheduler.simulation.live.broadcast import broadcast
from rescheduler.simulation.live.brokers import free_port
from rescheduler.simulation.live.remote_daemon import connect_daemon, marker
from rescheduler.simulation.live.subprocesses import serve_process
from rescheduler.simulation.results.run_folder import PLANS_FILE, read_plans, recording_to
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.replay import load_recording, replay
from rescheduler.verify import Checker
from tests.brokers import mosquitto  # noqa: F401
from tests.builders import at, line, scenario, train

JUNCTION = load_scenario("junction")
DISRUPTION = scenario_folder("junction") / "events.jsonl"
BUDGET = SolveBudget(work=40)


def replayed(area, events, folder):
    with recording_to(folder, events=False) as files:
        recording = load_recording(area, events)
        return replay(recording, BUDGET, RunLog(recording.scenario, files))


def recorded(folder, *events):
    write_events(folder / "recording.jsonl", events)
    return folder / "recording.jsonl"


def test_disturbances_alone_are_simulated_and_give_the_same_plans_each_time(tmp_path):
    summary = replayed(JUNCTION, DISRUPTION, tmp_path / "a")
    replayed(JUNCTION, DISRUPTION, tmp_path / "b")
    assert (tmp_path / "a" / PLANS_FILE).read_bytes() == (tmp_path / "b" / PLANS_FILE).read_bytes()
    assert (summary.simulated, summary.faults, summary.rejected) == (True, (), 0)
    assert [score.finished for score in summary.scores] == [9, 9, 9]
    plans = list(read_plans(tmp_path / "a"))
    assert len(plans) == summary.plans > 1
    assert not any(map(Checker(JUNCTION).check, plans))


def test_a_recording_of_another_day_is_replayed_on_that_day(tmp_path):
    later = [replace(e, time=e.time + timedelta(days=40)) for e in read_events(DISRUPTION)]
    summary = replayed(JUNCTION, recorded(tmp_path, *later), None)
    assert (summary.start, summary.rejected) == (JUNCTION.start + timedelta(days=40), 0)
    assert summary.warnings == ()


def test_a_hand_over_is_said_not_to_move_simulated_trains(tmp_path):
    area = scenario(line(), train("T1", "W 08:01", "E 08:03:15"))
    events = recorded(tmp_path, HandOver(time=at(0), area="west", boundary="W"))
    assert "hand_over at 2026-03-02T08:00" in replayed(area, events, None).warnings[0]


def test_a_recording_with_positions_tells_own_delay_from_knock_on(tmp_path):
    first = train("T1", "W 08:01", "E 08:03:15")
    second = train("T2", "W 08:03", "E 08:05:15")
    events = recorded(
        tmp_path,
        Delay(time=at(10), train="T1", delay_s=110),
        Delay(time=at(20), train="nobody", delay_s=60),
        Position(time=at(180), train="T1", section="W", offset_m=50, speed_mps=10),
    )
    summary = replayed(scenario(line(), first, second), events, None)
    assert (summary.simulated, summary.events, summary.rejected) == (False, 2, 1)
    late, following = summary.scores[0].trains
    assert late.delay_s == pytest.approx(110, abs=10)
    assert late.knock_on_s < 10 < following.knock_on_s


def test_no_event_is_passed_over_silently(tmp_path):
    area = scenario(line(), train("T1", "W 08:01", "E 08:03:15"))
    after_the_trains, years_on = (SectionClosed(time=at(s), section="B") for s in (1800, 10**8))
    summary = replayed(area, recorded(tmp_path, after_the_trains, years_on), tmp_path)
    assert list(read_plans(tmp_path))[-1].closures[0].section == "B"
    assert "ended before 1 of the events" in summary.warnings[0]


def test_a_possession_that_is_told_hours_ahead_is_simulated(tmp_path):
    area = scenario(line(), train("T1", "W 08:01", "E 08:03:15"), train("T2", "W 12:01", "E 12:04"))
    possession = SectionClosed(time=at(0), section="B", start=at("12:00"), until=at("12:30"))
    summary = replayed(area, recorded(tmp_path, possession), None)
    assert (summary.faults, summary.warnings) == ((), ())
    for score in summary.scores:
        early, late = score.trains
        assert early.delay_s < 15
        assert late.delay_s == pytest.approx(27.5 * 60, abs=30)


def test_plans_of_a_later_version_are_refused(tmp_path):
    (tmp_path / PLANS_FILE).write_bytes(gzip.compress(b'{"version": 2}\n'))
    with pytest.raises(InputError, match="version 2"):
        next(read_plans(tmp_path))


async def test_a_live_daemon_is_fed_and_its_state_folder_replays(mosquitto, tmp_path):  # noqa: F811
    state, port = tmp_path / "state", free_port()
    flags = "--clock", "feed", "--state", str(state), "--budget", "0.1"
    events = read_events(DISRUPTION)
    with serve_process("junction", mosquitto.url, tmp_path / "log", *flags, http_port=port):
        async with connect_daemon("junction", mosquitto.url, f"http://127.0.0.1:{port}") as remote:
            await remote.plans()
            recording = load_recording(JUNCTION, DISRUPTION)
            summary = await broadcast(recording, mosquitto.url, 1000, RunLog(JUNCTION))
            await remote.plans(marker(int(events[-1].time.timestamp()) - 1))
    assert (summary.events, summary.rejected, summary.faults) == (len(events), 0, ())
    again = await asyncio.to_thread(replayed, JUNCTION, state, tmp_path / "again")
    assert (again.simulated, again.events, again.faults) == (False, len(events), ())
    causes = {name for plan in read_plans(tmp_path / "again") for name in plan.cause}
    assert {"e1", "e3"} <= causes
