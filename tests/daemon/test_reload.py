"""A new timetable or layout, at a reload or a restart."""

import asyncio
import json
import shutil
import signal
from itertools import pairwise
from pathlib import Path

import pytest
from msgspec.structs import replace

from rescheduler.daemon.daemon import Daemon
from rescheduler.daemon.runtime.config import Feed
from rescheduler.daemon.store import state_folder
from rescheduler.daemon.store.state_folder import read_recording
from rescheduler.dispatch import Dispatcher
from rescheduler.formats import load_scenario, write_scenario
from rescheduler.railway.errors import InputError
from rescheduler.simulation.results.run_folder import read_plans
from tests.brokers import PATIENCE_S, listen
from tests.builders import at, layout, loop, scenario, train
from tests.cli.commands import rescheduler
from tests.daemon.running import (
    AREA,
    TOPICS,
    config,
    delay,
    event,
    get,
    part,
    plan_for,
    process,
    ready,
    state,
    until,
)

FROZEN = Path(__file__).parent / "version-1"
NEW = train("new", "W 08:45", "E 08:50")
LATER = scenario(AREA.layout, AREA.trains[1], NEW)
LONGER = scenario(loop(A={"length_m": 501}), *AREA.trains)
SIGNALLED = {"signals": "W> P1<> P3<> <E", "boundaries": "W E", "stations": {"Mid": "P1 P3"}}
REBUILT = scenario(layout("W A P1 B E", "A P3 B", **SIGNALLED), *AREA.trains)


async def send(listener, payload):
    """The plan that first reflects an event, whichever scenario it is of."""
    await listener.client.publish(TOPICS.events, payload)
    name = json.loads(payload)["id"]
    return await listener.next(TOPICS.plan, lambda plan: name in plan["cause"])


async def reloaded(listener, wanted="done", done=1):
    def over(status):
        told = status.get("reload") or {}
        return (told.get("state"), told.get("done")) == (wanted, done) and status["settled"]

    return await listener.next(TOPICS.status, over)


def ids(plan):
    return {train["id"] for train in plan["trains"]}


async def test_sighup_brings_a_new_timetable_and_a_bad_one_changes_nothing(mosquitto, tmp_path):
    with process(mosquitto.url, tmp_path, "--state", str(tmp_path / "state")) as daemon:
        async with listen(mosquitto.url) as listener:
            await state(listener, "ready")
            await send(listener, event("section_closed", id="closed", section="P1"))
            before = await send(listener, delay("e1", time="08:11"))
            (tmp_path / "area/timetable.csv").write_text("train,type,place\nT1,unit,Nowhere\n")
            daemon.send(signal.SIGHUP)
            status = await reloaded(listener, "failed", 0)
            assert "timetable.csv" in status["reload"]["faults"][0]
            assert (status["state"], status["seq"]) == ("ready", before["seq"])
            write_scenario(LATER, tmp_path / "area")
            daemon.send(signal.SIGHUP)
            await reloaded(listener)
            after = await send(listener, delay("e2", time="08:11:05", train="new"))
            daemon.kill()
            await state(listener, "offline")
            daemon.start()
            assert (await state(listener, "ready"))["reload"] is None
            last = await send(listener, delay("e3", 400, "08:11:10", "new"))
    assert ids(after) == ids(last) == {"T1", "a/#+", "new"}
    assert part(last)["calls"] == part(after)["calls"] == part(before)["calls"]
    assert last["closures"] == before["closures"]
    assert before["seq"] < after["seq"] < last["seq"]
    assert "reload refused" in daemon.log.read_text()


async def test_kills_during_reloads_lose_no_event(mosquitto, tmp_path):
    sent = []
    with process(mosquitto.url, tmp_path, "--state", str(tmp_path / "state")) as daemon:
        async with listen(mosquitto.url) as listener:
            await state(listener, "ready")
            await send(listener, event("section_closed", "08:11", id="closed", section="P2"))
            for area, pause_s in ((LATER, 0.002), (LONGER, 0.03)):
                write_scenario(area, tmp_path / "area")
                daemon.send(signal.SIGHUP)
                sent.append(f"e{len(sent)}")
                news = delay(sent[-1], 100 * len(sent), "08:11", "a/#+")
                await listener.client.publish(TOPICS.events, news)
                await asyncio.sleep(pause_s)
                daemon.kill()
                await state(listener, "offline")
                daemon.start()
                await state(listener, "ready")
            last = await send(listener, delay("last", 900, "08:12", "a/#+"))
    recording = read_recording(tmp_path / "state", LONGER)
    assert [one.id for one in recording.events] == ["closed", *sent, "last"]
    assert [version.scenario.layout for version in recording.reloads] == [
        AREA.layout,
        LONGER.layout,
    ]
    assert (ids(last), len(last["closures"])) == ({"T1", "a/#+"}, 1)
    for plan, following in pairwise(listener.all(TOPICS.plan)):
        assert plan == following or plan["seq"] < following["seq"]


