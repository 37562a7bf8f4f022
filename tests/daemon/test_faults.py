"""Brokers that go away, disks that fill, solvers that fail, and daemons that are killed."""

import asyncio
import json
import random
import resource
import signal
import threading
from itertools import pairwise

from rescheduler.daemon.mqtt.client import connect
from rescheduler.daemon.mqtt.endpoint import Endpoint
from rescheduler.daemon.store.state_folder import read_recording
from rescheduler.dispatch import Dispatcher
from tests.brokers import PATIENCE_S, listen
from tests.daemon.running import (
    AREA,
    TOPICS,
    delay,
    event,
    get,
    part,
    plan_for,
    process,
    ready,
    running,
    send,
    state,
    until,
)


def broker_is_missed(daemon):
    return "broker" in (daemon.status().reason or "")


async def test_a_broker_that_is_away_at_the_start_is_waited_for(mosquitto):
    mosquitto.stop()
    async with running(mosquitto.url) as daemon:
        await until(lambda: broker_is_missed(daemon))
        assert [(await get(daemon, path))[0] for path in ("/healthz", "/readyz")] == [200, 503]
        mosquitto.start()
        async with listen(mosquitto.url) as listener:
            await state(listener, "ready")
            await send(listener, delay("e1"))


async def test_a_broker_that_forgets_everything_gets_the_plan_again(mosquitto):
    async with ready(mosquitto.url) as (_, listener):
        plan = await send(listener, delay("e1"))
        mosquitto.stop()
        (mosquitto.settings.parent / "mosquitto.db").unlink()
        mosquitto.start()
        async with listen(mosquitto.url) as listener:
            assert await listener.next(TOPICS.plan) == plan
            assert await listener.next(TOPICS.train("T1")) == part(plan)
            assert (await send(listener, delay("e2", 500, "08:02")))["seq"] == plan["seq"] + 1


async def test_a_client_that_hangs_is_replaced(mosquitto):
    async with running(Endpoint(mosquitto.url, keepalive_s=2)) as daemon:
        await until(lambda: daemon.status().state == "ready")
        mosquitto.send(signal.SIGSTOP)
        await until(lambda: broker_is_missed(daemon))
        mosquitto.send(signal.SIGCONT)
        async with listen(mosquitto.url) as listener:
            await send(listener, delay("e1"))
            await state(listener, "ready")


async def test_without_state_seq_rises_and_events_sent_meanwhile_are_planned(mosquitto):
    async with ready(mosquitto.url) as (_, listener):
        before = await send(listener, delay("e1"))
    async with listen(mosquitto.url) as listener:
        await listener.client.publish(TOPICS.events, delay("meanwhile", 500))
        async with running(mosquitto.url):
            await plan_for(listener, "meanwhile")
        numbers = [plan["seq"] for plan in listener.all(TOPICS.plan)]
    assert numbers[0] == before["seq"]
    assert numbers == sorted(set(numbers))


async def test_a_silent_feed_degrades_until_it_speaks(mosquitto):
    async with listen(mosquitto.url) as listener, running(mosquitto.url, feed_silence_s=1):
        await listener.next(TOPICS.plan)
        assert (await state(listener, "degraded", because="silent"))["feed_age_s"] is None
        await listener.client.publish(TOPICS.events, event("heartbeat"))
        assert (await state(listener, "ready"))["feed_age_s"] is not None


async def test_a_solver_error_leaves_the_last_plan_up_and_is_retried(mosquitto, monkeypatch):
    async with ready(mosquitto.url) as (_, listener):
        monkeypatch.setattr(Dispatcher, "replan", lambda *_: 1 / 0)
        await listener.client.publish(TOPICS.events, delay("e1"))
        assert (await state(listener, "degraded", because="ZeroDivisionError"))["seq"] == 1
        monkeypatch.undo()
        assert (await plan_for(listener, "e1"))["seq"] == 2
        await state(listener, "ready")


async def test_health_fails_while_no_plan_can_be_made_and_the_error_counts_once(
    mosquitto, monkeypatch, tmp_path
):
    attempts = []
    async with ready(mosquitto.url, state=str(tmp_path / "state")) as (daemon, listener):
        with monkeypatch.context() as patch:
            patch.setattr(Dispatcher, "replan", lambda *_: attempts.append(1) or 1 / 0)
            await listener.client.publish(TOPICS.events, delay("e1"))
            await until(lambda: len(attempts) > 1)
            assert (await get(daemon, "/healthz"))[0] == 200
            monkeypatch.setattr("rescheduler.daemon.daemon.STUCK_S", 0.5)
            assert await get(daemon, "/healthz") == (503, "no plan could be made for 0.5 s\n")
        await plan_for(listener, "e1")
        assert (await get(daemon, "/healthz"))[0] == 200
        assert "rescheduler_internal_faults_total 1.0" in (await get(daemon, "/metrics"))[1]
    [reproducer] = (tmp_path / "state/faults").iterdir()
    assert "ZeroDivisionError" in (reproducer / "fault.txt").read_text()


