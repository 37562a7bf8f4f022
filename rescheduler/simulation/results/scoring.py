"""Delay and knock-on delay, defined once for the dispatcher and both baselines."""

import datetime as dt
from collections.abc import Mapping
from typing import Literal

from msgspec import Struct

from rescheduler.simulation.engine.outcome import Outcome
from rescheduler.simulation.results.reference_runs import ReferenceRuns
from rescheduler.simulation.script.workings import Key

DISPATCHER = "dispatcher"
TIMETABLE_ORDER = "timetable order"
FIRST_COME = "first come first served"

Fate = Literal["finished", "cancelled", "held"]


class TrainResult(Struct, frozen=True):
    """One service. `delay_s` is its lateness at its end, and `knock_on_s` is part of that."""

    id: str
    date: dt.date
    fate: Fate
    delay_s: int
    knock_on_s: int
    reason: str = ""
    priority: int = 1


class Score(Struct, frozen=True):
    """How the trains fared under one way of dispatching. The weights are their priorities."""

    control: str
    delay_s: int
    knock_on_s: int
    weighted_knock_on_s: int
    finished: int
    cancelled: int
    held: int
    missed_connections: int
    faults: tuple[str, ...]
    trains: tuple[TrainResult, ...]

    @classmethod
    def of(
        cls,
        control: str,
        trains: list[TrainResult],
        missed_connections: int = 0,
        faults: tuple[str, ...] = (),
    ) -> "Score":
        fates = [train.fate for train in trains]
        return cls(
            control,
            sum(train.delay_s for train in trains),
            sum(train.knock_on_s for train in trains),
            sum(train.knock_on_s * train.priority for train in trains),
            fates.count("finished"),
            fates.count("cancelled"),
            fates.count("held"),
            missed_connections,
            faults,
            tuple(trains),
        )


def knock_on(delay_s: int, own_delay_s: int) -> int:
    """The lateness beyond what a train's own disturbances would cause on an empty railway."""
    return max(delay_s - max(own_delay_s, 0), 0)


def scores(yardsticks: ReferenceRuns, outcomes: Mapping[str, Outcome]) -> list[Score]:
    """A held train counts as late until the longest of the runs stopped."""
    until = max(outcome.stopped for outcome in outcomes.values())
    cancelled = {service.key for _, service in yardsticks.script.cancellations}
    alone = yardsticks.alone

    def result(key: Key, due: int, outcome: Outcome) -> TrainResult:
        if key in cancelled:
            return TrainResult(*key, "cancelled", 0, 0)
        delay_s = max(outcome.ends.get(key, until) - due, 0)
        knock_on_s = knock_on(delay_s, alone.ends.get(key, until) - due)
        fate: Fate = "finished" if key in outcome.ends else "held"
        reason = outcome.held.get(key, "")
        return TrainResult(*key, fate, delay_s, knock_on_s, reason, yardsticks.priorities[key])

    return [
        Score.of(
            control,
            [result(key, due, outcome) for key, due in yardsticks.due.items()],
            outcome.missed_connections,
            tuple(outcome.faults),
        )
        for control, outcome in outcomes.items()
    ]


def with_baselines(yardsticks: ReferenceRuns, outcome: Outcome) -> list[Score]:
    """The dispatcher's score, and then those of the baselines under the same script."""
    outcomes = {
        DISPATCHER: outcome,
        TIMETABLE_ORDER: yardsticks.timetable_order(),
        FIRST_COME: yardsticks.first_come_first_served(),
    }
    return scores(yardsticks, outcomes)
