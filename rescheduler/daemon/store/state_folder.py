"""The state folder: whose it is, its journal, and snapshots of the dispatcher.

state.json            the format version, area, first layout and clock; never changes
snapshot.json         the newest facts and plan, and the last event that they reflect
journal-N.log         events from number N on
start-N.json          a snapshot after event N, from which a recording can begin
scenario-K.gz         the Kth version of the scenario; only a snapshot that names it makes it hold
faults/N-DIGEST/      a reproducer: a state folder from just before an internal fault
"""

import contextlib
import datetime as dt
import errno
import fcntl
import hashlib
import math
import os
import shutil
from bisect import bisect_right
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec import Raw, Struct

from rescheduler.daemon.runtime.config import Clock
from rescheduler.daemon.store import journal, scenarios
from rescheduler.daemon.store.journal import Entry, Journal
from rescheduler.daemon.store.scenarios import ScenarioVersion
from rescheduler.dispatch import Facts, Settings
from rescheduler.formats.io.json_files import read_document
from rescheduler.railway.errors import InputError
from rescheduler.railway.events import Event, HandOver
from rescheduler.railway.layout import Layout
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario

STATE_VERSION = 1
IDENTITY, SNAPSHOT, LOCK, STARTS = "state.json", "snapshot.json", "lock", "start-*.json"
TEMPORARY = "snapshot.draft"
MEGABYTE = 1_000_000
LARGEST_FILE_MB = 8
FILES_IN_LIMIT = 4
FAULTS, FAULT = "faults", "fault.txt"
MAX_REPRODUCERS, REPRODUCERS_MB, FAULT_CHARACTERS = 10, 50, 10_000


class Identity(Struct, frozen=True):
    version: int
    area: str
    layout: str
    clock: Clock


class Snapshot(Struct, frozen=True):
    """The dispatcher at `now`, after the journal's entry `number`. A first one has no facts.

    `scenario` numbers the version that they rest on. It is 0 if none was stored. `sent` has
    our last hand-over for each boundary.
    """

    number: int
    now: dt.datetime
    settings: Settings
    facts: Facts | None = None
    plan: Plan | None = None
    scenario: int = 0
    sent: dict[str, HandOver] = {}


class Recording(NamedTuple):
    """A run as far back as its journal reaches: to its very start if it is `complete`.

    Begin a dispatcher with `scenario`, `settings`, `start`, `facts` and `plan`, and apply each
    entry's event at its `now`. Refused events and repeated deliveries are left out. Each of the
    `reloads` comes after so many of these entries.
    """

    clock: Clock
    settings: Settings
    start: dt.datetime
    facts: Facts | None
    plan: Plan | None
    entries: list[tuple[Event, dt.datetime | None]]
    complete: bool
    scenario: Scenario
    reloads: list[ScenarioVersion]

    @property
    def events(self) -> list[Event]:
        return [event for event, _ in self.entries]


