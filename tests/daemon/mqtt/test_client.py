import asyncio
import gc
import signal

import pytest

from rescheduler.daemon.mqtt.client import BrokerError, connect
from rescheduler.daemon.mqtt.endpoint import Endpoint
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.simulation.live.brokers import embedded_broker, free_port
from tests.brokers import PATIENCE_S, listen


async def take(client, count):
    messages = []
    async with asyncio.timeout(PATIENCE_S):
        while len(messages) < count:
            messages += await client.receive()
    return messages


async def test_messages_come_again_until_they_are_acknowledged(mosquitto):
    async with connect(mosquitto.url, session="reader") as client:
        await client.subscribe("news")
        for number in range(10):
            await client.publish("news", b"%d" % number)
        for message in (await take(client, 10))[:4]:
            client.acknowledge(message)
    async with connect(mosquitto.url, session="reader") as client:
        assert [int(message.payload) for message in await take(client, 6)] == [4, 5, 6, 7, 8, 9]


async def test_a_burst_of_any_sizes_comes_whole_and_is_acknowledged_at_once(mosquitto):
    payloads = [bytes([n]) * size for n, size in enumerate([1, 127, 128, 70_000, 3] * 20)]
    async with connect(mosquitto.url, session="reader") as client:
        await client.subscribe("news")
    async with connect(mosquitto.url) as sender:
        for payload in payloads:
            await sender.publish("news", payload)
    async with connect(mosquitto.url, session="reader") as client:
        messages = await take(client, len(payloads))
        assert [message.payload for message in messages] == payloads
        client.acknowledge(*messages[:-1])
    async with connect(mosquitto.url, session="reader") as client:
        assert [message.payload for message in await take(client, 1)] == payloads[-1:]


async def test_a_full_queue_leaves_the_rest_with_the_broker(mosquitto):
    async with connect(mosquitto.url, session="reader", capacity=3) as client:
        await client.subscribe("news")
        for number in range(6):
            await client.publish("news", b"%d" % number)
        for message in await take(client, 3):
            client.acknowledge(message)
        with pytest.raises(BrokerError, match="over 3 unacknowledged"):
            await client.receive()
    async with connect(mosquitto.url, session="reader") as client:
        assert [int(message.payload) for message in await take(client, 3)] == [3, 4, 5]


async def test_an_absent_broker_is_a_broker_error():
    with pytest.raises(BrokerError, match="refused"):
        async with connect(f"mqtt://127.0.0.1:{free_port()}"):
            pass


async def test_a_broker_that_dies_is_noticed(mosquitto):
    async with connect(mosquitto.url) as client:
        mosquitto.kill()
        with pytest.raises(BrokerError, match="lost"):
            await take(client, 1)


async def test_a_client_that_is_interrupted_leaves_nothing_in_the_log(mosquitto, caplog):
    others, connected = asyncio.all_tasks(), asyncio.Event()

    async def stay():
        async with connect(mosquitto.url) as client:
            connected.set()
            await client.receive()

    staying = asyncio.create_task(stay())
    await asyncio.wait_for(connected.wait(), PATIENCE_S)
    mosquitto.kill()
    for task in asyncio.all_tasks() - others:  # as `asyncio.run` does at its end
        task.cancel()
    await asyncio.wait([staying])
    del staying, task
    await asyncio.sleep(0.1)
    gc.collect()
    assert "never retrieved" not in caplog.text


async def test_a_client_that_hangs_is_noticed(mosquitto):
    async with connect(Endpoint(mosquitto.url, keepalive_s=2)) as client:
        mosquitto.send(signal.SIGSTOP)
        with pytest.raises(BrokerError, match="no answer"):
            await client.publish("news", b"1")


async def test_the_will_is_sent_after_a_failure_only(mosquitto):
    async with listen(mosquitto.url) as listener:
        async with connect(mosquitto.url, will=("will", b'"first"')):
            pass
        with pytest.raises(ZeroDivisionError):
            async with connect(mosquitto.url, will=("will", b'"second"')):
                raise ZeroDivisionError
        assert await listener.next("will") == "second"


async def stored_names(url):
    topics = Topics("a/b")
    names = ["IC2", "a/b", "a%2Fb", "+", "#", "Ä 1", "nul\0", "\x85\ufffe"]
    async with connect(url) as client:
        for name in names:
            await client.publish(topics.train(name), name.encode(), retain=True)
        await client.publish(topics.plan, b"other", retain=True)
    async with connect(url) as client:
        found = await client.retained(topics.all_trains)
    assert found == {topics.train(name): name.encode() for name in names}
    assert len(found) == len(names)
    assert "rescheduler/v1/a%2Fb/trains/Ä 1" in found


async def test_any_name_is_one_topic_level(mosquitto):
    await stored_names(mosquitto.url)


async def test_the_embedded_broker_retains_messages_too():
    async with embedded_broker() as url:
        await stored_names(url)
