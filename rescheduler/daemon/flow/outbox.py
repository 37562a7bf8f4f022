"""All that waits to be published. It outlives connections."""

import asyncio
import contextlib
import datetime as dt
import time
from collections import deque
from collections.abc import Callable

import msgspec
import structlog

from rescheduler.daemon.flow.plan_encoder import EncodedPlan
from rescheduler.daemon.mqtt.client import BrokerClient, Message
from rescheduler.daemon.mqtt.messages import Answer, Rejection
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.daemon.runtime.health import Health

MAX_WAITING_PLANS = 16
MAX_WAITING_NOTICES = 10_000
AT_ONCE = 50
QUOTED_BYTES = 1000
LOGGED_REJECTIONS_A_SECOND = 10

log = structlog.get_logger()


class Outbox:
    """`offer`, `reject` and `answer` are safe from any thread, and never wait."""

    def __init__(
        self, topics: Topics, health: Health, on_published: Callable[[EncodedPlan], None]
    ) -> None:
        self.published: EncodedPlan | None = None  # the newest that the broker has confirmed
        self.sent_seq = 0  # the highest of ours that the broker may have
        self._topics = topics
        self._health = health
        self._on_published = on_published
        self._loop = asyncio.get_running_loop()
        self._plans: deque[EncodedPlan] = deque(maxlen=MAX_WAITING_PLANS)
        self._notices: deque[tuple[str, bytes]] = deque(maxlen=MAX_WAITING_NOTICES)
        self._plan_waits = asyncio.Event()
        self._trains_wait = asyncio.Event()
        self._notice_waits = asyncio.Event()
        self._logged: deque[float] = deque([-1.0], maxlen=LOGGED_REJECTIONS_A_SECOND)

    def offer(self, edition: EncodedPlan) -> None:
        call_soon(self._loop, lambda: self._queue_plan(edition))

    def reject(self, message: Message, reason: str, event_id: str | None = None) -> None:
        self._health.count("rejected")
        if len(self._logged) < LOGGED_REJECTIONS_A_SECOND or self._logged[0] < time.monotonic() - 1:
            self._logged.append(time.monotonic())
            log.info("rejected", topic=message.topic, id=event_id, reason=reason)
        quoted = message.payload[:QUOTED_BYTES].decode(errors="replace")
        reason = reason.encode(errors="replace")[:QUOTED_BYTES].decode(errors="ignore")
        rejection = Rejection(dt.datetime.now(dt.UTC), reason, message.topic, event_id, quoted)
        self._notify(self._topics.rejected, rejection)

    def answer(self, answer: Answer) -> None:
        self._notify(self._topics.reply(answer.id), answer)

    async def send_plans(self, link: BrokerClient, above_seq: int) -> None:
        """Publish the current plan again, then each new one, but none at or below a `seq`."""
        if self.published and not self._plans:
            self._plans.append(self.published._replace(arrival=None))
        while True:
            while self._plans:
                edition = self._plans[0]
                if edition.plan.seq > above_seq:
                    self.sent_seq = edition.plan.seq
                    await link.publish(self._topics.plan, edition.payload, retain=True)
                    self.published = edition
                    self._on_published(edition)
                    self._trains_wait.set()
                if self._plans and self._plans[0] is edition:
                    self._plans.popleft()
            await _next(self._plan_waits)

    async def send_trains(self, link: BrokerClient, retained: dict[str, bytes]) -> None:
        """Keep the trains' topics, which hold `retained`, in step with the published plan."""
        while True:
            await _next(self._trains_wait)
            trains = self.published.trains if self.published else {}
            wanted = {self._topics.train(name): part for name, part in trains.items()}
            changes = [(topic, b"") for topic in retained if topic not in wanted]
            changes += [item for item in wanted.items() if retained.get(item[0]) != item[1]]
            for start in range(0, len(changes), AT_ONCE):
                await _publish(link, changes[start : start + AT_ONCE], retain=True)
            retained = wanted

    async def send_notices(self, link: BrokerClient) -> None:
        while True:
            while self._notices:
                batch = [self._notices.popleft() for _ in range(min(len(self._notices), AT_ONCE))]
                try:
                    await _publish(link, batch, retain=False)
                except BaseException:
                    self._notices.extendleft(reversed(batch))
                    raise
            await _next(self._notice_waits)

    def _queue_plan(self, edition: EncodedPlan) -> None:
        # An overtaken plan is still sent if it names events, as no other plan will.
        if self._plans and not self._plans[-1].plan.cause:
            self._plans.pop()
        self._plans.append(edition)
        self._plan_waits.set()

    def _notify(self, topic: str, notice: Rejection | Answer) -> None:
        self._notices.append((topic, msgspec.json.encode(notice)))
        call_soon(self._loop, self._notice_waits.set)


def call_soon(loop: asyncio.AbstractEventLoop, action: Callable[[], object]) -> None:
    """From any thread, even one that has outlived the loop."""
    with contextlib.suppress(RuntimeError):
        loop.call_soon_threadsafe(action)


async def _next(signal: asyncio.Event) -> None:
    await signal.wait()
    signal.clear()


async def _publish(link: BrokerClient, messages: list[tuple[str, bytes]], retain: bool) -> None:
    async with asyncio.TaskGroup() as group:
        for topic, payload in messages:
            group.create_task(link.publish(topic, payload, retain=retain))
