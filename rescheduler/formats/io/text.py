"""The one place where a user's file becomes text, and text becomes a file."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rescheduler.railway.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
SAMPLE_BYTES = 400
DOS_END_OF_FILE = "\x1a"
# Another script, read as Windows-1252, gives words of accented letters and odd signs.
_GARBLED = re.compile(r"[\xc0-\xff]{4}|[\xa2-\xaa\xac\xae\xaf\xb1-\xb9\xbc-\xbe][\xa1-\xff]")


def read_text(path: Path) -> str:
    """Reads UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends. Raises InputError."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if data.startswith(WORKBOOK_MARKS):
        raise InputError(
            f"{path}: this is a workbook or an archive, not text; save it as CSV, or as .xlsx"
        )
    try:
        text = data.decode(encoding := _encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: unreadable text; save the file as UTF-8") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a NUL byte; this is not a text file")
    if encoding == "cp1252" and (garbled := _GARBLED.search(text)):
        line = text.count("\n", 0, garbled.start()) + 1
        raise InputError(
            f"{path}, line {line}: {garbled[0]!r} is neither UTF-8 nor likely Windows-1252; "
            "save the file as UTF-8"
        )
    # Files that were joined end to end have byte-order marks in the middle.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.rstrip(DOS_END_OF_FILE))


def _encoding(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:SAMPLE_BYTES]
    for zeros, encoding in ((sample[1::2], "utf-16-le"), (sample[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    # Text with any sound multi-byte character is UTF-8, and a stray byte in it is a fault.
    sound = data.isascii() or not data.decode("utf-8", "ignore").isascii()
    return "utf-8" if sound else "cp1252"


@contextmanager
def faults_in(source: object) -> Iterator[None]:
    """Names a file, or other source, before each fault of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{source}: {fault}" for fault in error.faults)) from None


def write_text(path: Path, text: str) -> None:
    """Writes UTF-8, and makes the folder if need be. Raises InputError."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
