"""What waits for the worker thread."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from typing import NamedTuple

from rescheduler.daemon.mqtt.client import Message
from rescheduler.daemon.store.journal import Entry
from rescheduler.railway.events import Event, Heartbeat, Position
from rescheduler.railway.scenario import Scenario

MAX_WHAT_IFS = 16


class Delivery(NamedTuple):
    """A journalled event, and the message that brought it."""

    entry: Entry
    message: Message


class WhatIfRequest(NamedTuple):
    id: str
    events: list[Event]


class ReloadRequest(NamedTuple):
    """The `outcome` is the scenario that is then planned with, and what was not carried over."""

    scenario: Scenario
    outcome: Future[tuple[Scenario, list[str]]]


class Inbox:
    """Filled by any thread, and emptied by the worker."""

    def __init__(self) -> None:
        self.received = 0
        self.has_news = False  # an event waits that is no routine report
        self.what_ifs: deque[WhatIfRequest] = deque()
        self.reloads: deque[ReloadRequest] = deque()
        self.wakeup = threading.Event()
        self._deliveries: list[Delivery] = []
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._deliveries)

    def add(self, deliveries: Sequence[Delivery]) -> None:
        routine = Position | Heartbeat
        with self._lock:
            self._deliveries += deliveries
            self.has_news |= any(not isinstance(item.entry.event, routine) for item in deliveries)
            self.received += len(deliveries)
        self.wakeup.set()

    def add_what_if(self, request: WhatIfRequest) -> bool:
        """False if too many wait already."""
        if len(self.what_ifs) >= MAX_WHAT_IFS:
            return False
        self.what_ifs.append(request)
        self.wakeup.set()
        return True

    def add_reload(self, request: ReloadRequest) -> None:
        self.reloads.append(request)
        self.wakeup.set()

    def take(self) -> list[Delivery]:
        with self._lock:
            taken, self._deliveries, self.has_news = self._deliveries, [], False
        return taken

    def is_urgent(self, max_wait_s: float) -> bool:
        """Whether to break off other work. Most reports fit the plan, so they can wait a little."""
        with self._lock:
            if self.has_news or not self._deliveries:
                return self.has_news
            return time.monotonic() - self._deliveries[0].message.arrival > max_wait_s
