"""The fields of events that we ignore. One may be a misspelling, so none is ignored in silence."""

import logging
from collections import Counter
from collections.abc import Iterable

from rescheduler.formats.io.json_files import SHOWN_CHARACTERS, fields_of
from rescheduler.railway.errors import unknown
from rescheduler.railway.events import Event

MAX_NAMES = 100
OTHERS = "(others)"

log = logging.getLogger("rescheduler")


class UnknownFields:
    """Counts them by name, and logs each name once. Names past the limit count as `OTHERS`."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def note(self, event: Event, given: Iterable[str], source: str = "") -> None:
        """`given` are the fields of the message that became the event."""
        known = fields_of(type(event))
        for name in given:
            if name in known or name in ("type", "$schema"):
                continue
            name = name[:SHOWN_CHARACTERS].encode(errors="replace").decode()
            if name not in self.counts and len(self.counts) >= MAX_NAMES:
                name = OTHERS
            self.counts[name] += 1
            if self.counts[name] > 1:
                continue
            if name == OTHERS:
                log.warning("%sonly the first %d unknown fields are named", source, MAX_NAMES)
            else:
                kind = event.__struct_config__.tag
                log.warning("%s%s: %s is ignored", source, kind, unknown("field", name, known))
