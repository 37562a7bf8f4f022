"""Listens to the neighbouring areas: their hand-overs, and whether they are still there."""

import time
from collections.abc import Sequence

import msgspec

from rescheduler.daemon.mqtt.client import Message
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.dispatch import Neighbour
from rescheduler.formats.native.events import decode_event
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event, HandOver

SILENT_S = 60.0


class _State(msgspec.Struct):
    state: str


class Neighbours:
    def __init__(self, area: str, neighbours: Sequence[Neighbour]) -> None:
        self._senders = {Topics(n.area).hand_over(area, n.their_boundary): n for n in neighbours}
        self._statuses = {Topics(n.area).status: n.area for n in neighbours}
        self.topics = [*self._senders, *self._statuses]
        self._began = time.monotonic()
        self._heard = dict.fromkeys(self._statuses.values(), (self._began, False))
        self._unheard = dict(self._senders)

    def read(self, message: Message) -> list[Event]:
        """Of one of `topics`. A stored hand-over is the latest, so it counts. Raises EventError."""
        if not message.payload:
            return []
        if area := self._statuses.get(message.topic):
            try:
                state = msgspec.json.decode(message.payload, type=_State).state
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
                raise EventError(f"not a status: {error}") from None
            self._heard[area] = message.arrival, state == "offline"
            return []
        event, sender = decode_event(message.payload), self._senders[message.topic]
        if not isinstance(event, HandOver):
            raise EventError("a neighbour may send only a hand_over")
        if (event.area, event.boundary) != (sender.area, sender.boundary):
            raise EventError(
                f"it is from {event.area!r} for our boundary {event.boundary!r}, but here "
                f"{sender.area!r} lies beyond {sender.boundary!r}"
            )
        self._unheard.pop(message.topic, None)
        return [event]

    def warnings(self) -> list[str]:
        now, away = time.monotonic(), {}
        for area, (heard, offline) in self._heard.items():
            if offline or now - heard > SILENT_S:
                how = "is offline" if offline else f"has been silent for over {SILENT_S:g} s"
                away[area] = f"the neighbour {area} {how}"
        unheard = (
            f"the neighbour {sender.area} has handed nothing over on {topic}"
            for topic, sender in self._unheard.copy().items()
            if sender.area not in away and now - self._began > SILENT_S
        )
        return [*away.values(), *unheard]
