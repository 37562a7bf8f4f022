import json

import pytest
from typer.testing import CliRunner

from rescheduler.cli import app
from rescheduler.formats.instances.checkers import answer_faults
from rescheduler.formats.instances.load import read_instance
from rescheduler.formats.instances.station import StationProblem
from rescheduler.solver import Solution, Solver, Statistics
from rescheduler.verify import Checker, Violation
from tests.cli.commands import rescheduler
from tests.formats.instances.samples import (
    chain,
    displib_file,
    facing_trains,
    operation,
    route,
    station_file,
)


def solve(*arguments):
    """Runs the command in this process, where the kernels are loaded only once."""
    return CliRunner().invoke(app, ["solve", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def station(tmp_path):
    return station_file(tmp_path, *[("pass", 100, route((1, 10)))] * 2)


@pytest.fixture
def target(tmp_path):
    return tmp_path / "answer.json"


def test_a_station_costs_its_delay(station, target):
    result = solve(station, "--out", target)
    assert result.exit_code == 0
    assert "Cost 10, proved optimal. The cost is the delay" in result.stdout
    assert json.loads(target.read_text()) == {
        "wm_start": [100, 110],
        "wm_route": [1, 2],
        "wm_dwell": [0, 0],
        "lower_bound": 230,
        "optimal": True,
    }


def test_a_displib_answer_has_no_other_keys(tmp_path):
    path = displib_file(tmp_path, *[chain(operation("a", 5))] * 2)
    answer = json.loads(solve(path, "--json").stdout)
    assert set(answer) == {"objective_value", "events"}
    assert answer_faults(read_instance(path), answer) == []


def test_proved_infeasible(tmp_path, target):
    result = solve(displib_file(tmp_path, *facing_trains()), "--out", target)
    assert (result.exit_code, target.exists()) == (1, False)
    assert "proved infeasible" in result.stderr


def test_none_found_is_not_called_infeasible(station, monkeypatch):
    monkeypatch.setattr(
        Solver, "solve", lambda *_: Solution(None, 0, 0, False, False, Statistics())
    )
    monkeypatch.setattr("rescheduler.solver.compile_kernels", lambda: None)
    result = solve(station, "--json")
    assert result.exit_code == 1
    assert json.loads(result.stdout) == {"status": "none found in the time"}


@pytest.mark.parametrize(
    ("starts", "fault"), [([100, 105], "T2 locks edge 1"), ([100, 111], "costs 11, not 10")]
)
def test_a_wrong_answer_never_leaves(station, target, monkeypatch, starts, fault):
    wrong = {"wm_start": starts, "wm_route": [1, 2], "wm_dwell": [0, 0]}
    monkeypatch.setattr(StationProblem, "answer", lambda *_: wrong)
    result = solve(station, "--out", target)
    assert (result.exit_code, result.stdout, target.exists()) == (1, "", False)
    assert fault in result.stderr


@pytest.mark.parametrize(
    ("name", "text", "place"),
    [
        ("bad.dzn", "nb_edges = many;", "nb_edges"),
        ("bad.json", '{"trains": [[{"successors": [4]}]], "objective": []}', "trains[0][0]"),
    ],
)
def test_a_malformed_file_is_bad_input(tmp_path, name, text, place):
    (tmp_path / name).write_text(text)
    result = rescheduler("solve", tmp_path / name)
    assert result.returncode == 2
    assert place in result.stderr
    assert "Traceback" not in result.stderr


def test_a_scenarios_plan_passes_check(target):
    assert solve("junction", "--budget", 0.5, "--out", target).exit_code == 0
    assert json.loads(target.read_text())["trains"]
    assert rescheduler("check", "junction", target).returncode == 0


def test_a_plan_that_fails_verification_never_leaves(target, monkeypatch):
    monkeypatch.setattr(Checker, "violations", lambda *_: [Violation("two trains on one section")])
    monkeypatch.setattr("rescheduler.dispatch.compile_kernels", lambda: None)
    result = solve("junction", "--budget", 0.1, "--out", target)
    assert (result.exit_code, target.exists()) == (1, False)
    assert "failed verification: two trains on one section" in result.stderr
