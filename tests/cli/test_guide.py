"""Follows docs/your-junction.md: saves its files, and runs its commands."""

import re
import shlex

import pytest

from rescheduler.dispatch import Dispatcher
from rescheduler.formats import load_scenario, read_events
from rescheduler.solver.problem import Limits
from tests.cli.commands import ROOT, rescheduler

GUIDE = (ROOT / "docs" / "your-junction.md").read_text("utf-8")
FILES = {"json": "layout.json", "csv": "timetable.csv", "jsonl": "events.jsonl"}


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


@pytest.fixture
def mill(tmp_path):
    (tmp_path / "mill").mkdir()
    for language, name in FILES.items():
        [content] = blocks(language)
        (tmp_path / "mill" / name).write_text(content, "utf-8")
    return tmp_path / "mill"


def test_the_commands_succeed(mill):
    commands = [shlex.split(line) for line in "".join(blocks("sh")).splitlines()]
    assert [command[1] for command in commands] == ["check", "solve", "replay"]
    for _, *arguments in commands:
        result = rescheduler(*arguments, cwd=mill.parent)
        assert result.returncode == 0, result.stderr


def test_the_events_do_what_the_guide_says(mill):
    dispatcher = Dispatcher(load_scenario(mill))
    assert dispatcher.replan(Limits(work=1000)).cost == 0
    for event in read_events(mill / "events.jsonl"):
        dispatcher.apply(event)
    plan = dispatcher.replan(Limits(work=1000))
    assert [train.calls[1].platform for train in plan.trains] == ["2", "2"]
    assert sum(bool(train.waits) for train in plan.trains) == 1
