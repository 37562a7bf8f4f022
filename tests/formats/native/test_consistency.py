"""Timetables that contradict their layout, or themselves."""

import pytest

from rescheduler.formats.native.consistency import timetable_faults
from rescheduler.railway.layout import Route
from rescheduler.railway.timetable import Connection
from tests.builders import call, layout, loop, scenario, terminus, train


def faults(track, *trains):
    return [f"{f.train}: {f.cause}" for f in timetable_faults(scenario(track, *trains))]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (
            train("T", "W 8:00", "E", type="unti"),
            "unknown train type 'unti' (did you mean 'unit'?)",
        ),
        (train("T", "W 8:00", "Mid/3 8:02 8:03", "E"), "unknown track '3'; Mid has 1, 2"),
        (train("T", "W 8:00", call("Mid", group="up"), "E"), "unknown group 'up'; Mid has none"),
        (train("T", "W 8:00", "W 8:00", "E"), "this row repeats the one before"),
        (train("T", "W", "E"), "its first row needs a departure time"),
        (train("T", call("W 8:00")), "it needs two rows at least"),
        (train("T", "W 8:00", "E 7:59"), "time runs backwards, from 08:00:00 to 07:59:00"),
        (train("T", "W 8:00", call("Mid", reverse=True), "W"), "it cannot reverse at Mid without"),
        (train("T", "W 8:00", "Mid", "W"), "no track leads from Mid to W: it would have to rev"),
        (train("T", "W 8:00", "Mid", becomes="U"), "becomes: unknown train 'U'"),
        (train("T", "Mid 8:00", "Mid", becomes="T"), "becomes names the train itself"),
    ],
)
def test_a_train_that_cannot_run_is_named(bad, cause):
    [fault] = faults(loop(), bad)
    assert fault.startswith(f"T: {cause}")


def test_a_train_may_turn_back_at_a_stop():
    assert faults(loop(), train("T", "W 8:00", "Mid 8:02 8:04", "W")) == []


def test_one_way_track_and_listed_routes_bar_the_way():
    westbound = train("T", "E 8:00", "W")
    assert faults(loop(B={"one_way": True}), westbound) == [
        "T: no track leads from E to W: the way ends at E, as B is one-way against it"
    ]
    track = loop(stations={"Mid": "P1:80 P2"}, routes=(Route("r", "W>", ("A", "P1")),))
    stopper = train("T", "W 8:00", "Mid 8:02 8:03", "E")
    assert faults(track, stopper) == [
        "T: no track leads from W to Mid: the way ends at A, as no listed route goes on over P2"
    ]


def test_a_missing_link_is_found_where_the_way_ends():
    broken = layout("W A B", "C E", boundaries="W E")
    assert faults(broken, train("T", "W 8:00", "E")) == [
        "T: no track leads from W to E: the way ends at B"
    ]


def test_a_train_longer_than_every_platform_cannot_stop():
    short = loop(stations={"Mid": "P1:80 P2:90"})
    assert faults(short, train("T", "W 8:00", "Mid", "E")) == []
    found = faults(short, train("T", "W 8:00", "Mid 8:02 8:03", "E"))
    assert found == ["T: it is 100 m long, and no platform at Mid is as long"]


def test_a_cycle_of_turnarounds_names_its_trains():
    track = layout("P A Q", stations={"West": "P", "East": "Q"})
    there = train("T1", "West 8:00", "East", becomes="T2")
    back = train("T2", "East 8:30", "West", becomes="T1")
    [fault] = faults(track, there, back)
    assert "form a cycle: T1 waits for T2, which waits for T1" in fault


def waits(place, feeder, price=None):
    return call(f"{place} - -", connections=(Connection(feeder, break_cost_s=price),))


def test_firm_connections_may_not_wait_for_each_other():
    track = layout("W P Q E", boundaries="W E", stations={"One": "P", "Two": "Q"})

    def pair(price):
        east = train("T1", "W 8:00", waits("One", "T2"), "Two - -", "E")
        return east, train("T2", "E 8:00", waits("Two", "T1", price), "One - -", "W")

    [fault] = faults(track, *pair(None))
    assert "form a cycle: T1 waits for T2, which waits for T1" in fault
    assert faults(track, *pair(300)) == []


def test_two_trains_may_exchange_passengers_at_one_station():
    east = train("T1", "W 8:00", waits("Mid", "T2"), "E")
    assert faults(loop(), east, train("T2", "E 8:00", waits("Mid", "T1"), "W")) == []


def test_trains_that_couple_need_a_platform_in_common():
    track = layout("W P1 E", "N P2", boundaries="W E N", stations={"Mid": "P1 P2"})
    host, guest = train("T1", "W 8:00", "Mid - -", "E"), train("T2", "N 8:01", "Mid", joins="T1")
    [fault] = faults(track, host, guest)
    assert fault == "T2: joins names T1, but no platform at Mid can take both T2 and T1"


def test_linked_trains_must_meet():
    guest = train("T2", "W 8:01", "Mid", joins="T1", days=(5,))
    for host, cause in (
        (train("T1", "W 8:00", "E"), "which does not leave from Mid"),
        (train("T1", "W 8:00", "Mid", "E"), "but the two do not both stop at Mid"),
        (train("T1", "W 8:00", "Mid - -", "E", days=(0,)), "which never runs on the same day"),
    ):
        assert faults(loop(), host, guest) == [f"T2: joins names T1, {cause}"]


def test_a_service_is_formed_from_one_train():
    arrivals = (train(name, "W 8:00", "End", becomes="T3") for name in ("T1", "T2"))
    found = faults(terminus(), *arrivals, train("T3", "End 8:30", "W"))
    assert found == ["T2: T3 is formed from both T1 and T2"]
