"""Joins and splits: which two units meet where, and how each waits for the other."""

from collections.abc import Iterator
from typing import NamedTuple

from rescheduler.dispatch.formulation.operations import Dependency, Operation, coming, meeting
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service
from rescheduler.paths import Action
from rescheduler.paths.itinerary import NO_SECTION
from rescheduler.paths.steps import section_of


class Coupling(NamedTuple):
    """A guest that joins its host, or splits from it, at a visit of each."""

    guest: Unit
    service: Service
    visit: int
    host: Unit
    host_service: Service
    host_visit: int

    @property
    def joins(self) -> bool:
        return self.visit > 0


def coupling(unit: Unit, visit: int, traffic: Traffic) -> Coupling | None:
    """The unit's join or split at a visit. None if its host is outside the horizon."""
    booking = unit.working.bookings[visit]
    service = booking.arriving
    name = service.train.joins if visit else service.train.splits_from
    if not (found := traffic.partner(name or "", service)):
        return None
    host_visit = meeting(found[1], booking.place.id, arriving=not visit)
    return Coupling(unit, service, visit, *found, host_visit)


def coupling_dependencies(traffic: Traffic) -> Iterator[Dependency]:
    for unit in traffic.units.values():
        for visit in unit.working.couplings:
            if (pair := coupling(unit, visit, traffic)) is None:
                continue
            alone = visit in unit.observed.alone
            is_there = unit.observed.seen or (unit.state and unit.state.steps)
            if pair.joins and not alone:
                yield from _joining(pair)
            elif not (pair.joins or (alone and is_there)):  # It would keep its host out for good.
                yield from _splitting(pair, traffic)


def _joining(pair: Coupling) -> Iterator[Dependency]:
    """The host stands first. The guest's route in is set then, and both leave once coupled."""
    guest, tree = pair.guest, pair.guest.planned.tree
    arrives = Operation(guest, Action.ARRIVE, pair.visit)
    platforms = guest.working.visits[pair.visit].sections
    waiting_marks = tuple(
        number
        for number, mark in enumerate(tree.marks if tree else ())
        if mark.towards == pair.visit
        and any(section_of(step) in platforms for block in mark.blocks for step in block.steps)
    )
    why = f"it joins {pair.host_service.id}, which must be there first"
    yield Dependency(
        coming(pair.host, pair.host_visit),
        arrives,
        0,
        why,
        same_platform=True,
        waiting_marks=waiting_marks,
    )
    leaves = Operation(pair.host, Action.DEPART, pair.host_visit)
    dwell_s = guest.working.visits[pair.visit].dwell_s
    yield Dependency(arrives, leaves, dwell_s, f"it couples with {pair.service.id}", back=True)


def _splitting(pair: Coupling, traffic: Traffic) -> Iterator[Dependency]:
    """The guest is there once the host is. It leaves when uncoupled, and the host after it."""
    guest, comes, coupling_s = (
        pair.guest,
        coming(pair.host, pair.host_visit),
        pair.service.train.coupling_s,
    )
    why = f"it splits from {pair.host_service.id}"
    yield Dependency(comes, Operation(guest, Action.APPEAR, 0), 0, why, same_platform=True)
    yield Dependency(comes, Operation(guest, Action.DEPART, 0), coupling_s, why)
    clears = Operation(guest, Action.CLEAR, 0)
    gap_s = max(traffic.area.tracks.margin_s) + _longest(clears)
    leaves = Operation(pair.host, Action.DEPART, pair.host_visit)
    if guest.schedule.itinerary.visits[0].guest:
        yield Dependency(
            clears, leaves, gap_s, f"{pair.service.id} splits from it and leaves first", back=True
        )


def _longest(operation: Operation) -> int:
    """The longest that any move which does the operation takes."""
    if operation.unit.planned.tree is None:
        return 0
    moves = operation.unit.planned.tree.graph.moves
    return max(
        (int(moves["duration"][moves["mark"] == m].max(initial=0)) for m in operation.marks),
        default=0,
    )


def platform_of(operation: Operation) -> int:
    """The section on which a unit stands or has stood, or for which its route is set."""
    state, tree = operation.unit.state, operation.unit.planned.tree
    if state and tree and state.steps:
        leg = tree.legs[state.visit]
        stands = state.standing and state.visit == operation.visit + 1
        steps = state.steps if stands else leg.ahead(state) if leg.last == operation.visit else ()
        place, numbers = operation.unit.working.bookings[operation.visit].place, leg.tracks.numbers
        platforms = {numbers[track.section] for track in place.tracks}
        if found := [section_of(step) for step in steps if section_of(step) in platforms]:
            return found[0]
    return (operation.done() or (0, NO_SECTION))[1]


def stranded(dependency: Dependency) -> bool:
    """Whether a host is bound for a platform that its guest cannot use."""
    host = dependency.first
    _, section = host.unit.times.get((host.action, host.visit), (0, platform_of(host)))
    unusable = section != NO_SECTION and section not in dependency.then.choices
    return dependency.same_platform and bool(dependency.then.marks) and unusable
