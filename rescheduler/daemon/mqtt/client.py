"""The client of an MQTT broker. No other folder knows of aiomqtt or paho."""

import asyncio
import contextlib
import math
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

import aiomqtt
from paho.mqtt.client import PUBACK, MQTTMessage, topic_matches_sub

from rescheduler.daemon.mqtt.endpoint import Endpoint
from rescheduler.daemon.mqtt.read_ahead import ReadAhead

AT_LEAST_ONCE = 1
REFUSED = 0x80
MAX_UNCONFIRMED = 1000
MAX_BATCH = 1000
CLOSING_S = 1.0


class BrokerError(ConnectionError):
    """The broker cannot be reached, refused us, or has gone."""


class Message(NamedTuple):
    """`retained` marks a stored message, sent for a new subscription. `arrival` is monotonic."""

    topic: str
    payload: bytes
    retained: bool
    arrival: float
    packet: int
    qos: int


def matches(pattern: str, topic: str) -> bool:
    return pattern == topic or topic_matches_sub(pattern, topic)


class BrokerClient:
    """Publishes and receives at QoS 1. Once a call has raised BrokerError, connect anew."""

    def __init__(self, client: aiomqtt.Client, timeout_s: float, capacity: int) -> None:
        self.dropped = 0  # QoS 0 messages that found the queue full
        self._client = client
        self._timeout_s = timeout_s
        self._capacity = capacity
        self._queue: deque[Message] = deque()
        self._wakeup = asyncio.Event()
        self._failure: str | None = None
        self._retained_filters: tuple[str, ...] = ()
        self._retained: dict[str, bytes] = {}
        # aiomqtt offers neither late acknowledgement nor messages in batches; paho does.
        self._paho = client._client
        self._paho.on_message = self._on_message
        ReadAhead(self._paho)

    async def subscribe(self, *patterns: str, qos: int = AT_LEAST_ONCE) -> None:
        async with self._awaiting_broker():
            codes = await self._client.subscribe([(pattern, qos) for pattern in patterns])
        for pattern, code in zip(patterns, codes, strict=True):
            if getattr(code, "value", code) == REFUSED:
                raise BrokerError(f"the broker refused the subscription to {pattern}")

    async def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Return once the broker has acknowledged the message."""
        async with self._awaiting_broker():
            await self._client.publish(topic, payload, AT_LEAST_ONCE, retain)

    async def receive(self) -> list[Message]:
        """The messages that have arrived, oldest first. Waits until there is one."""
        while not self._queue:
            if self._failure:
                raise BrokerError(self._failure)
            self._wakeup.clear()
            await self._wakeup.wait()
        return [self._queue.popleft() for _ in range(min(len(self._queue), MAX_BATCH))]

    def acknowledge(self, *messages: Message) -> None:
        """In a persistent session, let the broker forget messages. All go in one write."""
        packets = [struct.pack("!BBH", PUBACK, 2, m.packet) for m in messages if m.qos]
        if packets and self._paho._manual_ack:
            self._paho._packet_queue(PUBACK, b"".join(packets), 0, AT_LEAST_ONCE)

    async def retained(self, *patterns: str) -> dict[str, bytes]:
        """What the broker has stored under some topics, to which we are not subscribed."""
        self._retained_filters = patterns
        await self.subscribe(*patterns, qos=0)  # which passes any queue of a persistent session
        async with self._awaiting_broker():
            # The broker answers in order, so all that is stored comes before this returns.
            await self._client.unsubscribe(list(patterns))
        found, self._retained, self._retained_filters = self._retained, {}, ()
        return {topic: payload for topic, payload in found.items() if payload}

    def _on_message(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        # What comes at QoS 1 is for another subscription, and must be acknowledged in its turn.
        if not message.qos and any(matches(p, message.topic) for p in self._retained_filters):
            self._retained[message.topic] = bytes(message.payload)
            return
        if self._failure:
            return
        if len(self._queue) < self._capacity:
            fields = message.topic, bytes(message.payload), bool(message.retain), time.monotonic()
            self._queue.append(Message(*fields, message.mid, message.qos))
            self._wakeup.set()
        elif message.qos:
            # Left unacknowledged, this and all after it come again when we reconnect.
            self._fail(f"the broker sent over {self._capacity} unacknowledged messages")
        else:
            self.dropped += 1

    def _fail(self, cause: str) -> None:
        self._failure = self._failure or cause
        self._wakeup.set()

    @contextlib.asynccontextmanager
    async def _awaiting_broker(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self._timeout_s):
                yield
        except TimeoutError:
            raise BrokerError(f"no answer in {self._timeout_s:g} s") from None
        except aiomqtt.MqttError as error:
            raise BrokerError(str(error)) from None

    async def _watch(self) -> None:
        with contextlib.suppress(aiomqtt.MqttError):
            await anext(self._client.messages)  # never a message: it ends with the socket
        self._fail("the connection was lost")

    @contextlib.asynccontextmanager
    async def _opened(self) -> AsyncIterator[None]:
        """After a failure the socket is cut with no goodbye, so the broker sends the will."""
        watcher = asyncio.create_task(self._watch())
        try:
            async with self._awaiting_broker():
                await self._client.__aenter__()
            yield
            with contextlib.suppress(BrokerError):
                async with self._awaiting_broker():
                    await self._client.__aexit__(None, None, None)
        finally:
            # If nobody reads why the socket closed, asyncio logs that as an error.
            self._client._disconnected.add_done_callback(lambda f: f.cancelled() or f.exception())
            if isinstance(open_socket := self._paho.socket(), socket.socket):
                with contextlib.suppress(OSError):
                    open_socket.shutdown(socket.SHUT_RDWR)
                await asyncio.wait([watcher], timeout=CLOSING_S)
            watcher.cancel()


@contextlib.asynccontextmanager
async def connect(
    broker: Endpoint | str,
    *,
    session: str | None = None,
    will: tuple[str, bytes] | None = None,
    capacity: int = sys.maxsize,
) -> AsyncIterator[BrokerClient]:
    """Connect to a broker, or to its URL.

    `session` names a persistent session, in which the broker keeps each message until it is
    passed to `acknowledge`. `will` is a topic and what to retain there if we vanish. At most
    `capacity` messages wait to be received.
    """
    endpoint = Endpoint(broker) if isinstance(broker, str) else broker
    username, password = endpoint.credentials()
    client = aiomqtt.Client(
        *endpoint.address(),
        username=username,
        password=password,
        tls_context=endpoint.tls(),
        identifier=session,
        clean_session=session is None,
        will=aiomqtt.Will(*will, qos=AT_LEAST_ONCE, retain=True) if will else None,
        keepalive=endpoint.keepalive_s,
        timeout=math.inf,  # its own timeouts can swallow a cancellation on Python 3.11
        max_inflight_messages=MAX_UNCONFIRMED,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.pending_calls_threshold = sys.maxsize
    broker_client = BrokerClient(client, endpoint.keepalive_s, capacity)
    broker_client._paho.manual_ack_set(session is not None)
    async with broker_client._opened():
        yield broker_client
