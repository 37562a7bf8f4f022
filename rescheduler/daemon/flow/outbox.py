"""All that waits to be published, encoded. It outlives sessions with the broker."""

import asyncio
import contextlib
import datetime as dt
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import msgspec
import structlog
from msgspec import Raw

from rescheduler.daemon.flow.read_back import RETRY_S, ReadBack
from rescheduler.daemon.mqtt.client import BrokerClient, Message
from rescheduler.daemon.mqtt.messages import Answer, Rejection
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.daemon.runtime.health import Health
from rescheduler.dispatch import Neighbour
from rescheduler.railway.events import HandOver
from rescheduler.railway.plan import Plan, TrainPlan
from rescheduler.railway.scenario import Scenario

MAX_WAITING_PLANS = 16
MAX_WAITING_NOTICES = 10_000
BATCH = 50
SUSPECT_CUT_OFFS = 2
QUOTED_BYTES = 1000
LOGGED_REJECTIONS_A_SECOND = 10

log = structlog.get_logger()


class EncodedPlan(NamedTuple):
    """A plan, and each train's part by id. `arrival` is that of the oldest event it answers."""

    plan: Plan
    payload: bytes
    trains: dict[str, bytes]
    arrival: float | None
    scenario: Scenario


class PlanEncoder:
    """Encodes plans, and each train only once while it stays the same object."""

    def __init__(self) -> None:
        self._encoder = msgspec.json.Encoder()
        self._known: dict[int, tuple[TrainPlan, bytes]] = {}  # holding a train keeps its id() ours

    def encode(self, plan: Plan, scenario: Scenario, arrival: float | None = None) -> EncodedPlan:
        self._known = {
            id(train): self._known.get(id(train)) or (train, self._encoder.encode(train))
            for train in plan.trains
        }
        parts = [Raw(self._known[id(train)][1]) for train in plan.trains]
        payload = self._encoder.encode(msgspec.structs.replace(plan, trains=parts))
        # Where two days' runs of a train are in one plan, its topic has the earlier.
        latest_first = sorted(self._known.values(), key=lambda known: known[0].date, reverse=True)
        trains = {train.id: part for train, part in latest_first}
        return EncodedPlan(plan, payload, trains, arrival, scenario)


