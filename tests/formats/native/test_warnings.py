"""Scenarios that are legal, but probably not what was meant."""

import json

import pytest
from msgspec.structs import replace

from rescheduler.formats import load_scenario, write_scenario
from rescheduler.formats.native.warnings import scenario_warnings
from tests.builders import UNIT, layout, line, loop, scenario, terminus, train
from tests.cli.commands import rescheduler


def warnings(track, *trains):
    return [warning.text for warning in scenario_warnings(scenario(track, *trains))]


@pytest.mark.parametrize("name", ["junction", "terminus", "single-line"])
def test_a_built_in_scenario_has_none(name):
    assert scenario_warnings(load_scenario(name)) == []


def test_a_speed_that_looks_like_kmh():
    assert warnings(loop(A={"max_speed_mps": 83.3})) == []
    assert warnings(loop(A={"max_speed_mps": 80}, B={"max_speed_mps": 80})) == [
        "section A, B: max_speed_mps 80 is 288 km/h; for 80 km/h, write 22.2, or use max_speed_kmh"
    ]
    [found] = warnings(loop(train_types=(replace(UNIT, max_speed_mps=161),)))
    assert found.startswith("train type unit: max_speed_mps 161")


def test_no_signals():
    [found] = warnings(line(signals=""))
    assert found.startswith("the layout has no signals")


def test_a_line_that_is_signalled_one_way_and_open_both_ways():
    def double(**fields):
        given = {"signals": "W> <U1 <U2", "boundaries": "W E=D2,U2"}
        return layout("W J D1 D2", "J U1 U2", **given | fields)

    [found] = scenario_warnings(scenario(double()))
    assert found.text.startswith("trains may run from U1 to U2, though every signal")
    assert found.sections == ("U1", "U2")
    assert warnings(double(signals="W> <U1 <U2 U1>")) == []
    [found] = warnings(double(signals="W> D1> <U1 U1>"))
    assert found.startswith("trains may run from D2 to D1")
    assert warnings(double(signals="W> D1> <U1 U1>", D1={"one_way": True})) == []


def test_a_signal_that_faces_the_buffers():
    assert warnings(terminus()) == []
    assert warnings(terminus(signals="W> P1<> <P2")) == [
        "signal P1> faces the buffers of P1; is its direction right?"
    ]


def test_an_orphan_section():
    track = layout("W A E", "X", signals="A<>", boundaries="W E")
    assert warnings(track) == ["section X: no link joins this track to the rest"]


def test_a_train_that_forms_nothing():
    back = train("T2", "End 8:30", "W")
    assert warnings(terminus(), train("T1", "W 8:00", "End", becomes="T2"), back) == []
    [found] = warnings(terminus(), train("T1", "W 8:00", "End"), back)
    assert found.startswith("train T1: it ends at End and forms nothing")


def test_check_prints_them_and_succeeds(tmp_path):
    write_scenario(scenario(line(signals="")), tmp_path)
    result = rescheduler("check", tmp_path, "--json")
    assert result.returncode == 0
    assert result.stderr.startswith("warning: the layout has no signals")
    assert len(json.loads(result.stdout)["warnings"]) == 1
