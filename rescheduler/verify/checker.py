"""The whole check of a plan."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from rescheduler.railway.facts import Facts
from rescheduler.railway.network import Network
from rescheduler.railway.plan import BrokenConnection, Plan, TrainPlan
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Call, Train
from rescheduler.verify.journey import Journey, Journeys
from rescheduler.verify.rules.accounting import Accounting
from rescheduler.verify.rules.calls import call_faults
from rescheduler.verify.rules.commitments import commitment_violations
from rescheduler.verify.rules.conflicts import Rows, Zones
from rescheduler.verify.rules.costs import Charge, cost_range, cost_violations, running_cost
from rescheduler.verify.rules.dependencies import dependency_faults
from rescheduler.verify.rules.news import alteration_violations, news_faults
from rescheduler.verify.rules.pins import pin_violations
from rescheduler.verify.rules.track_limits import limit_violations
from rescheduler.verify.rules.unknown_trains import unknown_train_violations
from rescheduler.verify.services import Alterations, Services
from rescheduler.verify.situation import Allowances, Situation, TrackLimit, alterations
from rescheduler.verify.times import Fault
from rescheduler.verify.violation import Key, Violation

# All that the faults of a train's dependencies rest on: itself, its partners, what was given up.
DependencyKey = tuple[Journey, tuple[Journey | None, ...], tuple[BrokenConnection, ...]]


class Verdict(NamedTuple):
    """All that can be known of a train's plan without the others."""

    journey: Journey
    faults: list[Fault]
    rows: Rows
    restrictions: list[TrackLimit]
    cost: Charge


