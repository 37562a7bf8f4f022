"""A feed as bad as real ones: reports are lost, late, repeated and malformed."""

from collections import Counter
from datetime import timedelta
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from rescheduler.formats.native.events import MAX_EVENT_BYTES, MAX_NESTING
from rescheduler.railway.events import Delay, Event, Heartbeat, Position
from rescheduler.simulation.inputs.draws import named_rng

# The share of reports that meets each fate. Only positions are lost or late.
LOST = 0.02
LATE = 0.02
REPEATED = 0.02
MALFORMED = 0.01
LATE_BATCHES = (1, 12)


class FeedMessage(NamedTuple):
    """A message. `id` is that of its event, or None if the message must be refused."""

    payload: bytes
    id: str | None


def message(event: Event) -> FeedMessage:
    return FeedMessage(msgspec.json.encode(event), event.id)


class Noise:
    """`counts` says how often each thing was done."""

    def __init__(self, seed: int) -> None:
        self.counts: Counter[str] = Counter()
        self._rng = named_rng(seed, "noise")
        self._batch = 0
        self._late: dict[int, list[FeedMessage]] = {}

    def corrupt(self, batch: list[Event]) -> list[FeedMessage]:
        """Malformed messages precede the heartbeat, so that a recording can leave them out."""
        self._batch += 1
        malformed, messages = [], []
        for event in batch:
            if not isinstance(event, Heartbeat) and self._happens("repeated", REPEATED):
                self._send_late(event)
            if not isinstance(event, Position):
                messages.append(message(event))
                continue
            if self._happens("malformed", MALFORMED):
                malformed.append(FeedMessage(self._malformed(event), None))
            if self._happens("late", LATE):
                self._send_late(event)
            elif not self._happens("lost", LOST):
                messages.append(message(event))
        return malformed + messages + self._late.pop(self._batch, [])

    def _happens(self, fate: str, share: float) -> bool:
        happens = self._rng.random() < share
        self.counts[fate] += happens
        return happens

    def _send_late(self, event: Event) -> None:
        due = self._batch + self._rng.randint(*LATE_BATCHES)
        self._late.setdefault(due, []).append(message(event))

    def _malformed(self, event: Position) -> bytes:
        event = replace(event, id=f"{event.id}-malformed")
        payload, encode = msgspec.json.encode(event), msgspec.json.encode
        return self._rng.choice(
            [
                payload[: self._rng.randrange(1, len(payload))],
                b"\xff" + payload,
                payload.replace(b'"position"', b'"teleport"'),
                payload[:-1] + b',"speed_mps":NaN}',
                payload[:-1] + b',"note":"' + b"x" * MAX_EVENT_BYTES + b'"}',
                b"[" * 2 * MAX_NESTING + payload + b"]" * 2 * MAX_NESTING,
                encode(Delay(id=event.id, time=event.time, train="no such train", delay_s=60)),
                encode(replace(event, section=f"no such section {event.id}")),
                encode(replace(event, time=event.time + timedelta(days=400))),
            ]
        )
