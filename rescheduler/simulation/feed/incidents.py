"""Seeded trouble for a soak: closures, restrictions, failures, cancellations and added trains."""

import random
from collections.abc import Callable, Iterator
from itertools import groupby

from rescheduler.railway.events import (
    Delay,
    Event,
    SectionClosed,
    SectionReopened,
    SpeedRestriction,
    TrainAdded,
    TrainCancelled,
)
from rescheduler.railway.timetable import HOUR_S
from rescheduler.simulation.policies.route_search import Wayfinder
from rescheduler.simulation.script.draws import dice
from rescheduler.simulation.script.script import Script
from rescheduler.simulation.script.workings import Duty, moment

CHANCE = 0.5  # of each kind of incident, in each hour in which trains start
CLOSURE_S = (180, 1200)
RESTRICTION_S = (600, 3600)
RESTRICTED_SHARE = (0.3, 0.7)  # of the section's own limit
FAILURE_S = (60, 600)
CANCELLED_AT_S = (-1200, 300)  # from its start, so that some are cancelled on the way
EXTRA_SHIFT_S = (120, 900)
EXTRA_NOTICE_S = 600


def incidents(script: Script, seed: int) -> list[Event]:
    """Trouble for the measured trains of a script. Each closure and restriction comes to an end."""
    maker = _Maker(script, dice(seed, "incidents"))
    kinds: list[Callable[[Duty], Iterator[Event]]]
    kinds = [maker.closure, maker.restriction, maker.failure, maker.cancellation, maker.extra]
    events: list[Event] = []
    for _, group in groupby(script.measured, lambda duty: (duty.start - script.start) // HOUR_S):
        duties = list(group)
        for kind in kinds:
            if maker.rolls.random() < CHANCE:
                events += kind(maker.rolls.choice(duties))
    return sorted(events, key=lambda event: event.time)


class _Maker:
    def __init__(self, script: Script, rolls: random.Random) -> None:
        self.script = script
        self.rolls = rolls
        self.wayfinder = Wayfinder(script.network)
        self.troubled: dict[str, int] = {}  # until when

    def _trouble(self, duty: Duty, lasts_s: tuple[int, int]) -> Iterator[tuple[str, int, int]]:
        """A section on the duty's way and a span of time, unless it has trouble already."""
        way = self.wayfinder.find(self.wayfinder.errand(duty, {})) or ()
        if sections := [step.section for hop in way for step in hop.steps]:
            section = self.rolls.choice(sections)
            since = self.rolls.randint(duty.start, min(duty.end, duty.start + HOUR_S))
            if since > self.troubled.get(section, 0):
                self.troubled[section] = since + self.rolls.randint(*lasts_s)
                yield section, since, self.troubled[section]

    def closure(self, duty: Duty) -> Iterator[Event]:
        for section, since, until in self._trouble(duty, CLOSURE_S):
            if self.rolls.getrandbits(1):
                yield SectionClosed(time=moment(since), section=section, until=moment(until))
            else:
                yield SectionClosed(time=moment(since), section=section)
                yield SectionReopened(time=moment(until), section=section)

    def restriction(self, duty: Duty) -> Iterator[Event]:
        for name, since, until in self._trouble(duty, RESTRICTION_S):
            section = self.script.network.sections[name]
            limit_mps = round(section.max_speed_mps * self.rolls.uniform(*RESTRICTED_SHARE), 2)
            limit_mps = max(limit_mps, section.min_speed_mps) or section.max_speed_mps
            yield SpeedRestriction(time=moment(since), section=name, max_speed_mps=limit_mps)
            yield SpeedRestriction(time=moment(until), section=name, max_speed_mps=None)

    def failure(self, duty: Duty) -> Iterator[Event]:
        """It is found, as the train is about to leave a stop, that it cannot for a while."""
        stops = [point for point in duty.points[1:-1] if point.stop and point.due]
        if stops:
            point = self.rolls.choice(stops)
            name, day = point.leaving.key
            time, delay_s = moment((point.due or 0) - 60), self.rolls.randint(*FAILURE_S)
            yield Delay(time=time, train=name, date=day, delay_s=delay_s, place=point.place)

    def cancellation(self, duty: Duty) -> Iterator[Event]:
        service = self.rolls.choice(duty.services)
        time = (duty.points[service.first].due or 0) + self.rolls.randint(*CANCELLED_AT_S)
        name, day = service.key
        yield TrainCancelled(time=moment(max(time, self.script.start)), train=name, date=day)

    def extra(self, duty: Duty) -> Iterator[Event]:
        if duty.enters:
            name, day = duty.services[0].key
            shift_s = self.rolls.randint(*EXTRA_SHIFT_S)
            time = moment(max(duty.start + shift_s - EXTRA_NOTICE_S, self.script.start))
            yield TrainAdded(time=time, train=f"{name}-extra", date=day, like=name, shift_s=shift_s)
