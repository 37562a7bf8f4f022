"""Plays the scenarios in `cases`. One with no layout of its own has that of `line-blocked`."""

import shutil
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from rescheduler.dispatch import Dispatcher, Settings
from rescheduler.formats import load_scenario
from rescheduler.formats.native.events import read_events
from rescheduler.railway.plan import INTERNAL_FAULT
from tests.dispatch.railways import LIMITS, Desk

CASES = Path(__file__).parent / "cases"


def load_case(name):
    with TemporaryDirectory() as folder:
        shutil.copy(CASES / "line-blocked" / "layout.json", folder)
        shutil.copytree(CASES / name, folder, dirs_exist_ok=True)
        return load_scenario(folder)


class Case(Desk):
    """A dispatcher that plans after each event, and keeps all its `plans`."""

    def __init__(self, name, start=None, **settings):
        self.scenario, self.plans = load_case(name), []
        path = CASES / name / "events.jsonl"
        self.events = read_events(path) if path.exists() else []
        Dispatcher.__init__(self, self.scenario, Settings(**settings), start=start)
        self._plan_if_due()

    def play(self, events=None):
        for event in self.events if events is None else events:
            self.apply(event)
            self._plan_if_due()
        return self

    def at(self, clock):
        """The instant of a time, in UTC, on the scenario's day."""
        return datetime.fromisoformat(f"{self.scenario.start.date()}T{clock}Z")

    def _plan_if_due(self):
        if self.review() and (plan := self.replan(LIMITS)):
            assert INTERNAL_FAULT not in str(plan.warnings)
            self.plans.append(plan)
