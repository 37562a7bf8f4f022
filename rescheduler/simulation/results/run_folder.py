"""The folder that a run leaves: its events and plans, written as it goes, and then its summary."""

import datetime as dt
import gzip
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

import msgspec
from msgspec.structs import replace

from rescheduler.formats.io.csv_files import write_table
from rescheduler.formats.native.scenario import EVENTS_FILE, LAYOUT_FILE
from rescheduler.railway.errors import InputError
from rescheduler.railway.events import Event
from rescheduler.railway.plan import Plan, TrainPlan
from rescheduler.railway.scenario import Scenario
from rescheduler.simulation.results.summary import Summary
from rescheduler.view import Findings, write_report

PLANS_FILE = "plans.jsonl.gz"
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
TRAINS_FILE = "trains.csv"
PLANS_VERSION = 1
COMPRESSION = 3

Name = tuple[str, dt.date]


class PlanLine(msgspec.Struct, frozen=True):
    """`plan` holds only the trains that differ from the line before. `trains` names them all."""

    version: int
    trains: list[Name]
    plan: Plan


class RunFolder:
    def __init__(self, folder: Path, events: BinaryIO | None, plans: gzip.GzipFile) -> None:
        self._folder, self._events, self._plans = folder, events, plans
        self._trains: dict[Name, TrainPlan] = {}

    def event(self, event: Event) -> None:
        if self._events:
            self._events.write(msgspec.json.encode(event) + b"\n")

    def plan(self, plan: Plan) -> None:
        before, self._trains = self._trains, {(t.id, t.date): t for t in plan.trains}
        changed = tuple(t for name, t in self._trains.items() if before.get(name) != t)
        line = PlanLine(PLANS_VERSION, list(self._trains), replace(plan, trains=changed))
        self._plans.write(msgspec.json.encode(line) + b"\n")

    def close(self, scenario: Scenario, summary: Summary) -> None:
        text = msgspec.json.format(msgspec.json.encode(summary), indent=1)
        (self._folder / SUMMARY_FILE).write_bytes(text + b"\n")
        rows = [
            [score.control, t.id, t.date.isoformat(), t.fate, t.delay_s, t.knock_on_s, t.reason]
            for score in summary.scores
            for t in score.trains
        ]
        header = ["control", "train", "date", "fate", "delay_s", "knock_on_s", "reason"]
        write_table(self._folder / TRAINS_FILE, header, rows)
        self._plans.close()
        findings = msgspec.convert(summary, Findings, from_attributes=True)
        write_report(self._folder / REPORT_FILE, scenario, read_plans(self._folder), findings)


@contextmanager
def recording_to(folder: Path | None, *, events: bool) -> Iterator[RunFolder | None]:
    """With `events`, the run's own feed is kept too, as a recording that `replay` takes."""
    if folder is None:
        yield None
        return
    if events and (folder / LAYOUT_FILE).exists():
        raise InputError(f"{folder}: this is a scenario, whose {EVENTS_FILE} would be overwritten")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (
            gzip.GzipFile(folder / PLANS_FILE, "wb", COMPRESSION, mtime=0) as plans,
            (folder / EVENTS_FILE).open("wb") if events else nullcontext() as feed,
        ):
            yield RunFolder(folder, feed, plans)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written: {error.strerror}"
        ) from None


def read_plans(folder: Path) -> Iterator[Plan]:
    """A run's whole plans, one at a time. An unchanged train is the same object in each."""
    path = folder / PLANS_FILE
    trains: dict[Name, TrainPlan] = {}
    try:
        with gzip.open(path) as file:
            for text in file:
                if (version := msgspec.json.decode(text, type=_Versioned).version) > PLANS_VERSION:
                    raise InputError(f"{path}: version {version} is later than {PLANS_VERSION}")
                line = msgspec.json.decode(text, type=PlanLine)
                trains |= {(train.id, train.date): train for train in line.plan.trains}
                trains = {name: trains[name] for name in line.trains}
                yield replace(line.plan, trains=tuple(trains.values()))
    except (OSError, EOFError, msgspec.DecodeError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None


class _Versioned(msgspec.Struct):
    version: int
