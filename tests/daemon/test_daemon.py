"""The contract: topics, bad messages, what-if requests and HTTP."""

import asyncio
import json
import socket
import threading
from datetime import UTC, datetime, timedelta

import msgspec
import pytest

from rescheduler.daemon.daemon import Daemon
from rescheduler.daemon.http import web
from rescheduler.daemon.mqtt.client import connect
from rescheduler.daemon.runtime.config import Http
from rescheduler.dispatch import Dispatcher
from rescheduler.railway.errors import InputError
from rescheduler.simulation.live.brokers import embedded_broker
from tests.brokers import PATIENCE_S, listen
from tests.builders import at
from tests.daemon.running import (
    AREA,
    TOPICS,
    config,
    delay,
    event,
    get,
    part,
    plan_for,
    ready,
    running,
    send,
    state,
    until,
)


async def test_a_delay_gives_a_new_plan_and_the_trains_own_part(mosquitto):
    async with ready(mosquitto.url) as (_, listener):
        first = await listener.next(TOPICS.plan)
        await listener.client.publish(f"{TOPICS.events}/any/source", delay("e1"))
        plan = await plan_for(listener, "e1")
        assert (first["seq"], plan["seq"], plan["cause"]) == (1, 2, ["e1"])
        assert part(plan)["delay_s"] > 150 > part(first)["delay_s"]
        await listener.next(TOPICS.train("T1"), lambda train: train == part(plan))
        assert listener.all(f"{TOPICS.root}/trains/a%2F%23%2B") == [part(first, "a/#+")]
    async with connect(mosquitto.url) as client:
        retained = await client.retained("#")
    assert json.loads(retained[TOPICS.plan]) == plan
    assert json.loads(retained[TOPICS.status])["state"] == "offline"


async def test_unknown_fields_are_counted_in_the_status_and_the_metrics(mosquitto):
    async with ready(mosquitto.url) as (daemon, listener):
        await send(listener, event("delay", id="e1", train="T1", delay_s=300, plcae="Mid"))
        status = await listener.next(TOPICS.status, lambda status: status["unknown_fields"])
        assert (status["unknown_fields"], status["counts"]["accepted"]) == ({"plcae": 1}, 1)
        assert "rescheduler_unknown_fields_total 1.0" in (await get(daemon, "/metrics"))[1]


async def test_it_runs_on_the_embedded_broker():
    async with embedded_broker() as url, ready(url) as (_, listener):
        assert part(await send(listener, delay("e1")))["delay_s"] > 150


async def test_topics_of_trains_that_have_left_are_cleared_even_from_an_earlier_run(mosquitto):
    async with connect(mosquitto.url) as client:
        await client.publish(TOPICS.train("yesterday's"), b"{}", retain=True)
    async with ready(mosquitto.url) as (_, listener):
        await listener.next(TOPICS.train("yesterday's"), lambda train: train is None)
        await listener.client.publish(TOPICS.events, event("heartbeat", "08:25"))
        await listener.next(TOPICS.train("T1"), lambda train: train is None)


BAD_MESSAGES = [
    (b"\xff not JSON", "not JSON"),
    (b"", "not JSON"),
    (b"[1]", "JSON object"),
    (event("teleport"), "unknown event type 'teleport'"),
    (delay("e", "soon"), "delay_s"),
    (delay("e", float("nan")), "NaN"),
    (delay("e", train="T9"), "T9"),
    (delay("e", train="\ud800"), "Unicode"),
    (event("section_closed", "08:20", section="Z"), "'Z'"),
    (delay("e", time=400 * 86_400), "future|ahead"),
    (event("heartbeat", padding="x" * 70_000), "too large"),
    (b"[" * 5000, "nested"),
]


async def test_bad_messages_are_refused_with_their_cause_and_change_nothing(mosquitto):
    async with ready(mosquitto.url) as (daemon, listener):
        for payload, cause in BAD_MESSAGES * 2:  # over the 20 that a broker may wait on
            await listener.client.publish(TOPICS.events, payload)
            rejection = await listener.next(TOPICS.rejected)
            assert any(word in rejection["reason"] for word in cause.split("|")), rejection
            assert rejection["topic"] == TOPICS.events
        await until(lambda: daemon.status().settled)
        status = daemon.status()
        assert (status.seq, status.clock, status.state) == (1, at("08:00"), "ready")
        assert (status.counts.accepted, status.counts.rejected) == (0, 2 * len(BAD_MESSAGES))
        await send(listener, delay("good"))


async def test_an_old_retained_event_is_not_news(mosquitto):
    async with connect(mosquitto.url) as client:
        await client.publish(TOPICS.events, delay("old"), retain=True)
    async with ready(mosquitto.url) as (daemon, listener):
        assert "retained" in (await listener.next(TOPICS.rejected))["reason"]
        assert daemon.status().counts.accepted == 0
        await listener.client.publish(TOPICS.events, delay("live"), retain=True)
        assert (await plan_for(listener, "live"))["cause"] == ["live"]


async def test_the_wall_clock_plans_the_present_and_refuses_the_future(mosquitto):
    async with ready(mosquitto.url, clock="wall") as (_, listener):
        for name, days in (("later", 2), ("now", 0)):
            time = (datetime.now(UTC) + timedelta(days)).isoformat()
            closure = {"type": "section_closed", "id": name, "time": time, "section": "P1"}
            await listener.client.publish(TOPICS.events, json.dumps(closure).encode())
        plan = await plan_for(listener, "now")
        assert (await listener.next(TOPICS.rejected))["id"] == "later"
        assert abs(datetime.fromisoformat(plan["time"]) - datetime.now(UTC)) < timedelta(minutes=5)


