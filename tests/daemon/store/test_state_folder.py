import contextlib
import shutil
from pathlib import Path

import pytest

from rescheduler.daemon.store import journal, state_folder
from rescheduler.daemon.store.state_folder import Snapshot, StateFolder, read_recording
from rescheduler.dispatch import Dispatcher, Settings
from rescheduler.formats import decode_event, load_scenario
from rescheduler.railway.errors import InputError
from rescheduler.solver.problem import Limits
from tests.builders import START, loop
from tests.daemon.running import AREA, TOPICS, delay, event, part, plan_for, ready, send

FROZEN = Path(__file__).parents[1] / "version-1"


def opened(folder, layout=AREA.layout, clock="feed"):
    return StateFolder(folder, layout, clock, Snapshot(0, START, Settings()))


def replayed(recording):
    known = {"start": recording.start, "facts": recording.facts, "plan": recording.plan}
    dispatcher = Dispatcher(AREA, recording.settings, **known)
    for entry in recording.entries:
        dispatcher.apply(*entry)
    dispatcher.replan(Limits(work=1000))
    return {train.id: train.delay_s for train in dispatcher.plan.trains}


def test_reproducers_are_bounded_in_number_and_size_and_not_repeated(tmp_path, monkeypatch):
    def saved(fault):
        state.save_reproducer(Snapshot(0, START, Settings()), fault)
        files = sorted(tmp_path.glob("faults/*/fault.txt"))
        return [file.read_text().splitlines()[1] for file in files]

    with contextlib.closing(opened(tmp_path)) as state:
        assert saved("a") == saved("a") == ["a"]
        assert [saved(str(number)) for number in range(12)][-1] == [str(n) for n in range(2, 12)]
        monkeypatch.setattr(state_folder, "REPRODUCERS_MB", 0.015)
        saved("x" * 1_000_000)
        assert saved("y" * 9000) == ["y" * 9000]
        monkeypatch.setattr(state_folder, "REPRODUCERS_MB", 0.001)
        with pytest.raises(OSError, match=r"over 0\.001 MB"):
            saved("z" * 9000)
    opened(tmp_path).close()


def test_a_second_daemon_is_refused_until_the_first_has_gone(tmp_path):
    first = opened(tmp_path)
    with pytest.raises(InputError, match="another daemon is using"):
        opened(tmp_path)
    first.close()
    opened(tmp_path).close()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"layout": loop(area="other")}, "of area 'test', not 'other'"),
        ({"clock": "wall"}, "kept with --clock feed"),
    ],
)
def test_state_from_something_else_is_refused_by_name(tmp_path, change, cause):
    opened(tmp_path).close()
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, **change)
    opened(tmp_path, loop(A={"length_m": 50})).close()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [("state.json", '{"version": 2}', "version 2"), ("snapshot.json", "{", "snapshot is damaged")],
)
def test_a_later_version_or_a_damaged_snapshot_is_refused(tmp_path, name, content, cause):
    opened(tmp_path).close()
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        opened(tmp_path)


async def test_a_live_run_reads_back_as_a_recording(mosquitto, tmp_path):
    async with ready(mosquitto.url, state=str(tmp_path / "state")) as (_, listener):
        for payload in (delay("e1"), delay("e1"), delay("refused", train="T9"), b"rubbish"):
            await listener.client.publish(TOPICS.events, payload)
        plan = await send(listener, delay("e2", train="a/#+"))
        recording = read_recording(tmp_path / "state", AREA)
    assert ([one.id for one in recording.events], recording.complete) == (["e1", "e2"], True)
    assert replayed(recording) == {train["id"]: train["delay_s"] for train in plan["trains"]}


@pytest.mark.parametrize("limit_mb", [0.02, 0])
async def test_old_events_go_at_the_limit_but_their_facts_stay(mosquitto, tmp_path, limit_mb):
    folder = tmp_path / "state"
    async with ready(mosquitto.url, state=str(folder), journal_mb=limit_mb) as (_, listener):
        await send(listener, delay("oldest", train="a/#+"))
        for turn in range(10):
            for beat in range(20):
                beat = event("heartbeat", id=f"{turn}-{beat}".ljust(200))
                await listener.client.publish(TOPICS.events, beat)
            plan = await send(listener, delay(f"e{turn}", 100 + 30 * turn, 60 + turn))
    recording, size = read_recording(folder, AREA), sum(p.stat().st_size for p in folder.iterdir())
    assert recording.complete == (len(recording.events) == 211) == (size > 50_000) == (not limit_mb)
    assert replayed(recording) == {train["id"]: train["delay_s"] for train in plan["trains"]}


async def test_an_event_journalled_but_never_planned_is_planned_at_the_start(mosquitto, tmp_path):
    state = opened(tmp_path / "state")
    state.journal.append([journal.Entry(1, decode_event(delay("e1")))])
    state.close()
    async with ready(mosquitto.url, state=str(tmp_path / "state")) as (_, listener):
        assert part(await plan_for(listener, "e1"))["delay_s"] > 150


async def test_a_folder_of_version_1_always_opens(mosquitto, tmp_path):
    """Never make this folder anew: it stands for those that users have."""
    area, folder = load_scenario(FROZEN / "scenario"), tmp_path / "state"
    shutil.copytree(FROZEN / "state", folder)
    names = [one.id for one in read_recording(folder, area).events]
    assert names == ["late", "closed", "slow", "extra", "pin", "seen", "unplanned"]
    async with ready(mosquitto.url, area, state=str(folder)) as (_, listener):
        plan = await plan_for(listener, "unplanned", area)
    assert plan["seq"] > 6
    assert part(plan)["delay_s"] > 150
    assert part(plan)["calls"][1]["platform"] == "2"
    assert [pin["pin"] for pin in plan["pins"]] == ["wait"]
    assert [train["id"] for train in plan["added"]] == ["X1"]
    assert [closure["section"] for closure in plan["closures"]] == ["P1"]
    assert [restriction["section"] for restriction in plan["restrictions"]] == ["B"]
