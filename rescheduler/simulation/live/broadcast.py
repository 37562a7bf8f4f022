"""Sends a recording to a live daemon, and keeps account of what comes back."""

import asyncio
import contextlib
import time

import msgspec

from rescheduler.daemon.mqtt.client import BrokerClient, Message, connect
from rescheduler.daemon.mqtt.endpoint import Endpoint
from rescheduler.daemon.mqtt.messages import Rejection
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.railway.plan import Plan
from rescheduler.simulation.recorded.hindrance import Hindrance
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.summary import Summary
from rescheduler.simulation.runs.replay import Recording, as_planned

LINGER_S = 3.0  # for the answer to the last event


async def broadcast(
    recording: Recording, broker: Endpoint | str, speed: float, log: RunLog
) -> Summary:
    """The events go out unchanged, `speed` times as fast as they happened. Raises BrokerError."""
    topics = Topics(recording.scenario.layout.area)
    hindrance = Hindrance(recording.scenario)
    log.watchers.append(hindrance.watch)
    async with connect(broker) as client:
        await client.subscribe(topics.plan, topics.rejected)
        listener = _Listener(client, topics, log)
        began = time.monotonic()
        times = [now or event.time for event, now in recording.entries]
        for index, event in enumerate(recording.events):
            await listener.listen(began + (times[index] - times[0]).total_seconds() / speed)
            if event.id:
                listener.sent[event.id] = time.monotonic()
            await client.publish(topics.events, msgspec.json.encode(event))
            log.accepted(event)
            log.progress("Sending", (index + 1) / len(times))
        await listener.listen(time.monotonic() + LINGER_S)
    silent = [] if log.last else [f"no new plan came on {topics.plan}: is a daemon serving it?"]
    score = as_planned(log, recording.events, hindrance)
    return log.summary([score], simulated=False, seed=0, warnings=silent)


class _Listener:
    """Latency runs from sending an event to the plan that names it as a cause."""

    def __init__(self, client: BrokerClient, topics: Topics, log: RunLog) -> None:
        self.sent: dict[str, float] = {}
        self._client, self._topics, self._log = client, topics, log

    async def listen(self, until: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(until - time.monotonic()):
                while True:
                    for message in await self._client.receive():
                        with contextlib.suppress(msgspec.DecodeError):
                            self._note(message)

    def _note(self, message: Message) -> None:
        if message.topic == self._topics.rejected:
            self._log.rejected(msgspec.json.decode(message.payload, type=Rejection).reason)
        elif message.topic == self._topics.plan and not message.retained:
            plan, last = msgspec.json.decode(message.payload, type=Plan), self._log.last
            if last is None or plan.seq != last.seq:
                sent = [self.sent.pop(name) for name in plan.cause if name in self.sent]
                self._log.published(plan, message.arrival - min(sent) if sent else None)
