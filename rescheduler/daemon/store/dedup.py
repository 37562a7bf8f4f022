"""Numbers each event once, however often it is delivered, and has it journalled."""

import contextlib
import datetime as dt
import threading
from collections import OrderedDict
from collections.abc import Iterable, Sequence

from rescheduler.daemon.store.journal import Entry, Journal, Refusal
from rescheduler.railway.events import Event

REMEMBERED_EVENTS = 20_000


class Deduplicator:
    """Safe from any thread. `past` are the journal's latest entries, which may come again."""

    def __init__(self, journal: Journal | None = None, past: Iterable[Entry] = ()) -> None:
        self._journal = journal
        self._last = journal.last if journal else 0
        self._seen = OrderedDict.fromkeys(entry.event for entry in past)
        self._lock = threading.Lock()

    def record(self, events: Sequence[Event], now: dt.datetime | None) -> list[Entry]:
        """Entries for those that are new, on disk. After an OSError, nothing has changed."""
        with self._lock:
            new = [event for event in dict.fromkeys(events) if event not in self._seen]
            entries = [Entry(n, event, now) for n, event in enumerate(new, self._last + 1)]
            if self._journal and entries:
                self._journal.append(entries)
            self._last += len(entries)
            self._seen.update(dict.fromkeys(new))
            while len(self._seen) > REMEMBERED_EVENTS:
                self._seen.popitem(last=False)
            return entries

    def remembered(self) -> list[Event]:
        """The latest events, oldest first."""
        with self._lock:
            return list(self._seen)

    def mark_refused(self, entries: Sequence[Entry]) -> None:
        """Note that entries were refused, so that each is judged afresh if it is sent again."""
        if not entries:
            return
        with self._lock:
            for entry in entries:
                self._seen.pop(entry.event, None)
            if self._journal:
                # Without the note, a restart or a replay merely refuses them once more.
                with contextlib.suppress(OSError):
                    self._journal.append([Refusal(entry.number) for entry in entries])
