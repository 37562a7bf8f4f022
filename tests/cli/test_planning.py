import json

import pytest

from rescheduler.formats import write_scenario
from tests.cli.commands import rescheduler
from tests.planning.test_capacity import one_block
from tests.planning.test_feasibility import triangle
from tests.planning.test_robustness import crossing


def saved(area, folder):
    write_scenario(area, folder)
    return folder


def test_trains_that_do_not_fit_are_a_bad_finding(tmp_path):
    done = rescheduler("feasibility", saved(triangle((1, 2, 1)), tmp_path))
    assert done.returncode == 1, done.stderr
    for words in ("1 of 3 trains fit", "proved optimal", "Left out: A, C.", "LP bound", "All fit"):
        assert words in done.stdout
    assert "Solving the dual" in done.stderr


def test_two_layouts_are_compared_and_the_plan_passes_check(tmp_path):
    block, route = (saved(one_block(rule), tmp_path / rule) for rule in ("block", "route"))
    window, plan = ("--from", "9:00", "--to", "09:08:10"), tmp_path / "plan.json"
    done = rescheduler("capacity", block, route, *window, "--json", "--out", plan, "--budget", 120)
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["first"]["added"], answer["second"]["added"]) == (0, 4, 5)
    assert answer["gain_bounds"] == [1, 1]
    assert "is valid: 4 trains" in rescheduler("check", block, plan).stdout


def test_robustness_ranks_trains_and_sections(tmp_path):
    done = rescheduler("robustness", saved(crossing(), tmp_path))
    assert done.returncode == 0, done.stderr
    for words in ("T and U", "A x B", "235 s without rescheduling, 0 s with it"):
        assert words in done.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("capacity --pattern IC3", "unknown train 'IC3' (did you mean"),
        ("feasibility --from noon", "--from: 'noon' is not a time of day"),
        ("robustness --from 9:00 --to 8:00", "must end after it begins"),
        ("feasibility --from 3:00 --to 4:00", "no train"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    done = rescheduler(*arguments.split(), "junction")
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
