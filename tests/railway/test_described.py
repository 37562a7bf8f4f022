"""Restricted track, limits, overlaps and lengths: in the trees, the checker and the simulator."""

import json

import pytest
from jsonschema import Draft202012Validator
from msgspec import UNSET
from msgspec.structs import replace

from rescheduler.cli.schema import Document, json_schema
from rescheduler.formats import load_scenario, write_scenario
from rescheduler.formats.native.consistency import timetable_faults
from rescheduler.formats.native.layout import layout_faults
from rescheduler.formats.native.warnings import scenario_warnings
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.events import Position, SectionClosed, SpeedRestriction
from rescheduler.railway.layout import SpeedLimit
from rescheduler.railway.plan import INTERNAL_FAULT
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.soak import soak
from rescheduler.verify import Checker
from tests.builders import at, call, loop, scenario, train
from tests.dispatch.railways import Desk, coupled_day, flyer, locks, sections, times
from tests.dispatch.random_traffic import RandomTraffic
from tests.railway.described import CASES, case, changed, events_of, in_detail, planned, simulated
from tests.simulation.shortcuts import ends, references


def faults(area, plan):
    return "\n".join(Checker(area).check(plan))


@pytest.mark.parametrize("rule", [{"barred_to": ("wired",)}, {"only_for": ("diesel",)}])
def test_an_electric_train_waits_for_the_track_that_has_wires(rule):
    area = case("unwired", B2=rule, electric={"classes": ("wired",)})
    [part] = planned(area, events_of("unwired")).trains
    assert part.calls[2].platform == "1"
    assert part.calls[2].arrival > at("8:30")
    assert all(delays["T1"] > 1200 for delays in simulated(area, CASES / "unwired/events.jsonl"))
    heedless = planned(case("unwired"), events_of("unwired"))
    assert "T1 takes B2, which its type may not use" in faults(area, heedless)
    diesel = replace(area, trains=(replace(area.trains[0], type="diesel"),))
    assert planned(diesel, events_of("unwired")).trains[0].calls[2].platform == "2"


def test_a_train_that_has_no_way_for_its_type_is_a_fault():
    barred = {"barred_to": ("electric",)}
    [fault] = timetable_faults(case("unwired", Bm=barred))
    assert fault.cause.endswith("the way ends at B1, as its type may not use Bm")
    [fault] = timetable_faults(case("unwired", B1=barred, B2=barred))
    assert fault.cause == "its type, electric, may use no track at B"
    [fault] = layout_faults(case("unwired", B1={"only_for": ("deisel",)}).layout)
    assert "unknown train type or class 'deisel' (did you mean 'diesel'?)" in fault


def test_a_restriction_for_freight_leaves_the_passenger_train_its_time():
    area, [event] = case("freight-limit"), events_of("freight-limit")
    free, slowed = (planned(area, events).trains for events in ((), [event]))
    assert slowed[0].calls == free[0].calls
    assert slowed[1].calls[-1].arrival.timestamp() > free[1].calls[-1].arrival.timestamp() + 100
    assert simulated(area, CASES / "freight-limit/events.jsonl")[0]["P1"] == 0
    heedless = replace(planned(area, [event]), trains=free)
    assert {fault.split()[0] for fault in Checker(area).check(heedless)} == {"F2"}
    lifting = replace(event, time=at("7:57"), max_speed_mps=None)
    assert planned(area, [event, replace(lifting, train_type=None)]).restrictions
    assert not planned(area, [event, lifting]).restrictions
    with pytest.raises(EventError, match="unknown train type or class 'fraight'"):
        planned(area, [replace(event, train_type="fraight")])


