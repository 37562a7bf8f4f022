"""The journal: numbered events, a checksummed line each, in files named by their first number."""

import contextlib
import datetime as dt
import os
import threading
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
from msgspec import Struct

from rescheduler.railway.errors import InputError
from rescheduler.railway.events import Event

PATTERN = "journal-*.log"
CHECKSUM_WIDTH = len("01234567 ")


class Entry(Struct, frozen=True, omit_defaults=True, tag="event", tag_field="record"):
    """An event as it was received. `now` is the wall clock, or None on a feed clock."""

    number: int
    event: Event
    now: dt.datetime | None = None


class Refusal(Struct, frozen=True, tag="refusal", tag_field="record"):
    """The dispatcher refused the entry with this number."""

    number: int


Record = Entry | Refusal

_ENCODER = msgspec.json.Encoder()
_DECODER: msgspec.json.Decoder[Record] = msgspec.json.Decoder(Record)


class Journal:
    """Appends records, from any thread. Opening it cuts off a torn last record."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._path = max(files(folder), default=_named(folder, 1))
        self._path.touch()
        sync_folder(folder)
        self.size = 0  # of the newest file, up to its last whole record
        self.last = first_number(self._path) - 1  # the number of the newest entry
        for record, self.size in _scan(self._path, newest=True):  # noqa: B020
            self.last = max(self.last, record.number)
        os.truncate(self._path, self.size)

    def append(self, records: Sequence[Record]) -> None:
        """Return once all are on disk. After an OSError, none is, and it is safe to try again."""
        lines = b"".join(_line(_ENCODER.encode(record)) for record in records)
        with self._lock, self._path.open("r+b", buffering=0) as file:
            try:
                file.seek(self.size)
                unwritten = memoryview(lines)
                while unwritten:
                    unwritten = unwritten[file.write(unwritten) :]
                os.fsync(file.fileno())
            except OSError:
                with contextlib.suppress(OSError):
                    file.truncate(self.size)
                raise
            self.size += len(lines)
            self.last = max(self.last, *(record.number for record in records))

    def rotate(self) -> None:
        """Go on in a new file."""
        with self._lock:
            path = _named(self._folder, self.last + 1)
            if path != self._path:
                path.touch()
                self._path, self.size = path, 0
                sync_folder(self._folder)


def read_entries(folder: Path, after: int) -> list[Entry]:
    """The entries above a number, less those known to be refused. Raises InputError at a gap."""
    paths = files(folder)
    first = max((n for n, path in enumerate(paths) if first_number(path) <= after + 1), default=0)
    entries: dict[int, Entry] = {}
    expected = after + 1
    for path in paths[first:]:
        for record, _ in _scan(path, newest=path == paths[-1]):
            if isinstance(record, Refusal):
                entries.pop(record.number, None)
            elif record.number == expected:
                entries[expected] = record
                expected += 1
            elif record.number > after:
                raise InputError(f"{path}: event {expected} is missing from the journal")
    return list(entries.values())


def files(folder: Path, pattern: str = PATTERN) -> list[Path]:
    """Oldest first. Stray copies, with more in their names than a number, are left out."""
    return sorted(path for path in folder.glob(pattern) if path.stem.partition("-")[2].isdecimal())


def first_number(path: Path) -> int:
    return int(path.stem.partition("-")[2])


def sync_folder(folder: Path) -> None:
    """Make new names in a folder last."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _named(folder: Path, number: int) -> Path:
    return folder / PATTERN.replace("*", f"{number:012}")


def _line(content: bytes) -> bytes:
    return b"%08x %b\n" % (zlib.crc32(content), content)


def _scan(path: Path, newest: bool) -> Iterator[tuple[Record, int]]:
    """Each record, and where it ends. Only the end of the newest file can be torn by a crash."""
    end, damaged = 0, None
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            content = line[CHECKSUM_WIDTH:-1]
            if line != _line(content):
                damaged = damaged or number
                continue
            if damaged:
                break
            try:
                record = _DECODER.decode(content)
            except msgspec.DecodeError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
            end += len(line)
            yield record, end
        else:
            if newest or not damaged:
                return
    raise InputError(f"{path}, line {damaged}: the journal is damaged")
