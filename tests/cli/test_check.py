"""`check` and `import`, as a user runs them."""

import json
from pathlib import Path

import msgspec
import pytest

from rescheduler.formats import write_scenario
from tests.builders import line, scenario, train
from tests.cli.commands import rescheduler
from tests.verify.worked import plan, through


@pytest.fixture
def folder(tmp_path):
    trains = (train(name, "W 08:00", "E", entry_speed_mps=20) for name in ("T1", "[b]T2"))
    write_scenario(scenario(line(), *trains), tmp_path)
    return tmp_path


def test_a_built_in_scenario_is_valid():
    result = rescheduler("check", "scenarios/junction")
    assert result.returncode == 0
    assert "is valid: 50 sections" in result.stdout


def test_a_plan_of_the_first_release_is_valid_but_not_with_another_cost(tmp_path):
    frozen = Path(__file__).parents[1] / "verify" / "version-1"
    assert rescheduler("check", frozen, frozen / "plan.json").returncode == 0
    free = json.loads((frozen / "plan.json").read_text()) | {"cost": 0, "lower_bound": 0}
    (tmp_path / "plan.json").write_text(json.dumps(free))
    result = rescheduler("check", frozen, tmp_path / "plan.json")
    assert result.returncode == 1
    assert "the cost is given as 0, and comes to" in result.stdout


def test_a_bad_file_is_bad_input(folder):
    (folder / "timetable.csv").write_text("train,type,place,departure\nT,unit,V,8:00\nT,,E,\n")
    result = rescheduler("check", folder)
    assert result.returncode == 2
    assert result.stderr == f"error: {folder}/timetable.csv, line 2: train T: unknown place 'V'\n"


@pytest.mark.parametrize(("headway_s", "status"), [(55, 0), (54, 1)])
def test_a_conflict_is_a_bad_finding(folder, headway_s, status):
    path = folder / "plan.json"
    path.write_bytes(msgspec.json.encode(plan(through("T1"), through("[b]T2", headway_s))))
    result = rescheduler("check", folder, path)
    assert result.returncode == status
    assert ("T1 and [b]T2 both lock A" in result.stdout) == bool(status)
    assert json.loads(rescheduler("check", folder, path, "--json").stdout)["valid"] == (not status)


def test_a_plan_of_a_later_version_is_refused(folder):
    (folder / "plan.json").write_bytes(msgspec.json.encode(plan(version=2)))
    result = rescheduler("check", folder, folder / "plan.json")
    assert result.returncode == 2
    assert "format version 2 is not known" in result.stderr


def test_an_import_replaces_edits_only_by_force(data, tmp_path):
    command = ("import", "ts2", data / "ts2" / "gretz-armainvilliers.json", tmp_path)
    assert "73 trains" in rescheduler(*command).stdout
    assert rescheduler(*command).returncode == 0
    (tmp_path / "timetable.csv").write_text("train,type,place\n")
    assert rescheduler(*command).returncode == 2
    assert rescheduler(*command, "--force").returncode == 0
