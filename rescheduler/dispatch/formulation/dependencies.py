"""What one unit must wait for in another: entry order, connections, coupling and pinned orders."""

from collections import defaultdict
from collections.abc import Iterator, Set

from rescheduler.dispatch.formulation.couplings import coupling, coupling_dependencies, platform_of
from rescheduler.dispatch.formulation.jobs import Jobs, Window, can_stand, can_wait
from rescheduler.dispatch.formulation.operations import (
    Dependency,
    Operation,
    arrives_at,
    coming,
    lapsed,
    meeting,
)
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.tracking.amendments import calls_at, pin_visit
from rescheduler.dispatch.tracking.track_orders import track_orders
from rescheduler.paths import Action, VisitKind
from rescheduler.paths.itinerary import NO_SECTION
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.problem import Precedence

# Each train at a boundary is ordered before this many of the next, in case some are held.
FOLLOWERS = 3
ABOUT_TO_COME_S = 75


class Dependencies:
    """The dependencies of a draft, as precedences between jobs and windows on single ones.

    A departure that is `awaiting` a held train is planned for the `presumed_end`, if one is given.
    """

    def __init__(
        self, traffic: Traffic, cut_off: Set[Unit] = frozenset(), presumed_end: int = FOREVER
    ) -> None:
        self.awaiting: list[Dependency] = []
        self._presumed_end = presumed_end
        self.numbers = {unit: number for number, unit in enumerate(traffic.in_plan())}
        self.precedences: list[Precedence] = []
        self.forward_precedences: list[Precedence] = []
        self.windows: dict[Unit, list[Window]] = defaultdict(list)
        pinned = list(_pinned_orders(traffic))
        self.dependencies = [*pinned, *_connections(traffic), *coupling_dependencies(traffic)]
        self._open: list[Dependency] = []
        self._barred: list[Dependency] = []
        overruled = {(dependency.then.unit, dependency.first.unit) for dependency in pinned}
        entries = (e for e in _entry_order(traffic) if (e.first.unit, e.then.unit) not in overruled)
        for dependency in (*self.dependencies, *entries):
            unit, action, visit, _ = dependency.then
            if dependency.first.unit in cut_off and not (dependency.needed or unit in cut_off):
                continue  # A mere order keeps no train behind one that is cut off.
            if not dependency.then.marks or dependency.then.done() is not None:
                continue
            connects = dependency.needed and action is Action.DEPART
            if can_wait(unit, action, visit) or (connects and can_stand(unit, action, visit)):
                self._add(dependency)
        for _, first, then in track_orders(traffic):
            if first.unit.in_plan and then.unit.in_plan and first.unit not in cut_off:
                one, other = self.numbers[first.unit], self.numbers[then.unit]
                order = [Precedence(one, first.marks, other, then.marks, 1)]
                self.precedences += order if first.marks and then.marks else []
                self.forward_precedences += order if first.marks and then.marks else []

    def implied(self, jobs: Jobs) -> dict[Unit, list[Window]]:
        """The windows, and those that follow from how soon each needed operation could be done."""
        times: list[int] = []
        for dependency in self._open:
            if dependency.same_platform and (window := _unshared(dependency, jobs)):
                own = self.windows[dependency.first.unit]
                own += [window] * (window not in own)
        windows = self.windows
        for _ in self._open:
            firsts = dict.fromkeys(dependency.first.unit for dependency in self._open)
            soonest = {unit: jobs.soonest(unit, windows.get(unit, ())) for unit in firsts}
            windows = defaultdict(list, {unit: list(own) for unit, own in self.windows.items()})
            before, times = times, []
            for dependency in self._open:
                time = int(soonest[dependency.first.unit][list(dependency.first.marks)].min())
                times.append(min(time + dependency.gap, FOREVER))
                windows[dependency.then.unit].append(Window(dependency.marks, times[-1]))
            if times == before:
                break
        return windows

    def too_soon(self, *, arriving: bool = False) -> list[tuple[Unit, Window]]:
        """A later window for each host whose path has it leave before its guest is ready.

        With `arriving`, a host that still can is kept away from the platform until then instead.
        """
        late = []
        for dependency in self._open:
            first, then = dependency.first.planned(), dependency.then.planned()
            if (
                dependency.back
                and first is not None
                and then is not None
                and then < first + dependency.gap
            ):
                comes = Operation(dependency.then.unit, Action.ARRIVE, dependency.then.visit)
                if arriving and comes.marks and can_wait(*comes[:3]):
                    late.append((comes.unit, Window(comes.marks, first)))
                else:
                    late.append((comes.unit, Window(dependency.marks, first + dependency.gap)))
        return late

    def bar_unmet(self) -> bool:
        """A precedence binds only if both pass. Bar what is planned without what it needs."""
        unmet = [
            k for k in self._open if k.first.planned() is None and k.then.planned() is not None
        ]
        for dependency in unmet:
            self.windows[dependency.then.unit].append(Window(dependency.marks, FOREVER))
            self._open.remove(dependency)
        self._barred += unmet
        return bool(unmet)

    def lift_bars(self) -> bool:
        """Allow again what was barred, if a later solve has planned what it needs."""
        met = [dependency for dependency in self._barred if dependency.first.planned() is not None]
        for dependency in met:
            self.windows[dependency.then.unit].remove(Window(dependency.marks, FOREVER))
            self._barred.remove(dependency)
        self._open += met
        return bool(met)

    def add_windows(self, windows: list[tuple[Unit, Window]]) -> bool:
        for unit, window in windows:
            self.windows[unit].append(window)
        return bool(windows)

    def _add(self, dependency: Dependency) -> None:
        first, then = dependency.first, dependency.then
        windows = self.windows[then.unit]
        if done := first.done():
            windows.append(Window(dependency.marks, done[0] + dependency.gap))
        elif first.marks and first.unit is not then.unit:
            precedences = self._precedences(dependency)
            self.precedences += precedences
            self.forward_precedences += [] if dependency.back else precedences
            self._open += [dependency] if dependency.needed else []
        elif first.marks and then.action is Action.KEEP and first.visit > then.visit:
            windows.append(Window(dependency.marks, FOREVER))  # The unit is yet to form the feeder.
        elif dependency.needed and not first.marks and not lapsed(first):
            awaits = then.action is Action.DEPART and then.visit and self._presumed_end < FOREVER
            windows.append(Window(dependency.marks, self._presumed_end if awaits else FOREVER))
            self.awaiting += [dependency] if awaits else []
        if dependency.same_platform and (section := platform_of(first)) != NO_SECTION:
            windows.append(Window(_elsewhere(then, section), FOREVER))

    def _precedences(self, dependency: Dependency) -> list[Precedence]:
        one, other = self.numbers[dependency.first.unit], self.numbers[dependency.then.unit]
        precedences = [
            Precedence(one, dependency.first.marks, other, dependency.marks, dependency.gap)
        ]
        for section, marks in dependency.first.choices.items() if dependency.same_platform else ():
            if elsewhere := _elsewhere(dependency.then, section):
                precedences.append(Precedence(one, tuple(marks), other, elsewhere, FOREVER))
        return precedences


