"""Writes a solved draft as a plan, in which every train is accounted for."""

import datetime as dt
from collections.abc import Iterator

from msgspec.structs import replace

from rescheduler.dispatch.formulation.dependencies import Operation, coupling, meeting
from rescheduler.dispatch.formulation.solve import Outcome
from rescheduler.dispatch.output import train_plans
from rescheduler.dispatch.output.explanations import Explainer
from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.times import seconds, seconds_or_never, stamp, stamp_or_none
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service
from rescheduler.dispatch.tracking.amendments import pin_visit, pins_of
from rescheduler.dispatch.tracking.commitments import committed_holds
from rescheduler.dispatch.tracking.report_conflicts import contested
from rescheduler.paths import Action
from rescheduler.railway.events import Pin
from rescheduler.railway.plan import (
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


def publish(board: Traffic, outcome: Outcome, previous: Plan | None) -> Plan:
    """A unit whose course is unchanged keeps the very parts that it had."""
    reasons = Explainer(board, outcome.links)
    before = {(part.id, part.date): part for part in previous.trains} if previous else {}
    trains: list[TrainPlan] = []
    absences: list[Held | Withdrawn] = []
    for unit in board.units.values():
        board.give_way()
        _write_parts(unit, board, reasons, before)
        trains += unit.parts
        absences += _absences(unit, board, reasons, before)
    held = [entry for entry in absences if isinstance(entry, Held)]
    withdrawn = [entry for entry in absences if isinstance(entry, Withdrawn)]
    broken = {pin.pin: pin for unit in board.units.values() for pin in _broken_pins(unit, board)}
    warnings = [f"pin {name} cannot be obeyed by {pin.train}" for name, pin in broken.items()]
    names = board.area.tracks.names
    listed = {(t.id, t.date) for t in trains} | {(t.id, t.date) for t in absences}
    return Plan(
        area=board.area.layout.area,
        seq=previous.seq + 1 if previous else 1,
        time=stamp(board.now),
        horizon=stamp(board.admitted_until),
        cost=outcome.cost,
        lower_bound=outcome.lower_bound,
        optimal=outcome.lower_bound >= outcome.cost,
        solve_ms=0,
        trains=tuple(trains),
        held=tuple(held),
        withdrawn=tuple(withdrawn),
        warnings=tuple(dict.fromkeys([*board.warnings, *warnings])),
        closures=tuple(_closures(board, previous)),
        restrictions=tuple(
            Restriction(names[n], stamp(s.since), s.limit_mps) for n, s in board.slowings.items()
        ),
        pins=tuple(pin for pin in board.facts.standing_pins() if pin.pin not in broken),
        added=tuple(
            extra.train
            for _, extra in sorted(board.facts.added.items())
            if (extra.train.id, extra.date) in listed
        ),
        broken_connections=tuple(b for u in board.units.values() for b in _broken(u, board)),
    )


def same_advice(plan: Plan, other: Plan) -> bool:
    """Whether two plans differ only in their headings."""
    fields = "held", "withdrawn", "warnings", "closures", "restrictions", "pins", "added", "trains"
    return all(getattr(plan, f) == getattr(other, f) for f in (*fields, "broken_connections"))


def _write_parts(
    unit: Unit, board: Traffic, reasons: Explainer, before: dict[Key, TrainPlan]
) -> None:
    course = unit.course
    if unit.displaced:
        unit.parts, unit.rendered = _displaced_parts(unit, board), None
    elif course is None or unit.over:
        unit.parts, unit.rendered = (), None
    elif unit.rendered is not course:
        services = [s for s in unit.working.services if train_plans.ways_of(unit, s)]
        unit.parts = tuple(
            _part(unit, s, board, reasons, before.get((s.id, s.date))) for s in services
        )
        unit.rendered = course
        unit.published = course.sections if course.finished else frozenset()
    unit.note = ""
    while len(unit.parts) > 1 and _is_past(unit.parts[0], board):
        unit.parts = unit.parts[1:]


def _is_past(part: TrainPlan, board: Traffic) -> bool:
    return all(seconds_or_never(lock.until) <= board.now for lock in reversed(part.locks))


def _part(
    unit: Unit, service: Service, board: Traffic, reasons: Explainer, old: TrainPlan | None
) -> TrainPlan:
    locks = train_plans.locks_of(unit, service, board.area.tracks)
    new = train_plans.part(unit, service, board, locks, list(reasons.waits(unit, service)))
    if old and (old.locks, old.calls, old.runs) == (new.locks, new.calls, new.runs):
        return old
    return replace(new, changes=reasons.changes(unit, old, new))


def _displaced_parts(unit: Unit, board: Traffic) -> tuple[TrainPlan, ...]:
    """Its locks are the track under it that no other unit has."""
    tracks = board.area.tracks
    taken = {
        hold.resource for other in board.planned() for hold in committed_holds(other, board.now)
    }
    for other in board.units.values():
        if other is unit:
            break
        taken.update(contested(other, board))
    under = [n for n in contested(unit, board) if n < len(tracks.names)]
    sections = [tracks.names[n] for n in under if taken.isdisjoint(tracks.resources[n])]
    old = unit.parts[0] if unit.parts else None
    if old and not old.runs and [lock.section for lock in old.locks] == sections:
        return unit.parts
    locks = [Lock(section, stamp(board.now), None) for section in sections]
    return (train_plans.part(unit, unit.working.service(unit.name), board, locks),)


def _absences(
    unit: Unit, board: Traffic, reasons: Explainer, before: dict[Key, TrainPlan]
) -> Iterator[Held | Withdrawn]:
    """An entry for each of the unit's services that the plan does not take to its end."""
    cancelled = unit.brief.cancelled
    arriving = {part.id for part in unit.parts if part.calls[-1].arrival}
    where = unit.footing or unit.seen
    visit = where.state.visit if where else unit.first + 1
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
            if due > board.now:
                yield Withdrawn(*key, "it has arrived")
        elif cancelled and service.first >= cancelled.first and not (unit.held and not blocked):
            own = service is cancelled or not cancelled.first < service.first
            why = f"its stock was to come from {cancelled.id}, which is cancelled"
            yield Withdrawn(*key, "it is cancelled" if own else why)
        elif unit.withdrawn:
            yield Withdrawn(*key, unit.withdrawn)
        elif not unit.over:
            yield Held(*key, f"its stock, {blocked}, is held" if blocked else reasons.held(unit))
            blocked = blocked or service.id


def _closures(board: Traffic, previous: Plan | None) -> Iterator[Closure]:
    """A closure cannot bind the locks that were set before it was known."""
    closures = board.closures()
    latest = {section: since for section, (since, _) in closures.items()}
    for unit in board.planned() if closures else ():
        for hold in committed_holds(unit, board.now):
            if hold.resource in closures and hold.since < closures[hold.resource][1]:
                latest[hold.resource] = max(latest[hold.resource], hold.since + 1)
    for unit in board.units.values() if closures else ():
        for section in closures.keys() & contested(unit, board):
            latest[section] = max(latest[section], board.now + 1)
    known = {closure.section: closure for closure in previous.closures} if previous else {}
    for section, (_, until) in closures.items():
        name, since = board.area.tracks.names[section], stamp(latest[section])
        if name in known and known[name].since <= stamp(board.moment):
            since = max(since, known[name].since)
        yield Closure(name, since, stamp_or_none(until))


def _broken(unit: Unit, board: Traffic) -> Iterator[BrokenConnection]:
    """The connections and couplings that the unit leaves a place without."""
    if not unit.parts:
        return
    for visit, booking in unit.working.connecting:
        leaves = unit.times.get((Action.DEPART, visit))
        for connection in booking.connections:
            if leaves and (found := board.partner(connection.train, booking.leaving)):
                comes = meeting(found[1], booking.place.id, arriving=True)
                if (
                    _time(Operation(found[0], Action.ARRIVE, comes)) + connection.transfer_s
                    > leaves[0]
                ):
                    train = booking.leaving
                    yield BrokenConnection(train.id, train.date, connection.train, booking.place.id)
    for visit in unit.working.couplings:
        if pair := coupling(unit, visit, board):
            leaves = pair.host.times.get((Action.DEPART, pair.host_visit))
            ready = _time(Operation(unit, Action.ARRIVE, visit)) + pair.service.train.coupling_s
            ends = pair.host_visit + 1 == len(pair.host.working.visits)
            if (visit in unit.alone and not ends) or (pair.joins and leaves and ready > leaves[0]):
                place = unit.working.bookings[visit].place.id
                yield BrokenConnection(
                    pair.host_service.id, pair.service.date, pair.service.id, place
                )


def _time(deed: Operation) -> int:
    """When something is done. If a unit has gone beyond it unseen, that was long ago."""
    unit = deed.unit
    where = unit.footing or unit.seen
    passed = deed.visit < (where.state.visit if where else unit.first + 1)
    unseen = -FOREVER if passed or (unit.withdrawn and not unit.brief.cancelled) else FOREVER
    return unit.times.get((deed.act, deed.visit), (unseen, 0))[0]


def _broken_pins(unit: Unit, board: Traffic) -> Iterator[Pin]:
    """The pins that facts have overtaken."""
    numbers = board.area.tracks.numbers
    for pin, service in pins_of(unit.working, board):
        part = next((part for part in unit.parts if part.id == service.id), None)
        if part is None:
            continue
        call = part.calls[pin_visit(pin, service) - service.first]
        time = call.departure or call.arrival
        used = unit.used | {numbers[name] for run in part.runs for name in run.sections}
        strays = part.calls[-1].arrival and not used.issuperset(numbers[name] for name in pin.via)
        elsewhere = pin.platform and call.platform not in (None, pin.platform)
        early = pin.hold_until and call.departure and call.departure < pin.hold_until
        overtaken = False
        if time and pin.before and (other := board.partner(pin.before, service)):
            visit = pin_visit(pin, other[1])
            theirs = other[0].times.get(
                (Action.ARRIVE if visit == other[1].last else Action.DEPART, visit)
            )
            overtaken = theirs is not None and theirs[0] < seconds(time)
        if strays or elsewhere or early or overtaken:
            yield pin
