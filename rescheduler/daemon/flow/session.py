"""The MQTT session: each client takes events in and sends plans out until it fails."""

import asyncio
import contextlib
import random
import time
from collections.abc import Callable

import msgspec
import structlog

from rescheduler.daemon.flow.intake import Intake
from rescheduler.daemon.flow.shared import Shared
from rescheduler.daemon.mqtt.client import BrokerClient, BrokerError, connect
from rescheduler.daemon.mqtt.messages import Status
from rescheduler.daemon.mqtt.topics import Topics, level
from rescheduler.railway.errors import InputError

FIRST_BACKOFF_S, LONGEST_BACKOFF_S = 0.1, 5.0
STEADY_SESSION_S = 1.0

log = structlog.get_logger()


class _Numbered(msgspec.Struct):
    seq: int


class Session:
    """`on_connect` is told each time the `seq` that further plans must pass."""

    def __init__(
        self,
        shared: Shared,
        topics: Topics,
        intake: Intake,
        status: Callable[[], Status],
        on_connect: Callable[[int], None],
    ) -> None:
        self.connected = False
        self.status_changed = asyncio.Event()
        self._config, self._outbox, self._health = shared.config, shared.outbox, shared.health
        self._topics = topics
        self._intake = intake
        self._status = status
        self._on_connect = on_connect

    async def run(self, stopping: asyncio.Event) -> None:
        backoff_s = FIRST_BACKOFF_S
        while not stopping.is_set():
            began = time.monotonic()
            try:
                await self._connect_once(stopping)
            except* (BrokerError, InputError) as errors:  # a certificate may be being renewed
                self._health.fault("broker", f"broker {self._config.broker!r}: {_cause(errors)}")
                if self.connected and time.monotonic() - began > STEADY_SESSION_S:
                    backoff_s = FIRST_BACKOFF_S
                self.connected = False
                await asyncio.sleep(backoff_s * random.uniform(0.5, 1))
                backoff_s = min(2 * backoff_s, LONGEST_BACKOFF_S)

    async def _connect_once(self, stopping: asyncio.Event) -> None:
        broker, topics, area = self._config.broker, self._topics, self._status().area
        name, capacity = broker.client_id or f"rescheduler-{level(area)}", self._config.max_queued
        will = topics.status, msgspec.json.encode(Status(area=area, state="offline"))
        async with connect(broker, session=name, will=will, capacity=capacity) as client:
            await client.subscribe(*self._intake.subscriptions)
            retained = await client.retained(topics.plan, topics.all_trains)
            foreign_seq = self._foreign_seq(retained.pop(topics.plan, b""))
            log.info("connected", broker=repr(broker))
            self.connected = True
            self._on_connect(foreign_seq)
            self._health.clear("broker")
            async with asyncio.TaskGroup() as group:
                jobs = (
                    self._intake.run(client),
                    self._outbox.send_plans(client, foreign_seq),
                    self._outbox.send_trains(client, retained),
                    self._outbox.send_notices(client),
                    self._outbox.send_hand_overs(client),
                    self._send_status(client),
                )
                tasks = [group.create_task(job) for job in jobs]
                await stopping.wait()
                for task in tasks:
                    task.cancel()
            last_status = msgspec.structs.replace(self._status(), state="offline", reason="stopped")
            await client.publish(topics.status, msgspec.json.encode(last_status), retain=True)

    def _foreign_seq(self, retained: bytes) -> int:
        """The number of the broker's plan, if that is ahead of all that we know we sent."""
        try:
            seq = msgspec.json.decode(retained, type=_Numbered).seq
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return 0
        return seq if seq > self._outbox.sent_seq else 0

    async def _send_status(self, client: BrokerClient) -> None:
        while True:
            self.status_changed.clear()
            status = msgspec.json.encode(self._status())
            await client.publish(self._topics.status, status, retain=True)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._config.heartbeat_s):
                    await self.status_changed.wait()


def _cause(error: BaseException) -> BaseException:
    return _cause(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
