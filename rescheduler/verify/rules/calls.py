"""Whether a train's calls keep to the timetable, and its runs to its calls."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from rescheduler.railway.layout import Track
from rescheduler.verify.driving.timed_run import reverses
from rescheduler.verify.journey import Journey
from rescheduler.verify.times import NEVER, Fault, clock

# Passing times are given to the second, and may have been rounded either way.
ROUNDING_S = 1


class Stand(NamedTuple):
    """A time in which the train does not move, and the sections at which that counts as a stop."""

    since: float
    until: float
    sections: list[str]


def call_faults(journey: Journey) -> Iterator[Fault]:
    yield from _order_faults(journey)
    if not journey.runs:
        if not journey.plan.runs:
            times = (t for t in journey.arrivals + journey.departures if t < NEVER)
            yield Fault("has times but no run", max(times, default=-NEVER))
        return
    stands = _stands(journey)
    last = len(journey.train.calls) - 1
    for index, call in enumerate(journey.plan.calls):
        arrival, departure = journey.arrivals[index], journey.departures[index]
        latest = max((time for time in (arrival, departure) if time < NEVER), default=-NEVER)
        if latest < journey.runs[0].start:
            continue
        boundary = journey.network.places[call.place].boundary
        if (track := journey.tracks[index]) is None:
            faults = iter([f"calls at {call.place} on no track of that place"])
        elif boundary and index in (0, last):
            faults = (_exit_faults if index else _entry_faults)(journey, track.section)
        elif call.stop or index in (0, last):
            faults = _stop_faults(journey, index, track, stands)
            if not index and _is_too_short(track, journey, 0):  # unless it is there already
                taken = (span.since for span in journey.locks.get(track.section, ()))
                text = f"is too long for {call.place} track {track.id}"
                yield Fault(text, min(taken, default=-NEVER))
        else:
            passed = any(track.section in run.sections for run in journey.plan.runs)
            faults = iter([] if passed else [f"does not pass {call.place} on track {track.id}"])
        yield from (Fault(text, latest) for text in faults)
    yield from _reversal_faults(journey)
    yield from _end_faults(journey)


def _order_faults(journey: Journey) -> Iterator[Fault]:
    """Once a call lies ahead, each later one is made in its turn or the plan ends before it."""
    latest, missed = -NEVER, None
    for call, *times in zip(journey.plan.calls, journey.arrivals, journey.departures, strict=True):
        known = [time for time in times if time < NEVER]
        if not known:
            missed = missed or Fault(f"misses its call at {call.place}", latest)
        elif missed:
            yield missed
            missed = None
        for time in known:
            if time < latest:
                yield Fault(f"is at {call.place} at {clock(time)}, out of turn", time)
            latest = time


def _stands(journey: Journey) -> list[Stand]:
    stands: list[Stand] = []
    for run in journey.runs:
        stood_m = None if run is journey.runs[0] else run.first_m
        for index, point in enumerate(run.points):
            if point.speed_mps > 0:
                continue
            if stands and point.distance_m == stood_m:
                stands[-1] = stands[-1]._replace(until=run.departures[index])
                continue
            stood_m = point.distance_m
            sections = (run.under if stood_m == run.first_m else run.ending_at)(stood_m)
            stands.append(Stand(run.arrivals[index], run.departures[index], sections))
    return stands


def _entry_faults(journey: Journey, section: str) -> Iterator[str]:
    call, run, time = journey.train.calls[0], journey.runs[0], journey.departures[0]
    first = run.points[0]
    if run.steps[0].section != section or first.distance_m > 0 or run.start > time:
        yield f"does not enter by {call.place} at {clock(time)}"
    if first.speed_mps > journey.train.entry_speed_mps + 0.01:
        yield f"enters at {first.speed_mps:g} m/s, above its entry speed"
    if call.departure_s is not None:
        due = journey.timetabled(call.departure_s) + min(0, journey.plan.reported_delay_s)
        if run.start < due:
            yield f"enters at {clock(run.start)}, and is not due until {clock(due)}"


def _exit_faults(journey: Journey, section: str) -> Iterator[str]:
    """A train that stands at the boundary leaves when it moves off."""
    run, time = journey.runs[-1], journey.arrivals[-1]
    leaves = run.leaves and run.steps[-1].section == section
    if not leaves or abs(run.passes(run.edges[-1]) - time) > ROUNDING_S + 0.1:
        yield f"does not leave by {journey.train.calls[-1].place} at {clock(time)}"


def _is_too_short(track: Track, journey: Journey, index: int) -> bool:
    return (track.length_m or NEVER) < journey.train.longest_m(index, journey.kind)


def _stop_faults(journey: Journey, index: int, track: Track, stands: list[Stand]) -> Iterator[str]:
    call = journey.train.calls[index]
    where = f"{call.place} track {track.id}"
    arrival, departure = journey.arrivals[index], journey.departures[index]
    last = index == len(journey.train.calls) - 1
    since = max(min(arrival, departure), journey.runs[0].start)
    until = since if last else departure
    if not any(
        s.since <= since and until <= s.until and track.section in s.sections for s in stands
    ):
        yield f"does not stand at {where} from {clock(since)} until {clock(until)}"
    sent_there = journey.runs[0].start < arrival < NEVER
    if index and _is_too_short(track, journey, index) and since > journey.runs[0].start:
        yield f"is too long for {where}"
    if sent_there and not journey.train.may_use(index, track, journey.network):
        yield f"may not stop at {where}"
    if last or departure == NEVER:
        return
    dwell_s = max(call.min_dwell_s, journey.kind.likely_dwell_s(call.place) if index else 0)
    if call.stop and departure - arrival < dwell_s and arrival < NEVER:
        yield f"stands {departure - arrival:g} s at {call.place}, and needs {dwell_s} s"
    if call.departure_s is not None and departure < (due := journey.timetabled(call.departure_s)):
        yield f"leaves {call.place} at {clock(departure)}, and is not due until {clock(due)}"


def _reversal_faults(journey: Journey) -> Iterator[Fault]:
    turns = []
    for before, after in pairwise(journey.runs):
        if reverses(before, after):
            turns.append(after.start)
            moves = after.commits(after.first_m)
            if moves - before.arrivals[-1] < journey.kind.reversal_s:
                yield Fault(f"changes ends at {clock(after.start)} in too little time", moves)
    times = zip(
        journey.train.calls[1:-1], journey.arrivals[1:], journey.departures[1:], strict=False
    )
    for call, arrival, departure in times:
        planned = journey.runs[0].start < arrival <= departure < NEVER
        if call.reverse and planned and not any(arrival <= turn <= departure for turn in turns):
            yield Fault(f"does not reverse at {call.place}", arrival)


def _end_faults(journey: Journey) -> Iterator[Fault]:
    run, call = journey.runs[-1], journey.train.calls[-1]
    if not journey.finishes:
        if run.end < NEVER:
            yield Fault(f"vanishes at {clock(run.end)}, short of {call.place}", run.end)
    elif call.arrival_s is not None:
        late_s = journey.arrivals[-1] - journey.timetabled(call.arrival_s)
        if journey.plan.delay_s < late_s:
            text = f"is {late_s:g} s late at {call.place}, not {journey.plan.delay_s} s"
            yield Fault(text, journey.arrivals[-1])
