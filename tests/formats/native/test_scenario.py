import shutil
from pathlib import Path

import pytest
from msgspec import structs

from rescheduler.formats import load_scenario, read_events, scenario_folder, write_scenario
from rescheduler.formats.native.scenario import built_in_scenarios, check_scenario
from rescheduler.formats.native.timetable import CALL_COLUMNS, CONNECTION_COLUMNS, TRAIN_COLUMNS
from rescheduler.railway.errors import InputError
from rescheduler.railway.network import Network
from rescheduler.railway.timetable import Call, Connection, Train
from tests.builders import START

FROZEN = Path(__file__).parents[1] / "version-1"


@pytest.fixture
def edited(tmp_path):
    """Gives the faults of the frozen scenario, with some text replaced in its files."""

    def faults(*edits):
        shutil.copytree(FROZEN, tmp_path, dirs_exist_ok=True)
        for name, old, new in edits:
            text = (tmp_path / name).read_text("utf-8")
            assert old in text
            (tmp_path / name).write_text(text.replace(old, new, 1), "utf-8")
        with pytest.raises(InputError) as raised:
            check_scenario(tmp_path)
        return [fault.removeprefix(f"{tmp_path}/") for fault in raised.value.faults]

    return faults


def test_a_version_1_scenario_always_opens():
    scenario, _ = check_scenario(FROZEN)
    first, second, joining, _, splitting = scenario.trains
    arrival = Call("Pää", "1", 85_380, None, stop=True, min_dwell_s=30, reverse=True, group="long")
    calls = (Call("West", departure_s=85_200), arrival)
    assert first == Train("1", "unit", calls, 2, 12.5, days=(0, 1, 2, 3, 4), becomes="2")
    assert (second.calls[0].departure_s, second.leave_by_s, second.max_stay_s) == (
        87_000,
        87_600,
        900,
    )
    assert second.calls[0].connections == (Connection("3", 60), Connection("4", 90, 300))
    assert (joining.joins, joining.coupling_s) == ("2", 150)
    assert (splitting.splits_from, splitting.calls[0].departure_s) == ("4", 86_400)
    assert scenario.start.isoformat() == "2026-03-02T21:00:00+00:00"
    assert scenario.layout.signalling.route_setting_s == 8
    assert len(read_events(FROZEN / "events.jsonl")) == 3


def test_every_field_of_a_timetable_has_a_column():
    for kind, columns, others in (
        (Train, TRAIN_COLUMNS, {"id", "calls"}),
        (Call, CALL_COLUMNS, {"connections"}),
        (Connection, CONNECTION_COLUMNS, set()),
    ):
        covered = {column.field for column in columns.values()} | others
        assert covered == {field.name for field in structs.fields(kind)}


@pytest.mark.parametrize("source", [FROZEN, "junction", "terminus", "single-line"])
def test_what_is_written_reads_the_same(source, tmp_path):
    scenario, _ = check_scenario(source)
    write_scenario(scenario, tmp_path / "copy")
    assert load_scenario(tmp_path / "copy") == scenario


def test_built_in_scenarios_are_found_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert scenario_folder("junction") == scenario_folder("scenarios/junction/")
    assert scenario_folder("junction") == built_in_scenarios()["junction"]
    with pytest.raises(InputError, match="did you mean 'junction'"):
        scenario_folder("junktion")
    shutil.copytree(FROZEN, "junction")
    assert load_scenario("junction").layout.area == "frozen"


def count_routes(scenario, train):
    """The ways from the entry to the exit, by a platform that is long enough if it stops."""
    network = Network(scenario.layout)
    length_m = network.train_types[train.type].length_m
    tracks = [network.places[call.place].tracks for call in train.calls]
    short = {t.section for stop in tracks[1:-1] for t in stop if t.length_m < length_m}
    ends = {network.exit(track.section) for track in tracks[-1]}

    def ways(step):
        onward = (s for s in network.following(step) if s.section not in short)
        return (step in ends) + sum(map(ways, onward))

    return sum(ways(step) for track in tracks[0] if (step := network.entry(track.section)))


