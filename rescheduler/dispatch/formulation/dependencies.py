"""What one unit must wait for in another: entry order, connections, coupling and pinned orders."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from rescheduler.dispatch.formulation.jobs import Jobs, Window, can_wait
from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.unit import Unit, behind
from rescheduler.dispatch.state.workings import Service
from rescheduler.dispatch.tracking.amendments import pin_visit
from rescheduler.paths import Action, VisitKind
from rescheduler.paths.itinerary import NO_SECTION
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.problem import Precedence

# Each train at a boundary is ordered before this many of the next, in case some are held.
FOLLOWERS = 3


class Operation(NamedTuple):
    """Something that a unit does at a visit, on one section or connection if `which` is given."""

    unit: Unit
    act: Action
    visit: int
    which: int | None = None

    @property
    def choices(self) -> dict[int, list[int]]:
        labelled = self.unit.tree.labelled if self.unit.tree else {}
        choices = labelled.get((self.act, self.visit), {})
        return choices if self.which is None else {self.which: choices.get(self.which, [])}

    @property
    def marks(self) -> tuple[int, ...]:
        return tuple(mark for marks in self.choices.values() for mark in marks)

    def planned(self) -> int | None:
        """When the unit's course has it done."""
        return self.unit.times.get((self.act, self.visit), (None,))[0]

    def done(self) -> tuple[int, int] | None:
        """When and where, if it is settled. What was done unseen was done long ago."""
        unit, state = self.unit, self.unit.state
        if state and not behind(self.act, self.visit, state):
            return None
        if state and self.act is Action.CLEAR and unit.tree:
            shared = unit.tree.legs[self.visit + 1].shared
            if any(step >> 1 in shared for step in state.steps):
                return None
        unseen = unit.footing or unit.withdrawn or unit.over or self.visit < unit.confirmed
        return unit.times.get((self.act, self.visit), (-FOREVER, NO_SECTION) if unseen else None)


class Dependency(NamedTuple):
    """`then` comes `gap` after `first`. If it is `needed`, `then` cannot happen without it.

    `gate` holds the marks of `then` that must wait, if those are not its own. A link from a
    guest `back` to its host closes a ring, since the guest waits for the host too.
    """

    first: Operation
    then: Operation
    gap: int
    why: str
    needed: bool = True
    same_platform: bool = False
    gate: tuple[int, ...] = ()
    back: bool = False

    @property
    def marks(self) -> tuple[int, ...]:
        return self.gate or self.then.marks


class Dependencies:
    """The links of a draft, as orders between jobs and windows on single ones."""

    def __init__(self, board: Traffic) -> None:
        self.numbers = {unit: number for number, unit in enumerate(board.planned())}
        self.orders: list[Precedence] = []
        self.forward_orders: list[Precedence] = []
        self.windows: dict[Unit, list[Window]] = defaultdict(list)
        pinned = list(_pinned_orders(board))
        self.links = [*pinned, *_connections(board), *_couplings(board)]
        self._open: list[Dependency] = []
        overruled = {(link.then.unit, link.first.unit) for link in pinned}
        entries = (e for e in _entry_order(board) if (e.first.unit, e.then.unit) not in overruled)
        for link in (*self.links, *entries):
            unit, act, visit, _ = link.then
            if link.then.marks and link.then.done() is None and can_wait(unit, act, visit):
                self._add(link)

    def implied(self, jobs: Jobs) -> dict[Unit, list[Window]]:
        """The windows, and those that follow from how soon each needed deed could be done."""
        times: list[int] = []
        windows = self.windows
        for _ in self._open:
            firsts = dict.fromkeys(link.first.unit for link in self._open)
            soonest = {unit: jobs.soonest(unit, windows.get(unit, ())) for unit in firsts}
            windows = defaultdict(list, {unit: list(own) for unit, own in self.windows.items()})
            before, times = times, []
            for link in self._open:
                time = int(soonest[link.first.unit][list(link.first.marks)].min())
                times.append(min(time + link.gap, FOREVER))
                windows[link.then.unit].append(Window(link.marks, times[-1]))
            if times == before:
                break
        return windows

    def too_soon(self, *, arriving: bool = False) -> list[tuple[Unit, Window]]:
        """A later window for each host whose course has it leave before its guest is ready.

        With `arriving`, a host that still can is kept away from the platform until then instead.
        """
        late = []
        for link in self._open:
            first, then = link.first.planned(), link.then.planned()
            if link.back and first is not None and then is not None and then < first + link.gap:
                comes = Operation(link.then.unit, Action.ARRIVE, link.then.visit)
                if arriving and comes.marks and can_wait(*comes[:3]):
                    late.append((comes.unit, Window(comes.marks, first)))
                else:
                    late.append((comes.unit, Window(link.marks, first + link.gap)))
        return late

    def bar_unmet(self) -> bool:
        """An order binds only if both pass. Bar what is planned without the deed that it needs."""
        unmet = [
            k for k in self._open if k.first.planned() is None and k.then.planned() is not None
        ]
        for link in unmet:
            self.windows[link.then.unit].append(Window(link.marks, FOREVER))
            self._open.remove(link)
        return bool(unmet)

    def _add(self, link: Dependency) -> None:
        first, then = link.first, link.then
        windows = self.windows[then.unit]
        if done := first.done():
            windows.append(Window(link.marks, done[0] + link.gap))
        elif first.marks and first.unit is not then.unit:
            orders = self._orders(link)
            self.orders += orders
            self.forward_orders += [] if link.back else orders
            self._open += [link] if link.needed else []
        elif link.needed and not first.marks and not lapsed(first):
            windows.append(Window(link.marks, FOREVER))
        if link.same_platform and (section := _platform(first)) != NO_SECTION:
            windows.append(Window(_elsewhere(then, section), FOREVER))

    def _orders(self, link: Dependency) -> list[Precedence]:
        one, other = self.numbers[link.first.unit], self.numbers[link.then.unit]
        orders = [Precedence(one, link.first.marks, other, link.marks, link.gap)]
        for section, marks in link.first.choices.items() if link.same_platform else ():
            if elsewhere := _elsewhere(link.then, section):
                orders.append(Precedence(one, tuple(marks), other, elsewhere, FOREVER))
        return orders


