"""What holds for all commands."""

import queue
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from rescheduler.cli import COMMANDS, app, common
from tests.brokers import PATIENCE_S
from tests.cli.commands import ROOT


@pytest.mark.parametrize("command", [*(each.__name__ for each in COMMANDS), "import ts2"])
def test_every_command_takes_json(command):
    assert CliRunner().invoke(app, f"{command} --json --help").exit_code == 0
    assert CliRunner().invoke(app, f"{command} --jason --help").exit_code == 2


def test_starting_loads_neither_the_solver_nor_the_daemon():
    code = "import sys, rescheduler.cli; sys.exit(bool({'numpy', 'aiohttp'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0


def test_a_slow_load_is_said_to_be_compiling(monkeypatch):
    said = queue.Queue()
    monkeypatch.setattr(common, "SLOW_LOAD_S", 0)
    monkeypatch.setattr(common.err, "print", said.put)
    with common.compiling():
        assert said.get(timeout=PATIENCE_S).startswith("Compiling")
