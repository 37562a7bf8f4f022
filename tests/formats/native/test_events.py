import json
from contextlib import suppress

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rescheduler.formats import decode_event, read_events, write_events
from rescheduler.formats.native.events import EVENT_TYPES, MAX_EVENT_BYTES
from rescheduler.formats.native.unknown_fields import MAX_NAMES, OTHERS, UnknownFields
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.events import Delay, SpeedRestriction
from tests.builders import at

MESSAGE = {"type": "delay", "time": "2026-03-02T08:03:00Z", "train": "1", "delay_s": 180}
DELAY = Delay(time=at("8:03"), train="1", delay_s=180)


def message(**fields):
    return json.dumps(MESSAGE | fields).encode()


@pytest.mark.parametrize(
    "payload",
    [
        message(),
        message(train=1, date=""),
        message(time="2026-03-02T10:03:00+02:00"),
        message(source={"brackets": "[" * 100, "rows": [[1]] * 100}),
        b"\xef\xbb\xbf" + message(),
    ],
    ids=range(5),
)
def test_spellings_of_one_event(payload):
    assert decode_event(payload) == decode_event(payload, UnknownFields()) == DELAY


def test_an_unknown_field_is_logged_once_and_counted_each_time(caplog):
    ignored = UnknownFields()
    for payload in (message(plcae="Mid"), message(plcae="Mid", until=1), message(place="Mid")):
        decode_event(payload, ignored)
    assert ignored.counts == {"plcae": 2, "until": 1}
    misspelt, misplaced = caplog.messages
    assert misspelt == "delay: unknown field 'plcae' (did you mean 'place'?) is ignored"
    assert "'until'" in misplaced


def test_the_names_of_unknown_fields_are_bounded(caplog):
    ignored = UnknownFields()
    decode_event(message(**{f"{n}{'x' * 150}": 1 for n in range(3 * MAX_NAMES)}), ignored)
    assert len(ignored.counts) == len(caplog.messages) == MAX_NAMES + 1
    assert ignored.counts[OTHERS] == 2 * MAX_NAMES
    assert max(map(len, ignored.counts)) < 150


@pytest.mark.parametrize(
    "field", [b'"x": ' + b"9" * 5000, b'"x": "\xff"', b'"x": 1e999', b'"\\ud800": 1'], ids=range(4)
)
def test_noting_a_field_changes_nothing_of_what_is_accepted(field):
    def outcome(*ignored):
        with suppress(EventError):
            return decode_event(message()[:-1] + b", " + field + b"}", *ignored)

    assert outcome(ignored := UnknownFields()) == outcome()
    assert len(msgspec.json.decode(msgspec.json.encode(ignored.counts))) == bool(outcome())


def test_an_unknown_field_of_a_recording_is_logged_with_its_first_line(tmp_path, caplog):
    (tmp_path / "e.jsonl").write_bytes(b"\n".join([message(), message(note=1), message(note=2)]))
    assert read_events(tmp_path / "e.jsonl") == [DELAY] * 3
    [logged] = caplog.messages
    assert "e.jsonl, line 2: delay: unknown field 'note'" in logged


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "not JSON"),
        (b'{"type": "\xff"}', "not JSON"),
        (b"[1]", "must be a JSON object"),
        (message(type=None), "'type' must name"),
        (message(type="dealy"), "did you mean 'delay'"),
        (message(delay_s="180"), "delay_s: expected float, got str"),
        (message(delay_s=float("nan")), "NaN is not a number"),
        (message().replace(b"180", b"1e999"), "not a finite number"),
        (message(train=True), "train: expected str"),
        (message(train="\ud800"), "not valid Unicode"),
        (message(time="2026-03-02T08:03:00"), "timezone"),
        (message(time="9999-12-31T23:59:59-12:00"), "too far in the future"),
        (message(date="0001-01-01"), "too far in the past"),
        (b'{"type": "delay"}', "'time' is missing; the field 'train' is missing"),
        (message(note="x" * MAX_EVENT_BYTES), "too large"),
        (b"[" * 60_000, "nested more than 16 deep"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_with_its_cause(payload, cause):
    with pytest.raises(EventError, match=cause):
        decode_event(payload)


FIELDS = sorted({name for kind in EVENT_TYPES.values() for name in kind.__struct_fields__})
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.just("place"), inner), max_leaves=4
)


@given(
    st.sampled_from(sorted(EVENT_TYPES)),
    st.dictionaries(st.sampled_from(FIELDS), values, max_size=3),
)
def test_any_message_is_refused_or_survives_being_stored(kind, fields):
    event = None
    with suppress(EventError):
        event = decode_event(message(type=kind, **fields))
    assert event is None or decode_event(msgspec.json.encode(event)) == event


def test_a_recording_reads_as_it_was_written(tmp_path):
    events = [DELAY, SpeedRestriction(time=at(0), section="A", max_speed_mps=None)]
    write_events(tmp_path / "events.jsonl", events)
    assert read_events(tmp_path / "events.jsonl") == events


@pytest.mark.parametrize(
    "content",
    [
        f"\r\n{json.dumps(MESSAGE)}\r\n\r\n{json.dumps(MESSAGE | {'delay_s': '180'})}".encode(
            "utf-16"
        ),
        (json.dumps(MESSAGE, indent=2) * 2).encode(),
        json.dumps([MESSAGE, MESSAGE]).encode(),
    ],
    ids=["from Windows", "indented", "an array"],
)
def test_recordings_as_people_save_them(tmp_path, content):
    (tmp_path / "events.jsonl").write_bytes(content)
    assert read_events(tmp_path / "events.jsonl") == [DELAY, DELAY]


def test_every_bad_line_of_a_recording_is_named(tmp_path):
    path = tmp_path / "events.jsonl"
    path.write_bytes(b"\n".join([message()[:-1], message(), message(delay_s="soon"), b"oops"]))
    with pytest.raises(InputError) as raised:
        read_events(path)
    assert [fault.split(", ")[1][:6] for fault in raised.value.faults] == [
        "line 1",
        "line 3",
        "line 4",
    ]
