"""The rules of GTFS-Realtime and Digitraffic, from simulated messages through to the plan.

On `junction`, E8 enters at A at 08:10:20, stops at Central until 08:13:30, and leaves by C. In
the feeds it comes from Far and Near, and goes on to Beyond.
"""

import json
import zipfile
from datetime import timedelta

import pytest
from google.transit.gtfs_realtime_pb2 import FeedMessage
from msgspec.structs import replace

from rescheduler import TrainCancelled, load_scenario
from rescheduler.railway.errors import InputError
from tests.builders import DAY, at, call, loop, scenario, train
from tests.formats.feeds.samples import Fed, adapter, occupation, row, run, seconds

JUNCTION = load_scenario("junction")
# The others are left out, so that all lateness is the feed's.
JUNCTION = replace(JUNCTION, trains=tuple(t for t in JUNCTION.trains if t.id in ("E8", "E9")))
TABLE = "kind,feed,ours\n"
STOP_TIMES = """trip_id,stop_sequence,stop_id,arrival_time,departure_time
E8,10,Far,7:40:00,7:40:00
E8,20,Near,08:04:00,08:05:00
E8,30,A,08:10:20,08:10:20
E8,40,central-2,08:12:40,08:13:30
E8,50,C,08:15:25,08:15:25
E8,60,Beyond,08:30:00,08:30:00
"""
STOPS = "stop_id,parent_station,platform_code\ncentral-1,Central,1\ncentral-2,Central,2\n"
CANCELED = {"schedule_relationship": "CANCELED"}


def static_feed(folder, stop_times=STOP_TIMES):
    with zipfile.ZipFile(folder / "gtfs.zip", "w") as archive:
        archive.writestr("stop_times.txt", stop_times)
        archive.writestr("stops.txt", STOPS)
    return folder / "gtfs.zip"


@pytest.fixture
def bare(tmp_path):
    return Fed(adapter("gtfs-realtime", tmp_path, JUNCTION, TABLE))


@pytest.fixture
def static(tmp_path):
    return Fed(adapter("gtfs-realtime", tmp_path, JUNCTION, TABLE, static=static_feed(tmp_path)))


