"""Each version of the scenario that a daemon has planned with, in numbered files."""

import datetime as dt
import gzip
import hashlib
import zlib
from pathlib import Path

import msgspec
from msgspec import Struct

from rescheduler.railway.errors import InputError
from rescheduler.railway.scenario import Scenario

PATTERN = "scenario-*.gz"
COMPRESSION = 1


class ScenarioVersion(Struct, frozen=True):
    """It holds from `now`, for the journal's entries `after` a number.

    `source` is the digest of what the user's files said. `scenario` also has, in their old form,
    the trains that were under way.
    """

    after: int
    now: dt.datetime
    source: str
    scenario: Scenario


def digest(scenario: Scenario) -> str:
    return hashlib.sha256(msgspec.json.encode(scenario)).hexdigest()


def file_name(serial: int) -> str:
    return PATTERN.replace("*", f"{serial:012}")


def encode(version: ScenarioVersion) -> bytes:
    return gzip.compress(msgspec.json.encode(version), COMPRESSION, mtime=0)


def read(folder: Path, serial: int) -> ScenarioVersion:
    path = folder / file_name(serial)
    try:
        return msgspec.json.decode(gzip.decompress(path.read_bytes()), type=ScenarioVersion)
    except (OSError, EOFError, zlib.error, msgspec.DecodeError, UnicodeDecodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: the stored scenario cannot be read: {cause}") from None
