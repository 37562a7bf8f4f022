"""A small simulation, with items named for what they are:

out ─ edge ─ far ─ distant▷ ─ near ─ home▷ ─ neck ─ shunt▷ ─ points ┬ ◁start1 ─ p1 ─ buffer1
                                                                    └ ◁start2 ─ p2 ─ buffer2
"""

import json
from itertools import pairwise

import pytest

from rescheduler.formats import load_scenario, write_scenario
from rescheduler.formats.ts2 import import_ts2
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Band
from rescheduler.railway.timetable import Call


def line(length, place=None, track=None):
    return {"__type__": "LineItem", "realLength": length, "placeCode": place, "trackCode": track}


def signal(kind="STOP"):
    return {"__type__": "SignalItem", "signalType": kind}


def stop(place, track, arrival="", departure="", must=False):
    times = {"scheduledArrivalTime": arrival, "scheduledDepartureTime": departure}
    return {"placeCode": place, "trackCode": track, "mustStop": must, **times}


@pytest.fixture
def simulation():
    items = {
        "out": {"__type__": "EndItem"},
        "edge": line(200, "EDGE", "1") | {"x": 0, "xf": 40},
        "far": line(800) | {"x": 40, "xf": 90},
        "distant": signal("DISTANT") | {"x": 90},
        "near": line(700) | {"x": 100, "xf": 150},
        "home": signal() | {"x": 150},
        "neck": line(300),
        "shunt": signal(),
        "points": {"__type__": "PointsItem", "maxSpeed": 10},
        "ornament": line(1),
    }
    for before, after in pairwise(list(items)[:-1]):
        items[before]["nextTiId"], items[after]["previousTiId"] = after, before
    for n, leg, length in ((1, "nextTiId", 250), (2, "reverseTiId", 90)):
        items["points"][leg] = f"start{n}"
        items[f"start{n}"] = signal() | {"previousTiId": f"p{n}", "nextTiId": "points"}
        links = {"previousTiId": f"start{n}", "nextTiId": f"buffer{n}"}
        items[f"p{n}"] = line(length, "END", str(n)) | links
        items[f"buffer{n}"] = signal("BUFFER") | {"previousTiId": f"p{n}"}
    turn = [{"actionCode": "SET_SERVICE", "actionParam": "down"}, {"actionCode": "REVERSE"}]
    head = {"trackItem": "edge", "previousTI": "out"}
    return {
        "options": {
            "version": "0.7",
            "currentTime": "05:00:00",
            "defaultMaxSpeed": "20",
            "defaultDelayAtEntry": "[[-60, 0, 50], [0, 60, 50]]",
            "defaultMinimumStopTime": 40,
        },
        "trackItems": items,
        "signalLibrary": {
            "signalTypes": {"DISTANT": {"states": [{"aspectName": "CAUTION"}]}},
            "signalAspects": {"CAUTION": {"actions": [[2, 8.33]]}},
        },
        "routes": {
            "1": {"beginSignal": "home", "endSignal": "buffer1", "directions": {}},
            "2": {"beginSignal": "home", "endSignal": "buffer2", "directions": {"points": 1}},
        },
        "trainTypes": {"emu": {"length": 100, "maxSpeed": 30, "stdAccel": 0.5, "stdBraking": 0.6}},
        "services": {
            "up": {
                "lines": [stop("EDGE", "1"), stop("END", "1", "05:05:00", must=True)],
                "postActions": turn,
            },
            "down": {
                "lines": [stop("END", "1", "", "05:15:00", True), stop("EDGE", "1", "", "05:18:00")]
            },
        },
        "trains": [
            {
                "serviceCode": "up",
                "trainTypeCode": "emu",
                "appearTime": "05:01:00",
                "initialSpeed": 25,
                "trainHead": head,
            }
        ],
    }


@pytest.fixture
def imported(simulation, tmp_path):
    def result():
        (tmp_path / "small.json").write_text(json.dumps(simulation))
        return import_ts2(tmp_path / "small.json")

    return result


