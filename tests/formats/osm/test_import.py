import re
import sys

import pytest

from rescheduler.formats.osm import extract, import_osm
from rescheduler.formats.osm.extract import Box
from rescheduler.railway.errors import InputError
from rescheduler.railway.network import Network, Step
from rescheduler.view.schematic import schematic
from tests.cli.commands import rescheduler
from tests.formats.osm.maps import BUFFERS, SWITCH, location, signal, station, stop, write_map


@pytest.fixture
def file(tmp_path):
    return tmp_path / "mill.osm"


def noted(notes, words):
    return [name for sentence, names in notes.items() if words in sentence for name in names]


def test_a_station(file):
    layout, notes = import_osm(station(file))
    network = Network(layout)
    assert list(network.places) == ["Mühle Hauptbahnhof", "West", "East"]
    assert [(t.id, t.section) for t in layout.places[0].tracks] == [("1", "MH-1"), ("2", "MH-2")]
    assert network.sections["MH-1"].length_m == pytest.approx(400, abs=2)
    assert sum(s.length_m for s in layout.sections) == pytest.approx(4780, abs=5)
    assert network.sections["MH-1"].max_speed_mps == 33.33
    assert "MH-2" in noted(notes, "40 km/h is assumed")
    # A signal's direction is that of its way, and the loop is mapped the other way round.
    exits = [network.signals[Step(s, way)].id for s in ("MH-1", "MH-2") for way in (True, False)]
    assert exits == ["N1", "P1", "N2", "P2"]
    assert sorted(route.id for route in network.routes["A"]) == ["A to N1", "A to N2"]


@pytest.mark.parametrize("north", [True, False])
def test_the_drawing_has_the_tracks_in_their_true_order(file, north):
    loop = [(-800, 0), (-600, 20 if north else -20), (0, 30 if north else -30), (800, 0)]
    nodes = {(-800, 0): SWITCH, (800, 0): SWITCH, loop[2]: stop("Mühle Hauptbahnhof", "3")}
    layout, _ = import_osm(station(file, nodes=nodes, ways=[(loop, {})]))
    drawn = schematic(Network(layout), surveyed=True)
    order = sorted("123", key=lambda n: drawn[f"MH-{n}"][0][1][1])
    assert order == (["3", "2", "1"] if north else ["2", "1", "3"])


def test_a_platform_with_no_signal_before_the_switch_is_given_one(file):
    layout, notes = import_osm(station(file, nodes={(200, 10): {}}))
    assert noted(notes, "a signal is assumed") == ["MH-2>"]
    assert Step("MH-2", True) in Network(layout).signals


def test_yards_and_dead_ends_are_left_out_and_listed(file):
    ways = [([(-800, 0), (-600, -30)], {"service": "yard"}), ([(800, 0), (999, -30)], {})]
    layout, notes = import_osm(station(file, ways=ways, nodes={(999, -30): BUFFERS}))
    assert len(layout.sections) == len(import_osm(station(file))[0].sections)
    assert len(noted(notes, "yards")) == len(noted(notes, "leads to no platform")) == 1


@pytest.mark.parametrize(
    ("tags", "ways_on", "crosses"),
    [
        ({"railway": "railway_crossing"}, 1, True),
        (SWITCH | {"railway:switch": "double_slip"}, 2, False),
    ],
)
def test_a_flat_crossing_and_a_slip(file, tags, ways_on, crosses):
    ways = [([(-900, y), (0, 0), (900, -y)], {"ref": str(y)}) for y in (100, -100)]
    layout, _ = import_osm(write_map(file, ways, {(0, 0): tags}))
    network = Network(layout)
    assert [len(routes) for routes in network.routes.values()] == [ways_on] * 4
    assert any(network.crossings.values()) == crosses


def test_a_line_that_is_signalled_and_run_one_way_is_one_way(file):
    line = [(2000, 0), (1000, 0), (0, 0)]
    ways = [(line, {"railway:preferred_direction": "forward", "maxspeed": "60 mph"})]
    layout, _ = import_osm(write_map(file, ways, {(1000, 0): signal("1", "forward")}))
    assert {(s.one_way, s.max_speed_mps) for s in layout.sections} == {("backward", 26.82)}


def test_wires_and_limits_by_direction(file):
    main = {"electrified": "contact_line", "maxspeed:backward": "90"}
    layout, notes = import_osm(station(file, main=main, loop={"electrified": "no"}))
    network, (electric, diesel) = Network(layout), layout.train_types
    assert ("MH-2" in network.barred(electric), network.barred(diesel)) == (True, set())
    platform = network.sections["MH-1"]
    assert [platform.limit_mps(diesel, forward=way) for way in (True, False)] == [33.33, 25]
    assert noted(notes, "not tagged electrified") == []


def test_a_box_cuts_the_line_at_new_boundaries(file):
    (south, west), (north, east) = location(-900, -50), location(300, 50)
    layout, _ = import_osm(station(file), Box(west, south, east, north))
    assert {place.id: len(place.tracks) for place in layout.places[1:]} == {"East": 2, "West": 1}
    assert "F" not in [signal.id for signal in layout.signals]


