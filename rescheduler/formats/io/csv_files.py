"""CSV as spreadsheets save it, and CSV that a spreadsheet can safely open."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from difflib import get_close_matches
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from rescheduler.formats.io import workbooks
from rescheduler.formats.io.text import read_text, write_text
from rescheduler.railway.errors import InputError

DELIMITERS = ",;\t|"
HEADER_WITHIN_ROWS = 50
REMARK_COLUMNS = ("note", "notes", "comment", "comments", "remark", "remarks")
# How alike a heading must be to one of ours to be a slip: if ours is there too, and if it is not.
NEARLY_OURS, NEARLY_ABSENT = 0.85, 0.74
OTHER_HEADINGS = {
    "track": ("platform",),
    "valid_from": ("start_date", "from_date", "first_date"),
    "valid_to": ("end_date", "to_date", "last_date", "valid_until"),
    "except_dates": ("exceptions", "not_on"),
    "days": ("weekdays", "runs_on", "running_days"),
}
# A spreadsheet runs a cell that starts so as a formula, unless an apostrophe stands before it.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


class Row(NamedTuple):
    """A row's line in the file, and its trimmed cells by column. Empty cells are left out."""

    line: int
    cells: dict[str, str]


def read_table(
    path: Path,
    required: Collection[str],
    optional: Collection[str] = (),
    *,
    own_columns: list[str] | None = None,
) -> list[Row]:
    """The rows below the header, which is the first row to name the required columns.

    The delimiter, or a workbook's sheet, is found from the header. Titles above it, empty rows,
    repeats of the header and columns of remarks are passed over. Any other column is a fault, as it
    may be a misspelt one. If `own_columns` is given, those unlike ours are put there instead.
    """
    if path.suffix.casefold() in workbooks.SUFFIXES:
        delimiter, header_line, header, records = _sheet(path, required)
    else:
        text = read_text(path)
        delimiter, header_line, header = _find_header(path, text, required)
        records = _records(path, text, delimiter)
    known = [*required, *optional]
    faults = [
        f"{path}, line {header_line}: {fault}"
        for fault in _header_faults(header, required, known, own_columns)
    ]
    rows = []
    for line, cells in records:
        if line <= header_line or not any(cells) or _repeats(header, cells):
            continue
        if stray := [c for i, c in enumerate(cells) if c and not any(header[i : i + 1])]:
            faults.append(
                f"{path}, line {line}: {stray[0]!r} stands under no heading"
                + (f"; a cell that holds {delimiter!r} needs quotes" if delimiter else "")
            )
        pairs = zip(header, cells, strict=False)
        rows.append(Row(line, {name: cell for name, cell in pairs if cell and name in known}))
    if faults:
        raise InputError(*faults)
    return rows


def _records(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rows below it.
            if any(cell.count(delimiter) > len(cells) and "\n" in cell for cell in cells):
                raise csv.Error("a quote is opened and not closed")
            yield line, [_trimmed(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}") from None


def _sheet(
    path: Path, required: Collection[str]
) -> tuple[str, int, list[str], Iterator[tuple[int, list[str]]]]:
    """As `_find_header`, with the rows of the one sheet that has the header."""
    found: dict[str, tuple[int, int, list[str]]] = {}
    sheets = workbooks.read_sheets(path)
    for title, records in sheets.items():
        headers = (
            (line, list(map(_column, cells))) for line, cells in records[:HEADER_WITHIN_ROWS]
        )
        scored = [(sum(name in h for name in required), -line, h) for line, h in headers]
        found[title] = max(scored, default=(0, 0, []))
    most = max((score for score, _, _ in found.values()), default=0)
    best = [title for title in found if found[title][0] == most]
    if not most:
        raise InputError(f"{path}: found no header row with the columns {', '.join(required)}")
    if len(best) > 1:
        raise InputError(f"{path}: the sheets {' and '.join(best)} each hold a table; keep one")
    _, line, header = found[best[0]]
    return "", -line, header, ((n, list(map(_trimmed, cells))) for n, cells in sheets[best[0]])


def _trimmed(cell: str) -> str:
    cell = cell.translate(_INVISIBLE).replace("\xa0", " ").strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _column(heading: str) -> str:
    """`Min dwell (s)` and `MinDwellS` are both `min_dwell_s`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return re.sub(r"[\W_]+", "_", words.casefold()).strip("_")


def _repeats(header: list[str], cells: list[str]) -> bool:
    return all(_column(cell) == name for name, cell in zip_longest(header, cells, fillvalue=""))


def _find_header(path: Path, text: str, required: Collection[str]) -> tuple[str, int, list[str]]:
    best, most = None, 0
    for line, content in enumerate(text.split("\n")[:HEADER_WITHIN_ROWS], start=1):
        for delimiter in DELIMITERS:
            header = [_column(cell) for cell in content.split(delimiter)]
            found = sum(name in header for name in required)
            if found > most:
                best, most = (delimiter, line, header), found
    if best is None:
        raise InputError(f"{path}: found no header row with the columns {', '.join(required)}")
    return best


def _nearly(name: str, header: list[str], known: list[str]) -> str | None:
    """Our column that a heading probably means: misspelt, cut short, or under another name."""
    absent = [ours for ours in known if ours not in header]
    words = set(name.split("_"))
    alike = [
        *get_close_matches(name, known, cutoff=NEARLY_OURS),
        *get_close_matches(name, absent, cutoff=NEARLY_ABSENT),
        *(ours for ours in known if len(name) > 2 and ours.startswith(name)),
        *(ours for ours in absent if len(name) > 2 and words <= set(ours.split("_"))),
        *(ours for ours in absent if name in (f"{ours}_time", *OTHER_HEADINGS.get(ours, ()))),
    ]
    return alike[0] if alike else None


def _header_faults(
    header: list[str], required: Collection[str], known: list[str], own: list[str] | None
) -> Iterator[str]:
    for name in dict.fromkeys(filter(None, header)):
        if name not in known and name not in REMARK_COLUMNS:
            meant = _nearly(name, header, known)
            if meant or own is None:
                hint = f" (did you mean {meant!r}?)" if meant else ""
                yield f"unknown column {name!r}{hint}; head a column of your own 'note'"
            else:
                own.append(name)
        elif name in known and header.count(name) > 1:
            yield f"the column {name!r} is there twice"
    yield from (f"the column {name!r} is missing" for name in required if name not in header)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Writes CSV in which no text can run as a formula. Give numbers as numbers; None is empty."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows([_as_text(cell) for cell in row] for row in (header, *rows))
    text = buffer.getvalue()
    # Excel takes a file for UTF-8 only if it is marked.
    write_text(path, text if text.isascii() else "\ufeff" + text)


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    # A bare carriage return would not be quoted, and would start a row.
    return ("'" + cell if _FORMULA.match(cell) else cell).replace("\r", "\n")