class Outbox:
    """`offer`, `hand_over`, `reject` and `answer` are safe from any thread, and never wait."""

    def __init__(
        self,
        topics: Topics,
        health: Health,
        on_published: Callable[[EncodedPlan], None],
        on_delivered: Callable[[], None],
    ) -> None:
        self.published: EncodedPlan | None = None  # the newest that the broker has acknowledged
        self.delivered_seq = 0  # of the newest that reading back gives no cause to doubt
        self.sent_seq = 0  # the highest of ours that the broker may have
        self._topics = topics
        self._health = health
        self._on_published = on_published
        self._on_delivered = on_delivered
        self._cut_offs = 0  # connections in a row that ended while a plan was being sent
        self._trains_in_doubt = False
        self._loop = asyncio.get_running_loop()
        self._plans: deque[EncodedPlan] = deque(maxlen=MAX_WAITING_PLANS)
        self._notices: deque[tuple[str, bytes]] = deque(maxlen=MAX_WAITING_NOTICES)
        self._hand_overs: dict[str, bytes] = {}
        self._hand_over_waits = asyncio.Event()
        self._plan_waits = asyncio.Event()
        self._trains_wait = asyncio.Event()
        self._notice_waits = asyncio.Event()
        self._logged: deque[float] = deque([-1.0], maxlen=LOGGED_REJECTIONS_A_SECOND)

    def offer(self, encoded: EncodedPlan) -> None:
        call_soon(self._loop, lambda: self._queue_plan(encoded))

    def hand_over(self, neighbour: Neighbour, message: HandOver) -> None:
        topic = self._topics.hand_over(neighbour.area, neighbour.boundary)
        self._hand_overs[topic] = msgspec.json.encode(message)
        call_soon(self._loop, self._hand_over_waits.set)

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

    async def send_plans(self, client: BrokerClient, above_seq: int) -> None:
        """Publish the current plan again, then each new one, but none at or below a `seq`."""
        if self._cut_offs >= SUSPECT_CUT_OFFS and self._plans:
            await self._pause_after_cut_offs()
        read_back, sent = ReadBack(client, self._topics, self._health), None
        self._queue_again()
        while True:
            while self._plans:
                encoded = self._plans[0]
                if encoded.plan.seq > above_seq:
                    await self._send_plan(client, sent := encoded)
                if self._plans and self._plans[0] is encoded:
                    self._plans.popleft()
                if sent is encoded:
                    await self._confirm(read_back, encoded)
            try:
                async with asyncio.timeout_at(read_back.due if sent else None):
                    await _next(self._plan_waits)
            except TimeoutError:
                if read_back.failed:
                    self._queue_again()
                elif sent:
                    await self._confirm(read_back, sent)

    async def send_trains(self, client: BrokerClient, retained: dict[str, bytes]) -> None:
        """Keep the trains' topics, which have `retained`, in step with the published plan."""
        while True:
            await _next(self._trains_wait)
            if self._trains_in_doubt:
                retained, self._trains_in_doubt = dict.fromkeys(retained, b""), False
            trains = self.published.trains if self.published else {}
            wanted = {self._topics.train(name): part for name, part in trains.items()}
            changes = [(topic, b"") for topic in retained if topic not in wanted]
            changes += [item for item in wanted.items() if retained.get(item[0]) != item[1]]
            for start in range(0, len(changes), BATCH):
                await _publish(client, changes[start : start + BATCH], retain=True)
            retained = wanted

    async def send_hand_overs(self, client: BrokerClient) -> None:
        """Each says all that there is to say, so only the newest for a boundary is sent."""
        sent: dict[str, bytes] = {}
        while True:
            newest = self._hand_overs.copy()
            await _publish(
                client, [m for m in newest.items() if m not in sent.items()], retain=True
            )
            sent = newest
            await _next(self._hand_over_waits)

    async def send_notices(self, client: BrokerClient) -> None:
        while True:
            while self._notices:
                batch = [self._notices.popleft() for _ in range(min(len(self._notices), BATCH))]
                try:
                    await _publish(client, batch, retain=False)
                except BaseException:
                    self._notices.extendleft(reversed(batch))
                    raise
            await _next(self._notice_waits)

    async def _send_plan(self, client: BrokerClient, encoded: EncodedPlan) -> None:
        self.sent_seq = encoded.plan.seq
        self._cut_offs += 1  # unless the next line returns
        await client.publish(self._topics.plan, encoded.payload, retain=True)
        self._cut_offs = 0
        self.published = encoded
        self._on_published(encoded)
        self._trains_wait.set()

    async def _confirm(self, read_back: ReadBack, encoded: EncodedPlan) -> None:
        had_failed = read_back.failed
        if await read_back.confirms(encoded.payload, encoded.trains):
            self.delivered_seq = encoded.plan.seq
            self._on_delivered()
            if had_failed:  # the broker may have dropped the trains' parts too
                self._trains_in_doubt = True
                self._trains_wait.set()

    async def _pause_after_cut_offs(self) -> None:
        """Let the status out and events in. Then try the newest plan, which may be smaller."""
        size = len(self._plans[0].payload)
        cause = f"the connection ends each time that the plan of {size:,} bytes is sent"
        self._health.fault("delivery", f"{cause}: check the broker's max_packet_size")
        await asyncio.sleep(RETRY_S)
        while len(self._plans) > 1:
            self._plans.popleft()

    def _queue_again(self) -> None:
        if self.published and not self._plans:
            self._plans.append(self.published._replace(arrival=None))

    def _queue_plan(self, encoded: EncodedPlan) -> None:
        # A superseded plan is still sent if it names events, as no other plan will.
        if self._plans and not self._plans[-1].plan.cause:
            self._plans.pop()
        self._plans.append(encoded)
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


async def _publish(client: BrokerClient, messages: list[tuple[str, bytes]], retain: bool) -> None:
    async with asyncio.TaskGroup() as group:
        for topic, payload in messages:
            group.create_task(client.publish(topic, payload, retain=retain))
