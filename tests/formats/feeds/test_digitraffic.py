import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rescheduler.formats.feeds import ADAPTERS, read_names
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Delay, Position, StopSkipped, TrainCancelled, TrainLeft
from tests.builders import DAY, at
from tests.formats.feeds import samples
from tests.formats.feeds.samples import adapter, figures, occupation, row, run

NOW = at("08:05")


@pytest.fixture
def tracking(tmp_path):
    feed = adapter("digitraffic-tracking", tmp_path)
    return lambda payload: feed.read(payload, NOW)


@pytest.fixture
def trains(tmp_path):
    feed = adapter("digitraffic-trains", tmp_path)
    return lambda payload: feed.read(payload, NOW)


def test_an_occupation_is_a_position(tracking):
    assert tracking(occupation()) == [
        Position(id="digitraffic-7", time=at("08:11"), train="1", date=DAY, section="A")
    ]


def test_a_number_as_text_or_not_and_an_empty_date_are_the_same_train(tracking):
    [first], [second] = (
        tracking(occupation()),
        tracking(occupation(trainNumber=1, departureDate="")),
    )
    assert (first.train, first.date, second.train, second.date) == ("1", DAY, "1", None)


def test_two_reports_may_share_a_version(tracking):
    reports = tracking(occupation("KES/01")) + tracking(occupation("KES/02", id=8))
    assert [report.section for report in reports] == ["A", "P1"]


def test_only_the_release_of_its_exit_says_that_a_train_has_left(tracking):
    assert tracking(occupation("LÄN/01", type="RELEASE")) == []
    assert tracking(occupation("KES/01", type="RELEASE")) == []
    assert [type(event) for event in tracking(occupation("ITÄ/01", type="RELEASE"))] == [TrainLeft]


def test_other_stations_and_sections_listed_as_nothing_are_passed_over(tracking):
    assert tracking(occupation("HKI/01")) == []
    assert tracking(occupation("KES/99")) == []


def test_an_unknown_section_at_our_station_is_refused_by_name(tracking):
    [fault] = tracking(occupation("KES/77"))
    assert str(fault) == "unknown section 'KES/77'"


def test_a_stranger_is_not_taken_for_our_train_of_that_name(tracking):
    assert tracking(occupation(trainNumber="99"))[0].train == "night"
    assert isinstance(tracking(occupation(trainNumber="night"))[0], EventError)


def test_the_estimate_at_our_next_place_is_the_delay(trains):
    [delay] = trains(
        run(
            row("LÄN", "DEPARTURE", "08:10", actual="08:11"),
            row("KES", "ARRIVAL", "08:12", estimate="08:15"),
            row("KES", "DEPARTURE", "08:13", estimate="08:17"),
        )
    )
    assert (type(delay), figures(delay), delay.time) == (Delay, [60, 240, None], at("08:11"))


def test_lateness_upstream_carries_on(trains):
    rows = row("HKI", "DEPARTURE", "07:50", actual="07:53"), row("LÄN", "DEPARTURE", "08:10")
    [delay] = trains(run(*rows))
    assert (delay.place, delay.delay_s, delay.time) == ("W", 180, NOW)


def test_a_bare_timetable_and_other_trains_are_no_news(trains):
    assert trains(run(row("LÄN", "DEPARTURE", "08:10"))) == []
    assert trains(run(trainNumber=2, cancelled=True)) == []


def test_due_before_midnight_and_expected_after_is_late_on_the_same_date(trains):
    [delay] = trains(run(row("LÄN", "DEPARTURE", "23:50", estimate="24:10"), trainNumber=99))
    assert (delay.train, delay.date, delay.delay_s) == ("night", DAY, 1200)


def test_an_older_version_is_passed_over(trains):
    assert trains(run(row("LÄN", "DEPARTURE", "08:10", estimate="08:12"), version=6))
    assert trains(run(cancelled=True, version=5)) == []


def test_a_newer_version_is_later_even_if_the_clock_stands_still(trains):
    rows = [row("LÄN", "DEPARTURE", "08:10", estimate=time) for time in ("08:20", "08:12")]
    [first], [second] = (trains(run(one, version=n)) for n, one in enumerate(rows))
    assert first.time < second.time


def test_cancellations_of_the_run_of_our_part_and_of_one_stop(trains):
    entry, stop = row("LÄN", "DEPARTURE", "08:10"), row("KES", "ARRIVAL", "08:12", cancelled=True)
    onward = row("KES", "DEPARTURE", "08:13", cancelled=True), row("ITÄ", "ARRIVAL", "08:15")
    messages = (
        run(entry, stop, *onward),
        run(cancelled=True),
        run(entry | {"cancelled": True}, stop),
    )
    kinds = [type(event) for message in (*messages, run(deleted=True)) for event in trains(message)]
    assert kinds == [StopSkipped, TrainCancelled, TrainCancelled, TrainCancelled]


def test_the_real_run_was_late_from_simpele(data, tmp_path):
    feed = adapter("digitraffic-trains", tmp_path, samples.FINLAND, samples.FINLAND_TABLE)
    [delay] = feed.read(samples.real_run(data), samples.FINLAND.start)
    assert (delay.train, figures(delay)[:2]) == ("IC1", [312, 251])


def test_the_real_locations_have_no_timetable_and_so_no_news(data, trains):
    locations = json.loads((data / "feeds/digitraffic/train_locations.json").read_bytes())
    assert [trains(json.dumps(one).encode()) for one in locations] == [[]] * len(locations)


@given(st.data())
def test_no_field_of_a_message_can_crash_an_adapter(data):
    rows = [row("W", "DEPARTURE", "08:10", actual="08:11"), row("Mid", "ARRIVAL", "08:12")]
    kind, message = data.draw(
        st.sampled_from([("tracking", occupation("Mid/01")), ("trains", run(*rows))])
    )
    message = json.loads(message)
    part = data.draw(st.sampled_from([message, *message.get("timeTableRows", ())]))
    part[data.draw(st.sampled_from(sorted(part)))] = data.draw(samples.ODD)
    feed = ADAPTERS[f"digitraffic-{kind}"](samples.AREA, read_names(samples.AREA))
    for result in feed.read(json.dumps(message).encode(), NOW):
        assert isinstance(result, EventError) or result.train == "1"
