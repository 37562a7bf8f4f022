"""Seeded trouble for a soak: closures, restrictions, failures, cancellations and added trains."""

import random
from collections.abc import Callable, Iterator
from itertools import groupby

from rescheduler.dispatch.state.times import stamp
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
from rescheduler.simulation.inputs.draws import named_rng
from rescheduler.simulation.inputs.script import Script
from rescheduler.simulation.inputs.workings import Working
from rescheduler.simulation.policies.router import Router

PROBABILITY = 0.5  # of each kind of incident, in each hour in which trains start
CLOSURE_S = (180, 1200)
RESTRICTION_S = (600, 3600)
RESTRICTED_SHARE = (0.3, 0.7)  # of the section's own limit
FAILURE_S = (60, 600)
CANCELLED_AT_S = (-1200, 300)  # from its start, so that some are cancelled on the way
ADDED_SHIFT_S = (120, 900)
ADDED_NOTICE_S = 600


def incidents(script: Script, seed: int) -> list[Event]:
    """Trouble for the measured trains of a script. Each closure and restriction comes to an end."""
    draw = _Incidents(script, named_rng(seed, "incidents"))
    kinds: list[Callable[[Working], Iterator[Event]]]
    kinds = [draw.closure, draw.restriction, draw.failure, draw.cancellation, draw.added_train]
    events: list[Event] = []
    for _, group in groupby(script.measured, lambda w: (w.start - script.start) // HOUR_S):
        workings = list(group)
        for kind in kinds:
            if draw.rng.random() < PROBABILITY:
                events += kind(draw.rng.choice(workings))
    return sorted(events, key=lambda event: event.time)


class _Incidents:
    def __init__(self, script: Script, rng: random.Random) -> None:
        self.script = script
        self.rng = rng
        self.router = Router(script.network)
        self.affected_until: dict[str, int] = {}

    def _window(self, working: Working, lasts_s: tuple[int, int]) -> Iterator[tuple[str, int, int]]:
        """A section on the working's path and a span of time, unless it has trouble already."""
        path = self.router.find(self.router.request(working, {})) or ()
        if sections := [step.section for route in path for step in route.steps]:
            section = self.rng.choice(sections)
            since = self.rng.randint(working.start, min(working.end, working.start + HOUR_S))
            if since > self.affected_until.get(section, 0):
                self.affected_until[section] = since + self.rng.randint(*lasts_s)
                yield section, since, self.affected_until[section]

    def closure(self, working: Working) -> Iterator[Event]:
        for section, since, until in self._window(working, CLOSURE_S):
            if self.rng.getrandbits(1):
                yield SectionClosed(time=stamp(since), section=section, until=stamp(until))
            else:
                yield SectionClosed(time=stamp(since), section=section)
                yield SectionReopened(time=stamp(until), section=section)

    def restriction(self, working: Working) -> Iterator[Event]:
        for name, since, until in self._window(working, RESTRICTION_S):
            section = self.script.network.sections[name]
            limit_mps = round(section.max_speed_mps * self.rng.uniform(*RESTRICTED_SHARE), 2)
            limit_mps = max(limit_mps, section.min_speed_mps) or section.max_speed_mps
            yield SpeedRestriction(time=stamp(since), section=name, max_speed_mps=limit_mps)
            yield SpeedRestriction(time=stamp(until), section=name, max_speed_mps=None)

    def failure(self, working: Working) -> Iterator[Event]:
        """It is found, as the train is about to leave a stop, that it cannot for a while."""
        stops = [visit for visit in working.visits[1:-1] if visit.stop and visit.due]
        if stops:
            visit = self.rng.choice(stops)
            name, day = visit.leaving.key
            time, delay_s = stamp((visit.due or 0) - 60), self.rng.randint(*FAILURE_S)
            yield Delay(time=time, train=name, date=day, delay_s=delay_s, place=visit.place)

    def cancellation(self, working: Working) -> Iterator[Event]:
        service = self.rng.choice(working.services)
        time = (working.visits[service.first].due or 0) + self.rng.randint(*CANCELLED_AT_S)
        name, day = service.key
        yield TrainCancelled(time=stamp(max(time, self.script.start)), train=name, date=day)

    def added_train(self, working: Working) -> Iterator[Event]:
        if working.enters:
            name, day = working.services[0].key
            shift_s = self.rng.randint(*ADDED_SHIFT_S)
            time = stamp(max(working.start + shift_s - ADDED_NOTICE_S, self.script.start))
            yield TrainAdded(time=time, train=f"{name}-extra", date=day, like=name, shift_s=shift_s)