@pytest.mark.parametrize(
    ("whom", "slowed"),
    [
        ({"direction": "backward"}, ["west", "heavy"]),
        ({"trains": ("long",)}, ["heavy"]),
        ({"trains": ("long",), "direction": "forward"}, []),
    ],
)
def test_a_limit_binds_its_direction_and_its_trains(whom, slowed):
    trains = [
        flyer("east", "W 8:01", "E"),
        flyer("west", "E 8:08", "W"),
        flyer("heavy", "E 8:16", "W", type="long"),
    ]
    tracks = loop(), loop(A={"limits": (SpeedLimit(5, **whom),)})
    free, limited = (Desk(track, *trains) for track in tracks)
    assert [t.id for t in trains if times(limited[t.id], 1) != times(free[t.id], 1)] == slowed
    free_s, limited_s = (ends(references(track, *trains).alone) for track in tracks)
    assert [name for name in free_s if limited_s[name] > free_s[name]] == slowed
    assert {fault.split()[0] for fault in Checker(limited.scenario).check(free.plan)} == {*slowed}


def test_a_line_that_is_one_way_backward_keeps_the_express_off():
    area = case("wrong-line")
    assert len(scenario_warnings(area)) == 4
    assert "UE2" in sections(planned(area, events_of("wrong-line")).trains[0])
    ways = {"forward": "DW1 DW2 DW3 DE1 DE2", "backward": "UW1 UW2 UE1 UE2 UE3"}
    area = changed(
        area, **{n: {"one_way": way} for way, names in ways.items() for n in names.split()}
    )
    assert scenario_warnings(area) == []
    assert "1A01" in [held.id for held in planned(area, events_of("wrong-line")).held]


def test_speeds_in_other_units(tmp_path):
    write_scenario(scenario(loop()), tmp_path)
    (tmp_path / "timetable.csv").write_text(
        "train,type,place,departure,entry_speed_mps\nT,unit,W,8:00,36 km/h\nT,,E,,"
    )
    document = json.loads((path := tmp_path / "layout.json").read_text())
    first = document["sections"][0]
    first |= {"max_speed_kmh": 90, "limits": [{"max_speed_mph": "25", "trains": "long"}]}
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="W: max_speed_kmh gives a speed that it has in another"):
        load_scenario(tmp_path)
    del first["max_speed_mps"]
    path.write_text(json.dumps(document))
    loaded = load_scenario(tmp_path)
    section = loaded.layout.sections[0]
    assert (section.max_speed_mps, loaded.trains[0].entry_speed_mps) == (25, 10)
    assert section.limits == (SpeedLimit(11.176, trains=("long",)),)
    first["limits"] = [{"max_speed_mph": 25}]
    Draft202012Validator(json_schema(Document.LAYOUT)).validate(document)


OVERLAPS = {"A1f": {"overlap": ("Ab",)}, "A2b": {"overlap": ("Aa",)}}


def test_the_points_beyond_a_signal_are_locked_until_the_train_stands():
    area = case("overlap", **OVERLAPS)
    plan = planned(area)
    first, second = sorted(plan.trains, key=lambda part: part.calls[1].arrival)
    points = "Ab" if first.id == "T1" else "Aa"
    (since, until), _ = locks(first, points)
    assert since == locks(first, f"A{first.calls[1].platform}")[0][0]
    assert until == times(first, 1)[0] + area.layout.signalling.release_s
    assert locks(second, points)[0][0] >= until
    assert "T1 must lock Ab, the overlap of A1f" in faults(area, planned(case("overlap")))
    [fault] = layout_faults(case("overlap", A1f={"overlap": ("Am",)}).layout)
    assert fault == "signal A1f: its overlap Am does not follow A1"


def test_the_simulated_interlocking_keeps_overlaps(tmp_path):
    (events := tmp_path / "events.jsonl").write_text(
        '{"type": "delay", "time": "2026-03-02T07:56:00Z", "train": "T1", "delay_s": 5}'
    )
    areas = case("overlap"), case("overlap", **OVERLAPS)
    simulated(areas[1], events)
    # Both trains end at A, so that their ends are their arrivals there.
    runs = (references(a.layout, *(replace(t, calls=t.calls[:2]) for t in a.trains)) for a in areas)
    free, kept = (sorted(ends(run.first_come_first_served()).values()) for run in runs)
    assert free[1] - free[0] < 20 < kept[1] - kept[0]


