import pytest

from rescheduler.daemon.store.dedup import Deduplicator
from rescheduler.daemon.store.journal import Entry, Journal, files, read_entries
from rescheduler.railway.errors import InputError
from rescheduler.railway.events import Heartbeat
from tests.builders import at


def entry(number):
    return Entry(number, Heartbeat(time=at(number), id=f"line\nbreak {number}"))


def test_a_crash_at_any_byte_keeps_every_whole_record(tmp_path):
    Journal(tmp_path).append([entry(1), entry(2)])
    [path] = files(tmp_path)
    whole = path.read_bytes()
    for length in range(0, len(whole) + 1, 7):
        for rubbish in (b"", b"\0" * 300, b"?\n"):
            path.write_bytes(whole[:length] + rubbish)
            kept = whole[:length].count(b"\n")
            journal = Journal(tmp_path)
            journal.append([entry(journal.last + 1)])
            assert read_entries(tmp_path, 0) == [entry(n) for n in range(1, kept + 2)]


def test_damage_before_the_end_is_refused_and_left_as_it_is(tmp_path):
    Journal(tmp_path).append([entry(1), entry(2), entry(3)])
    [path] = files(tmp_path)
    damaged = path.read_bytes().replace(b"break 2", b"break 7")
    path.write_bytes(damaged)
    with pytest.raises(InputError, match="line 2: the journal is damaged"):
        Journal(tmp_path)
    assert path.read_bytes() == damaged


def test_a_missing_file_is_noticed(tmp_path):
    journal = Journal(tmp_path)
    for number in (1, 2, 3):
        journal.append([entry(number)])
        journal.rotate()
    assert Journal(tmp_path).last == 3
    files(tmp_path)[1].unlink()
    assert read_entries(tmp_path, 2) == [entry(3)]
    with pytest.raises(InputError, match="event 2 is missing"):
        read_entries(tmp_path, 0)


def test_an_event_delivered_again_is_recorded_once_even_after_a_restart(tmp_path):
    first, second = entry(1).event, entry(2).event
    assert Deduplicator(Journal(tmp_path)).record([first, first], None) == [entry(1)]
    restarted = Deduplicator(Journal(tmp_path), read_entries(tmp_path, 0))
    assert restarted.record([first, second], None) == [entry(2)]


def test_a_refused_event_is_left_out_and_may_be_sent_again(tmp_path):
    deduplicator, event = Deduplicator(Journal(tmp_path)), entry(1).event
    deduplicator.mark_refused(deduplicator.record([event], None))
    assert read_entries(tmp_path, 0) == []
    assert deduplicator.record([event], None) == [Entry(2, event)]
