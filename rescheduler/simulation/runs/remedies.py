"""Keeps out of a script the remedies that could not be worked, whoever dispatched its trains."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from rescheduler.dispatch import Dispatcher
from rescheduler.dispatch.state.times import seconds
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import (
    Event,
    StopReinstated,
    TrainAdded,
    TrainCancelled,
    TrainReinstated,
)
from rescheduler.simulation.engine.interlocking import EmptyRailway
from rescheduler.simulation.engine.simulator import Simulator
from rescheduler.simulation.inputs.alterations import Alteration, WorkChange
from rescheduler.simulation.inputs.script import Script, not_simulated
from rescheduler.simulation.policies.baselines import Unhindered
from rescheduler.simulation.policies.router import Router

Remedy = Alteration | StopReinstated
# What decides, with the remedies before it, whether a remedy makes sense.
Premise = TrainAdded | TrainCancelled | TrainReinstated


def workable_script(events: list[Event], build: Callable[[list[Event]], Script]) -> Script:
    """A remedy is left out, with a warning, if the dispatcher would refuse it or it comes too late.

    No train is ahead of where it would be on an empty railway, so all runs can work the rest.
    """
    kept: list[Event] = [event for event in events if not isinstance(event, Remedy)]
    script, warnings = build(kept), []
    if len(kept) == len(events):
        return script
    judge = Dispatcher(script.scenario)
    for event in sorted(events, key=lambda event: event.time):
        if isinstance(event, Premise):
            with suppress(EventError):  # The run itself reports that.
                judge.apply(event, event.time)
        elif isinstance(event, Remedy):
            taken = {*map(id, kept), id(event)}
            trial = [other for other in events if id(other) in taken]
            remedied = build(trial)
            try:
                _check_in_time([c for c in remedied.changes if c.event is event], script)
                judge.apply(event, event.time)
            except EventError as error:
                warnings.append(not_simulated(event, error))
            else:
                kept, script = trial, remedied
    script.warnings.extend(warnings)
    return script


def _check_in_time(changes: list[WorkChange], script: Script) -> None:
    services = {s.key: s for working in script.workings for s in working.services}
    for change in changes:
        if (service := services.get(change.key)) is None:
            raise EventError(f"{change.key.id} runs outside the simulated time")
        if (index := change.visit(service)) is None or service in script.unformed:
            continue
        alone = replace(script, workings=[service.working])
        policy = Unhindered(Router(script.network))
        simulator = Simulator(alone, policy, EmptyRailway(script.network))
        simulator.advance(seconds(change.event.time))
        unit, visit = simulator.units[service.working], service.working.visits[index]
        if index == 0:
            late = unit.begun
        elif visit.stop:
            late = index in unit.arrivals and (unit.gone or unit.standing_at != index)
        else:
            late = unit.visit > index
        if late:
            how = "be at" if index == 0 else "have left"
            raise EventError(f"unhindered, {change.key.id} would {how} {visit.place} by then")
