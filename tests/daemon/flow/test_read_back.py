"""Brokers that acknowledge a plan and drop it, or cut the connection over it."""

import signal

import pytest

from rescheduler.daemon.flow import outbox, read_back
from rescheduler.daemon.mqtt.client import connect
from tests.brokers import listen, reconfigure
from tests.daemon.running import TOPICS, delay, get, part, ready, running, send, state, until


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(read_back, "INTERVAL_S", 0.3)
    monkeypatch.setattr(read_back, "RETRY_S", 0.3)
    monkeypatch.setattr(outbox, "RETRY_S", 0.3)


@pytest.fixture
def allow(mosquitto, tmp_path):
    """Gives all clients some topics only, and has the broker reload that."""

    def allowed(pattern):
        (tmp_path / "acl").write_text(f"topic readwrite {pattern}\n")
        mosquitto.send(signal.SIGHUP)

    allowed("#")
    reconfigure(mosquitto, f"acl_file {tmp_path / 'acl'}")
    return allowed


async def degraded(daemon, cause):
    await until(lambda: cause in (daemon.status().reason or ""))
    assert (await get(daemon, "/readyz"))[0] == 503
    assert 'rescheduler_fault{fault="delivery"} 1.0' in (await get(daemon, "/metrics"))[1]


async def sizes(broker):
    """The bytes of the first plan, and of its larger train."""
    async with ready(broker) as (daemon, _):
        return len(daemon.published.payload), max(map(len, daemon.published.trains.values()))


async def test_an_area_that_the_acl_lacks_is_never_ready_until_it_is_listed(mosquitto, allow):
    allow("rescheduler/v1/other/#")
    async with running(mosquitto.url) as daemon:
        await until(lambda: daemon.status().state != "starting")
        assert daemon.status().state == "degraded"
        await degraded(daemon, f"check that its ACL lets this user read and write {TOPICS.plan}")
        allow("#")
        async with listen(mosquitto.url) as listener:
            await state(listener, "ready")
            plan = await listener.next(TOPICS.plan)
            assert await listener.next(TOPICS.train("T1")) == part(plan)


async def test_an_acl_that_changes_under_the_connection_is_noticed(mosquitto, allow):
    async with ready(mosquitto.url) as (daemon, _):
        allow("rescheduler/v1/other/#")
        await degraded(daemon, "ACL")


@pytest.mark.parametrize("option", ["message_size_limit", "max_packet_size"])
async def test_a_plan_over_the_brokers_limit_names_the_limit(mosquitto, option):
    plan_bytes, train_bytes = await sizes(mosquitto.url)
    async with connect(mosquitto.url) as client:
        await client.publish(TOPICS.plan, b"", retain=True)
    reconfigure(mosquitto, f"{option} {(plan_bytes + train_bytes) // 2}")
    async with running(mosquitto.url):
        async with listen(mosquitto.url) as listener:
            reason = (await state(listener, "degraded", because=option))["reason"]
        assert "bytes" in reason
        assert option == "max_packet_size" or "keeps smaller messages" in reason
        reconfigure(mosquitto, f"{option} 1000000")
        async with listen(mosquitto.url) as listener:
            await state(listener, "ready")
            await send(listener, delay("e1"))


async def test_a_plan_that_grows_past_the_limit_is_noticed_at_once(mosquitto, monkeypatch):
    monkeypatch.setattr(read_back, "INTERVAL_S", 1e6)
    reconfigure(mosquitto, f"message_size_limit {(await sizes(mosquitto.url))[0] + 100}")
    async with ready(mosquitto.url) as (daemon, listener):
        await listener.client.publish(TOPICS.events, delay("long" * 50))
        await degraded(daemon, "message_size_limit")
