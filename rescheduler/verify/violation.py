"""What the checker finds."""

from datetime import date
from typing import NamedTuple

Key = tuple[str, date]  # a train's id and service date


class Violation(NamedTuple):
    """A broken rule, and the trains that break it. One of the plan as a whole names none."""

    text: str
    trains: tuple[Key, ...] = ()