async def test_events_that_arrive_during_a_solve_are_taken_together(mosquitto, monkeypatch):
    entered, released, replan = threading.Event(), threading.Event(), Dispatcher.replan

    def held_up(dispatcher, limits):
        entered.set()
        released.wait(PATIENCE_S)
        return replan(dispatcher, limits)

    async with ready(mosquitto.url) as (daemon, listener):
        monkeypatch.setattr(Dispatcher, "replan", held_up)
        await listener.client.publish(TOPICS.events, delay("first"))
        await until(entered.is_set)
        await listener.client.publish(TOPICS.events, delay("second", 400, "08:02"))
        await listener.client.publish(TOPICS.events, delay("third", train="a/#+"))
        await until(lambda: daemon.status().queued == 2)
        assert not daemon.status().settled
        released.set()
        assert (await plan_for(listener, "first"))["cause"] == ["first"]
        assert sorted((await plan_for(listener, "third"))["cause"]) == ["second", "third"]


async def test_a_steady_stream_does_not_starve_publishing(mosquitto):
    async def stream(client):
        for number in range(10**9):
            await client.publish(
                TOPICS.events, delay(f"e{number}", 100 + number % 900, number / 100)
            )

    async with ready(mosquitto.url) as (_, listener), connect(mosquitto.url) as feed:
        streaming = asyncio.create_task(stream(feed))
        await listener.next(TOPICS.plan, lambda plan: plan["seq"] > 5)
        assert not streaming.done()
        streaming.cancel()


async def test_a_burst_beyond_the_queues_limit_is_not_lost(mosquitto):
    async with ready(mosquitto.url, max_queued=20) as (daemon, listener):
        beats = [event("heartbeat", second) for second in range(60)]
        await asyncio.gather(*(listener.client.publish(TOPICS.events, beat) for beat in beats))
        await until(lambda: daemon.status().counts.accepted == len(beats))


async def test_improving_gives_way_to_an_event_and_publishes_a_gain(mosquitto, monkeypatch):
    improving, interrupted = threading.Event(), threading.Event()

    def improve(dispatcher, limits, preempted):
        if interrupted.is_set():
            monkeypatch.undo()
            return msgspec.structs.replace(dispatcher.plan, cause=(), warnings=("improved",))
        improving.set()
        while not limits.interrupt():
            interrupted.wait(0.01)
        interrupted.set()
        return None

    monkeypatch.setattr(Dispatcher, "can_improve", True, raising=False)
    monkeypatch.setattr(Dispatcher, "improve", improve)
    async with ready(mosquitto.url) as (_, listener):
        await until(improving.is_set)
        plan = await send(listener, delay("e1"))
        better = await listener.next(TOPICS.plan)
        assert (better["seq"], better["warnings"]) == (plan["seq"] + 1, ["improved"])


async def ask(listener, name, *events):
    request = {"id": name, "events": [json.loads(one) for one in events]}
    await listener.client.publish(TOPICS.what_if, json.dumps(request).encode())
    return await listener.next(TOPICS.reply(name))


async def test_a_what_if_is_answered_and_changes_nothing(mosquitto):
    async with ready(mosquitto.url) as (daemon, listener):
        answer = await ask(listener, "desk/#1", delay("e1", 600))
        assert part(answer["plan"])["delay_s"] > 450
        assert answer["cost"] == answer["plan"]["cost"] > answer["present_cost"]
        assert "T9" in (await ask(listener, "q2", delay("e2", train="T9")))["error"]
        assert "teleport" in (await ask(listener, "q3", event("teleport")))["error"]
        await listener.client.publish(TOPICS.what_if, b'{"events": []}')
        assert "`id`" in (await listener.next(TOPICS.rejected))["reason"]
        assert daemon.status().clock == at("08:00")
        plan = await send(listener, delay("e3", train="a/#+"))
        assert (plan["seq"], part(plan)) == (2, part(listener.all(TOPICS.plan)[0]))


async def test_health_readiness_the_plan_and_metrics_over_http(mosquitto):
    async with ready(mosquitto.url) as (daemon, listener):
        plan = await send(listener, delay("e1"))
        await until(lambda: daemon.status().settled)
        assert daemon.http_url.startswith("http://127.0.0.1:")
        assert [(await get(daemon, path))[0] for path in ("/healthz", "/readyz")] == [200, 200]
        assert json.loads((await get(daemon, "/plan"))[1]) == plan
        assert json.loads((await get(daemon, "/status"))[1])["seq"] == plan["seq"]
        assert json.loads((await get(daemon, "/view"))[1])["latency_s"] > 0
        lines = (await get(daemon, "/metrics"))[1].splitlines()
    assert {
        'rescheduler_events_total{outcome="accepted"} 1.0',
        'rescheduler_state{state="ready"} 1.0',
        "rescheduler_latency_seconds_count 1.0",
        "rescheduler_plan_seq 2.0",
    } <= set(lines)


async def test_a_busy_http_port_matters_only_if_it_was_asked_for(mosquitto, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        monkeypatch.setattr(web, "USUAL_PORT", port)
        async with (
            listen(mosquitto.url) as listener,
            running(mosquitto.url, http=Http()) as daemon,
        ):
            await state(listener, "ready")
            assert (await get(daemon, "/readyz"))[0] == 200
        with pytest.raises(InputError, match=f"cannot listen on 127.0.0.1:{port}"):
            await Daemon(AREA, config(mosquitto.url, http=Http(port=port))).run()
