"""Whether a dispatcher's orders are obeyed."""

from collections.abc import Iterator

from rescheduler.railway.events import Pin
from rescheduler.verify.dependencies import call_at
from rescheduler.verify.journey import Journey, Journeys
from rescheduler.verify.times import NEVER, Fault, clock, seconds


def pin_faults(pin: Pin, journeys: Journeys) -> Iterator[Fault]:
    """A pin on a train that is not in the plan binds nothing yet."""
    candidates = [
        j for (name, day), j in journeys.items() if name == pin.train and pin.date in (None, day)
    ]
    if not candidates:
        return
    journey = min(candidates, key=lambda run: abs(_time(run, 0) - seconds(pin.time)))
    for text, over in _faults(pin, journey, journeys):
        yield Fault(f"{pin.train} {text}, against pin {pin.pin}", over)


def _time(journey: Journey, index: int) -> float:
    """When a train leaves or passes a call, or ends there."""
    last = index == len(journey.departures) - 1
    return journey.arrivals[index] if last else journey.departures[index]


def _faults(pin: Pin, journey: Journey, journeys: Journeys) -> Iterator[Fault]:
    # A train that was found on its way may have passed the sections before.
    whole = (
        journey.finishes and journey.runs and journey.runs[0].start <= journey.departures[0] < NEVER
    )
    for section in pin.via if whole else ():
        if all(section not in run.sections for run in journey.plan.runs):
            yield Fault(f"does not run over {section}", journey.arrivals[-1])
    index = call_at(journey, pin.place) if pin.place else _next_stand(journey, seconds(pin.time))
    if index is None:
        return
    call, time = journey.plan.calls[index], _time(journey, index)
    there = min(journey.arrivals[index], time)
    if pin.platform and there < NEVER and call.platform != pin.platform:
        yield Fault(f"uses {call.place} track {call.platform}", there)
    if pin.hold_until and journey.departures[index] < seconds(pin.hold_until):
        yield Fault(f"leaves {call.place} at {clock(time)}", time)
    other = journeys.get((pin.before, journey.plan.date)) if pin.before else None
    theirs = call_at(other, call.place) if other else None
    if other and theirs is not None and (overtaken := _time(other, theirs)) < time < NEVER:
        yield Fault(f"leaves {call.place} after {pin.before}", overtaken)


def _next_stand(journey: Journey, now: float) -> int | None:
    for index, call in enumerate(journey.plan.calls):
        if (call.stop or index == 0) and now < journey.departures[index] < NEVER:
            return index
    return None
