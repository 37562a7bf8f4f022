import pytest

from rescheduler.railway.events import CallDelay, Delay, StopSkipped, TrainCancelled
from tests.builders import DAY, at
from tests.formats.feeds import samples
from tests.formats.feeds.samples import adapter, figures, seconds, trip


@pytest.fixture
def read(tmp_path):
    feed = adapter("gtfs-realtime", tmp_path)
    return lambda payload: feed.read(payload, at("08:00"))


def test_a_delay_at_one_of_our_stops(read):
    stop = {"stop_id": "KES", "arrival": {"delay": 90}}
    assert read(trip(stop, trip_fields={"start_date": "20260302"})) == [
        Delay(
            id=f"gtfs-1-{seconds('08:05')}",
            time=at("08:05"),
            train="1",
            date=DAY,
            delay_s=90,
            calls=(CallDelay("W"), CallDelay("Mid", 90), CallDelay("E")),
        )
    ]


def test_an_absolute_time_is_set_against_our_timetable_and_beats_a_delay(read):
    [delay] = read(trip({"stop_id": "KES", "departure": {"time": seconds("08:15"), "delay": 5}}))
    assert delay.delay_s == 120


def test_stops_that_are_past_give_way_to_the_next(read):
    past = {"stop_id": "LÄN", "departure": {"time": seconds("08:10:20")}}
    ahead = {"stop_id": "KES", "arrival": {"delay": 300}}
    [delay] = read(trip(past, ahead, time="08:14"))
    assert (delay.delay_s, figures(delay)) == (300, [20, 300, None])


def test_due_before_midnight_and_expected_after_is_twenty_minutes_late(read):
    stop = {"stop_id": "LÄN", "departure": {"time": seconds("24:10")}}
    [delay] = read(trip(stop, name="99", time="24:01"))
    assert (delay.train, delay.delay_s) == ("night", 1200)


def test_a_delay_elsewhere_or_of_the_whole_trip_carries_on(read):
    [upstream] = read(trip({"stop_sequence": 1, "departure": {"delay": 60}}))
    [whole] = read(trip(delay=0))
    assert (figures(upstream), figures(whole)) == ([60, None, None], [0, None, None])


def test_cancelled_trips_skipped_stops_and_stops_without_data(read):
    assert read(trip({"stop_id": "KES", "schedule_relationship": "NO_DATA"})) == []
    [skipped] = read(trip({"stop_id": "KES", "schedule_relationship": "SKIPPED"}))
    [cancelled] = read(trip(trip_fields={"schedule_relationship": "CANCELED"}))
    assert (type(cancelled), type(skipped), skipped.place) == (TrainCancelled, StopSkipped, "Mid")


def test_other_trips_are_passed_over(read):
    assert read(trip(name="elsewhere", delay=60)) == []


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b'{"header": {}}', "not a GTFS-Realtime"),
        (trip(delay=5)[:-3], "not a GTFS-Realtime"),
        (trip(delay=10**6), "delay_s"),
        (trip(delay=5, timestamp=1000 * seconds("08:00")), "Unix seconds"),
        (trip(delay=5, trip_fields={"start_date": "Monday"}), "'Monday' is not a service date"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(read, payload, cause):
    [fault] = read(payload)
    assert cause in str(fault)


def test_the_real_snapshots(data, tmp_path):
    feed = adapter("gtfs-realtime", tmp_path, samples.NEW_YORK, samples.NEW_YORK_TABLE)
    ours, other = sorted((data / "feeds/gtfs-rt").glob("*.gtfsrt"))
    [delay] = feed.read(ours.read_bytes(), samples.NEW_YORK.start)
    assert (delay.train, delay.place, delay.delay_s) == ("South", "W", 120)
    assert feed.read(other.read_bytes(), samples.NEW_YORK.start) == []
