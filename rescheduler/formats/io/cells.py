"""What people and spreadsheets write in a cell. Each reader raises ValueError with the fix."""

import re

from rescheduler.railway.timetable import DAY_S

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
SPEED_UNITS = {"kmh": 1 / 3.6, "mph": 0.44704}
YES = ("yes", "y", "true", "1", "x", "ja", "wahr", "oui", "vrai")
NO = ("no", "n", "false", "0", "-", "nein", "falsch", "non", "faux")

_CLOCK = re.compile(
    r"(?P<hour>\d{1,3})(?:[:h]|\.(?=\d\d\.))(?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-5]\d)(?:[.,]0+)?)?\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
)
# Excel shows a time that is past midnight as one on the first day of its calendar.
_EXCEL_DAY = re.compile(
    r"(?:(?P<next>1900-01-01|0?1[./]0?1[./]1900)|1899-12-3[01]|1900-01-00|0?0[./]0?1[./]1900)[ t]+"
)
# Working timetables write 0808 and 08:10½. A spreadsheet drops the first zero.
_BARE_CLOCK = re.compile(r"([0-4]?\d)([0-5]\d)")
_HALF_MINUTE = re.compile(r"(\d{1,2}[:h]?\d\d)\s*(?:½|h| 1/2)")
_DAY_FRACTION = re.compile(r"[01][.,]\d{3,}")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SPOILT_NAME = re.compile(r"\d[.,]\d+E\+\d+")


def name(cell: str) -> str:
    if _CONTROL.search(cell):
        raise ValueError("holds a line break or another control character")
    if _SPOILT_NAME.fullmatch(cell):
        raise ValueError(
            "is a name that a spreadsheet took for a number; format the column as text"
        )
    return cell


def clock(cell: str) -> int:
    """Seconds since midnight."""
    text, day = cell.casefold(), 0
    if _DAY_FRACTION.fullmatch(text):
        return round(float(text.replace(",", ".")) * DAY_S)
    if dated := _EXCEL_DAY.match(text):
        text, day = text[dated.end() :], DAY_S if dated["next"] else 0
    if halved := _HALF_MINUTE.fullmatch(text):
        text, day = halved[1], day + 30
    if bare := _BARE_CLOCK.fullmatch(text):
        text = f"{bare[1]}:{bare[2]}"
    match = _CLOCK.fullmatch(text)
    if not match or (match["half"] and int(match["hour"]) > 12):
        raise ValueError("is not a time of day; write it as 8:03 or 08:03:00")
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    return day + hour * 3600 + int(match["minute"]) * 60 + int(match["second"] or 0)


def clock_text(clock_s: int) -> str:
    return f"{clock_s // 3600:02}:{clock_s // 60 % 60:02}:{clock_s % 60:02}"


def number(cell: str) -> float:
    """With a decimal point or a decimal comma."""
    text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}\b)", "", cell.casefold())
    if not _NUMBER.fullmatch(text):
        raise ValueError("is not a number")
    return float(text.replace(",", "."))


def whole(cell: str) -> int:
    if _THOUSANDS.fullmatch(cell):
        plain = re.sub("[.,]", "", cell)
        raise ValueError(f"may be {plain} or a decimal; write it with no separator")
    value = number(cell)
    if not value.is_integer():
        raise ValueError("is not a whole number")
    return int(value)


def seconds(cell: str) -> int:
    return whole(cell.removesuffix("s").strip())


def speed(cell: str) -> float:
    """In m/s, unless it has another unit after it."""
    text = cell.casefold().replace("km/h", "kmh")
    for unit, factor in SPEED_UNITS.items():
        if text.endswith(unit):
            return round(number(text.removesuffix(unit).strip()) * factor, 4)
    return number(text.removesuffix("m/s").strip())


def metres(cell: str) -> float:
    return number(cell.removesuffix("m").strip())


def flag(cell: str) -> bool:
    if cell.casefold() not in (*YES, *NO):
        raise ValueError("is neither yes nor no")
    return cell.casefold() in YES


def days(cell: str) -> tuple[int, ...]:
    """`daily`, or days and ranges of days, such as `Mon-Fri Sun`."""
    text = re.sub(r"\s*[-\u2013]\s*", "-", cell.casefold())
    chosen: set[int] = set()
    for part in re.split(r"[\s,;|/+]+", "mon-sun" if text == "daily" else text):
        first, _, last = part.partition("-")
        start, end = _day(first), _day(last or first)
        chosen.update((start + step) % 7 for step in range((end - start) % 7 + 1))
    return tuple(sorted(chosen))


def _day(word: str) -> int:
    for index, day in enumerate(DAYS):
        if len(word) > 1 and day.startswith(word):
            return index
    raise ValueError("does not name days; write them as Mon-Fri Sun")


def days_text(chosen: tuple[int, ...]) -> str:
    return " ".join(DAYS[day][:3].title() for day in chosen)
