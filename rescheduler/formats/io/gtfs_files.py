"""The tables of a static GTFS feed, which is a zip file or a folder."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from rescheduler.railway.errors import InputError
from rescheduler.railway.timetable import HOUR_S, MINUTE_S

_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?")
# A zip file with a password, or a rare compression, raises RuntimeError.
_UNPACKING = (EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)
_UNREADABLE = (ValueError, KeyError, csv.Error, *_UNPACKING)


def clock_s(text: str) -> int | None:
    """None for no time. Raises ValueError."""
    if found := _CLOCK.fullmatch(text):
        return int(found[1]) * HOUR_S + int(found[2]) * MINUTE_S + int(found[3] or 0)
    if text:
        raise ValueError(f"{text!r:.40} is not a time such as 25:10:00")
    return None


class Tables:
    """Use it within `open_tables`, which names the row at which a fault arises."""

    def __init__(self, path: Path) -> None:
        self.path, self.name, self.line = path, "", 0

    def rows(self, name: str, *required: str) -> Iterator[dict[str, str]]:
        """Each row of a file, if it is there."""
        with ExitStack() as stack:
            if (file := self._open(name, stack)) is None:
                return
            text = stack.enter_context(io.TextIOWrapper(file, "utf-8-sig", "replace", newline=""))
            reader = csv.reader(text)
            header = [column.strip() for column in next(reader, required)]
            if missing := [column for column in required if column not in header]:
                raise InputError(
                    f"{self.path}, {name}: the column {missing[0]!r} is missing; GTFS has its "
                    f"headings in the first line, with commas, and that is {','.join(header)!r:.80}"
                )
            empty = dict.fromkeys(required, "")
            for cells in filter(any, reader):
                self.name, self.line = name, reader.line_num
                yield empty | dict(zip(header, map(str.strip, cells), strict=False))

    def _open(self, name: str, stack: ExitStack) -> IO[bytes] | None:
        if self.path.is_dir():
            return (self.path / name).open("rb") if (self.path / name).exists() else None
        archive = stack.enter_context(zipfile.ZipFile(self.path))
        members = [item for item in archive.namelist() if item.rpartition("/")[2] == name]
        return archive.open(min(members, key=len)) if members else None


@contextmanager
def open_tables(path: Path) -> Iterator[Tables]:
    """Turns what goes wrong in reading the rows, or their values, into an InputError."""
    tables = Tables(path)
    try:
        yield tables
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except _UNREADABLE as error:
        where = f"{path}, {tables.name}, line {tables.line}" if tables.name else path
        raise InputError(f"{where}: not a GTFS feed: {error}") from None
