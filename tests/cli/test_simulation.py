"""`demo`, `replay` and `soak`, as a user runs them."""

import json
import re

import pytest

from rescheduler.formats import write_scenario
from rescheduler.simulation.live.brokers import free_port
from tests.builders import line, scenario, train
from tests.cli.commands import rescheduler


def test_the_demo_tells_of_each_event_and_ends():
    result = rescheduler("demo", "--speed", 1000)
    assert result.returncode == 0, result.stderr
    assert re.search(r"http://127\.0\.0\.1:\d+", result.stdout)
    assert re.search(r"08:02:30  S28 is closed\n  Plan \d+, after \d+ ms", result.stdout)
    assert "The disruption is scripted" in result.stdout
    saving = r"by priority: .* than the better baseline, first come first served"
    assert re.search(saving, result.stdout)


def test_replay_writes_what_it_prints(tmp_path):
    result = rescheduler("replay", "junction", "--work", 50, "--out", tmp_path, "--json")
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == json.loads((tmp_path / "summary.json").read_text())
    assert len((tmp_path / "trains.csv").read_text().splitlines()) == 1 + 3 * 9
    assert "<html" in (tmp_path / "report.html").read_text()
    assert "Simulating" in result.stderr


def test_soak_prints_a_summary_and_spares_a_scenarios_folder(tmp_path):
    write_scenario(scenario(line(), train("[b]T1", "W 08:01", "E 08:02")), tmp_path)
    result = rescheduler("soak", tmp_path, "--hours", 0.5, "--unannounced", "--regret", "total")
    assert result.returncode == 0, result.stderr
    assert "dispatcher with hindsight" in result.stdout
    assert "[b]T1" in result.stdout
    refused = rescheduler("soak", tmp_path, "--out", tmp_path)
    assert (refused.returncode, "would be overwritten" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["replay", "junction", "--events", "missing.jsonl"], "missing.jsonl"),
        (["replay", "junction", "--speed", "2"], "needs --broker"),
        (["replay", "junction", "--out", "README.md"], "cannot be written"),
        (["soak", "junction", "--hours", "nan"], "above 0"),
        (["soak", "junction", "--daemon", "--regret", "total"], "cannot go with --daemon"),
        (
            ["replay", "junction", "--unannounced", "--broker", f"mqtt://127.0.0.1:{free_port()}"],
            "simulated",
        ),
    ],
)
def test_bad_input_is_named(arguments, cause):
    result = rescheduler(*arguments)
    assert (result.returncode, "Traceback" in result.stderr) == (2, False)
    assert cause in result.stderr


def test_a_broker_that_is_not_there_is_named():
    result = rescheduler("replay", "junction", "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert (result.returncode, "error: broker" in result.stderr) == (2, True)
