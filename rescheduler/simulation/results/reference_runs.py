"""The runs of a script that need no dispatcher: each train alone, and the two baselines."""

from dataclasses import replace
from functools import cached_property

from rescheduler.simulation.engine.deadlock_watch import run
from rescheduler.simulation.engine.interlocking import EmptyRailway
from rescheduler.simulation.engine.outcome import Outcome
from rescheduler.simulation.engine.world import World
from rescheduler.simulation.policies.baselines import Alone, FirstComeFirstServed, TimetableOrder
from rescheduler.simulation.policies.route_search import Wayfinder
from rescheduler.simulation.script.script import RUN_ON_S, Script
from rescheduler.simulation.script.workings import Key


class ReferenceRuns:
    def __init__(self, script: Script) -> None:
        self.script = script
        self.priorities = {s.key: s.train.priority for d in script.duties for s in d.services}
        self._wayfinder = Wayfinder(script.network)

    @cached_property
    def alone(self) -> Outcome:
        """Each unit meets its own disturbances, and no other train."""
        return self._alone(self.script)

    @cached_property
    def due(self) -> dict[Key, int]:
        """When each measured service should end: by the timetable, or else running unhindered."""
        services = [service for duty in self.script.measured for service in duty.services]
        timed = {service.key: service.due for service in services if service.due is not None}
        unhindered = (
            {} if len(timed) == len(services) else self._alone(self.script.undisturbed()).ends
        )
        times = unhindered | timed
        return {service.key: times[service.key] for service in services if service.key in times}

    def first_come_first_served(self) -> Outcome:
        return run(World(self.script, FirstComeFirstServed(self._wayfinder)))

    def timetable_order(self) -> Outcome:
        """The order is that of an undisturbed day, in which added trains have a path too."""
        rehearsal = FirstComeFirstServed(self._wayfinder)
        run(World(replace(self.script.undisturbed(), end=self.script.end + RUN_ON_S), rehearsal))
        return run(World(self.script, TimetableOrder(rehearsal.log)))

    def _alone(self, script: Script) -> Outcome:
        return run(World(script, Alone(self._wayfinder), EmptyRailway(script.network)))
