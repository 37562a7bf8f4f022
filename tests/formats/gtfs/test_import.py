import datetime as dt

import pytest

from rescheduler.formats import load_scenario, write_scenario
from rescheduler.formats.feeds.names import read_names
from rescheduler.formats.gtfs import import_gtfs
from rescheduler.formats.io.cells import clock
from rescheduler.formats.io.station_names import same_name
from rescheduler.formats.osm import import_osm
from rescheduler.railway.errors import InputError
from tests.builders import DAY, loop, scenario
from tests.cli.commands import rescheduler
from tests.dispatch.railways import Desk
from tests.formats.osm.maps import location, station

STOPS = {"w": ("Westby", -9000), "e": ("Easton", 9000), "m": ("Muhle Hbf", 400), "b": ("Bus", 500)}
WEEKDAYS = "week,1,1,1,1,1,0,0,20260302,20260329"


@pytest.fixture
def mill(tmp_path):
    return import_osm(station(tmp_path / "mill.osm"))[0]


def write_feed(folder, *trips, **more):
    """A trip is `id,route,service,number,block`, and its calls as `stop arrival departure`."""
    stops = [f"{k},{name},{','.join(map(str, location(x)))},," for k, (name, x) in STOPS.items()]
    files = {
        "agency": ["agency_timezone", "Europe/Berlin"],
        "stops": ["stop_id,stop_name,stop_lat,stop_lon,parent_station,platform_code", *stops],
        "routes": ["route_id,route_short_name,route_type", "r,S1,2", "bus,9,3"],
        "calendar": [
            "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,"
            "start_date,end_date",
            WEEKDAYS,
        ],
        "calendar_dates": [
            "service_id,date,exception_type",
            *("week,20260310,2", "week,20260314,1", "once,20260303,1"),
        ],
        "trips": ["trip_id,route_id,service_id,trip_short_name,block_id", *(t[0] for t in trips)],
        "stop_times": ["trip_id,stop_sequence,stop_id,arrival_time,departure_time"],
    }
    files["stops"].append("m2,Platform 2,,,m,2")
    for trip, *calls in trips:
        for n, (stop, *times) in enumerate(map(str.split, calls)):
            clocks = f"{times[0]}:00,{times[-1]}:00" if times else ","
            files["stop_times"].append(f"{trip.split(',')[0]},{n},{stop},{clocks}")
    folder.mkdir(exist_ok=True)
    for name, rows in (files | more).items():
        (folder / f"{name}.txt").write_text("\n".join(rows), "utf-8")
    return folder


EASTWARD = ("t1,r,week,11,", "w 8:00", "m2 8:10 8:12", "e 8:20")


def places(train):
    return [call.place for call in train.calls]


def test_a_trip_enters_and_leaves_where_it_comes_from_and_goes(mill, tmp_path):
    back = ("t2,r,week,12,", "e 8:20", "m", "w 8:40")
    area, names, _ = import_gtfs(write_feed(tmp_path, EASTWARD, back), mill)
    east, west = area.trains
    assert places(east) == places(west)[::-1] == ["West", "Mühle Hauptbahnhof", "East"]
    assert (east.id, east.calls[1].track, west.calls[1].arrival_s) == ("11", "2", clock("8:30"))
    assert area.layout.time_zone == "Europe/Berlin"
    assert {("train", "t1", "11"), ("stop", "m2", "Mühle Hauptbahnhof")} <= set(names)
    plan = Desk(mill, *area.trains, horizon_s=10 * 3600).plan
    early_s = [
        (t.calls[1].planned_arrival - t.calls[1].arrival).total_seconds() for t in plan.trains
    ]
    assert [0 <= seconds < 60 for seconds in early_s] == [True, True]
    assert 60 < east.calls[1].arrival_s - east.start_s < 180


def test_a_trip_over_track_with_no_wires_is_a_diesel(mill, tmp_path):
    feed = write_feed(tmp_path, EASTWARD)
    unwired = import_osm(station(tmp_path / "mill.osm", main={"electrified": "no"}))[0]
    types = [import_gtfs(feed, area).scenario.trains[0].type for area in (mill, unwired)]
    assert types == ["electric", "diesel"]


def test_calendars(mill, tmp_path):
    feed = write_feed(tmp_path, EASTWARD)
    [train] = import_gtfs(feed, mill).scenario.trains
    days = [n for n in range(1, 32) if train.runs_on(dt.date(2026, 3, n))]
    assert days == [*range(2, 7), 9, *range(11, 15), *range(16, 21), *range(23, 28)]
    area = import_gtfs(feed, mill, day=dt.date(2026, 3, 14)).scenario
    assert area.trains[0].dates == ((area.layout.start.date(),) * 2,)


def test_a_block_is_a_turnaround_on_the_dates_that_both_run(mill, tmp_path):
    trips = [
        ("in,r,week,1,B", "w 8:00", "m 8:10"),
        ("extra,r,once,2,B", "m 8:20", "e 8:30"),
        ("out,r,week,3,B", "m 9:00", "w 9:10"),
    ]
    trains = import_gtfs(write_feed(tmp_path, *trips), mill).scenario.trains
    for day, successor in ((DAY, "3"), (DAY + dt.timedelta(1), "2")):
        assert [t.becomes for t in trains if t.id == "1" and t.runs_on(day)] == [successor]


