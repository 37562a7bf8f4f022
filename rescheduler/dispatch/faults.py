"""Faults of our own, and the trains that they concern."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import PurePath

from rescheduler.dispatch.state.traffic import Preempted
from rescheduler.dispatch.state.workings import Working

LONGEST_DESCRIPTION = 300


class PlanError(RuntimeError):
    """No verified plan could be made. `runs` has the keys of the trains concerned, if known."""

    def __init__(self, message: str = "", runs: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.runs = frozenset(runs)


@contextmanager
def blaming(working: Working) -> Iterator[None]:
    """Whatever goes wrong within is a fault in the planning of this working."""
    try:
        yield
    except (Preempted, PlanError):
        raise
    except Exception as error:
        raise PlanError(describe(error), [working.key]) from error


def describe(error: Exception) -> str:
    """An error in one line, with where it was raised unless it is a finding of our own."""
    text = str(error)[:LONGEST_DESCRIPTION]
    frames = traceback.extract_tb(error.__traceback__)
    if isinstance(error, PlanError) or not frames:
        return text
    where = f"{PurePath(frames[-1].filename).name}, line {frames[-1].lineno}"
    return f"{type(error).__name__} in {where}: {text}"
