"""Whether plans reach the broker, which acknowledges even what its ACL or size limit drops."""

import asyncio

from rescheduler.daemon.mqtt.client import BrokerClient
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.daemon.runtime.health import Health

INTERVAL_S = 30.0  # an ACL can be reloaded under a connection
RETRY_S = 5.0
STORING_S = 0.2  # a broker may acknowledge a message before it has stored it


class ReadBack:
    """Reads back a connection's first plan, each larger one, and any after an interval."""

    def __init__(self, client: BrokerClient, topics: Topics, health: Health) -> None:
        self.failed = False
        self.due = 0.0  # by the event loop's clock
        self._client = client
        self._topics = topics
        self._health = health
        self._largest = 0

    async def confirms(self, plan: bytes, trains: dict[str, bytes]) -> bool:
        """Whether the plan that was last sent has arrived. If not, the fault names the cause."""
        now = asyncio.get_running_loop().time()
        if not self.failed and len(plan) <= self._largest and now < self.due:
            return True
        self.failed = not await self._is_retained(self._topics.plan, plan)
        self.due = now + (RETRY_S if self.failed else INTERVAL_S)
        if self.failed:
            self._health.fault("delivery", await self._cause(plan, trains))
        else:
            self._largest = max(self._largest, len(plan))
            self._health.clear("delivery")
        return not self.failed

    async def _is_retained(self, topic: str, payload: bytes) -> bool:
        for wait_s in (0, STORING_S):
            await asyncio.sleep(wait_s)
            if (await self._client.retained(topic)).get(topic) == payload:
                return True
        return False

    async def _cause(self, plan: bytes, trains: dict[str, bytes]) -> str:
        """The smallest train's part, which is published anyway, tells size from permission."""
        size = "its message_size_limit"
        access = f"that its ACL lets this user read and write {self._topics.plan}"
        said = f"the broker did not keep the plan of {len(plan):,} bytes"
        if trains:
            name, part = min(trains.items(), key=lambda train: len(train[1]))
            if await self._is_retained(self._topics.train(name), part):
                return f"{said}, but keeps smaller messages: raise {size}, or check {access}"
            said += f", nor a train's part of {len(part):,}"
        return f"{said}: check {access}, and {size}"
