"""A real daemon, driven over MQTT in step with the simulator."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Iterable
from datetime import timedelta

import aiohttp
import msgspec

from rescheduler.daemon.mqtt.client import BrokerClient, BrokerError, connect
from rescheduler.daemon.mqtt.messages import Status
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.dispatch.state.times import stamp
from rescheduler.railway.events import Heartbeat
from rescheduler.railway.plan import Plan

POLL_S = 0.004
RETRY_S = 0.1
TIMEOUT_S = 300.0  # enough for a daemon to compile its kernels on a busy machine


class NoAnswerError(Exception):
    """The daemon or the broker did not answer in time."""


def marker(now: int) -> Heartbeat:
    """Ends a batch. It alone is later than `now`, so the daemon's clock shows when it is in."""
    return Heartbeat(time=stamp(now) + timedelta(seconds=1), id=f"end-{now}")


class RemoteDaemon:
    """Publishes as a careful feed would: again and again, until the broker has acknowledged."""

    def __init__(self, area: str, broker: str, http: str, session: aiohttp.ClientSession) -> None:
        self._topics = Topics(area)
        self._broker, self._http, self._session = broker, http, session
        self._connection = contextlib.AsyncExitStack()
        self._client: BrokerClient | None = None
        self._last: Plan | None = None

    async def send(self, payloads: Iterable[bytes]) -> None:
        async with self._timeout("the broker took no event"):
            for payload in payloads:
                while not await self._published(payload):
                    await asyncio.sleep(RETRY_S)

    async def plans(self, after: Heartbeat | None = None) -> list[tuple[Plan, float]]:
        """Waits until the daemon has dealt with all up to a marker. Gives new plans, and when."""
        async with self._timeout("the daemon did not catch up with its feed"):
            while not _has_caught_up(status := await self._status(), after):
                await asyncio.sleep(POLL_S if status else RETRY_S)
        plans = []
        async with self._timeout("the daemon's last plan was not published"):
            while status and (status.seq or 0) > (self._last.seq if self._last else 0):
                plans += await self._received()
        return plans

    async def _status(self) -> Status | None:
        with contextlib.suppress(aiohttp.ClientError):
            async with self._session.get(f"{self._http}/status") as response:
                return msgspec.json.decode(await response.read(), type=Status)
        return None

    async def _published(self, payload: bytes) -> bool:
        async with self._reconnecting():
            await (await self._connected()).publish(self._topics.events, payload)
            return True
        return False

    async def _received(self) -> list[tuple[Plan, float]]:
        """A plan that comes again is passed over. Another with an old `seq` is for the log."""
        plans = []
        async with self._reconnecting():
            for message in await (await self._connected()).receive():
                if message.topic == self._topics.plan:
                    plan = msgspec.json.decode(message.payload, type=Plan)
                    stale = self._last and message.retained and plan.seq < self._last.seq
                    if plan != self._last and not stale:
                        self._last = plan
                        plans.append((plan, message.arrival))
        return plans

    async def _connected(self) -> BrokerClient:
        if self._client is None:
            client = await self._connection.enter_async_context(connect(self._broker))
            await client.subscribe(self._topics.plan)
            self._client = client
        return self._client

    @contextlib.asynccontextmanager
    async def _reconnecting(self) -> AsyncIterator[None]:
        try:
            yield
        except BrokerError as error:
            self._client = None
            await self._connection.__aexit__(type(error), error, None)
            await asyncio.sleep(RETRY_S)

    @contextlib.asynccontextmanager
    async def _timeout(self, complaint: str) -> AsyncIterator[None]:
        began = time.monotonic()
        try:
            async with asyncio.timeout(TIMEOUT_S):
                yield
        except TimeoutError:
            raise NoAnswerError(f"{complaint} in {time.monotonic() - began:.0f} s") from None


def _has_caught_up(status: Status | None, after: Heartbeat | None) -> bool:
    if status is None or not (status.settled and status.seq and status.clock):
        return False
    return after is None or status.clock >= after.time


@contextlib.asynccontextmanager
async def connect_daemon(area: str, broker: str, http: str) -> AsyncIterator[RemoteDaemon]:
    async with aiohttp.ClientSession() as session:
        remote = RemoteDaemon(area, broker, http, session)
        async with remote._connection:
            yield remote
