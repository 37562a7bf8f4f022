"""The whole check of a plan."""

from collections.abc import Iterator
from typing import NamedTuple

from rescheduler.railway.network import Network
from rescheduler.railway.plan import BrokenConnection, Plan, Restriction, TrainPlan
from rescheduler.railway.scenario import Scenario, TrainIndex
from rescheduler.railway.timetable import Train, instant
from rescheduler.verify.accounting import Accounting
from rescheduler.verify.calls import call_faults
from rescheduler.verify.conflicts import Rows, Zones
from rescheduler.verify.dependencies import dependency_faults
from rescheduler.verify.journey import Journey, Journeys, Key
from rescheduler.verify.pins import pin_faults
from rescheduler.verify.times import Fault, clock, seconds

# All that the faults of a train's dependencies rest on: itself, its partners, what was given up.
DependencyKey = tuple[Journey, tuple[Journey | None, ...], tuple[BrokenConnection, ...]]


class Verdict(NamedTuple):
    """All that can be known of a train's plan without the others."""

    journey: Journey
    faults: list[Fault]
    rows: Rows
    restrictions: list[Restriction]


class Checker:
    """Checks plan after plan of one scenario. A TrainPlan that it saw last time costs little."""

    def __init__(self, scenario: Scenario) -> None:
        self._area = scenario.layout.area
        self._trains = TrainIndex(scenario.trains)
        self._network, self._time_zone = Network(scenario.layout), scenario.zone
        self._zones = Zones(self._network)
        self._accounting = Accounting(scenario)
        self._verdicts: dict[Key, Verdict] = {}
        self._dependencies: dict[DependencyKey, list[Fault]] = {}

    def check(self, plan: Plan, previous: Plan | None = None) -> list[str]:
        """Every fault, in words. With the plan before, it also finds trains that have vanished."""
        if plan.area != self._area:
            return [f"the plan is for area {plan.area}, not {self._area}"]
        faults = [*_header_faults(plan, previous), *self._judge_trains(plan)]
        verdicts = self._verdicts.values()
        journeys = {key: verdict.journey for key, verdict in self._verdicts.items()}
        faults += self._zones.faults([*journeys.values()], [verdict.rows for verdict in verdicts])
        faults += self._accounting.faults(plan, journeys, previous)
        now = seconds(plan.time)
        found = [(verdict.journey, fault) for verdict in verdicts for fault in verdict.faults]
        found += [*self._judge_dependencies(journeys, plan), *_closure_faults(journeys, plan)]
        faults += (
            f"{journey.plan.id} {fault.text}" for journey, fault in found if fault.over > now
        )
        for pin in plan.pins:
            faults += (fault.text for fault in pin_faults(pin, journeys) if fault.over > now)
        return list(dict.fromkeys(faults))

    def _judge_trains(self, plan: Plan) -> list[str]:
        """Brings the verdicts up to date. Returns why any train cannot be judged at all."""
        faults, verdicts = [], {}
        for part in plan.trains:
            key = (part.id, part.date)
            verdict = self._verdicts.get(key)
            if key in verdicts:
                faults.append(f"{part.id} of {part.date} is in the plan twice")
            elif verdict and _still_valid(verdict, part, plan):
                verdicts[key] = verdict
            elif (train := self._timetabled(part, plan)) is None:
                faults.append(
                    f"{part.id} is not a train of the timetable, with that type and calls"
                )
            else:
                journey = Journey(self._network, self._time_zone, part, train, plan.restrictions)
                own = [*journey.faults, *call_faults(journey)]
                rows = self._zones.rows(journey)
                verdicts[key] = Verdict(journey, own, rows, _restrictions(journey, plan))
        self._verdicts = verdicts
        return faults

    def _judge_dependencies(self, journeys: Journeys, plan: Plan) -> list[tuple[Journey, Fault]]:
        known, self._dependencies = self._dependencies, {}
        for journey in journeys.values():
            if journey.partners:
                key = (journey, tuple(map(journeys.get, journey.partners)), plan.broken_connections)
                faults = known.get(key)
                if faults is None:
                    faults = list(dependency_faults(journey, journeys, plan))
                self._dependencies[key] = faults
        return [(key[0], fault) for key, faults in self._dependencies.items() for fault in faults]

    def _timetabled(self, part: TrainPlan, plan: Plan) -> Train | None:
        """An added train may have the id of one that runs on another day."""
        network, places = self._network, [call.place for call in part.calls]
        fitting = [
            train
            for train in (*plan.added, self._trains.on(part.id, part.date))
            if train
            and (train.id, train.type) == (part.id, part.type)
            and [call.place for call in train.calls] == places
        ]
        known = part.type in network.train_types and all(p in network.places for p in places)
        if not (fitting and places and known):
            return None
        if len(fitting) == 1:
            return fitting[0]
        planned = seconds(part.calls[0].planned_departure)
        zone = self._time_zone
        return min(
            fitting, key=lambda t: instant(part.date, t.calls[0].departure_s or 0, zone) != planned
        )


def _restrictions(journey: Journey, plan: Plan) -> list[Restriction]:
    return [rule for rule in plan.restrictions if rule.section in journey.locks]


def _still_valid(verdict: Verdict, part: TrainPlan, plan: Plan) -> bool:
    journey = verdict.journey
    return journey.plan is part and verdict.restrictions == _restrictions(journey, plan)


def _header_faults(plan: Plan, previous: Plan | None) -> Iterator[str]:
    if plan.lower_bound > plan.cost:
        yield f"the lower bound {plan.lower_bound} is above the cost {plan.cost}"
    if plan.optimal and plan.lower_bound < plan.cost:
        yield f"the plan is called optimal, but its bound {plan.lower_bound} is below its cost"
    if previous and plan.seq <= previous.seq:
        yield f"seq does not rise from {previous.seq}"


def _closure_faults(journeys: Journeys, plan: Plan) -> Iterator[tuple[Journey, Fault]]:
    for closure in plan.closures:
        section, since, until = closure.section, seconds(closure.since), seconds(closure.until)
        for journey in journeys.values():
            for time in journey.taken(section) if section in journey.locks else ():
                if since <= time < until:
                    text = f"locks {section} at {clock(time)}, when it is closed"
                    yield journey, Fault(text, time + 1)
