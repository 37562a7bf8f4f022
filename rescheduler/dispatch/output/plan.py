"""Writes a solved draft as a plan, in which every train is accounted for."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from rescheduler.dispatch.faults import blaming
from rescheduler.dispatch.formulation.couplings import coupling
from rescheduler.dispatch.formulation.operations import Operation, arrives_at, meeting
from rescheduler.dispatch.formulation.solve import Outcome
from rescheduler.dispatch.output import train_plans
from rescheduler.dispatch.output.changes import Changes
from rescheduler.dispatch.output.explanations import Explainer
from rescheduler.dispatch.state.times import seconds, seconds_or_never, stamp, stamp_or_none
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.state.unit_records import Published
from rescheduler.dispatch.state.workings import Service
from rescheduler.dispatch.tracking import unknown_trains
from rescheduler.dispatch.tracking.amendments import calls_at, pin_visit, pins_of
from rescheduler.dispatch.tracking.commitments import committed_locks
from rescheduler.dispatch.tracking.lost_trains import LOST
from rescheduler.dispatch.tracking.report_conflicts import contested
from rescheduler.dispatch.tracking.track_orders import track_orders
from rescheduler.paths import Action, VisitKind
from rescheduler.railway.events import Pin
from rescheduler.railway.plan import (
    ROUTE_GIVEN_BACK,
    BrokenConnection,
    Closure,
    Held,
    Lock,
    Plan,
    Restriction,
    TrainPlan,
    Withdrawn,
)
from rescheduler.solver.graph import FOREVER

Key = tuple[str, dt.date]
Parts = tuple[TrainPlan, ...]


class Written(NamedTuple):
    """A plan, and each unit's share of it."""

    plan: Plan
    shares: Mapping[Unit, Published]


def write_plan(traffic: Traffic, outcome: Outcome, previous: Plan | None) -> Written:
    """A unit whose path is unchanged keeps the very parts that it had, while they are true."""
    reasons = Explainer(traffic, outcome.dependencies)
    before = {(part.id, part.date): part for part in previous.trains} if previous else {}
    shares: dict[Unit, Published] = {}
    absences: list[Held | Withdrawn] = []
    for unit in traffic.units.values():
        traffic.check_preempted()
        with blaming(unit.working):
            share = _share(unit, traffic, reasons, before)
            absent = list(_absences(unit, share.parts, traffic, reasons, before))
        # A unit that the plan does not name has no route to stray from, should it come back.
        shares[unit] = share if share.parts or absent else share._replace(sections=frozenset())
        absences += absent
    parts = {unit: share.parts for unit, share in shares.items() if share.parts}
    trains = [part for own in parts.values() for part in own]
    held = [entry for entry in absences if isinstance(entry, Held)]
    withdrawn = [entry for entry in absences if isinstance(entry, Withdrawn)]
    broken = {p.pin: p for unit, own in parts.items() for p in _broken_pins(unit, own, traffic)}
    for pin, first, then in track_orders(traffic):
        if first.taken and then.taken and then.taken < first.taken:
            broken[pin.pin] = pin
    warnings = [f"pin {name} cannot be obeyed by {pin.train}" for name, pin in broken.items()]
    warnings += (text for unit in traffic.units.values() for text in _doubts(unit, traffic))
    names = traffic.area.tracks.names
    listed = {(t.id, t.date) for t in trains} | {(t.id, t.date) for t in absences}
    plan = Plan(
        area=traffic.area.layout.area,
        seq=previous.seq + 1 if previous else 1,
        time=stamp(traffic.now),
        horizon=stamp(traffic.admitted_until),
        cost=outcome.cost,
        lower_bound=outcome.lower_bound,
        optimal=outcome.lower_bound >= outcome.cost,
        solve_ms=0,
        trains=tuple(trains),
        held=tuple(held),
        withdrawn=tuple(withdrawn),
        warnings=tuple(dict.fromkeys([*traffic.warnings, *warnings])),
        closures=tuple(_closures(traffic, previous)),
        restrictions=tuple(
            Restriction(
                names[n], stamp(s.since), s.limit_mps, stamp_or_none(s.until), s.train_type or None
            )
            for n, s in (*traffic.restrictions.items(), *traffic.timed)
        ),
        pins=tuple(pin for pin in traffic.facts.standing_pins() if pin.pin not in broken),
        added=tuple(
            extra.train
            for _, extra in sorted(traffic.facts.added.items())
            if (extra.train.id, extra.date) in listed
        ),
        broken_connections=tuple(
            b
            for unit in traffic.units.values()
            if unit in parts or unit.in_plan or unit.held
            for b in _broken(unit, traffic)
        ),
        shortened=tuple(event for _, event in sorted(traffic.facts.shortened.items())),
        stock=tuple(event for _, event in sorted(traffic.facts.stock.items())),
    )
    return Written(plan, shares)


def same_advice(plan: Plan, other: Plan) -> bool:
    """Whether two plans differ only in their headings."""
    fields = "held", "withdrawn", "warnings", "closures", "restrictions", "pins", "added", "trains"
    return all(
        getattr(plan, f) == getattr(other, f)
        for f in (*fields, "broken_connections", "shortened", "stock")
    )