def with_overlap():
    return changed(scenario(loop()), **{"P1>": {"overlap": ("B",)}, "P2>": {"overlap": ("B",)}})


def test_no_route_is_set_whose_overlap_is_closed():
    desk = Desk(with_overlap().layout, flyer("T", "W 8:01", "Mid/1 8:03 -"))
    desk.tell(SectionClosed, 0, section="B", until=at("8:10"))
    assert locks(desk["T"], "P1")[0][0] >= 600


def test_an_overlap_is_kept_through_a_report_and_given_up_to_a_train_that_is_on_it():
    trains = flyer("T", "W 8:01", "Mid/1 8:03 -"), flyer("U", "E 8:10", "W")
    desk = Desk(with_overlap().layout, *trains)
    desk.tell(Position, "8:02", train="T", section="A", offset_m=10, speed_mps=10)
    assert locks(desk["T"], "B")[0][0] < 120
    desk.tell(Position, "8:02:01", train="U", section="B", offset_m=10, speed_mps=0)
    assert desk.held == {}
    assert all(until <= 122 for _, until in locks(desk["T"], "B"))


def test_a_train_that_has_dropped_half_its_length_fits(tmp_path):
    area = case("split-length")
    plan = planned(area)
    host = plan.trains[0]
    assert (plan.held, [run.length_m for run in host.runs]) == ((), [UNSET, 100])
    (events := tmp_path / "events.jsonl").write_text(
        '{"type": "delay", "time": "2026-03-02T07:56:00Z", "train": "T1", "delay_s": 5}'
    )
    assert all(delays.keys() == {"T1", "T2"} for delays in simulated(area, events))


def test_a_train_that_has_taken_on_a_portion_frees_the_track_later():
    def host(**more):
        return flyer("H", "W 8:01", call("Mid/1 8:03 8:08", **more), "E")

    guest = flyer("G", "W 8:03", "Mid/1 8:05 -", joins="H")
    short, long = (Desk(loop(), host(**more), guest) for more in ({}, {"length_m": 300}))
    assert locks(long["H"], "B")[0][1] == pytest.approx(locks(short["H"], "B")[0][1] + 10, abs=1)
    assert "H is not 100 m long from 08:01" in faults(long.scenario, short.plan)
    [fault] = timetable_faults(scenario(loop(), host(length_m=600)))
    assert fault.cause == "it is 600 m long, and no platform at Mid is as long"
    [fault] = timetable_faults(scenario(loop(), train("T", "W 8:00", call("Mid", length_m=9), "E")))
    assert fault.cause.startswith("length_m can change only at a stop")


def detailed(name, seed):
    if name != "coupled":
        return in_detail(load_scenario(name), seed)
    area = coupled_day()
    lengths = {"H0": 50, "H1": 200, "H2": 50, "H3": 200}
    trains = (
        replace(t, calls=(t.calls[0], replace(t.calls[1], length_m=lengths[t.id]), t.calls[2]))
        if t.id in lengths
        else t
        for t in area.trains
    )
    return in_detail(replace(area, trains=tuple(trains)), seed)


NAMES = ["junction", "terminus", "single-line", "coupled"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", NAMES)
def test_random_mishaps_give_only_sound_plans(name, seed):
    area = detailed(name, seed)
    traffic = RandomTraffic(area, seed, wildness=0.4)
    kind, section = area.trains[0].type, area.layout.sections[1].id
    now = traffic.dispatcher.now
    traffic.dispatcher.apply(
        SpeedRestriction(time=now, section=section, max_speed_mps=8, train_type=kind)
    )
    plans = traffic.run(50)
    assert len(plans) > 5
    assert [w for plan in plans for w in plan.warnings if w.startswith(INTERNAL_FAULT)] == []


@pytest.mark.parametrize("name", NAMES)
def test_a_short_soak_holds(name):
    summary = soak(RunLog(detailed(name, 1)), 3600, SolveBudget(work=40, seed=1))
    assert (summary.faults, summary.scores[0].held) == ((), 0)
