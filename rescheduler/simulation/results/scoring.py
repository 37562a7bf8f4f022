"""Delay and knock-on delay, defined once for the dispatcher and both baselines."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Literal

from msgspec import Struct

from rescheduler.simulation.engine.interlocking import EmptyRailway
from rescheduler.simulation.engine.simulator import Outcome, Simulator
from rescheduler.simulation.engine.watchdog import run
from rescheduler.simulation.inputs.script import RUN_ON_S, Script
from rescheduler.simulation.inputs.workings import ServiceKey
from rescheduler.simulation.policies import baselines
from rescheduler.simulation.policies.router import Router

DISPATCHER = "dispatcher"
TIMETABLE_ORDER = "timetable order"
FIRST_COME = "first come first served"
HINDSIGHT = "dispatcher with hindsight"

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


class ReferenceRuns:
    """A script run without the dispatcher: by each train alone, and by the baselines."""

    def __init__(self, script: Script) -> None:
        self.script = script
        self.priorities = {s.key: s.train.priority for w in script.workings for s in w.services}
        self._router = Router(script.network)

    @cached_property
    def alone(self) -> Outcome:
        """Each unit meets its own disturbances, and no other train."""
        return self._alone(self.script)

    @cached_property
    def due(self) -> dict[ServiceKey, int]:
        """When each measured service should end: by the timetable, or else running unhindered."""
        services = [service for working in self.script.measured for service in working.services]
        timed = {service.key: service.due for service in services if service.due is not None}
        unhindered = (
            {} if len(timed) == len(services) else self._alone(self.script.undisturbed()).ends
        )
        times = unhindered | timed
        return {service.key: times[service.key] for service in services if service.key in times}

    def first_come_first_served(self) -> Outcome:
        return run(Simulator(self.script, baselines.FirstComeFirstServed(self._router)))

    def timetable_order(self) -> Outcome:
        """The order is that of an undisturbed day, in which added trains have a path too."""
        rehearsal = baselines.FirstComeFirstServed(self._router)
        longer = replace(self.script.undisturbed(), end=self.script.end + RUN_ON_S)
        run(Simulator(longer, rehearsal))
        return run(Simulator(self.script, baselines.TimetableOrder(rehearsal.log)))

    def scores(self, outcomes: Mapping[str, Outcome]) -> list[Score]:
        """A held train counts as late until the longest of the runs stopped."""
        until = max(outcome.stopped for outcome in outcomes.values())
        cancelled, alone = self.script.cancelled, self.alone

        def result(key: ServiceKey, due: int, outcome: Outcome) -> TrainResult:
            if key in cancelled:
                return TrainResult(*key, "cancelled", 0, 0)
            delay_s = max(outcome.ends.get(key, until) - due, 0)
            knock_on_s = knock_on(delay_s, alone.ends.get(key, until) - due)
            fate: Fate = "finished" if key in outcome.ends else "held"
            reason = outcome.held.get(key, "")
            return TrainResult(*key, fate, delay_s, knock_on_s, reason, self.priorities[key])

        return [
            Score.of(
                control,
                [result(key, due, outcome) for key, due in self.due.items()],
                outcome.missed_connections,
                tuple(outcome.faults),
            )
            for control, outcome in outcomes.items()
        ]

    def with_baselines(self, outcome: Outcome) -> list[Score]:
        """The dispatcher's score, and then those of the baselines under the same script."""
        outcomes = {
            DISPATCHER: outcome,
            TIMETABLE_ORDER: self.timetable_order(),
            FIRST_COME: self.first_come_first_served(),
        }
        return self.scores(outcomes)

    def _alone(self, script: Script) -> Outcome:
        policy = baselines.Unhindered(self._router)
        return run(Simulator(script, policy, EmptyRailway(script.network)))