def test_the_junction_has_the_trains_of_the_report():
    scenario = load_scenario("junction")
    assert scenario.start == START
    assert [section.id for section in scenario.layout.sections] == [f"S{n}" for n in range(1, 51)]
    table = [
        (
            train.id,
            count_routes(scenario, train),
            train.calls[0].departure_s - 8 * 3600,
            train.calls[0].place,
            train.leave_by_s - 8 * 3600,
            train.calls[-1].place,
        )
        for train in scenario.trains
    ]
    assert table == [
        ("F1", 2, 0, "B", 800, "C"),
        ("IC2", 3, 80, "A", 660, "C"),
        ("E3", 3, 120, "D", 600, "A"),
        ("E4", 2, 140, "A", 760, "D"),
        ("F5", 1, 145, "C", 1140, "B"),
        ("F6", 3, 160, "B", 1140, "C"),
        ("IC7", 1, 320, "C", 1140, "A"),
        ("E8", 2, 620, "A", 1140, "C"),
        ("E9", 2, 645, "D", 1140, "A"),
    ]


def test_faults_of_all_files_are_listed_at_once(edited):
    assert edited(
        ("layout.json", '"next": ["P1", "P2"]', '"next": ["P1", "P22"]'),
        ("layout.json", "Helsinki", "Helsinky"),
        ("timetable.csv", "23:45", "23:65"),
        ("timetable.csv", "4,,West", "4,,Wets"),
        ("events.jsonl", '"position"', '"postion"'),
    ) == [
        "layout.json: time_zone: unknown time zone 'Europe/Helsinky' "
        "(did you mean 'Europe/Helsinki'?)",
        "layout.json: section A: unknown section 'P22' (did you mean 'P2'?)",
        "timetable.csv, line 6: train 3: departure '23:65' is not a time of day; "
        "write it as 8:03 or 08:03:00",
        "timetable.csv, line 10: train 4: unknown place 'Wets' (did you mean 'West'?)",
        "events.jsonl, line 2: unknown event type 'postion' (did you mean 'position'?)",
    ]


def test_every_bad_field_of_a_layout_is_named(edited):
    assert edited(
        ("layout.json", '"length_m": 60', '"lenght_m": 60'),
        ("layout.json", '"length_m": 20', '"length_m": -20'),
        ("layout.json", '"backward"', '"back"'),
    ) == [
        "layout.json: sections['A']: unknown field 'lenght_m' (did you mean 'length_m'?)",
        "layout.json: sections['A']: the field 'length_m' is missing",
        "layout.json: sections['X'].length_m: expected float >= 0.0 (-20)",
        "layout.json: signals['start 1'].direction: expected 'forward' or 'backward' ('back')",
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "format version 2 is not known"),
        ('"area": "frozen",', '"area": "a", "area": "b",', "the field 'area' is given twice"),
        ('"area": "frozen",', "// the area", "line 3, column 3: not JSON: JSON has no comments"),
        ('["A"],', '["A",],', "remove the comma before this bracket"),
        ('"frozen"', "[" * 100_000, "nested too deeply"),
        ('"length_m": 800', '"length_m": NaN', "nan is not a finite number"),
        ("2026-03-02T23:00:00", "2/3/2026 23:00", "expected the form 2026-03-02T08:03:00"),
        ("2026-03-02T", "9999-12-31T", "the year must be"),
        ("Europe/Helsinki", "../x", "unknown time zone"),
        ('"id": "P2"', '"id": "P1"', "section P1 is listed 2 times"),
        ('"min_speed_mps": 5', '"min_speed_mps": 50', "min_speed_mps is above max_speed_mps"),
        ('"crosses": ["X"]', '"crosses": ["A"]', "section A: it names itself"),
        ('["A", "P1"]', '["P1"]', "route to 1: P1 does not follow W"),
        ('["A", "P1"]', '["A"]', "route to 1: it ends at A, where there is no signal"),
        ('"signal": "home"', '"signal": "hmoe"', "did you mean 'home'"),
        ('"1", "section": "W"', '"1", "section": "A"', "a boundary, but A has no open end"),
        ('"from_s": 30', '"from_s": 90', "from_s is above its to_s"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_layout_is_refused_with_its_cause(edited, old, new, cause):
    first = edited(("layout.json", old, new))[0]
    assert first.startswith("layout.json")
    assert cause in first


def test_a_recording_names_only_what_exists(edited):
    found = edited(("events.jsonl", '"section": "P2"', '"section": "P22"'))
    assert found == ["events.jsonl, line 3: unknown section 'P22' (did you mean 'P2'?)"]


def test_missing_files_are_named(tmp_path):
    with pytest.raises(InputError, match=r"has no layout\.json"):
        load_scenario(tmp_path)
    with pytest.raises(InputError, match=r"other\.csv: No such file"):
        load_scenario(FROZEN, tmp_path / "other.csv")
