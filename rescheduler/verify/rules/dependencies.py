"""What binds one train to another: turnarounds, joins, splits and connections."""

from collections.abc import Callable, Iterator
from functools import partial

from rescheduler.railway.plan import BrokenConnection, Plan
from rescheduler.verify.driving.locking import covered
from rescheduler.verify.driving.timed_run import continues, reverses
from rescheduler.verify.journey import Journey, Journeys
from rescheduler.verify.times import NEVER, Fault, clock

# News of a late feeder may come when the train that should wait is as good as gone.
TOO_LATE_TO_WAIT_S = 120


def dependency_faults(journey: Journey, journeys: Journeys, plan: Plan) -> Iterator[Fault]:
    """A dependency on a train that has no runs in the plan binds nothing here."""
    train, day = journey.train, journey.plan.date
    check: Callable[[Journey, Journey], Iterator[Fault]]
    for name, check in (
        (train.becomes, _turnaround_faults),
        (train.joins, _join_faults),
        (train.splits_from, partial(_split_faults, journeys=journeys)),
    ):
        given_up = any(
            (broken.train, broken.date, broken.feeder) == (name, day, train.id)
            for broken in (plan.broken_connections if name != train.becomes else ())
        )
        other = journeys.get((name, day)) if name and not given_up else None
        if other and (other.runs or name == train.becomes):
            yield from (fault._replace(others=(other.key,)) for fault in check(journey, other))
    for index, call in enumerate(train.calls):
        for connection in call.connections:
            feeder, departure = journeys.get((connection.train, day)), journey.departures[index]
            if feeder is None or not feeder.runs or departure == NEVER:
                continue
            arrival = _arrival(feeder, call.place)
            skips = call_at(feeder, call.place, first=1) in feeder.skipped
            stay_aboard = not index and feeder.train.becomes == train.id
            if stay_aboard or (arrival + connection.transfer_s <= departure and not skips):
                continue
            text = f"leaves {call.place} without the passengers of {connection.train}"
            broken = BrokenConnection(train.id, day, connection.train, call.place)
            if broken not in plan.broken_connections:
                # Of a feeder that has passed, the plan no longer shows whether it stopped.
                over = min(departure, arrival) if skips else departure
                yield Fault(f"{text}, and the plan does not say so", over, (feeder.key,))
            elif connection.break_cost_s is None and arrival < NEVER and not skips:
                over = departure - TOO_LATE_TO_WAIT_S
                yield Fault(f"{text}, a firm connection", over, (feeder.key,))


def _arrival(feeder: Journey, place: str) -> float:
    """A call that has no time, though it or a later one has a track or a time, was made."""
    index = call_at(feeder, place, first=1)
    if index is None:
        return -NEVER
    beyond = min(feeder.arrivals[index:] + feeder.departures[index:])
    made = beyond < NEVER or any(feeder.tracks[index:])
    return -NEVER if feeder.arrivals[index] == NEVER and made else feeder.arrivals[index]


def call_at(journey: Journey, place: str, first: int = 0) -> int | None:
    calls = journey.train.calls
    return next((index for index in range(first, len(calls)) if calls[index].place == place), None)


def _turnaround_faults(journey: Journey, successor: Journey) -> Iterator[Fault]:
    if not successor.runs:
        arrives = journey.finishes and journey.runs and journey.runs[-1].end < NEVER
        if arrives and not successor.locks:
            text = f"vanishes on arrival, as {successor.plan.id} does not take over its track"
            yield Fault(text, journey.arrivals[-1])
        return
    name, after, arrival = successor.plan.id, successor.runs[0], journey.arrivals[-1]
    if not journey.finishes:
        yield Fault(f"never arrives, yet {name} is formed from it", after.start)
    elif journey.runs and not continues(journey.runs[-1], after):
        yield Fault(f"does not hand over to {name} where and when it arrives", arrival)
    elif journey.runs:
        ends = journey.train.calls[-1], successor.train.calls[0]
        turns = reverses(journey.runs[-1], after)
        need_s = max(*(call.min_dwell_s for call in ends), journey.kind.reversal_s if turns else 0)
        if (stood_s := after.commits(after.first_m) - arrival) < need_s:
            yield Fault(f"becomes {name} in {stood_s:g} s, and needs {need_s} s", arrival)
        if not turns and any(call.reverse for call in ends):
            yield Fault(f"does not reverse to become {name}", arrival)


def _join_faults(guest: Journey, host: Journey) -> Iterator[Fault]:
    index, arrival = call_at(host, guest.train.calls[-1].place), guest.arrivals[-1]
    if index is None:
        return
    departure = host.departures[index]
    if arrival + guest.train.coupling_s > departure:
        yield Fault(f"cannot couple before {host.plan.id} leaves at {clock(departure)}", departure)
    if arrival < NEVER:
        yield from _sharing_faults(guest, -1, host, index, arrival)


def _split_faults(guest: Journey, host: Journey, journeys: Journeys) -> Iterator[Fault]:
    """Where the host turns round, the service that it forms has taken over the platform."""
    index, departure = call_at(host, guest.train.calls[0].place, first=1), guest.departures[0]
    if index is None or departure == NEVER:
        return
    if _arrival(host, guest.train.calls[0].place) + guest.train.coupling_s > departure:
        yield Fault(f"leaves before it can be uncoupled from {host.plan.id}", departure)
    onward = journeys.get((host.train.becomes or "", host.plan.date))
    if onward and index == len(host.train.calls) - 1:
        host, index = onward, 0
    yield from _sharing_faults(guest, 0, host, index, departure)


def _sharing_faults(
    guest: Journey, own: int, host: Journey, index: int, time: float
) -> Iterator[Fault]:
    """The guest does not lock the platform, so the host must, while the guest moves on it."""
    track = guest.tracks[own]
    if track is None or not guest.runs or track.section in guest.locks:
        return
    if track != host.tracks[index]:
        yield Fault(f"and {host.plan.id} are on different platforms", time)
        return
    run = guest.runs[own]
    for entered, cleared in run.occupations(track.section):
        since, until = (entered, run.arrivals[-1]) if own else (time, cleared)
        if not covered(since, until, host.locks.get(track.section, ())):
            yield Fault(f"is on {track.section} while {host.plan.id} does not hold it", since)
