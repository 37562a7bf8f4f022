"""Trains that wait for one another for good, and what could be given up to free them."""

from collections.abc import Callable, Iterator, Set
from functools import partial

from rescheduler.dispatch.formulation.couplings import coupling
from rescheduler.dispatch.formulation.uncoupling import give_up
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.solver.graph import FOREVER

Relaxation = Callable[[], None]


def unfinished(traffic: Traffic) -> set[Unit]:
    """The units that may run on, and whose paths end short."""
    routed = (unit for unit in traffic.in_plan() if not unit.held)
    return {unit for unit in routed if unit.current and not unit.current.finished}


def stuck(traffic: Traffic, cut_off: Set[Unit]) -> set[Unit]:
    """Those of them that would not reach their ends even once all blockages were over."""
    return {unit for unit in unfinished(traffic) - cut_off if not unit.planned.presumed}


def may_be_freed(units: Set[Unit], traffic: Traffic) -> bool:
    """Whether a stuck unit was not held before, or nothing is known that could keep them all so."""
    if any(unit.published.sections or not unit.published.trajectory for unit in units):
        return True
    on_track = any(unit.state and unit.state.steps for unit in units)
    closed = any(closure.end >= FOREVER for closure in traffic.closures())
    return bool(units) and not (on_track or closed or traffic.facts.standing_pins())


def relaxations(units: Set[Unit], traffic: Traffic) -> list[list[Relaxation]]:
    """What to try, the mildest first: the order of entry, each join or split, and all at once."""
    outside = [u for u in units if u.state and not u.state.steps and not u.start.out_of_turn]
    each: list[Relaxation] = [partial(_leave_queue, outside)] if outside else []
    each += _uncouplings(units, traffic)
    return [[one] for one in each] + [each] * (len(each) > 1)


def _leave_queue(units: list[Unit]) -> None:
    for unit in units:
        unit.start = unit.start._replace(out_of_turn=True)


def _uncouplings(units: Set[Unit], traffic: Traffic) -> Iterator[Relaxation]:
    for guest in traffic.in_plan() if units else ():
        for visit in guest.working.couplings if guest.state and not guest.held else ():
            pair, begun = coupling(guest, visit, traffic), guest.state and guest.state.steps
            to_come = visit not in guest.observed.alone and (visit or not begun)
            if pair and to_come and not units.isdisjoint((guest, pair.host)):
                yield partial(give_up, guest, visit, traffic)