def test_a_station_with_no_stop_positions_has_the_tracks_beside_it(file):
    nodes = {(0, 0): {}, (0, 10): {}, (5, 30): {"railway": "station", "name": "Mill"}}
    layout, notes = import_osm(station(file, nodes=nodes))
    assert (layout.places[0].id, len(layout.places[0].tracks)) == ("Mill", 2)
    assert noted(notes, "no stop positions")


NO_STOPS = {(0, 0): {}, (0, 10): {}}
MILL = {"railway": "station", "name": "Mill"}


@pytest.mark.parametrize(
    ("nodes", "ways"),
    [
        ({(0, 0): MILL}, []),
        ({}, [([(60, 90), (90, 90), (90, 99), (60, 90)], MILL)]),
        ({(90, 30): MILL, (95, 30): MILL | {"name": "Tube", "station": "subway"}}, []),
    ],
    ids=["on one track", "as a building", "beside a subway"],
)
def test_a_station_as_it_may_be_mapped(file, nodes, ways):
    layout, _ = import_osm(station(file, nodes=NO_STOPS | nodes, ways=ways))
    assert [(p.id, len(p.tracks)) for p in layout.places if not p.boundary] == [("Mill", 2)]


def test_a_terminus_that_is_mapped_beyond_its_buffers(file):
    ways = [([(-2000, 0), (-400, 0), (0, 0)], {}), ([(-400, 0), (-300, 9), (0, 9)], {})]
    nodes = {(-400, 0): SWITCH, (0, 0): BUFFERS, (0, 9): BUFFERS, (40, 4): MILL}
    layout, _ = import_osm(write_map(file, ways, nodes))
    assert [(place.id, len(place.tracks)) for place in layout.places] == [("Mill", 2), ("West", 1)]


@pytest.mark.parametrize("name", ["Mühle Hbf, Gleis 2", "Mühle Hbf (Platform 2)", "Gleis 2", "2"])
def test_stop_positions_with_other_names_are_one_station(file, name):
    layout, _ = import_osm(station(file, nodes={(0, 10): {"railway": "stop", "name": name}}))
    assert layout == import_osm(station(file))[0]


def test_signals_of_no_kind_are_main_ones_if_the_map_has_no_others(file):
    layout, _ = import_osm(station(file))
    file.write_text(file.read_text("utf-8").replace("railway:signal:main", "note"), "utf-8")
    assert import_osm(file)[0] == layout
    other, notes = import_osm(station(file, nodes={(800, 0): {"railway": "signal", "ref": "F"}}))
    assert noted(notes, "no stated kind is left out") == ["F"]
    assert "F" not in [signal.id for signal in other.signals]


def test_a_download_from_overpass(file):
    layout, text = import_osm(station(file))[0], file.read_text("utf-8")
    bare = "".join(f"{node}</node>" for node in re.findall("<node [^>]*>", text))
    (download := file.with_suffix("")).write_text(text.replace("</osm>", f"{bare}</osm>"), "utf-8")
    assert import_osm(download)[0] == layout
    for content, cause in (("{}", "it is JSON"), (re.sub("<node.*</node>", "", text), "no nodes")):
        download.write_text(content, "utf-8")
        with pytest.raises(InputError, match=cause):
            import_osm(download)


def test_a_region_is_refused(file, monkeypatch):
    monkeypatch.setattr(extract, "MOST_JUNCTIONS", 1)
    with pytest.raises(InputError, match=r"2 switches and crossings.*--bbox"):
        import_osm(station(file))


def test_bad_input_is_named(file, monkeypatch):
    with pytest.raises(InputError, match=r"mill\.osm: cannot be read"):
        import_osm(file)
    with pytest.raises(InputError, match="no way with railway=rail within --bbox"):
        import_osm(station(file), Box(0, 0, 1, 1))
    with pytest.raises(InputError, match="give W,S,E,N"):
        Box.parse("11,51,10,52")
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(InputError, match=r"^import osm needs osmium.*rescheduler\[osm\]"):
        import_osm(file)


def test_edits_are_replaced_only_by_force(file, tmp_path):
    command = ("import", "osm", station(file), tmp_path / "mill")
    assert [rescheduler(*command).returncode for _ in range(2)] == [0, 0]
    path = tmp_path / "mill" / "layout.json"
    text = path.read_text("utf-8")
    assert "ODbL" in text
    path.write_text(text.replace("33.33", "30"), "utf-8")
    assert rescheduler(*command).returncode == 2
    assert rescheduler(*command, "--force").returncode == 0


@pytest.mark.parametrize(
    ("name", "place", "tracks"),
    [
        ("weimar", "Weimar", "1 2 3 4 5"),
        ("erfurt", "Erfurt Hbf", "1 2 3 3a 4 5 8 8a 9 10"),
        ("koeln-hbf", "Köln Hauptbahnhof", "1 2 3 4 5 6 7 8 9 10 11"),
    ],
)
def test_real_stations(data, name, place, tracks):
    layout, _ = import_osm(data / "osm" / f"{name}.osm.pbf")
    assert [track.id for track in Network(layout).places[place].tracks] == tracks.split()
