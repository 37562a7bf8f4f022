"""Messages in: decoded, journalled together, and only then acknowledged."""

import asyncio
import datetime as dt
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import msgspec
import structlog
from msgspec import Raw, Struct

from rescheduler.daemon.flow.inbox import MAX_WHAT_IFS, Delivery, WhatIfRequest
from rescheduler.daemon.flow.neighbours import Neighbours
from rescheduler.daemon.flow.shared import Shared
from rescheduler.daemon.mqtt.client import BrokerClient, Message, matches
from rescheduler.daemon.mqtt.messages import Answer
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.formats.feeds import Adapter
from rescheduler.formats.native.events import check_size, decode_event
from rescheduler.formats.native.unknown_fields import UnknownFields
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event
from rescheduler.railway.layout import Name

DISK_RETRY_S = 1.0
INBOX_POLL_S = 0.01
# A feed's message of this size, which may be compressed, is too slow to read on the event loop.
LARGE_BYTES = 2**15

log = structlog.get_logger()


class _Request(Struct):
    id: Name | int
    events: list[Raw]


class Intake:
    """`feeds` pairs topic filters with their adapters, which a reload replaces in place.

    `now` gives the time that plans go by.
    """

    def __init__(
        self,
        shared: Shared,
        topics: Topics,
        feeds: Sequence[tuple[str, Adapter]],
        now: Callable[[], dt.datetime],
    ) -> None:
        self.ignored = UnknownFields()
        self.subscriptions = [topics.all_events, topics.what_if, *(topic for topic, _ in feeds)]
        self._config, self._deduplicator, self._inbox, self._outbox, self._health = shared
        self.neighbours = Neighbours(topics.area, self._config.neighbours)
        self.subscriptions += self.neighbours.topics
        self._topics = topics
        self._feeds = feeds
        self._now = now
        self._writer = ThreadPoolExecutor(1, "journal")
        self._has_messages = False
        self._backlog: deque[tuple[BrokerClient, list[Message]]] = deque()
        self._clearing: asyncio.Task[None] | None = None

    @property
    def busy(self) -> bool:
        return self._has_messages or bool(self._backlog)

    async def run(self, client: BrokerClient) -> None:
        """What arrives during one write to disk goes into the next."""
        while True:
            self._has_messages = False
            messages = await client.receive()
            self._has_messages = True
            while len(self._inbox) + len(self._backlog) >= self._config.max_queued:
                await asyncio.sleep(INBOX_POLL_S)
            large = (self._adapter(m.topic) for m in messages if len(m.payload) > LARGE_BYTES)
            deferred = bool(self._backlog) or any(large)
            at_once = [m for m in messages if not (deferred and self._adapter(m.topic))]
            await self._commit(self._events(at_once))
            if deferred:
                self._backlog.append((client, messages))
                if self._clearing is None or self._clearing.done():
                    self._clearing = asyncio.create_task(self._clear_backlog())
            else:
                client.acknowledge(*messages)
            self._report_dropped(client)
            await asyncio.sleep(0)  # a flood must not keep plans from being published

    def close(self) -> None:
        if self._clearing:
            self._clearing.cancel()
        self._writer.shutdown()

    async def _clear_backlog(self) -> None:
        """Read feeds in a thread while our own events go past, and acknowledge all in order.

        This outlasts a lost broker, since an adapter does not repeat all that it has told.
        """
        while batches := list(self._backlog):
            fed = [m for _, messages in batches for m in messages if self._adapter(m.topic)]
            await self._commit(await asyncio.to_thread(self._events, fed))
            for client, messages in batches:
                self._backlog.popleft()
                client.acknowledge(*messages)

    def _events(self, messages: list[Message]) -> list[tuple[Event, Message]]:
        return [(event, message) for message in messages for event in self._read(message)]

    def _read(self, message: Message) -> list[Event]:
        """A message's events. What is wrong with it is published."""
        topic, own = message.topic, self._topics.events
        try:
            if topic in self.neighbours.topics:
                return self.neighbours.read(message)
            if adapter := self._adapter(topic):
                return self._translate(adapter, message)
            if topic == self._topics.what_if:
                self._queue_what_if(_unless_retained(message))
            elif topic == own or topic.startswith(f"{own}/"):
                event = decode_event(_unless_retained(message), self.ignored)
                self._health.last_heard = message.arrival
                return [event]
        except EventError as error:
            self._outbox.reject(message, str(error))
        except Exception as error:
            # Left unacknowledged, it would come back and stop the daemon again and again.
            log.exception("reading failed", topic=topic)
            self._outbox.reject(message, f"internal error: {error!r}")
        return []

    def _adapter(self, topic: str) -> Adapter | None:
        """A feed's wildcards do not reach into our own topics, unless it names them."""
        root = f"{self._topics.root}/"
        for pattern, adapter in self._feeds:
            if pattern.startswith(root) == topic.startswith(root) and matches(pattern, topic):
                return adapter
        return None

    def _translate(self, adapter: Adapter, message: Message) -> list[Event]:
        if message.retained or not message.payload:
            self._health.count("passed_over")
            return []
        results = adapter.read(message.payload, self._now(), message.topic)
        faults = [result for result in results if isinstance(result, EventError)]
        for fault in faults:
            self._outbox.reject(message, str(fault))
        if not results:
            self._health.count("passed_over")
        if not results or len(faults) < len(results):
            self._health.last_heard = message.arrival
        return [result for result in results if not isinstance(result, EventError)]

    def _queue_what_if(self, payload: bytes) -> None:
        check_size(payload)
        try:
            asked = msgspec.json.decode(payload, type=_Request)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise EventError(f"not a what-if request: {error}") from None
        name = str(asked.id)
        try:
            events = [decode_event(bytes(event), self.ignored) for event in asked.events]
            if not self._inbox.add_what_if(WhatIfRequest(name, events)):
                raise EventError(f"{MAX_WHAT_IFS} requests are waiting already")
        except EventError as error:
            self._outbox.answer(Answer(name, error=str(error)))

    async def _commit(self, found: list[tuple[Event, Message]]) -> None:
        """While the disk fails, nothing is acknowledged, so the broker keeps what comes."""
        while found:
            try:
                await asyncio.wrap_future(self._writer.submit(self._record, found))
            except OSError as error:
                self._health.fault("journal", f"cannot write the journal: {error.strerror}")
                await asyncio.sleep(DISK_RETRY_S)
            else:
                self._health.clear("journal")
                return

    def _record(self, found: list[tuple[Event, Message]]) -> None:
        """In the writer's thread, so that a lost broker cannot part journalling from queueing."""
        now = self._now() if self._config.clock == "wall" else None
        entries = self._deduplicator.record([event for event, _ in found], now)
        messages = dict(reversed(found))
        self._inbox.add([Delivery(entry, messages[entry.event]) for entry in entries])
        self._health.count("repeated", len(found) - len(entries))

    def _report_dropped(self, client: BrokerClient) -> None:
        if dropped := client.dropped:
            client.dropped = 0
            self._health.count("rejected", dropped - 1)
            nothing = Message("", b"", False, time.monotonic(), 0, 0)
            self._outbox.reject(nothing, f"the queue was full: {dropped} QoS 0 messages were lost")


def _unless_retained(message: Message) -> bytes:
    if message.retained:
        raise EventError("a retained message is old news; publish without the retain flag")
    return message.payload