async def test_a_scenario_stored_without_its_snapshot_does_not_hold(
    mosquitto, tmp_path, monkeypatch
):
    """As after a kill between the two writes, when the old files have been put back."""
    folder, write = tmp_path / "state", state_folder._replace

    def no_snapshot(path, content):
        if path.name == state_folder.SNAPSHOT:
            raise OSError(28, "No space left on device")
        write(path, content)

    async with ready(mosquitto.url, read=lambda: LATER, state=str(folder)) as (daemon, listener):
        with monkeypatch.context() as patch:
            patch.setattr(state_folder, "_replace", no_snapshot)
            daemon.reload()
            await state(listener, "degraded", because="cannot save")
            shutil.copytree(folder, copy := tmp_path / "copy")
    assert len(list(copy.glob("scenario-*"))) == 2
    assert read_recording(copy, AREA).reloads == []
    async with ready(mosquitto.url, state=str(copy)) as (daemon, _):
        assert {train.id for train in daemon.published.plan.trains} == {"T1", "a/#+"}


async def test_a_replay_goes_across_reloads_of_timetable_and_layout(mosquitto, tmp_path):
    files, folder = [LATER, replace(REBUILT, trains=LATER.trains)], tmp_path / "state"
    async with ready(mosquitto.url, read=lambda: files.pop(0), state=str(folder)) as both:
        daemon, listener = both
        await send(listener, delay("e1", time="08:02"))
        daemon.reload()
        await reloaded(listener)
        await send(listener, delay("e2", time="08:03", train="new"))
        page = (await get(daemon, "/"))[1]
        daemon.reload()
        await reloaded(listener, done=2)
        await send(listener, event("section_closed", "08:04", id="e3", section="P1"))
        await send(listener, event("position", "08:31", id="e4", train="a/#+", section="E"))
        live = await send(listener, delay("e5", 600, "08:31:01", "new"))
        assert (await get(daemon, "/view"))[0] == 200
        assert (await get(daemon, "/"))[1] != page
    write_scenario(REBUILT, tmp_path / "area")
    flags = "--events", folder, "--work", 200, "--out", tmp_path / "out", "--json"
    result = await asyncio.to_thread(rescheduler, "replay", tmp_path / "area", *flags)
    assert (result.returncode, json.loads(result.stdout)["rejected"]) == (0, 0), result.stderr
    first, *_, last = read_plans(tmp_path / "out")
    assert {train.id for train in first.trains} == {"T1", "a/#+"}
    assert {t.id: t.delay_s for t in last.trains} == {t["id"]: t["delay_s"] for t in live["trains"]}


async def test_old_scenarios_go_at_the_journals_limit(mosquitto, tmp_path):
    folder = tmp_path / "state"
    async with ready(mosquitto.url, state=str(folder), journal_mb=0.02) as (daemon, listener):
        for turn in range(1, 25):
            await send(listener, delay(f"e{turn}", 100 + 30 * turn, 60 + turn))
            daemon.reload()
            await reloaded(listener, done=turn)
    assert (
        len(read_recording(folder, AREA).reloads) == len(list(folder.glob("scenario-*"))) - 1 < 20
    )


async def test_a_restart_on_another_layout_keeps_the_facts_that_fit(mosquitto, tmp_path):
    folder = str(tmp_path / "state")
    async with ready(mosquitto.url, state=folder) as (_, listener):
        await send(listener, event("section_closed", id="closed", section="P2"))
        await send(listener, event("speed_restriction", id="slow", section="B", max_speed_mps=9))
        before = await send(listener, delay("e1", time="08:11"))
    async with ready(mosquitto.url, REBUILT, state=folder) as (daemon, _):
        plan, told = daemon.published.plan, daemon.status().reload
    assert told.dropped[0].startswith("section_closed for P2: unknown section 'P2'")
    assert (plan.seq > before["seq"], plan.closures, len(plan.restrictions)) == (True, (), 1)
    assert plan.trains[0].delay_s == part(before)["delay_s"] > 150


