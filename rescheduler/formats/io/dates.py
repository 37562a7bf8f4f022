"""Dates and ranges of dates in a cell. Each reader raises ValueError with the fix."""

import datetime as dt
import re
from collections.abc import Iterable

from rescheduler.formats.io import cells
from rescheduler.railway.timetable import Period

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
YEARS = range(1970, 2200)

_DATE = (
    r"(?<![\d:])(?:\d{4}(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d\d?|\d\d?[-./]\d\d?[-./](?:\d{4}|\d\d)"
    r"|\d\d?[- ][a-z]{3,9}[- ]\d{4}|[a-z]{3,9} \d\d?, \d{4}|\d{8})(?![\d:])"
)
_MIDNIGHT = r"(?:[ t]0?0:00(?::00)?)?"
_PERIOD = re.compile(
    rf"({_DATE}){_MIDNIGHT}(?:\s*(?:\.\.|[-\u2013/]|to)\s*({_DATE}){_MIDNIGHT})?", re.IGNORECASE
)
_DATED_CLOCK = re.compile(rf"({_DATE})(?:,?\s+|t)(\d.*)", re.IGNORECASE)
_OFFSET = re.compile(r".*:\d\d(\.\d+)?\s*(z|utc|[+-]\d\d(:?\d\d)?)", re.IGNORECASE)
_DAY_NUMBER = re.compile(r"[3-7]\d{4}([.,]\d+)?")
_SEPARATORS = " \t\n,;|"


def date(text: str) -> dt.date:
    """Year first, or day first with dots. With slashes, only if it can be read one way alone."""
    parts = re.findall(r"\d+|[a-z]+", text.casefold())
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts[0]) == len("2026") and parts[0].isdigit():
        orders = [parts]
    else:
        first, second, year = parts
        orders = [[year, second, first], [year, first, second]][: 1 if "." in text else 2]
    readings = sorted({reading for order in orders if (reading := _reading(*order))})
    if len(readings) > 1:
        raise ValueError(f"may be {readings[0]} or {readings[1]}; write the date in that form")
    if not readings:
        raise ValueError("holds no date of the calendar; write one as 2026-03-02")
    return readings[0]


def _reading(year: str, month: str, day: str) -> dt.date | None:
    try:
        number = int(month) if month.isdigit() else MONTHS.index(month[:3]) + 1
        found = dt.date(int(year if len(year) > 2 else f"20{year}"), number, int(day))
    except ValueError:
        return None
    return found if found.year in YEARS else None


def periods(cell: str) -> tuple[Period, ...]:
    """Dates and ranges, such as `2026-03-02..2026-06-13 2026-07-04`."""
    found, rest = _without_periods(cell)
    if rest or not found:
        raise ValueError("is not a list of dates; write it as 2026-03-02..2026-06-13 2026-07-04")
    return found


def days_and_periods(cell: str) -> tuple[tuple[int, ...] | None, tuple[Period, ...]]:
    """Days of the week, dates, or both."""
    found, rest = _without_periods(cell)
    return cells.days(rest) if rest or not found else None, found


def _refuse_day_number(cell: str) -> None:
    """Spreadsheets count their days from 1900 or from 1904, and the cell does not say which."""
    if _DAY_NUMBER.fullmatch(cell):
        raise ValueError("looks like a spreadsheet's number for a date; format the cell as a date")


def _without_periods(cell: str) -> tuple[tuple[Period, ...], str]:
    _refuse_day_number(cell)
    found = sorted((date(m[1]), date(m[2] or m[1])) for m in _PERIOD.finditer(cell))
    if any(last < first for first, last in found):
        raise ValueError("has a range that ends before it begins")
    return tuple(found), _PERIOD.sub(" ", cell).strip(_SEPARATORS)


def periods_text(chosen: Iterable[Period]) -> str:
    return " ".join(str(first) if first == last else f"{first}..{last}" for first, last in chosen)


def dated_clock(cell: str) -> tuple[dt.date | None, int]:
    """A time of day, and the date that stands before it, if any."""
    _refuse_day_number(cell)
    if _OFFSET.fullmatch(cell):
        raise ValueError("names a time zone; write the local time of the area, with none")
    match = _DATED_CLOCK.fullmatch(cell)
    if match is None or re.search("1899|1900", match[1]):
        return None, cells.clock(cell)
    return date(match[1]), cells.clock(match[2])