class Checker:
    """Checks plan after plan of one scenario. A TrainPlan that it saw last time costs little."""

    def __init__(self, scenario: Scenario, allowances: Allowances | None = None) -> None:
        self._layout, self._allowances = scenario.layout, allowances or Allowances()
        self._timetable = scenario.trains
        self._network, self._time_zone = Network(scenario.layout), scenario.zone
        self._services = Services(self._timetable, Alterations(), self._time_zone)
        self._day = scenario.start.date()  # Services remembers units, so it is renewed daily.
        self._zones = Zones(self._network)
        self._accounting = Accounting(scenario)
        self._verdicts: dict[Key, Verdict] = {}
        self._dependencies: dict[DependencyKey, list[Fault]] = {}

    def check(
        self, plan: Plan, previous: Plan | None = None, facts: Facts | None = None
    ) -> list[str]:
        """The violations, in words."""
        return [violation.text for violation in self.violations(plan, previous, facts)]

    def violations(
        self,
        plan: Plan,
        previous: Plan | None = None,
        facts: Facts | None = None,
        pause: Callable[[], None] = lambda: None,
    ) -> list[Violation]:
        """Every broken rule. Without `facts`, the plan's own account of them is taken.

        `pause` is called between trains, and may raise an exception to give up.
        """
        if plan.area != self._layout.area:
            return [Violation(f"the plan is for area {plan.area}, not {self._layout.area}")]
        altered, day = alterations(plan, previous, facts), plan.time.date()
        if (altered, day) != (self._services.alterations, self._day):
            self._services, self._day = Services(self._timetable, altered, self._time_zone), day
        situation = Situation(plan, previous, facts, self._services, self._allowances)
        return list(dict.fromkeys(self._violations(situation, pause)))

    def _violations(self, situation: Situation, pause: Callable[[], None]) -> Iterator[Violation]:
        plan = situation.plan
        yield from map(Violation, _header_faults(plan, situation.previous))
        yield from (unknown := self._judge_trains(situation, pause))
        verdicts = self._verdicts.values()
        journeys = {key: verdict.journey for key, verdict in self._verdicts.items()}
        yield from self._zones.violations([*journeys.values()], [v.rows for v in verdicts])
        yield from self._accounting.violations(situation, journeys)
        found = [(verdict.journey, fault) for verdict in verdicts for fault in verdict.faults]
        for journey, fault in (*found, *self._judge_dependencies(journeys, plan)):
            if fault.over >= situation.open_from if fault.by_choice else fault.over > situation.now:
                yield journey.violation(fault.text, *fault.others)
        yield from limit_violations(situation, journeys)
        yield from pin_violations(situation, journeys)
        for journey in journeys.values() if situation.facts else ():
            yield from map(journey.violation, news_faults(situation, journey))
        yield from alteration_violations(situation)
        yield from unknown_train_violations(situation, journeys)
        yield from commitment_violations(situation, journeys)
        if not unknown and all(j.runs or not j.plan.runs for j in journeys.values()):
            running = {key: verdict.cost for key, verdict in self._verdicts.items()}
            cost = cost_range(situation, self._layout, journeys, running)
            yield from cost_violations(situation, cost)

    def _judge_trains(self, situation: Situation, pause: Callable[[], None]) -> list[Violation]:
        """Brings the verdicts up to date. Returns why any train cannot be judged at all."""
        unknown, verdicts = [], {}
        for part in situation.plan.trains:
            key = (part.id, part.date)
            verdict, train = self._verdicts.get(key), situation.services.get(key)
            if key in verdicts:
                unknown.append(Violation(f"{part.id} of {part.date} is in the plan twice", (key,)))
            elif verdict and _still_valid(verdict, part, train, situation):
                verdicts[key] = verdict
            elif train is None or not self._fits(part, train):
                text = f"{part.id} is not a train of the timetable, with that type and calls"
                unknown.append(Violation(text, (key,)))
            else:
                pause()
                limits = situation.restrictions
                journey = Journey(self._network, self._time_zone, part, train, limits)
                verdicts[key] = Verdict(
                    journey,
                    [*journey.faults, *call_faults(journey)],
                    self._zones.rows(journey),
                    _restrictions(journey, situation),
                    running_cost(journey, _onward_call(situation.services, key)),
                )
        self._verdicts = verdicts
        return unknown

    def _judge_dependencies(self, journeys: Journeys, plan: Plan) -> list[tuple[Journey, Fault]]:
        known, self._dependencies = self._dependencies, {}
        for journey in journeys.values():
            if journey.partners:
                partners = [journeys.get(partner) for partner in journey.partners]
                formed = [journeys.get((p.train.becomes or "", p.key[1])) for p in partners if p]
                key = (journey, (*partners, *formed), plan.broken_connections)
                faults = known.get(key)
                if faults is None:
                    faults = list(dependency_faults(journey, journeys, plan))
                self._dependencies[key] = faults
        return [(key[0], fault) for key, faults in self._dependencies.items() for fault in faults]

    def _fits(self, part: TrainPlan, train: Train) -> bool:
        network, places = self._network, [call.place for call in part.calls]
        known = part.type in network.train_types and all(p in network.places for p in places)
        same = part.type == train.type and places == [call.place for call in train.calls]
        return bool(places) and known and same


def _onward_call(services: Services, key: Key) -> Call | None:
    successor = services.successor(key)
    return services[successor].calls[0] if successor else None


def _restrictions(journey: Journey, situation: Situation) -> list[TrackLimit]:
    return [limit for limit in situation.restrictions if limit.section in journey.locks]


def _still_valid(
    verdict: Verdict, part: TrainPlan, train: Train | None, situation: Situation
) -> bool:
    journey = verdict.journey
    same = journey.plan is part and journey.train is train
    return same and verdict.restrictions == _restrictions(journey, situation)


def _header_faults(plan: Plan, previous: Plan | None) -> Iterator[str]:
    if plan.lower_bound > plan.cost:
        yield f"the lower bound {plan.lower_bound} is above the cost {plan.cost}"
    if plan.optimal and plan.lower_bound < plan.cost:
        yield f"the plan is called optimal, but its bound {plan.lower_bound} is below its cost"
    if previous and plan.seq <= previous.seq:
        yield f"seq does not rise from {previous.seq}"