async def test_an_overrun_is_reported_while_it_lasts(mosquitto, monkeypatch):
    released, replan = threading.Event(), Dispatcher.replan
    async with ready(mosquitto.url, budget_s=0.2) as (_, listener):
        monkeypatch.setattr(
            Dispatcher, "replan", lambda *given: released.wait(PATIENCE_S) and replan(*given)
        )
        await listener.client.publish(TOPICS.events, delay("e1"))
        await state(listener, "degraded", because="overrun")
        released.set()
        await plan_for(listener, "e1")


async def test_a_disk_that_takes_no_more_loses_nothing(mosquitto, tmp_path):
    def limit_files(size):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with process(mosquitto.url, tmp_path, "--state", str(tmp_path / "state")) as daemon:
        async with listen(mosquitto.url) as listener:
            await state(listener, "ready")
            limit_files(20)  # part of a record
            await listener.client.publish(TOPICS.events, delay("e1"))
            await state(listener, "degraded", because="cannot write the journal")
            limit_files(500)  # the record, but no snapshot
            await state(listener, "degraded", because="cannot save the plan")
            assert [plan["seq"] for plan in listener.all(TOPICS.plan)] == [1]
            limit_files(resource.RLIM_INFINITY)
            await plan_for(listener, "e1")
            await state(listener, "ready")
    assert [one.id for one in read_recording(tmp_path / "state", AREA).events] == ["e1"]


async def test_after_a_kill_the_facts_and_commitments_stand(mosquitto, tmp_path):
    with process(mosquitto.url, tmp_path, "--state", str(tmp_path / "state")) as daemon:
        async with listen(mosquitto.url) as listener:
            await state(listener, "ready")
            await send(listener, event("section_closed", id="closed", section="P1"))
            await send(listener, event("section_reopened", "08:11", id="open", section="P1"))
            before = await send(listener, delay("late", time="08:11", train="a/#+"))
            daemon.kill()
            await state(listener, "offline")
            daemon.start()
            await state(listener, "ready")
            after = await send(
                listener, event("section_closed", "08:11:01", id="again", section="P1")
            )
            assert daemon.stop() == 0
            await state(listener, "offline", because="stopped")
    assert after["seq"] > before["seq"]
    assert part(after)["calls"] == part(before)["calls"]
    assert part(after)["calls"][1]["platform"] == "2"
    assert part(after, "a/#+")["delay_s"] == part(before, "a/#+")["delay_s"] > 150
    lines = [json.loads(line) for line in daemon.log.read_text().splitlines()]
    assert [line["event"] for line in lines].count("ready") == 2


async def test_kills_under_a_running_feed_lose_and_repeat_nothing(mosquitto, tmp_path):
    chance, sent = random.Random(1), []

    async def feed(client):
        while True:
            number = len(sent)
            sent.append(f"e{number}")
            await client.publish(TOPICS.events, delay(sent[-1], 100 + number % 300, number / 100))
            await asyncio.sleep(0.01)

    with process(mosquitto.url, tmp_path, "--state", str(tmp_path / "state")) as daemon:
        async with listen(mosquitto.url) as listener, connect(mosquitto.url) as client:
            await state(listener, "ready")
            feeding = asyncio.create_task(feed(client))
            for wanted in ("starting", "ready"):
                await asyncio.sleep(chance.uniform(0, 0.3))
                daemon.kill()
                await state(listener, "offline")
                daemon.start()
                await listener.next(TOPICS.status, lambda s, w=wanted: s["state"] in (w, "ready"))
            feeding.cancel()
            await client.publish(TOPICS.events, delay("last", 900, "08:05", "a/#+"))
            await plan_for(listener, "last")
    assert [one.id for one in read_recording(tmp_path / "state", AREA).events] == [*sent, "last"]
    for plan, following in pairwise(listener.all(TOPICS.plan)):
        assert plan == following or plan["seq"] < following["seq"]


async def test_sigterm_ends_a_daemon_that_has_no_broker(mosquitto, tmp_path):
    mosquitto.stop()
    with process(mosquitto.url, tmp_path) as daemon:
        await until(lambda: "refused" in daemon.log.read_text())
        assert daemon.stop() == 0
    assert "Traceback" not in daemon.log.read_text()
