"""What waits for the worker thread."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from rescheduler.daemon.mqtt.client import Message
from rescheduler.daemon.store.journal import Entry
from rescheduler.railway.events import Event, Heartbeat, Position

MAX_QUESTIONS = 16


class Delivery(NamedTuple):
    """A journalled event, and the message that brought it."""

    entry: Entry
    message: Message


class WhatIfRequest(NamedTuple):
    """A what-if request."""

    id: str
    events: list[Event]


class Inbox:
    """Filled by any thread, and emptied by the worker."""

    def __init__(self) -> None:
        self.received = 0
        self.questions: deque[WhatIfRequest] = deque()
        self.stirred = threading.Event()
        self._deliveries: list[Delivery] = []
        self._news = False
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._deliveries)

    def add(self, deliveries: Sequence[Delivery]) -> None:
        routine = Position | Heartbeat
        with self._lock:
            self._deliveries += deliveries
            self._news |= any(not isinstance(item.entry.event, routine) for item in deliveries)
            self.received += len(deliveries)
        self.stirred.set()

    def ask(self, question: WhatIfRequest) -> bool:
        """False if too many wait already."""
        if len(self.questions) >= MAX_QUESTIONS:
            return False
        self.questions.append(question)
        self.stirred.set()
        return True

    def take(self) -> list[Delivery]:
        with self._lock:
            taken, self._deliveries, self._news = self._deliveries, [], False
        return taken

    @property
    def has_news(self) -> bool:
        """Whether an event waits that is no routine report."""
        return self._news

    def pressing(self, patience_s: float) -> bool:
        """Whether to break off other work. Most reports fit the plan, so they can wait a little."""
        with self._lock:
            if self._news or not self._deliveries:
                return self._news
            return time.monotonic() - self._deliveries[0].message.arrival > patience_s
