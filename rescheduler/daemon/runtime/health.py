"""What is wrong now, and what has been counted. Safe from any thread."""

import math
import threading
import time
from collections.abc import Callable
from typing import Literal, get_args

import structlog

from rescheduler.daemon.mqtt.messages import Counts

FaultKind = Literal[
    "broker", "delivery", "journal", "snapshot", "solver", "internal", "overrun", "feed"
]
Outcome = Literal["accepted", "rejected", "repeated", "passed_over"]
FAULTS: tuple[FaultKind, ...] = get_args(FaultKind)

log = structlog.get_logger()


class Health:
    """`on_change` is called when a fault begins or ends."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.last_heard: float | None = None  # when the feed last spoke, by the monotonic clock
        self.internal_faults = 0  # only the worker adds to it
        self.on_change = on_change
        self._faults: dict[FaultKind, tuple[str, float]] = {}
        self._counts = dict.fromkeys(get_args(Outcome), 0)
        self._lock = threading.Lock()

    def fault(self, kind: FaultKind, reason: str, lasting_s: float = math.inf) -> None:
        with self._lock:
            before = self._faults.get(kind)
            self._faults[kind] = reason, time.monotonic() + lasting_s
        if before is None or before[0] != reason:
            log.warning("degraded", fault=kind, reason=reason)
            self.on_change()

    def clear(self, kind: FaultKind) -> None:
        if self._faults.pop(kind, None):
            log.info("recovered", fault=kind)
            self.on_change()

    def faults(self) -> dict[FaultKind, str]:
        for kind, (_, until) in self._faults.copy().items():
            if until < time.monotonic():
                self.clear(kind)
        return {kind: reason for kind, (reason, _) in self._faults.copy().items()}

    def count(self, outcome: Outcome, number: int = 1) -> None:
        with self._lock:
            self._counts[outcome] += number

    def counts(self) -> Counts:
        with self._lock:
            return Counts(**self._counts)