def test_trips_with_no_number_are_told_apart_and_frequencies_are_spelt_out(mill, tmp_path):
    every = ["trip_id,start_time,end_time,headway_secs", "t,9:00:00,10:00:00,1800"]
    feed = write_feed(tmp_path, ("t,r,week,,", *EASTWARD[1:]), frequencies=every)
    trains = import_gtfs(feed, mill).scenario.trains
    assert [(t.id, t.calls[1].arrival_s) for t in trains] == [
        ("S1 0900", clock("9:10")),
        ("S1 0930", clock("9:40")),
    ]


def test_it_says_which_trips_are_left_out_and_why(mill, tmp_path):
    others = [
        ("t2,bus,week,,", "w 8:00", "m 8:10"),
        ("t3,r,once,13,", "w 8:00", "m 8:10"),
        ("t4,r,week,14,", "w 8:00", "b 8:10"),
        ("t5,r,week,15,", "w 8:00", "m 8:12 8:10", "e 8:20"),
    ]
    notes = import_gtfs(write_feed(tmp_path, EASTWARD, *others), mill, day=DAY).notes
    assert [line for line in notes.summary() if line.startswith("left out")] == [
        "left out, as they call at none of our stations: 1 trip",
        "left out, as route_type 3 is not among --route-types: 9 (trip t2)",
        "left out, as they do not run on 2026-03-02: 13 (trip t3)",
        "left out for a fault: 15 (trip t5): time runs backwards, from 08:12:00 to 08:10:00",
    ]


def test_a_layout_with_no_locations_is_matched_by_name_and_must_be_told_its_boundaries(tmp_path):
    area, feed = loop(stations={"Mühle Hbf": "P1 P2"}), write_feed(tmp_path, EASTWARD)
    with pytest.raises(InputError, match="no location says where Westby lies; give --boundary"):
        import_gtfs(feed, area)
    [train] = import_gtfs(feed, area, boundaries={"Westby": "E", "e": "W"}).scenario.trains
    assert places(train) == ["E", "Mühle Hbf", "W"]


def test_names():
    assert same_name("Köln Hbf", "KOLN Hauptbahnhof")
    assert same_name("Brakerøya stasjon", "Brakerøya")
    assert same_name("Ely Rail Station, Platform 1", "Ely")
    assert not same_name("Köln West", "Köln Süd")
    assert not same_name("Köln", "Köln West")


def test_a_faulty_trip_costs_only_itself(mill, tmp_path):
    faulty = ("t2,r,week,12,", "w 8:00", "m 8:10", "x 8:20"), ("t3,x,week,13,", "w 8:00", "m 8:10")
    area, _, notes = import_gtfs(write_feed(tmp_path, EASTWARD, *faulty), mill)
    assert [train.id for train in area.trains] == ["11"]
    assert "line 7: the stop 'x' is not in stops.txt): 12 (trip t2)" in str(notes.summary())
    assert "the route 'x' is not in routes.txt): 13 (trip t3)" in str(notes.summary())


def test_a_date_outside_the_feed_is_told_those_within(mill, tmp_path):
    with pytest.raises(InputError, match="from 2026-03-02 to 2026-03-27"):
        import_gtfs(write_feed(tmp_path, EASTWARD), mill, day=dt.date(2025, 1, 1))


def test_bad_input_is_named(mill, tmp_path):
    feed = write_feed(tmp_path / "feed", ("t,r,week,,", "w 8h00", "m 8:10"))
    with pytest.raises(InputError, match=r"stop_times\.txt, line 2: '8h00:00' is not a time"):
        import_gtfs(feed, mill)
    with pytest.raises(InputError, match="not a GTFS feed"):
        import_gtfs(feed / "stops.txt", mill)
    with pytest.raises(InputError, match=r"no stop has the name or location .* \(Mid\)"):
        import_gtfs(feed, loop())
    with pytest.raises(InputError, match=r"unknown boundary 'Wets' .*did you mean 'West'"):
        import_gtfs(write_feed(feed, EASTWARD), mill, boundaries={"w": "Wets"})


@pytest.mark.parametrize(
    ("name", "good", "bad", "cause"),
    [
        ("calendar", "week,1", "week,1.0", "line 2: .* monday is '1.0', and must be 1 or 0"),
        ("calendar_dates", "14,1", "14,", "line 3: .* exception_type is '', and must be 1 or 2"),
        ("stops", "2,,,", "2,nan,11,", "line 6: .* nan, 11 is no latitude and longitude"),
        ("trips", ",", ";", "with commas, and that is 'trip_id;route_id;"),
    ],
)
def test_a_feed_that_a_spreadsheet_spoilt_is_refused(mill, tmp_path, name, good, bad, cause):
    file = write_feed(tmp_path, EASTWARD) / f"{name}.txt"
    file.write_text(file.read_text().replace(good, bad))
    with pytest.raises(InputError, match=rf"{name}\.txt.*{cause}"):
        import_gtfs(tmp_path, mill)


def test_the_command_writes_the_names_table_and_keeps_edits(mill, tmp_path):
    write_scenario(scenario(mill), folder := tmp_path / "area")
    command = ("import", "gtfs", write_feed(tmp_path / "feed", EASTWARD), folder)
    assert [rescheduler(*command).returncode for _ in range(2)] == [0, 0]
    names = read_names(load_scenario(folder), folder / "names.csv")
    assert (names.trains["t1"], names.stops["m2"]) == ("11", "Mühle Hauptbahnhof")
    assert names.platforms["m2"] == ("Mühle Hauptbahnhof", "2")
    assert rescheduler(*command, "--date", "2026-03-03").returncode == 2
    assert rescheduler(*command, "--date", "2026-03-03", "--force").returncode == 0
