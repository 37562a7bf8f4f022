"""Whether a dispatcher's orders are obeyed."""

from collections.abc import Iterator

from rescheduler.railway.events import Pin
from rescheduler.verify.journey import Journey, Journeys
from rescheduler.verify.rules.dependencies import call_at
from rescheduler.verify.situation import Situation
from rescheduler.verify.times import NEVER, Fault, clock, seconds
from rescheduler.verify.violation import Violation


def pin_violations(situation: Situation, journeys: Journeys) -> Iterator[Violation]:
    """A plan may give a pin up, with a warning, if a train of it is under way or altered.

    It may give up an order too if the unit that was to go first is held, as any of its services.
    """
    plan, facts = situation.plan, situation.facts
    standing = facts.standing_pins() if facts else list(plan.pins)
    for pin in plan.pins:
        if pin not in standing:
            yield Violation(f"the plan lists a pin {pin.pin}, which no event tells of")
    for pin in standing:
        listed, journey = pin in plan.pins, _pinned(pin, journeys)
        warned = any(warning.startswith(f"pin {pin.pin} ") for warning in plan.warnings)
        if not (listed or warned):
            yield Violation(f"the plan neither lists pin {pin.pin} nor warns of it")
        for fault in _faults(pin, journey, journeys) if journey else ():
            assert journey is not None
            found = journey.violation(f"{fault.text}, against pin {pin.pin}", *fault.others)
            excused = warned and not listed and _may_be_overtaken(situation, found, journeys)
            if fault.over > situation.now and not excused:
                yield found


def _pinned(pin: Pin, journeys: Journeys) -> Journey | None:
    """A pin on a train that is not in the plan binds nothing yet."""
    if pin.date:
        return journeys.get((pin.train, pin.date))
    runs = (journey for (name, _), journey in journeys.items() if name == pin.train)
    return min(runs, key=lambda run: abs(_time(run, 0) - seconds(pin.time)), default=None)


def _may_be_overtaken(situation: Situation, violation: Violation, journeys: Journeys) -> bool:
    units = (key for train in violation.trains for key in situation.services.unit(train))
    locks = (lock for key in units if key in journeys for lock in journeys[key].plan.locks)
    altered = any(map(situation.services.is_altered, violation.trains))
    is_order = len(violation.trains) > 1
    held = is_order and not situation.held.isdisjoint(situation.services.unit(violation.trains[0]))
    return altered or held or any(seconds(lock.since) <= situation.in_reach for lock in locks)


def _time(journey: Journey, index: int) -> float:
    """When a train leaves or passes a call, or ends there."""
    last = index == len(journey.departures) - 1
    return journey.arrivals[index] if last else journey.departures[index]


def _faults(pin: Pin, journey: Journey, journeys: Journeys) -> Iterator[Fault]:
    index = _pinned_call(pin, journey)
    if pin.place and index is None:
        return
    # A train that was found on its way may have passed the sections before.
    whole = (
        journey.finishes and journey.runs and journey.runs[0].start <= journey.departures[0] < NEVER
    )
    for section in pin.via if whole else ():
        if section not in journey.locks and all(
            section not in r.sections for r in journey.plan.runs
        ):
            yield Fault(f"does not run over {section}", journey.arrivals[-1])
    other = journeys.get((pin.before, journey.plan.date)) if pin.before else None
    if other and not pin.place:
        yield from _section_order_faults(pin, journey, other)
    if index is None:
        return
    call, time = journey.plan.calls[index], _time(journey, index)
    there = min(journey.arrivals[index], time)
    if pin.platform and there < NEVER and call.platform != pin.platform:
        yield Fault(f"uses {call.place} track {call.platform}", there)
    if pin.hold_until and journey.departures[index] < seconds(pin.hold_until):
        yield Fault(f"leaves {call.place} at {clock(time)}", time)
    theirs = call_at(other, pin.place) if other and pin.place else None
    if other and theirs is not None and (overtaken := _time(other, theirs)) < time < NEVER:
        yield Fault(f"leaves {call.place} after {pin.before}", overtaken, (other.key,))


def _section_order_faults(pin: Pin, journey: Journey, other: Journey) -> Iterator[Fault]:
    """With no place named, the train is first on the first section of `via`."""
    for section in pin.via[:1]:
        ours, theirs = (min(own.taken(section), default=NEVER) for own in (journey, other))
        if seconds(pin.time) < theirs < ours < NEVER:
            yield Fault(f"takes {section} after {other.plan.id}", theirs, (other.key,))


def _pinned_call(pin: Pin, journey: Journey) -> int | None:
    """A shortened train may have fewer calls at the place than the pin counts on, or none."""
    if pin.place:
        calls = [n for n, call in enumerate(journey.train.calls) if call.place == pin.place]
        return calls[: pin.call or 1][-1] if calls else None
    now = seconds(pin.time)
    for index, call in enumerate(journey.plan.calls):
        if (call.stop or index == 0) and now < journey.departures[index] < NEVER:
            return index
    return None
