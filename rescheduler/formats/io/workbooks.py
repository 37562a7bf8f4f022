"""The sheets of an .xlsx workbook, as the text that their cells show."""

import datetime as dt
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rescheduler.formats.io.cells import clock_text
from rescheduler.railway.errors import InputError, missing_extra

SUFFIXES = (".xlsx", ".xlsm")
Records = list[tuple[int, list[str]]]
# A time of over 24 hours that is not formatted as a duration comes as an early day of 1900.
_DAY_ZERO = dt.datetime.fromisoformat("1899-12-31")


def read_sheets(path: Path) -> dict[str, Records]:
    """The numbered rows of each sheet that is not hidden. Raises InputError."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra(f"{path}: reading a workbook", "openpyxl", "xlsx") from None
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            values, formulas = (openpyxl.load_workbook(path, data_only=d) for d in (True, False))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"{path}: this is no readable .xlsx workbook ({error})") from None
    return {
        sheet.title: list(_records(path, sheet, formulas[sheet.title]))
        for sheet in values.worksheets
        if sheet.sheet_state == "visible"
    }


def _records(path: Path, sheet: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    for line, row in enumerate(sheet.iter_rows(), start=1):
        for cell in row:
            # A formula that gives "" has the type of text. One that was never run has none.
            uncalculated = cell.value is None and cell.data_type == "n"
            if uncalculated and formulas[cell.coordinate].data_type == "f":
                raise InputError(
                    f"{path}, cell {sheet.title}!{cell.coordinate}: its formula has no value yet; "
                    "open the workbook in a spreadsheet, and save it"
                )
        yield line, [_text(cell.value) for cell in row]


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case dt.datetime() if value.year <= 1900:
            return _text(value - _DAY_ZERO)
        case dt.datetime():
            return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
        case dt.time():
            return _text(dt.datetime.combine(_DAY_ZERO, value))
        case dt.timedelta():
            return clock_text(round(value.total_seconds()))
        case float() if value.is_integer():
            return str(int(value))
    return unicodedata.normalize("NFC", str(value))