@pytest.fixture(params=["bare", "static"])
def gtfs(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def finnish(tmp_path):
    return Fed(adapter("digitraffic-trains", tmp_path, JUNCTION, TABLE))


def stop(name, delay=None, **fields):
    where = {"stop_sequence" if isinstance(name, int) else "stop_id": name}
    times = {} if delay is None else {"arrival": {"delay": delay}, "departure": {"delay": delay}}
    return where | times | fields


def update(*stops, name="E8", trip=None, **fields):
    return {"trip": {"trip_id": name, **(trip or {})}, "stop_time_update": stops, **fields}


def snapshot(*updates, time="08:01", **header):
    header = {"gtfs_realtime_version": "2.0", "timestamp": seconds(time), **header}
    entities = [{"id": str(n), "trip_update": one} for n, one in enumerate(updates)]
    return FeedMessage(header=header, entity=entities).SerializeToString()


def rows(cancelled=(), **estimates):
    """E8's rows. `cancelled` has their numbers, and an estimate is for leaving a station."""
    listed = [
        ("Near", "DEPARTURE", "08:05"),
        ("A", "ARRIVAL", "08:10:20"),
        ("A", "DEPARTURE", "08:10:20"),
        ("Central", "ARRIVAL", "08:12:40"),
        ("Central", "DEPARTURE", "08:13:30"),
        ("C", "ARRIVAL", "08:15:25"),
        ("C", "DEPARTURE", "08:15:25"),
        ("Beyond", "ARRIVAL", "08:30"),
    ]
    return [
        row(
            *one, estimate=one[1] == "DEPARTURE" and estimates.get(one[0]), cancelled=n in cancelled
        )
        for n, one in enumerate(listed)
    ]


def e8(*given, **fields):
    return run(*(given or rows()), **{"trainNumber": "E8"} | fields)


def lateness(fed):
    return fed.late("E8", "A"), fed.late("E8", "Central")


def test_a_delay_carries_forward_until_the_next_update(gtfs):
    gtfs.take(snapshot(update(stop("Far", 0), stop("Near", 600))))
    assert gtfs.late("E8", "A") == 600


def test_a_stops_delay_overrides_the_trips(gtfs):
    gtfs.take(snapshot(update(stop("Near", 600), delay=0)))
    assert gtfs.late("E8", "A") == 600


def test_the_trips_delay_holds_until_the_first_update(gtfs):
    gtfs.take(snapshot(update(stop("Central", 600), delay=120)))
    assert lateness(gtfs) == (120, 600)


@pytest.mark.parametrize("time", ["08:01", "08:12"])
def test_a_train_that_is_late_upstream_and_at_our_last_place_enters_late(gtfs, time):
    gtfs.take(snapshot(update(stop("Near", 600), stop("C", 540)), time=time))
    assert gtfs.late("E8", "A") == 600
    assert 540 <= gtfs.late("E8", "C") <= 600


@pytest.mark.parametrize("unknown", [{"schedule_relationship": "NO_DATA"}, {}])
def test_no_data_ends_what_is_known(gtfs, unknown):
    gtfs.take(snapshot(update(stop("Far", 600))))
    assert gtfs.late("E8", "A") == 600
    gtfs.take(snapshot(update(stop("Far", 600), stop("Near", **unknown)), time="08:02"))
    assert lateness(gtfs) == (0, 0)


def test_a_delay_carries_past_a_skipped_stop(gtfs):
    gtfs.take(snapshot(update(stop("Far", 600), stop("Near", schedule_relationship="SKIPPED"))))
    assert gtfs.late("E8", "A") == 600


def test_a_delay_beyond_the_area_is_none_if_the_static_feed_shows_it(static):
    static.take(snapshot(update(stop("Beyond", 900))))
    assert (lateness(static), static.journal) == ((0, 0), [])


def test_the_static_feeds_times_place_a_trip_that_has_none_of_our_stops(tmp_path):
    lines = [line for n, line in enumerate(STOP_TIMES.splitlines()) if n not in (3, 4, 5)]
    file = static_feed(tmp_path, "\n".join(lines))
    fed = Fed(adapter("gtfs-realtime", tmp_path, JUNCTION, TABLE, static=file))
    near = stop("Near", departure={"time": seconds("08:07")})
    fed.take(snapshot(update(near, stop("Beyond", 900))))
    assert fed.late("E8", "A") == 120


def test_without_the_static_feed_the_last_update_listed_counts(bare):
    bare.take(snapshot(update(stop("Near", 60), stop("Beyond", 900))))
    assert bare.late("E8", "A") == 900


def test_on_time_at_the_entry_and_late_at_the_stop(gtfs):
    gtfs.take(snapshot(update(stop("A", 0), stop("Central", 600))))
    assert lateness(gtfs) == (0, 600)


def test_digitraffic_on_time_at_the_entry_and_late_at_the_stop(finnish):
    finnish.take(e8(*rows(A="08:10:20", Central="08:23:30")))
    assert lateness(finnish) == (0, 600)
    finnish.take(e8(version=6))
    assert lateness(finnish) == (0, 0)


def test_a_train_that_is_late_at_its_first_listed_stop_does_not_enter_on_time(gtfs):
    gtfs.take(snapshot(update(stop("Central", 600))))
    assert lateness(gtfs) == (600, 600)


@pytest.mark.parametrize(
    "updates", [[update(stop("A", 0), stop("Central", 0))], [], [update(name="X")]]
)
def test_the_next_snapshot_replaces_the_whole_forecast(gtfs, updates):
    gtfs.take(snapshot(update(stop("Central", 900))))
    assert gtfs.late("E8", "Central") == 900
    gtfs.take(snapshot(*updates, time="08:02"))
    assert lateness(gtfs) == (0, 0)


def test_only_a_newer_full_snapshot_of_trips_on_the_same_topic_withdraws_a_forecast(bare):
    bare.take(snapshot(update(stop("Central", 900)), time="08:02"))
    vehicles = FeedMessage.FromString(snapshot(time="08:03"))
    vehicles.entity.add(id="v").vehicle.trip.trip_id = "E8"
    bare.take(snapshot(), snapshot(update(stop("Central", 0))), vehicles.SerializeToString())
    bare.take(snapshot(time="08:03", incrementality="DIFFERENTIAL"))
    assert bare.send(snapshot(time="08:03"), topic="another") == []
    assert bare.late("E8", "Central") == 900


def test_a_deleted_entity_withdraws_its_forecast(bare):
    bare.take(snapshot(update(stop("Central", 900)), incrementality="DIFFERENTIAL"))
    deletion = FeedMessage.FromString(snapshot(time="08:02", incrementality="DIFFERENTIAL"))
    deletion.entity.add(id="0", is_deleted=True)
    bare.take(deletion.SerializeToString())
    assert lateness(bare) == (0, 0)


@pytest.mark.parametrize("time", ["08:01", "08:02"])
def test_a_forecast_is_cut_though_the_vehicles_timestamp_stays(gtfs, time):
    measured = seconds("08:00:30")
    gtfs.take(snapshot(update(stop("Central", 900), timestamp=measured)))
    gtfs.take(snapshot(update(stop("Central", 60), timestamp=measured), time=time))
    assert gtfs.late("E8", "Central") == 60


@pytest.mark.parametrize("then", [[update()], []])
def test_a_cancelled_trip_that_is_scheduled_again_runs(gtfs, then):
    gtfs.take(snapshot(update(trip=CANCELED)))
    assert "E8" not in gtfs.planned
    gtfs.take(snapshot(*then, time="08:02"))
    assert lateness(gtfs) == (0, 0)


def test_a_cancelled_trip_that_is_dropped_once_its_time_is_past_stays_cancelled(bare):
    bare.take(snapshot(update(trip=CANCELED)), snapshot(time="08:11"))
    assert len(bare.journal) == 1


def test_a_skipped_stop_that_is_scheduled_again_is_made(gtfs):
    gtfs.take(snapshot(update(stop("Central", schedule_relationship="SKIPPED"))))
    assert not gtfs.call("E8", "Central").stop
    gtfs.take(snapshot(update(stop("Central", 0)), time="08:02"))
    assert gtfs.call("E8", "Central").stop


def test_what_was_told_before_a_restart_is_withdrawn_after_it(bare, tmp_path):
    skipped = stop("Central", schedule_relationship="SKIPPED")
    bare.take(snapshot(update(skipped, delay=300), update(name="E9", trip=CANCELED)))
    bare.feed = adapter("gtfs-realtime", tmp_path, JUNCTION, TABLE)
    bare.feed.recall(bare.journal)
    bare.take(snapshot(update(name="E9"), time="08:02"))
    assert (lateness(bare), bare.call("E8", "Central").stop) == ((0, 0), True)
    assert "E9" in bare.planned


def test_the_feed_does_not_undo_a_dispatchers_cancellation(bare):
    bare.dispatcher.apply(order := TrainCancelled(time=at(5), id="desk-1", train="E8", date=DAY))
    bare.feed.recall([order])
    bare.take(snapshot(update(stop("Central", 0))))
    assert "E8" not in bare.planned


def duplicate(*stops, start="08:10:00", **trip):
    copy = {"trip_id": "E8b", "start_date": "20260302", "start_time": start}
    return update(
        *stops, trip={"schedule_relationship": "DUPLICATED", **trip}, trip_properties=copy
    )


@pytest.mark.parametrize(
    ("feed", "given"),
    [
        ("static", duplicate(stop("A", 60))),
        ("static", duplicate(stop("A", departure={"time": seconds("08:41:20")}))),
        ("bare", duplicate(stop("A", 60), start_time="07:40:00")),
        ("bare", duplicate(stop("A", departure={"time": seconds("08:41:20"), "delay": 60}))),
        ("bare", duplicate(stop("A", 60, stop_sequence=1), start="08:40:20")),
    ],
)
def test_a_duplicated_trip_is_a_copy_and_leaves_the_original_alone(request, feed, given):
    fed = request.getfixturevalue(feed)
    fed.take(snapshot(given), snapshot(given, time="08:02"))
    assert lateness(fed) == (0, 0)
    assert (fed.call("E8b", "A").planned_departure, fed.late("E8b", "A")) == (at("08:40:20"), 60)
    fed.take(snapshot(update(name="E8b", trip=CANCELED), time="08:03"))
    assert set(fed.planned) == {"E8", "E9"}


def test_a_copy_whose_times_cannot_be_told_is_refused(bare):
    [cause] = bare.send(snapshot(duplicate(stop("A", 60))))
    assert "the static feed is needed" in cause


def test_an_added_trip_at_our_stop_is_refused_once(bare):
    extra = snapshot(update(stop("Central", 0), name="X", trip={"schedule_relationship": "ADDED"}))
    assert bare.send(extra) == ["the extra train 'X' calls at Central: add it with train_added"]
    assert bare.send(extra) == []


def test_a_stop_sequence_alone_is_matched_by_the_static_feed_or_refused(static, bare):
    message = snapshot(update(stop(30, 0), stop(40, 600)))
    static.take(message)
    assert lateness(static) == (0, 600)
    assert bare.send(message) == [
        "trip 'E8': an update has a stop_sequence and no stop_id: the static feed is needed"
    ]
    [cause] = static.send(snapshot(update(stop(30, 0), stop(41, 60)), time="08:02"))
    assert "the static feed does not match it" in cause
    assert lateness(static) == (0, 600)


def assigned(name, platform):
    return snapshot(update(stop(name, 60, stop_time_properties={"assigned_stop_id": platform})))


def test_an_assigned_stop_is_a_platform_until_it_is_withdrawn(static):
    static.take(assigned(40, "central-1"))
    assert (static.call("E8", "Central").platform, static.late("E8", "Central")) == ("1", 60)
    assert [pin.platform for pin in static.dispatcher.plan.pins] == ["1"]
    static.take(snapshot(update(stop(40, 0)), time="08:02"))
    assert (static.late("E8", "Central"), static.dispatcher.plan.pins) == (0, ())


def test_an_assigned_stop_is_found_in_the_table_or_refused(bare, tmp_path):
    [cause] = bare.send(assigned("Central", "P1"))
    assert "the assigned_stop_id 'P1' is not a platform in the table" in cause
    assert "'P9' is not a platform" in bare.send(assigned(40, "P9"))[0]
    fed = Fed(adapter("gtfs-realtime", tmp_path, JUNCTION, TABLE + "platform,P1,Central/1"))
    fed.take(assigned(40, "P1"))
    assert (fed.call("E8", "Central").platform, fed.late("E8", "Central")) == ("1", 60)


def test_a_bad_entity_costs_only_itself_and_keeps_its_last_forecast(gtfs):
    gtfs.take(snapshot(update(name="E9", delay=120)))
    bad = update(name="E9", delay=0, trip={"start_date": "2 March"})
    causes = gtfs.send(snapshot(bad, update(delay=600), time="08:02"))
    assert causes == ["trip 'E9': '2 March' is not a service date"]
    assert (gtfs.late("E8", "A"), gtfs.late("E9", "D")) == (600, 120)


@pytest.mark.parametrize(
    "given",
    [
        update(stop("A", 300), trip={"start_date": "20260301"}),
        update(stop("A", 300), trip={"start_date": "20260301", "start_time": "22:00:00"}),
        update(stop("A", departure={"time": seconds("08:15:20")}), trip={"start_date": "20260301"}),
    ],
)
def test_a_night_train_that_the_feed_dates_a_day_before_is_todays_run(bare, given):
    bare.take(snapshot(given))
    assert bare.late("E8", "A") == 300


def test_a_night_train_is_found_by_the_static_feeds_times(tmp_path):
    night = "trip_id,stop_sequence,stop_id,departure_time\nE8,1,Far,22:00:00\nE8,2,A,32:10:20\n"
    fed = Fed(
        adapter("gtfs-realtime", tmp_path, JUNCTION, TABLE, static=static_feed(tmp_path, night))
    )
    fed.take(snapshot(update(trip=CANCELED | {"start_date": "20260302"})))
    fed.take(snapshot(update(stop(2, 300), trip={"start_date": "20260301"}), incrementality=1))
    assert ([event.date for event in fed.journal], fed.late("E8", "A")) == (
        [DAY + timedelta(1), DAY],
        300,
    )


def test_a_train_after_midnight_that_the_feed_dates_a_day_later_is_tonights_run(tmp_path):
    area = scenario(loop(), train("owl", "W 24:20", "Mid/1 24:22 24:23", "E 24:25"))
    fed = Fed(adapter("gtfs-realtime", tmp_path, area, TABLE), start=at("24:00"))
    fed.take(snapshot(update(name="owl", delay=300, trip={"start_date": "20260303"}), time="24:01"))
    assert (fed.planned["owl"].date, fed.late("owl", "W")) == (DAY, 300)


@pytest.mark.parametrize("dated", [{}, {"start_date": "20260302"}])
def test_of_a_numbers_runs_the_one_of_that_day_and_time_is_meant(tmp_path, dated):
    weekend = train("7@0810", "W 08:14", "E 08:19", days=(5, 6))
    morning = train("7@0810", "W 08:10", "E 08:15", days=(0, 1, 2, 3, 4))
    area = scenario(loop(), train("7@1810", "W 18:10", "E 18:15"), weekend, morning)
    fed = Fed(adapter("gtfs-realtime", tmp_path, area, TABLE))
    late = stop("W", departure={"time": seconds("08:15")})
    fed.take(snapshot(update(late, name="7", trip=dated)))
    assert fed.late("7@0810", "W") == 300


def test_tomorrows_cancellation_is_not_todays(gtfs):
    gtfs.take(snapshot(update(trip=CANCELED | {"start_date": "20260303"})))
    assert ([event.date for event in gtfs.journal], lateness(gtfs)) == (
        [DAY + timedelta(1)],
        (0, 0),
    )


def test_digitraffic_finds_a_night_train_by_its_scheduled_time(finnish, tmp_path):
    finnish.take(e8(*rows(A="08:15:20"), departureDate="2026-03-01"))
    assert finnish.late("E8", "A") == 300
    tracking = adapter("digitraffic-tracking", tmp_path)
    [position] = tracking.read(occupation(departureDate="2026-03-01"), at("08:11"))
    assert position.date == DAY


@pytest.mark.parametrize(
    ("cancelled", "enters", "leaves"),
    [(range(4, 8), True, False), (range(3, 8), True, False), (range(4), False, True)],
)
def test_digitraffic_a_train_ends_or_starts_where_its_rows_are_cancelled(
    finnish, cancelled, enters, leaves
):
    finnish.take(e8(*rows(cancelled)))
    used = finnish.sections("E8")
    assert ("S9" in used, "S26" in used, "S37" in used) == (enters, True, leaves)
    finnish.take(e8(version=6))
    assert {"S9", "S37"} <= set(finnish.sections("E8"))


def test_digitraffic_a_gap_across_the_area_cancels_the_train_and_one_elsewhere_does_not(finnish):
    onward = row("Beyond", "DEPARTURE", "08:31"), row("End", "ARRIVAL", "08:50")
    finnish.take(e8(*rows(range(6, 8)), *onward))
    assert (finnish.journal, lateness(finnish)) == ([], (0, 0))
    finnish.take(e8(*rows(range(2, 8)), *onward, version=6))
    assert "E8" not in finnish.planned


def test_digitraffic_a_cancelled_train_or_stop_is_reinstated(finnish):
    finnish.take(e8(cancelled=True))
    assert "E8" not in finnish.planned
    finnish.take(e8(*rows({3, 4}), version=6))
    assert not finnish.call("E8", "Central").stop
    finnish.take(e8(version=7))
    assert finnish.call("E8", "Central").stop


def test_digitraffic_a_cancellation_nine_days_ahead_is_kept_for_its_day(finnish):
    finnish.take(e8(cancelled=True, departureDate="2026-03-11").replace(b"03-02T", b"03-11T"))
    assert lateness(finnish) == (0, 0)
    finnish.dispatcher.advance(at("08:00") + timedelta(9))
    finnish.take(b"[]")
    assert "E8" not in finnish.planned
    assert finnish.planned["E9"].date == DAY + timedelta(9)


def test_digitraffic_an_array_of_trains_is_taken_but_for_a_bad_one(finnish):
    messages = e8(*rows(A="08:15:20")), e8(version="x"), run(trainNumber="E9", cancelled=True)
    [cause] = finnish.send(json.dumps([json.loads(one) for one in messages]).encode())
    assert "version" in cause
    assert (finnish.late("E8", "A"), list(finnish.planned)) == (300, ["E8"])


def shuttle(tmp_path):
    """It turns round at End, and so passes W twice; it stops at Mid on both ways."""
    track = loop(boundaries="W", stations={"Mid": "P1 P2", "End": "E"})
    turn = call("End 08:16 08:20", reverse=True)
    area = scenario(
        track, train("S", "W 08:10", "Mid/1 08:12 08:13", turn, "Mid/2 08:23 08:24", "W 08:27")
    )
    return Fed(adapter("gtfs-realtime", tmp_path, area, TABLE))


@pytest.mark.parametrize(
    ("stops", "time"),
    [
        ([stop("W", 0), stop("Mid", 0), stop("Mid", 120)], "08:01"),
        ([stop("End", 0), stop("Mid", 120)], "08:01"),
        ([stop("Mid", departure={"time": seconds("08:26")})], "08:17"),
        ([stop("Mid", 120)], "08:17"),
    ],
)
def test_where_a_train_calls_twice_the_right_call_is_found(tmp_path, stops, time):
    fed = shuttle(tmp_path)
    fed.take(snapshot(update(*stops, name="S"), time=time))
    assert [c.delay_s for c in fed.journal[0].calls if c.place == "Mid"][1] == 120
    assert (fed.late("S", "Mid", 0), fed.late("S", "Mid", 1)) == (0, 120)


def test_a_skipped_terminus_shortens_the_train(tmp_path):
    track = loop(boundaries="W", stations={"Mid": "P1 P2", "End": "E"})
    area = scenario(track, train("S", "W 08:10", "Mid/1 08:12 08:13", "End 08:16 -"))
    fed = Fed(adapter("gtfs-realtime", tmp_path, area, TABLE))
    fed.take(snapshot(update(stop("End", schedule_relationship="SKIPPED"), name="S")))
    assert fed.sections("S")[-1] == "P1"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (STOP_TIMES.replace("08:04:00", "8.04"), "stop_times.txt, line 3: .*'8.04' is not a time"),
        (STOP_TIMES.replace("stop_sequence", "order"), "the column 'stop_sequence' is missing"),
        (STOP_TIMES.replace("E8", "X"), "none of our trains"),
    ],
)
def test_a_bad_static_feed_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        adapter("gtfs-realtime", tmp_path, JUNCTION, TABLE, static=static_feed(tmp_path, content))


def test_a_real_static_feed_places_a_stop_sequence(data, tmp_path):
    area = scenario(
        loop(time_zone="Europe/Oslo"), train("L", "W 07:12", "Mid/1 07:14 07:15", "E 07:18")
    )
    trip = "NSB:ServiceJourney:1-1132-2210"
    table = f"{TABLE}train,{trip},L\nstop,NSR:Quay:870,Mid"
    feed = adapter("gtfs-realtime", tmp_path, area, table, static=data / "gtfs/nsb-2018.zip")
    [delay] = feed.read(snapshot(update(stop(0, 60), stop(1, 30), name=trip), time="06:00"), at(0))
    assert [call.delay_s for call in delay.calls] == [60, 30, None]