def lapsed(deed: Operation) -> bool:
    """Whether the deed is called off, so that nobody should wait for it."""
    brief = deed.unit.brief
    cancelled = brief.cancelled is not None and deed.visit > brief.cancelled.first
    skipped = not cancelled and brief.itinerary.visits[deed.visit].kind is VisitKind.PASS
    return cancelled or (skipped and deed.act is Action.ARRIVE)


def _platform(deed: Operation) -> int:
    """The section on which a unit stands or has stood, or for which its route is set."""
    state, tree = deed.unit.state, deed.unit.tree
    if state and tree and state.steps:
        leg = tree.legs[state.visit]
        stands = state.standing and state.visit == deed.visit + 1
        steps = state.steps if stands else leg.ahead(state) if leg.last == deed.visit else ()
        platforms = deed.unit.working.visits[deed.visit].sections
        if found := [step >> 1 for step in steps if step >> 1 in platforms]:
            return found[0]
    return (deed.done() or (0, NO_SECTION))[1]


def _elsewhere(deed: Operation, section: int) -> tuple[int, ...]:
    return tuple(m for other, marks in deed.choices.items() if other != section for m in marks)


def meeting(service: Service, place: str, *, arriving: bool) -> int:
    """The service's first visit at which it arrives at a place, or leaves it."""
    visits = service.visits_to(place)
    return next(
        (v for v in visits if v != (service.first if arriving else service.last)), visits[0]
    )


def _entry_order(board: Traffic) -> Iterator[Dependency]:
    """Trains cannot pass each other outside the area."""
    queues: dict[int, list[Unit]] = defaultdict(list)
    for unit in board.planned():
        state, entry = unit.state, unit.brief.itinerary.visits[0]
        if state and not state.steps and state.visit == 1 and entry.kind is VisitKind.ENTRY:
            for section in entry.sections:
                queues[section].append(unit)
    for section, queue in queues.items():
        queue.sort(key=lambda unit: (unit.queued, unit.expected, unit.working.key))
        deeds = [Operation(unit, Action.DEPART, 0, section) for unit in queue]
        for index, first in enumerate(deeds):
            for then in deeds[index + 1 : index + 1 + FOLLOWERS]:
                yield Dependency(first, then, 1, "", needed=False)