async def test_another_area_or_a_failure_of_ours_leaves_the_old_scenario(mosquitto, monkeypatch):
    files = [scenario(loop(area="other"), NEW), LATER]
    async with ready(mosquitto.url, read=lambda: files.pop(0)) as (daemon, listener):
        daemon.reload()
        status = await reloaded(listener, "failed", 0)
        assert status["reload"]["faults"] == ["the scenario is now of area 'other', not 'test'"]
        assert "rescheduler_reload_failed 1.0" in (await get(daemon, "/metrics"))[1]
        with monkeypatch.context() as patch:
            patch.setattr(Dispatcher, "__init__", lambda *_, **__: 1 / 0)
            daemon.reload()
            await until(lambda: "ZeroDivisionError" in str(daemon.status().reload.faults))
        assert ids(await send(listener, delay("e1"))) == {"T1", "a/#+"}


async def test_a_feeds_table_is_read_again_and_what_it_told_can_still_be_taken_back(
    mosquitto, tmp_path
):
    table = tmp_path / "names.csv"
    table.write_text("kind,feed,ours\n")
    feeds = (Feed("digitraffic-trains", str(table)),)
    async with ready(mosquitto.url, feeds=feeds) as (daemon, listener):
        table.write_text("kind,feed,ours\ntrain,7,T9\n")
        daemon.reload()
        assert "'T9'" in (await reloaded(listener, "failed", 0))["reload"]["faults"][0]
        table.write_text("kind,feed,ours\ntrain,7,T1\n")
        daemon.reload()
        await reloaded(listener)
        cancelled = {"trainNumber": 7, "departureDate": "2026-03-02", "cancelled": True}
        message = json.dumps(cancelled | {"timeTableRows": []}).encode()
        await listener.client.publish("trains/2026-03-02/7", message)
        plan = await listener.next(TOPICS.plan, lambda plan: plan["withdrawn"])
        assert plan["withdrawn"][0]["id"] == "T1"
        daemon.reload()
        await reloaded(listener, done=2)
        running = cancelled | {"cancelled": False, "timeTableRows": []}
        await listener.client.publish(TOPICS.events, event("heartbeat", "08:02"))
        await until(lambda: daemon.status().clock == at("08:02"))
        await listener.client.publish("trains/2026-03-02/7", json.dumps(running).encode())
        await until(lambda: not daemon.published.plan.withdrawn)


async def test_a_folder_that_stored_no_scenario_opens_whole_on_a_longer_section(
    mosquitto, tmp_path
):
    old, folder = load_scenario(FROZEN / "scenario"), tmp_path / "state"
    shutil.copytree(FROZEN / "state", folder)
    first, *rest = old.layout.sections
    sections = (replace(first, length_m=first.length_m + 1), *rest)
    area = replace(old, layout=replace(old.layout, sections=sections))
    async with ready(mosquitto.url, area, state=str(folder)) as (daemon, listener):
        plan = await plan_for(listener, "unplanned", area)
        assert daemon.status().reload.dropped == ()
    assert [len(plan[kind]) for kind in ("pins", "added", "closures", "restrictions")] == [1] * 4
    assert len(read_recording(folder, old).reloads) == 1
    with pytest.raises(InputError, match="begins on another layout"):
        read_recording(folder, area)


async def test_a_folder_with_stored_scenarios_always_opens(mosquitto, tmp_path):
    """Never make this folder anew: it stands for those that users have."""
    frozen = FROZEN.with_name("version-1-reloaded")
    area, folder = load_scenario(frozen / "scenario"), tmp_path / "state"
    shutil.copytree(frozen / "state", folder)
    assert [version.after for version in read_recording(folder, area).reloads] == [2]
    async with ready(mosquitto.url, area, state=str(folder)) as (_, listener):
        plan = await send(listener, delay("e1", time="08:11:20", train="a/#+"))
    assert "T1" not in {train.id for train in area.trains}
    assert min(part(plan, name)["delay_s"] for name in ("T1", "new")) > 100
    assert [closure["section"] for closure in plan["closures"]] == ["P1"]


async def test_a_start_on_a_layout_that_strands_a_train_is_refused_by_name(mosquitto, tmp_path):
    folder = str(tmp_path / "state")
    async with ready(mosquitto.url, state=folder) as (_, listener):
        await send(listener, delay("e1", time="08:11", train="a/#+"))
    daemon = Daemon(scenario(loop(stations={}), NEW), config(mosquitto.url, state=folder))
    with pytest.raises(InputError, match="state: T1 of 2026-03-02 is under way, and cannot finish"):
        await asyncio.wait_for(daemon.run(), PATIENCE_S)
