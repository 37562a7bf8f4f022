"""Events, as messages and as recordings with one on each line."""

import json
import re
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import accumulate
from pathlib import Path
from typing import Any, get_args

import msgspec

from rescheduler.formats.io.json_files import convert, syntax_fault, without_repeats
from rescheduler.formats.io.text import read_text, write_text
from rescheduler.formats.native.unknown_fields import UnknownFields
from rescheduler.railway.errors import EventError, InputError, unknown
from rescheduler.railway.events import Event

MAX_EVENT_BYTES = 65_536
MAX_NESTING = 16
YEARS = range(1970, 3000)
EVENT_TYPES: dict[str, type[Event]] = {kind.__struct_config__.tag: kind for kind in get_args(Event)}

_DECODER: msgspec.json.Decoder[Event] = msgspec.json.Decoder(Event)
_LENIENT = json.JSONDecoder(parse_int=str, strict=False)
# An unclosed string matches too, or the search would start afresh at each quote within it.
_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)
_BRACKET = re.compile(rb"[\[\]{}]")
_SPACE = re.compile(r"\s*")


def decode_event(payload: bytes, ignored: UnknownFields | None = None) -> Event:
    """One message's event. Raises EventError with the cause."""
    event = _decoded(payload)
    if ignored:
        # An ignored field may hold what JSON forbids, or a number too long to convert.
        text = payload.decode(json.detect_encoding(payload), "replace")
        ignored.note(event, _LENIENT.decode(text))
    return event


def _decoded(payload: bytes) -> Event:
    check_size(payload)
    if _too_deep(payload):
        raise EventError(f"nested more than {MAX_NESTING} deep")
    try:
        return _in_range(_DECODER.decode(payload))
    except (msgspec.DecodeError, UnicodeDecodeError):
        pass  # The slower way below takes more spellings, and explains what it refuses.
    try:
        message = json.loads(payload, parse_constant=_refuse_constant)
    except ValueError as error:
        raise EventError(f"not JSON: {error}") from None
    return _event(message)


def check_size(payload: bytes, limit: int = MAX_EVENT_BYTES) -> None:
    if len(payload) > limit:
        raise EventError(f"too large: {len(payload)} bytes, and the limit is {limit}")


def _too_deep(payload: bytes) -> bool:
    if payload.count(b"{") + payload.count(b"[") <= MAX_NESTING:
        return False
    brackets = _BRACKET.findall(_STRING.sub(b"", payload))
    depths = accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
    return any(depth > MAX_NESTING for depth in depths)


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")


def _event(message: Any, *, typed_by_hand: bool = False) -> Event:
    if not isinstance(message, dict):
        raise EventError("an event must be a JSON object")
    name = message.get("type")
    if not isinstance(name, str):
        raise EventError("the field 'type' must name the kind of event")
    if name not in EVENT_TYPES:
        raise EventError(unknown("event type", name[:200], EVENT_TYPES))
    try:
        return _in_range(convert(message, EVENT_TYPES[name], typed_by_hand=typed_by_hand))
    except InputError as error:
        raise EventError("; ".join(error.faults)) from None


def _in_range(event: Event) -> Event:
    """Keeps dates clear of the calendar's ends, where sums overflow."""
    for name in ("time", "date", "start", "until", "hold_until"):
        value = getattr(event, name, None)
        if isinstance(value, date) and value.year not in YEARS:
            side = "past" if value.year < YEARS.start else "future"
            name = "from" if name == "start" else name
            raise EventError(f"{name}: {value.isoformat()} is too far in the {side}")
    return event


def read_events(path: Path | str) -> list[Event]:
    """A recording's events, in the file's order. Raises InputError with every bad line."""
    return [event for _, event in numbered_events(Path(path))]


def numbered_events(path: Path) -> list[tuple[int, Event]]:
    """As `read_events`, each with its line."""
    events, ignored = [], UnknownFields()
    faults: list[str] = []
    for line, message in _messages(path, faults):
        try:
            events.append((line, event := _event(message, typed_by_hand=True)))
            ignored.note(event, message, f"{path}, line {line}: ")
        except EventError as error:
            faults.append(f"{path}, line {line}: {error}")
    if faults:
        raise InputError(*faults)
    return events


def _messages(path: Path, faults: list[str]) -> Iterator[tuple[int, Any]]:
    """Each JSON value with its line. Values may span lines, or stand in one array."""
    text = read_text(path)
    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    line, counted, at = 1, 0, 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, at), at
        try:
            value, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            faults += syntax_fault(path, error, line).faults
            at = text.find("\n{", at)
            if at < 0:
                return
        else:
            yield from ((line, item) for item in (value if isinstance(value, list) else [value]))


def write_events(path: Path | str, events: Iterable[Event]) -> None:
    """Writes a recording, one event on each line."""
    write_text(Path(path), msgspec.json.Encoder().encode_lines(events).decode())
