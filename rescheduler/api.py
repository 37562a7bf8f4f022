"""The class behind the Python API, which is a thin one over the dispatcher."""

import datetime as dt
import json
import math
import time

import msgspec

from rescheduler.dispatch import Dispatcher, Settings, compile_kernels
from rescheduler.formats import decode_event
from rescheduler.formats.native.events import YEARS
from rescheduler.formats.native.unknown_fields import UnknownFields
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.events import Event
from rescheduler.railway.layout import Direction
from rescheduler.railway.network import Network, Step
from rescheduler.railway.plan import Plan, Run
from rescheduler.railway.scenario import Scenario
from rescheduler.solver import Limits

_USUAL = Settings()
MOST_WORK = 2**40


class Rescheduler:
    """Keeps the plan of one area. Use it from one thread at a time.

    Making one loads the solver and builds the timetable's trees, so that no budget is spent on it.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        budget_s: float = 1.0,
        start: dt.datetime | None = None,
        horizon_s: int = _USUAL.horizon_s,
        expect_positions: bool = _USUAL.expect_positions,
        work: int | None = None,
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"scenario must come from load_scenario, and {scenario!r} does not")
        for name, value in (("budget_s", budget_s), ("horizon_s", horizon_s)):
            if not (isinstance(value, int | float) and 0 < value < math.inf):
                raise InputError(f"{name} must be a number above 0, not {value!r}")
        if work is not None and not (type(work) is int and 0 <= work <= MOST_WORK):
            raise InputError(f"work must be a whole number from 0 to {MOST_WORK}, not {work!r}")
        settings = Settings(
            horizon_s=math.ceil(horizon_s),
            freeze_s=math.ceil(budget_s),
            expect_positions=expect_positions,
        )
        start = None if start is None else _instant("start", start)
        compile_kernels()
        self._budget_s, self._work = budget_s, work
        self._network = Network(scenario.layout)
        self._ignored = UnknownFields()
        self._dispatcher = Dispatcher(scenario, settings, start=start)
        self._dispatcher.prepare()

    @property
    def now(self) -> dt.datetime:
        """The area's clock. Only `apply` and `advance` move it."""
        return self._dispatcher.now

    @property
    def needs_plan(self) -> bool:
        """Whether the news, or the time that has passed, calls for a new plan."""
        return self._dispatcher.review()

    def apply(self, event: Event | str | bytes) -> None:
        """Take in an event, or its JSON, and move the clock on to its time.

        Raises EventError, and changes nothing, if the event is refused.
        """
        self._dispatcher.apply(decode_event(_payload(event), self._ignored))

    def advance(self, now: dt.datetime) -> None:
        """Move the clock on. It never goes back."""
        self._dispatcher.advance(_instant("now", now))

    def plan(self) -> Plan:
        """The verified plan for all that is known. With no news, the budget goes on improving it.

        While the advice stays the same, so does the object that is returned.
        """
        dispatcher, limits = self._dispatcher, self._limits()
        if dispatcher.review():
            dispatcher.replan(limits)
        elif dispatcher.can_improve:
            dispatcher.improve(limits)
        assert dispatcher.plan is not None
        return dispatcher.plan

    def what_if(self, *events: Event | str | bytes) -> Plan:
        """The plan that events would cause. Nothing changes. Raises EventError as `apply` does."""
        decoded = [decode_event(_payload(event), self._ignored) for event in events]
        return self._dispatcher.what_if(decoded, self._limits())

    def sections(self, run: Run) -> list[tuple[str, Direction]]:
        """Each section of a plan's run, with the direction in which the train runs over it."""
        first = Step(run.sections[0], run.direction == "forward")
        known = first.section in self._network.sections
        steps = [first, *self._network.walk(first, run.sections[1:])] if known else []
        if len(steps) < len(run.sections):
            raise InputError(f"the run over {run.sections[len(steps)]!r} is not of this layout")
        return [(step.section, "forward" if step.forward else "backward") for step in steps]

    def _limits(self) -> Limits:
        if self._work is None:
            return Limits(time.monotonic() + self._budget_s)
        return Limits(work=self._work)


def _payload(event: Event | str | bytes) -> bytes:
    """An event's constructor checks nothing, so it goes the same way as a message."""
    if isinstance(event, bytes):
        return event
    try:
        return (event if isinstance(event, str) else _json(event)).encode()
    except (TypeError, ValueError) as error:
        raise EventError(f"not an event: {error}") from None


def _json(event: Event) -> str:
    """msgspec alone would write NaN as null, which lifts a speed restriction."""
    return json.dumps(msgspec.to_builtins(event))


def _instant(name: str, value: dt.datetime) -> dt.datetime:
    if not isinstance(value, dt.datetime) or value.utcoffset() is None:
        raise InputError(f"{name} must be a datetime with a time zone, not {value!r}")
    if value.year not in YEARS:
        raise InputError(f"{name} must be in the years {YEARS[0]} to {YEARS[-1]}, not {value}")
    return value.astimezone(dt.UTC)