def _share(
    unit: Unit, traffic: Traffic, reasons: Explainer, before: dict[Key, TrainPlan]
) -> Published:
    trajectory, (parts, shown, sections) = unit.planned.trajectory, unit.published
    if unit.stage is Stage.DISPLACED or (unit.stage is Stage.SET_ASIDE and unit.planned.since):
        return Published(_displaced_parts(unit, traffic), None, sections)
    if trajectory is None or unit.stage is Stage.FINISHED:
        return Published((), None, sections)
    if shown is not trajectory:
        services = [s for s in unit.working.services if train_plans.runs_of(unit, s)]
        parts = tuple(
            _part(unit, s, traffic, reasons, before.get((s.id, s.date))) for s in services
        )
        sections = trajectory.sections if trajectory.finished else frozenset()
    while len(parts) > 1 and _is_past(parts[0], traffic):
        parts = parts[1:]
    parts = tuple(
        reasons.refreshed(unit, p) if p is before.get((p.id, p.date)) else p for p in parts
    )
    return Published(parts, trajectory, sections)


def _is_past(part: TrainPlan, traffic: Traffic) -> bool:
    return all(seconds_or_never(lock.until) <= traffic.now for lock in reversed(part.locks))


def _part(
    unit: Unit, service: Service, traffic: Traffic, reasons: Explainer, old: TrainPlan | None
) -> TrainPlan:
    if old and not _has_calls_of(old, service):
        old = None
    locks = train_plans.locks_of(unit, service, traffic.area.tracks)
    new = train_plans.part(unit, service, traffic, locks, list(reasons.waits(unit, service)))
    if old and (old.locks, old.calls, old.runs) == (new.locks, new.calls, new.runs):
        return old
    return replace(new, changes=tuple(Changes(reasons, unit, old, new)))


def _has_calls_of(part: TrainPlan, service: Service) -> bool:
    return [call.place for call in part.calls] == [call.place for call in service.train.calls]


def _displaced_parts(unit: Unit, traffic: Traffic) -> Parts:
    """Its locks are the track under it that no other unit has."""
    tracks = traffic.area.tracks
    taken = {
        lock.resource for other in traffic.in_plan() for lock in committed_locks(other, traffic.now)
    }
    for other in traffic.units.values():
        if other is unit:
            break
        taken.update(contested(other, traffic))
    under = [n for n in contested(unit, traffic) if n < len(tracks.names)]
    sections = [tracks.names[n] for n in under if taken.isdisjoint(tracks.resources[n])]
    old = unit.published.parts[0] if unit.published.parts else None
    service = unit.working.service(unit.name)
    kept = old and not old.runs and [lock.section for lock in old.locks] == sections
    if old and kept and _has_calls_of(old, service):
        return unit.published.parts
    locks = [Lock(section, stamp(traffic.now), None) for section in sections]
    return (train_plans.part(unit, service, traffic, locks),)


def _absences(
    unit: Unit, parts: Parts, traffic: Traffic, reasons: Explainer, before: dict[Key, TrainPlan]
) -> Iterator[Held | Withdrawn]:
    """An entry for each of the unit's services that the plan does not take to its end."""
    cancelled = unit.schedule.cancelled
    arriving = {part.id for part in parts if part.calls[-1].arrival}
    where = unit.planned.initial or unit.observed.seen
    visit = where.state.visit if where else unit.start.visit + 1
    blocked = None
    for service in unit.working.services:
        key = service.id, service.date
        if service.id in arriving:
            continue
        if service.last < visit or (Action.ARRIVE, service.last) in unit.times:
            expected = before[key].calls[-1].arrival if key in before else None
            due = max(
                seconds(expected) if expected else 0,
                unit.working.bookings[service.first].departure or 0,
            )
            if due > traffic.now:
                yield Withdrawn(*key, "it has arrived")
        elif cancelled and service.first >= cancelled.first and not (unit.held and not blocked):
            own = service is cancelled or not cancelled.first < service.first
            why = f"its stock was to come from {cancelled.id}, which is cancelled"
            yield Withdrawn(*key, "it is cancelled" if own else why)
        elif unit.withdrawn:
            yield Withdrawn(*key, unit.withdrawn)
        elif unit.stage is not Stage.FINISHED:
            yield Held(*key, f"its stock, {blocked}, is held" if blocked else reasons.held(unit))
            blocked = blocked or service.id


def _doubts(unit: Unit, traffic: Traffic) -> Iterator[str]:
    """What was said of the unit's trains, and is not believed, or why it has no plan."""
    yield from unknown_trains.warnings(unit, traffic)
    if unit.stage is Stage.SET_ASIDE:
        yield unit.held
    if unit.cause.endswith(ROUTE_GIVEN_BACK) and unit.end < FOREVER:
        yield f"{unit.name} {ROUTE_GIVEN_BACK}"
    if unit.withdrawn.startswith(LOST):
        yield f"{unit.name}: {unit.withdrawn}"
    for service in unit.working.services if unit.in_plan else ():
        if (known := traffic.facts.trains.get(service.key)) is None:
            continue
        if known.seen_running and not known.cancelled:
            yield f"{service.id} was cancelled, but is seen running, so it is planned"
        if report := known.misdated:
            when = traffic.area.clock(seconds(report.time))
            yield (
                f"the report of {service.id} on {report.section} at {when} is ignored: "
                "one with an earlier time has it further on, so its clock is fast"
            )


