"""Whether a plan heeds what events have told of trains: delays, stops, stock and cancellations."""

from collections.abc import Iterator, Sequence

from rescheduler.railway.events import Delay
from rescheduler.verify.journey import Journey
from rescheduler.verify.situation import Situation
from rescheduler.verify.times import NEVER, clock, seconds
from rescheduler.verify.violation import Violation


def alteration_violations(situation: Situation) -> Iterator[Violation]:
    """A plan lists the shortened runs and the changes of stock, so that it can be read alone."""
    plan, known = situation.plan, situation.services.alterations
    stated, recorded = {*plan.shortened, *plan.stock}, {*known.shortened, *known.stock}
    for name in sorted(event.train for event in recorded - stated):
        yield Violation(f"the plan does not list the change to {name}")
    for name in sorted(event.train for event in stated - recorded):
        yield Violation(f"the plan lists a change to {name}, which no event tells of")


def news_faults(situation: Situation, journey: Journey) -> Iterator[str]:
    told = situation.told(journey.key)
    for index in journey.skipped:
        place = journey.train.calls[index].place
        if place not in told.skipped and situation.now < journey.departures[index] < NEVER:
            yield f"does not stop at {place}, and was not told to skip it"
    if situation.in_reach < journey.departures[0] < NEVER and not told.positions:
        yield from _start_faults(situation, journey)
    yield from _cancellation_faults(situation, journey)
    yield from _exit_faults(situation, journey)
    unformed = situation.services.is_unformed(journey.key)
    if unformed and journey.runs and situation.last_seen(journey.key) == -NEVER:
        yield "is planned to run, though no stock is left for it"


def _start_faults(situation: Situation, journey: Journey) -> Iterator[str]:
    """Only at its start is it plain which delay holds."""
    call, leaves = journey.train.calls[0], journey.departures[0]
    delays = situation.told(journey.key).delays
    if call.departure_s is not None and (delays or journey.plan.reported_delay_s):
        due = journey.timetabled(call.departure_s) + round(_delay_at_start(delays, call.place))
        if leaves < due and situation.last_seen(journey.key) == -NEVER:
            yield f"leaves {call.place} at {clock(leaves)}, and is not expected until {clock(due)}"


def _delay_at_start(delays: Sequence[Delay], place: str) -> float:
    """The newest that is not for elsewhere. A whole forecast replaces all before it."""
    for delay in reversed(delays):
        own = next((call.delay_s for call in delay.calls if call.place == place), None)
        if own is not None:
            return own
        if delay.place in (None, place):
            return delay.delay_s
        if delay.calls:
            break
    return 0


def _exit_faults(situation: Situation, journey: Journey) -> Iterator[str]:
    """A train whose route to the boundary is set, or about to be, may be unable to stop."""
    hold, track = situation.told(journey.key).exit_hold, journey.tracks[-1]
    if hold and track and hold.place == journey.train.calls[-1].place:
        leaves, until = journey.arrivals[-1], seconds(hold.until)
        if leaves < until and situation.in_reach < max(journey.taken(track.section), default=0):
            yield f"leaves at {clock(leaves)}, and {hold.area} cannot take it until {clock(until)}"


def _cancellation_faults(situation: Situation, journey: Journey) -> Iterator[str]:
    """It may brake within its authority. A train that is seen since then may be running anyway."""
    unit = situation.services.unit(journey.key)
    for key in unit[: unit.index(journey.key) + 1]:
        cancelled = situation.told(key).cancelled
        if cancelled and situation.last_seen(key) <= seconds(cancelled):
            taken = (time for section in journey.locks for time in journey.taken(section))
            if max(taken, default=-NEVER) > situation.in_reach:
                yield f"is planned to run on, though {key[0]} is cancelled"