def test_items_that_are_locked_together_become_one_section(imported):
    scenario, warnings = imported()
    sections = {section.id: section for section in scenario.layout.sections}
    lengths = {name: section.length_m for name, section in sections.items()}
    assert lengths == {"far": 1700, "neck": 300, "points": 0, "p1": 250, "p2": 90}
    assert sections["far"].drawing == (((0, 0), (40, 0), (90, 0), (100, 0), (150, 0), (160, 0)),)
    assert (sections["points"].max_speed_mps, sections["far"].max_speed_mps) == (10, 20)
    assert warnings == []


def test_routes_are_cut_at_the_stop_signals_that_they_pass(imported):
    layout = imported()[0].layout
    assert [signal.section for signal in layout.signals] == ["far", "neck", "p1", "p2"]
    routes = {route.id: route.sections for route in layout.routes}
    assert routes == {"1": ("neck",), "1.2": ("points", "p1"), "2.2": ("points", "p2")}


def test_a_unit_enters_turns_round_and_leaves(imported):
    scenario = imported()[0]
    up, down = scenario.trains
    assert (up.becomes, up.entry_speed_mps) == ("down", 20)
    arrival = Call("END", "1", 18_300, stop=True, min_dwell_s=40, reverse=True)
    assert up.calls == (Call("EDGE", "1", departure_s=18_060), arrival)
    # It is timed where EDGE begins, 200 m short of the boundary.
    assert down.calls[-1] == Call("EDGE", "1", arrival_s=19_080 + 10)
    assert scenario.layout.disturbances.entry_delay == (Band(-60, 0, 50), Band(0, 60, 50))
    assert scenario.start.isoformat() == "2026-03-02T05:00:00+00:00"


def test_a_unit_may_appear_at_a_platform(simulation, imported):
    head = {"trackItem": "p1", "previousTI": "buffer1"}
    simulation["trains"][0] |= {"serviceCode": "down", "trainHead": head, "appearTime": "04:00:00"}
    scenario, warnings = imported()
    assert scenario.trains[0].calls[0] == Call("END", "1", 18_000, 18_900, stop=True)
    assert warnings == ["no train runs these services: up"]


@pytest.mark.parametrize(("track", "cause"), [("2", "too short"), ("9", "has no track 9")])
def test_a_track_that_cannot_be_used_is_left_to_the_planner(simulation, imported, track, cause):
    simulation["services"]["up"]["lines"][1]["trackCode"] = track
    scenario, [warning] = imported()
    assert scenario.trains[0].calls[-1].track is None
    assert cause in warning


def test_what_is_left_out_is_named(simulation, imported):
    simulation["routes"]["2"]["directions"] = {}
    simulation["services"]["down"]["lines"][1]["scheduledDepartureTime"] = "05:00:00"
    scenario, warnings = imported()
    assert [(train.id, train.becomes) for train in scenario.trains] == [("up", None)]
    assert warnings[0] == "route 2 is left out: it does not lead to signal buffer2"
    assert warnings[1].startswith("service down is left out: time runs backwards")


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("version", "0.6", "TS2 format 0.6 is not known"),
        ("defaultMaxSpeed", "fast", "defaultMaxSpeed"),
        ("defaultMaxSpeed", 0, "defaultMaxSpeed"),
        ("defaultDelayAtEntry", "often", "not a number or a list of bands"),
        ("currentTime", "dawn", "not a time of day"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(simulation, imported, option, value, cause):
    simulation["options"][option] = value
    with pytest.raises(InputError, match=f"small.json: .*{cause}"):
        imported()


@pytest.mark.parametrize(
    ("name", "services", "expected"),
    [
        ("gretz-armainvilliers", 73, []),
        (
            "liverpool-st",
            1373,
            ["BTHNLGR has no track FL_DN, so its other tracks are used (207 times)"],
        ),
    ],
)
def test_the_public_simulations_import_whole(data, tmp_path, name, services, expected):
    scenario, warnings = import_ts2(data / "ts2" / f"{name}.json")
    assert (len(scenario.trains), warnings) == (services, expected)
    write_scenario(scenario, tmp_path)
    assert load_scenario(tmp_path) == scenario