def _pinned_orders(board: Traffic) -> Iterator[Dependency]:
    roster = board.area.roster
    for pin in board.facts.standing_pins():
        if not (pin.before and pin.date and pin.place):
            continue
        working = roster.find(pin.train, pin.date, board.facts.added)
        unit = board.units.get(working.key) if working else None
        if unit and (other := board.partner(pin.before, unit.working.service(pin.train))):
            first, then = (
                Operation(
                    u, Action.ARRIVE if (v := pin_visit(pin, s)) == s.last else Action.DEPART, v
                )
                for u, s in ((unit, unit.working.service(pin.train)), other)
            )
            yield Dependency(first, then, 1, f"pin {pin.pin} puts {pin.train} first", needed=False)


def _connections(board: Traffic) -> Iterator[Dependency]:
    for unit in board.planned():
        for visit, booking in unit.working.connecting:
            for connection in booking.connections:
                if not (found := board.partner(connection.train, booking.leaving)):
                    continue
                feeder = Operation(
                    found[0], Action.ARRIVE, meeting(found[1], booking.place.id, arriving=True)
                )
                then = Operation(unit, Action.DEPART, visit)
                if connection.break_cost_s is not None:
                    then = Operation(unit, Action.KEEP, visit, booking.priced.index(connection))
                why = f"it waits for the passengers of {connection.train}"
                yield Dependency(feeder, then, connection.transfer_s, why)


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


def coupling(unit: Unit, visit: int, board: Traffic) -> Coupling | None:
    """The unit's join or split at a visit. None if its host is not on the board."""
    booking = unit.working.bookings[visit]
    service = booking.arriving
    name = service.train.joins if visit else service.train.splits_from
    if not (found := board.partner(name or "", service)):
        return None
    host_visit = meeting(found[1], booking.place.id, arriving=not visit)
    return Coupling(unit, service, visit, *found, host_visit)


def _couplings(board: Traffic) -> Iterator[Dependency]:
    for unit in board.units.values():
        for visit in unit.working.couplings:
            if (pair := coupling(unit, visit, board)) is None:
                continue
            if not pair.joins:
                yield from _splitting(pair, board)
            elif visit not in unit.alone:
                yield from _joining(pair)


def _host_comes(pair: Coupling) -> Operation:
    starts = pair.host_visit == pair.host.first
    return Operation(pair.host, Action.APPEAR if starts else Action.ARRIVE, pair.host_visit)


def _joining(pair: Coupling) -> Iterator[Dependency]:
    """The host stands first. The guest's route in is set then, and both leave once coupled."""
    guest, tree = pair.guest, pair.guest.tree
    arrives = Operation(guest, Action.ARRIVE, pair.visit)
    platforms = guest.working.visits[pair.visit].sections
    gate = tuple(
        number
        for number, mark in enumerate(tree.marks if tree else ())
        if mark.towards == pair.visit
        and any(step >> 1 in platforms for block in mark.blocks for step in block.steps)
    )
    why = f"it joins {pair.host_service.id}, which must be there first"
    yield Dependency(_host_comes(pair), arrives, 0, why, same_platform=True, gate=gate)
    leaves = Operation(pair.host, Action.DEPART, pair.host_visit)
    dwell_s = guest.working.visits[pair.visit].dwell_s
    yield Dependency(arrives, leaves, dwell_s, f"it couples with {pair.service.id}", back=True)


def _splitting(pair: Coupling, board: Traffic) -> Iterator[Dependency]:
    """The guest is there once the host is. It leaves when uncoupled, and the host after it."""
    guest, comes, coupling_s = pair.guest, _host_comes(pair), pair.service.train.coupling_s
    why = f"it splits from {pair.host_service.id}"
    yield Dependency(comes, Operation(guest, Action.APPEAR, 0), 0, why, same_platform=True)
    yield Dependency(comes, Operation(guest, Action.DEPART, 0), coupling_s, why)
    clears = Operation(guest, Action.CLEAR, 0)
    gap_s = max(board.area.tracks.margin_s) + _longest(clears)
    leaves = Operation(pair.host, Action.DEPART, pair.host_visit)
    if guest.brief.itinerary.visits[0].guest:
        yield Dependency(
            clears, leaves, gap_s, f"{pair.service.id} splits from it and leaves first", back=True
        )


def _longest(deed: Operation) -> int:
    """The longest that any move which does the deed takes."""
    if deed.unit.tree is None:
        return 0
    moves = deed.unit.tree.graph.moves
    return max(
        (int(moves["duration"][moves["mark"] == m].max(initial=0)) for m in deed.marks), default=0
    )