def _closures(traffic: Traffic, previous: Plan | None) -> Iterator[Closure]:
    """A closure cannot bind the locks that were set before it was known."""
    closures = traffic.closures()
    units = traffic.units.values() if closures else ()
    taken = [(k.resource, k.since) for u in units for k in committed_locks(u, traffic.now)]
    taken += [(resource, traffic.now) for unit in units for resource in contested(unit, traffic)]
    for section, begin, end in closures:
        name = traffic.area.tracks.names[section]
        times = [begin, *(since + 1 for r, since in taken if r == section and since < end)]
        known = (
            seconds(c.since) for c in (previous.closures if previous else ()) if c.section == name
        )
        times += [since for since in known if since <= traffic.moment]
        yield Closure(name, stamp(max(times)), stamp_or_none(end))


def _broken(unit: Unit, traffic: Traffic) -> Iterator[BrokenConnection]:
    """The connections and couplings that the unit leaves a place without."""
    for visit, booking in unit.working.connecting:
        leaves = unit.times.get((Action.DEPART, visit))
        for connection in booking.connections:
            if leaves and (found := traffic.partner(connection.train, booking.leaving)):
                arrival = FOREVER
                if arrives_at(found[1], booking.place.id):
                    comes = meeting(found[1], booking.place.id, arriving=True)
                    arrival = _time(Operation(found[0], Action.ARRIVE, comes))
                    if found[0] is unit and comes == visit:  # The passengers stay aboard.
                        continue
                if arrival + connection.transfer_s > leaves[0]:
                    train = booking.leaving
                    yield BrokenConnection(train.id, train.date, connection.train, booking.place.id)
    for visit in unit.working.couplings:
        if pair := coupling(unit, visit, traffic):
            leaves = pair.host.times.get((Action.DEPART, pair.host_visit))
            ready = _time(Operation(unit, Action.ARRIVE, visit)) + pair.service.train.coupling_s
            late = pair.joins and leaves and ready > leaves[0]
            if not pair.joins and (gone := unit.times.get((Action.DEPART, 0))):
                came = _time(Operation(pair.host, Action.ARRIVE, pair.host_visit))
                late = came + pair.service.train.coupling_s > gone[0]
            ends = pair.host_visit + 1 == len(pair.host.working.visits)
            if late or (visit in unit.observed.alone and not ends):
                place = unit.working.bookings[visit].place.id
                yield BrokenConnection(
                    pair.host_service.id, pair.service.date, pair.service.id, place
                )


def _time(operation: Operation) -> int:
    """When something is done. If a unit has gone beyond it unseen, that was long ago."""
    unit = operation.unit
    where = unit.planned.initial or unit.observed.seen
    passed = operation.visit < (where.state.visit if where else unit.start.visit + 1)
    visits = unit.schedule.itinerary.visits[operation.visit : operation.visit + 1]
    if any(visit.kind is VisitKind.PASS for visit in visits):
        passed = False
    if (unit.held or unit.in_plan) and all(visit < operation.visit for _, visit in unit.times):
        passed = False  # Nothing shows that it called there.
    unseen = -FOREVER if passed or (unit.withdrawn and not unit.schedule.cancelled) else FOREVER
    return unit.times.get((operation.action, operation.visit), (unseen, 0))[0]


def _broken_pins(unit: Unit, parts: Parts, traffic: Traffic) -> Iterator[Pin]:
    """The pins that the facts no longer let the unit obey."""
    numbers = traffic.area.tracks.numbers
    for pin, service in pins_of(unit.working, traffic):
        part = next((part for part in parts if part.id == service.id), None)
        if part is None:
            continue
        call = part.calls[pin_visit(pin, service) - service.first]
        time = call.departure or call.arrival
        used = unit.planned.used | {numbers[name] for run in part.runs for name in run.sections}
        used |= {numbers[lock.section] for lock in part.locks}
        strays = part.calls[-1].arrival and not used.issuperset(numbers[name] for name in pin.via)
        elsewhere = pin.platform and call.platform not in (None, pin.platform)
        early = pin.hold_until and call.departure and call.departure < pin.hold_until
        overtaken = False
        other = traffic.partner(pin.before, service) if pin.before and pin.place else None
        if time and other and calls_at(pin, other[1]):
            visit = pin_visit(pin, other[1])
            theirs = other[0].times.get(
                (Action.ARRIVE if visit == other[1].last else Action.DEPART, visit)
            )
            overtaken = theirs is not None and theirs[0] < seconds(time)
        if strays or elsewhere or early or overtaken:
            yield pin
