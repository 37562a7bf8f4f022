"""Faults of our own, and the trains that they concern."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rescheduler.dispatch.state.traffic import Preempted
from rescheduler.dispatch.state.unit import Unit


class PlanError(RuntimeError):
    """No verified plan could be made. `runs` has the keys of the trains concerned, if known."""

    def __init__(self, message: str = "", runs: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.runs = frozenset(runs)


@contextmanager
def blaming(unit: Unit) -> Iterator[None]:
    """Whatever goes wrong within is a fault in the planning of this unit."""
    try:
        yield
    except (Preempted, PlanError):
        raise
    except Exception as error:
        raise PlanError(f"{type(error).__name__}: {error}", [unit.working.key]) from error
