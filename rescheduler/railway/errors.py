"""Faults in what users give us."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file or setting is wrong. Each fault names the file, the place in it and the cause."""

    def __init__(self, *faults: str) -> None:
        super().__init__("\n".join(faults))
        self.faults = faults


class EventError(ValueError):
    """An event was refused, and changed nothing. The message gives the cause."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Says that there is no such thing, and suggests the nearest name if one is near."""
    spellings = {other.casefold(): other for other in known}
    near = get_close_matches(name.casefold(), spellings, n=1)
    hint = f" (did you mean {spellings[near[0]]!r}?)" if near else ""
    return f"unknown {kind} {name!r}{hint}"


def missing_extra(task: str, library: str, extra: str) -> InputError:
    return InputError(
        f"{task} needs {library}; install it with: pip install 'rescheduler[{extra}]'"
    )