class StateFolder:
    """A state folder, ours alone until it is closed. `first` begins one that is new."""

    def __init__(
        self, folder: Path, layout: Layout, clock: Clock, first: Snapshot, limit_mb: float = 0
    ) -> None:
        self.folder = folder
        self._versions_size = 0  # of the scenarios stored since the newest start
        self._limit = limit_mb * MEGABYTE
        self._file_size = min(LARGEST_FILE_MB * MEGABYTE, self._limit / FILES_IN_LIMIT or math.inf)
        with contextlib.ExitStack() as undo:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                self._lock = undo.enter_context((folder / LOCK).open("ab"))
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._open(layout, clock, first)
            except BlockingIOError:
                raise InputError(f"{folder}: another daemon is using this state folder") from None
            except OSError as error:
                raise InputError(f"{folder}: cannot hold the state: {error.strerror}") from None
            undo.pop_all()

    def _open(self, layout: Layout, clock: Clock, first: Snapshot) -> None:
        folder = self.folder
        if not is_state_folder(folder):
            if journal.files(folder):
                raise InputError(f"{folder}: it holds a journal, but {IDENTITY} is missing")
            for name in (SNAPSHOT, _start_name(0)):
                _replace(folder / name, msgspec.json.encode(first))
            identity = Identity(STATE_VERSION, layout.area, _fingerprint(layout), clock)
            _replace(folder / IDENTITY, msgspec.json.encode(identity))
        self._identity = _identity(folder, layout)
        if (kept := self._identity.clock) != clock:
            raise InputError(f"{folder}: this state was kept with --clock {kept}, not {clock}")
        self.snapshot = _read_snapshot(folder / SNAPSHOT)
        self._serial = self._saved_serial = self.snapshot.scenario
        self.version = scenarios.read(folder, self._serial) if self._serial else None
        self.journal = Journal(folder)
        if self.journal.last < self.snapshot.number:
            self.journal.last = self.snapshot.number  # the snapshot has what the journal lost
            self._begin_file(self.snapshot.number, (folder / SNAPSHOT).read_bytes())
            for path in journal.files(folder, STARTS)[:-1]:
                path.unlink()

    def close(self) -> None:
        self._lock.close()

    def last_scenario(self, given: Scenario) -> Scenario | None:
        """The one that the snapshot rests on. If none was stored, the given one, if it may be."""
        if self.version:
            return self.version.scenario
        return given if self._identity.layout == _fingerprint(given.layout) else None

    def add_version(self, version: ScenarioVersion) -> None:
        """It is stored with the next snapshot."""
        self.version, self._serial = version, self._saved_serial + 1

    def latest(self, count: int) -> list[Entry]:
        """The entries since the snapshot, and up to `count` before it."""
        starts = map(journal.first_number, journal.files(self.folder, STARTS))
        oldest = min(starts, default=self.snapshot.number)
        return journal.read_entries(self.folder, max(oldest, self.snapshot.number - count))

    def save(self, snapshot: Snapshot, plan: bytes) -> None:
        """Replace the snapshot, with a plan that is encoded already. Raises OSError."""
        if self.version and self._serial != self._saved_serial:
            stored = scenarios.encode(self.version)
            _replace(self.folder / scenarios.file_name(self._serial), stored)
            self._versions_size += len(stored)
        fields = msgspec.structs.asdict(snapshot) | {"plan": Raw(plan), "scenario": self._serial}
        _replace(self.folder / SNAPSHOT, content := msgspec.json.encode(fields))
        self._saved_serial = self._serial
        if self.journal.size + self._versions_size >= self._file_size:
            self._versions_size = 0
            self._begin_file(snapshot.number, content)
            self._prune()

    def save_reproducer(self, before: Snapshot, fault: str) -> Path:
        """Keep what planning began from, unless the fault has a reproducer. Raises OSError."""
        text = fault[-FAULT_CHARACTERS:].encode(errors="replace")
        digest = hashlib.sha256(text).hexdigest()[:8]
        root = self.folder / FAULTS
        kept = sorted(root.glob("[0-9]" * 6 + "-" + "?" * 8))
        for path in kept:
            if path.name.endswith(digest) and is_state_folder(path):
                return path
        stored = {scenarios.file_name(1): scenarios.encode(self.version)} if self.version else {}
        files = {
            FAULT: b"%b\n%b\n" % (before.now.isoformat().encode(), text),
            SNAPSHOT: msgspec.json.encode(msgspec.structs.replace(before, scenario=len(stored))),
            **stored,
            IDENTITY: (self.folder / IDENTITY).read_bytes(),  # last: it marks a whole one
        }
        room = REPRODUCERS_MB * MEGABYTE - sum(map(len, files.values()))
        if room < 0:
            raise OSError(errno.EFBIG, f"it would take over {REPRODUCERS_MB} MB")
        folder = root / f"{int(kept[-1].name[:6]) + 1 if kept else 1:06}-{digest}"
        while len(kept) >= MAX_REPRODUCERS or _size([f for p in kept for f in p.iterdir()]) > room:
            shutil.rmtree(kept.pop(0))
        folder.mkdir(parents=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
        return folder

    def _begin_file(self, number: int, snapshot: bytes) -> None:
        _replace(self.folder / _start_name(number), snapshot)
        self.journal.rotate()

    def _prune(self) -> None:
        """Give up the oldest start, and what only it needs, while over the limit."""
        starts, files = journal.files(self.folder, STARTS), journal.files(self.folder)
        versions = journal.files(self.folder, scenarios.PATTERN)
        allowed = self._limit - self._file_size
        while self._limit and len(starts) > 1 and _size(starts + files + versions) > allowed:
            starts.pop(0).unlink()
            needed = journal.first_number(starts[0]) + 1
            while len(files) > 1 and journal.first_number(files[1]) <= needed:
                files.pop(0).unlink()
            needed = _read_snapshot(starts[0]).scenario if len(versions) > 1 else 0
            while len(versions) > 1 and journal.first_number(versions[0]) < needed:
                versions.pop(0).unlink()


def is_state_folder(path: Path) -> bool:
    return (path / IDENTITY).is_file()


def read_recording(folder: Path, scenario: Scenario) -> Recording:
    """Read a state folder back, also while its daemon runs. Raises InputError.

    The stored scenarios are used. But a run that had only one may be tried with another timetable.
    """
    identity = _identity(folder, scenario.layout)
    starts = journal.files(folder, STARTS) or [folder / SNAPSHOT]
    start, newest = _read_snapshot(starts[0]), _read_snapshot(folder / SNAPSHOT).scenario
    versions = [scenarios.read(folder, n) for n in range(max(start.scenario, 1), newest + 1)]
    try:
        entries = journal.read_entries(folder, start.number)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    layout = identity.layout
    # An earlier release stored no scenario, and may have begun on another layout.
    if versions and (
        start.scenario
        or (start.facts is None and versions[0].after == 0)
        or layout == _fingerprint(versions[0].scenario.layout)
    ):
        first = versions.pop(0)
        layout = _fingerprint(first.scenario.layout)
        if (
            versions
            or first.source == scenarios.digest(scenario)
            or layout != _fingerprint(scenario.layout)
        ):
            scenario = first.scenario
    if layout != _fingerprint(scenario.layout):
        raise InputError(
            f"{folder}: its journal begins on another layout of {identity.area!r}, whose track, "
            "signals, routes or platforms differ; give that one"
        )
    numbers = [entry.number for entry in entries]
    reloads = [msgspec.structs.replace(v, after=bisect_right(numbers, v.after)) for v in versions]
    known = start.now, start.facts, start.plan, [(entry.event, entry.now) for entry in entries]
    return Recording(identity.clock, start.settings, *known, start.number == 0, scenario, reloads)


def _identity(folder: Path, layout: Layout) -> Identity:
    identity = read_document(folder / IDENTITY, Identity, STATE_VERSION)
    if identity.area != layout.area:
        raise InputError(f"{folder}: this state is of area {identity.area!r}, not {layout.area!r}")
    return identity


def _fingerprint(layout: Layout) -> str:
    """Of all that stored plans rest on. It is part of the format, so it names its fields."""
    parts = (
        [(s.id, float(s.length_m), sorted(s.next), sorted(s.previous)) for s in layout.sections],
        [(s.id, s.one_way, sorted(s.crosses)) for s in layout.sections],
        [(signal.section, signal.direction) for signal in layout.signals],
        [(route.signal, route.sections) for route in layout.routes],
        [(place.id, track.id, track.section) for place in layout.places for track in place.tracks],
    )
    later: list[Any] = [(s.id, s.overlap) for s in layout.signals if s.overlap]
    later += [(s.id, s.only_for, s.barred_to) for s in layout.sections if s.only_for or s.barred_to]
    return hashlib.sha256(msgspec.json.encode([sorted(part) for part in parts] + later)).hexdigest()


def _read_snapshot(path: Path) -> Snapshot:
    try:
        return msgspec.json.decode(path.read_bytes(), type=Snapshot)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: the snapshot is damaged: {error}") from None


def _start_name(number: int) -> str:
    return STARTS.replace("*", f"{number:012}")


def _size(paths: list[Path]) -> int:
    return sum(path.stat().st_size for path in paths)


def _replace(path: Path, content: bytes) -> None:
    """After a crash, the file holds either all the old content or all the new."""
    temporary = path.with_name(TEMPORARY)
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    journal.sync_folder(path.parent)