def _unshared(dependency: Dependency, jobs: Jobs) -> Window | None:
    """Keeps a host off the platforms that its guest cannot use, if it can reach another."""
    choices, shared = dependency.first.choices, dependency.then.choices
    barred = tuple(m for section, marks in choices.items() if section not in shared for m in marks)
    usable = [m for section, marks in choices.items() if section in shared for m in marks]
    if barred and usable and jobs.soonest(dependency.first.unit, ())[usable].min() < FOREVER:
        return Window(barred, FOREVER)
    return None


def _elsewhere(operation: Operation, section: int) -> tuple[int, ...]:
    return tuple(m for other, marks in operation.choices.items() if other != section for m in marks)


def _entry_order(traffic: Traffic) -> Iterator[Dependency]:
    """Trains cannot pass each other outside the area. A train that is to join another follows it.

    One that misses its turn goes to the back of the queue.
    """
    queues: dict[int, list[Unit]] = defaultdict(list)
    for unit in traffic.in_plan():
        state, entry = unit.state, unit.schedule.itinerary.visits[0]
        outside = state and not state.steps and state.visit == 1 and entry.kind is VisitKind.ENTRY
        if outside and not unit.start.out_of_turn:
            for section in entry.sections:
                queues[section].append(unit)
    for section, queue in queues.items():
        queue.sort(key=lambda unit: (unit.start.queued, unit.start.expected, unit.working.key))
        for guest in [unit for unit in queue if unit.working.couplings]:
            pair = coupling(guest, guest.working.couplings[-1], traffic)
            if pair and pair.host in queue[queue.index(guest) + 1 :] and not guest.observed.alone:
                queue.remove(guest)
                queue.insert(queue.index(pair.host) + 1, guest)
        operations = [Operation(unit, Action.DEPART, 0, section) for unit in queue]
        for index, first in enumerate(operations):
            for then in operations[index + 1 : index + 1 + FOLLOWERS]:
                if _keeps_its_turn(first.unit, then.unit):
                    yield Dependency(first, then, 1, "", needed=False)


def _keeps_its_turn(first: Unit, then: Unit) -> bool:
    """An overdue unit binds none that is about to come, since that one is likelier to be there.

    It does bind later ones. Otherwise it would be kept outside for them, where it cannot be seen.
    """
    far = then.start.queued > first.start.queued + ABOUT_TO_COME_S
    return bool(far or then.observed.overdue_since or not first.observed.overdue_since)


def _pinned_orders(traffic: Traffic) -> Iterator[Dependency]:
    for pin in traffic.facts.standing_pins():
        if not (pin.before and pin.date and pin.place):
            continue
        own, other = (traffic.unit_of(name, pin.date) for name in (pin.train, pin.before))
        if own and other and calls_at(pin, own[1]) and calls_at(pin, other[1]):
            first, then = (
                Operation(
                    u, Action.ARRIVE if (v := pin_visit(pin, s)) == s.last else Action.DEPART, v
                )
                for u, s in (own, other)
            )
            yield Dependency(first, then, 1, f"pin {pin.pin} puts {pin.train} first", needed=False)


def _connections(traffic: Traffic) -> Iterator[Dependency]:
    for unit in traffic.in_plan():
        for visit, booking in unit.working.connecting:
            for connection in booking.connections:
                found = traffic.partner(connection.train, booking.leaving)
                if not (found and arrives_at(found[1], booking.place.id)):
                    continue
                feeder = coming(found[0], meeting(found[1], booking.place.id, arriving=True))
                then = Operation(unit, Action.DEPART, visit)
                if connection.break_cost_s is not None:
                    then = Operation(unit, Action.KEEP, visit, booking.priced.index(connection))
                why = f"it waits for the passengers of {connection.train}"
                yield Dependency(feeder, then, connection.transfer_s, why)
