"""A plan's cost, worked out again from its trains.

A plan does not show all that its units did before their runs begin, nor how a train would run if
it were alone. So each charge is a range, which is one number wherever the plan shows enough.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rescheduler.railway.layout import Layout
from rescheduler.railway.plan import BrokenConnection
from rescheduler.railway.timetable import Call, Train
from rescheduler.verify.journey import Journey, Journeys
from rescheduler.verify.situation import Situation
from rescheduler.verify.times import NEVER
from rescheduler.verify.violation import Key, Violation

HELD_COST = 1_000_000  # times the unit's highest priority


class Charge(NamedTuple):
    least: float
    most: float


def _charge(amount: float, certain: bool) -> Charge:
    return Charge(amount if certain else 0, amount)


def _total(charges: Iterable[Charge]) -> Charge:
    return Charge(*map(sum, zip(Charge(0, 0), *charges, strict=True)))


def lateness_cost(train: Train, index: int, late_s: float) -> float:
    """What it costs that a train comes late to a call. Nothing else here prices lateness."""
    counts = index == len(train.calls) - 1 or (index > 0 and train.calls[index].stop)
    return train.priority * max(0, late_s) * counts


def running_cost(journey: Journey, onward: Call | None) -> Charge:
    """Its lateness, tracks and routes. `onward` is the first call of the service that it forms."""
    return _total((*_lateness(journey), *_tracks(journey, onward), *_routes(journey)))


def cost_range(
    situation: Situation, layout: Layout, journeys: Journeys, running: dict[Key, Charge]
) -> Charge:
    return _total(_charges(situation, layout, journeys, running))


def cost_violations(situation: Situation, cost: Charge) -> Iterator[Violation]:
    if not cost.least <= situation.plan.cost <= cost.most:
        amounts = " to ".join(dict.fromkeys(f"{amount:.0f}" for amount in cost))
        yield Violation(f"the cost is given as {situation.plan.cost}, and comes to {amounts}")


def _charges(
    situation: Situation, layout: Layout, journeys: Journeys, running: dict[Key, Charge]
) -> Iterator[Charge]:
    services, firsts = situation.services, dict[tuple[Key, ...], Journey]()
    for key, journey in journeys.items():
        # After a restart, a unit that has nothing left to decide is not charged.
        counted = bool(journey.runs) and journey.arrivals[-1] > situation.open_from
        yield running[key] if counted else Charge(0, running[key].most)
        yield from _connections(situation, journey, journeys)
        yield _route_changes(situation, journey)
        unit = services.unit(key)
        if unit not in firsts or unit.index(key) < unit.index(firsts[unit].key):
            firsts[unit] = journey
    for unit, journey in firsts.items():
        ended = journey.runs[0].start if journey.runs else situation.open_from
        for key in unit[: unit.index(journey.key)]:
            yield _earlier_service(situation, layout, key, ended)
    held = {services.unit(key) for key in situation.held if services.get(key)}
    staying = {services.unit(k) for k, j in journeys.items() if j.runs and j.runs[-1].end == NEVER}
    for unit in held | staying:
        yield _charge(HELD_COST * max(services[key].priority for key in unit), unit in held)


def _due_s(call: Call, last: bool) -> int | None:
    return call.departure_s if call.arrival_s is None and last else call.arrival_s


def _lateness(journey: Journey) -> Iterator[Charge]:
    """With no time in the timetable, the end goes by `delay_s`, and a stop is left open."""
    train = journey.train
    for index, (call, arrival) in enumerate(zip(train.calls, journey.arrivals, strict=True)):
        last = index == len(train.calls) - 1
        if arrival == NEVER:
            continue
        due_s = _due_s(call, last)
        if due_s is None and last:
            yield _charge(lateness_cost(train, index, journey.plan.delay_s), True)
            continue
        due = journey.timetabled((train.calls[0].departure_s or 0) if due_s is None else due_s)
        certain = due_s is not None and index not in journey.skipped
        yield _charge(lateness_cost(train, index, arrival - due), certain)


def _tracks(journey: Journey, onward: Call | None) -> Iterator[Charge]:
    """At a turnaround the arriving train pays, and either train may name the track."""
    costs, calls = journey.network.layout.costs, journey.train.calls
    start = journey.runs[0].start if journey.runs else NEVER
    for index, (call, used) in enumerate(zip(calls, journey.tracks, strict=True)):
        other = onward if onward and index == len(calls) - 1 else call
        booked, group = call.track or other.track, call.group or other.group
        if used is None or (group is None and booked in (None, used.id)):
            continue
        tracks = [t for t in journey.network.places[call.place].tracks if t.section == used.section]
        price = costs.other_platform_s * (booked not in (None, *(t.id for t in tracks)))
        price += costs.other_group_s * (group not in (None, *(t.group for t in tracks)))
        yield _charge(price, start < journey.arrivals[index] < NEVER)


def _routes(journey: Journey) -> Iterator[Charge]:
    for run in journey.runs:
        for section, prices in run.line.route_prices:
            taken = journey.locks.get(section, ())
            chosen = all(span.since > journey.runs[0].start for span in taken)
            yield Charge(min(prices) if chosen and taken else 0, max(prices))


def _connections(situation: Situation, journey: Journey, journeys: Journeys) -> Iterator[Charge]:
    """A train does not pay for a connection that it was too late to keep, or that has lapsed.

    Where it has the same connection at several calls, the plan says only that one is broken.
    """
    charged = set()
    for index, call in enumerate(journey.train.calls if journey.partners else ()):
        for connection in call.connections:
            name, day = journey.key
            broken = BrokenConnection(name, day, connection.train, call.place)
            feeder = journeys.get((connection.train, day))
            there = min(journey.arrivals[index], journey.departures[index])
            certain = (
                broken in situation.plan.broken_connections
                and broken not in charged
                and call.stop
                and index not in journey.skipped
                and situation.in_reach < there < NEVER
                and feeder is not None
                and feeder.finishes
                and not feeder.skipped
                and any(own.place == call.place for own in feeder.train.calls[1:])
            )
            charged.add(broken)
            yield _charge(connection.break_cost_s or 0, certain)


def _route_changes(situation: Situation, journey: Journey) -> Charge:
    """Each block that strays has a section that is new. A first plan strays from nothing.

    A unit that was off the track, or had other work, may stray from a route that is not shown.
    """
    plan, last, old = situation.plan, situation.last, situation.last_parts.get(journey.key)
    rolls = plan.horizon is not None and plan.horizon > plan.time
    if old is journey.plan or not (rolls or situation.previous):
        return Charge(0, 0)
    before: set[str] = set()
    if last and (last.shortened, last.stock) == (plan.shortened, plan.stock):
        if old:
            before = {section for run in old.runs for section in run.sections}
        elif situation.last_listed.isdisjoint(situation.services.unit(journey.key)):
            return Charge(0, 0)
    strays = sum(section not in before for run in journey.plan.runs for section in run.sections)
    return Charge(0, strays * journey.network.layout.costs.change_price_s(NEVER))


def _earlier_service(situation: Situation, layout: Layout, key: Key, ended: float) -> Charge:
    """One that has left the plan still counts while its unit is in it. It had `ended` by then."""
    train, costs = situation.services[key], layout.costs
    prices = costs.other_platform_s + costs.other_group_s + sum(r.cost_s for r in layout.routes)
    late_s = ended - situation.services.start(key)
    lateness = sum(lateness_cost(train, index, late_s) for index in range(len(train.calls)))
    breaks = sum(c.break_cost_s or 0 for call in train.calls for c in call.connections)
    return Charge(0, lateness + len(train.calls) * prices + breaks)
