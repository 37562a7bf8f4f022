"""The lateness that a unit would have with no other in its way.

It is a lower bound that rests on no presumption and on no outdated tree, as the solver's may.
"""

from rescheduler.dispatch.formulation.costs import stay_cost
from rescheduler.dispatch.formulation.jobs import earliest_windows, first_passings, root_of
from rescheduler.dispatch.state.area import booked_marks
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.paths import Action, Itinerary, TrackState
from rescheduler.solver.graph import FOREVER


def least_lateness(unit: Unit, traffic: Traffic) -> int:
    """What the arrivals beyond the unit's commitments cost at the least, even if it is held.

    An outdated tree may be slower than the true one. The timetable's, which has no restriction,
    never is, but it stands in only for a unit that is yet to start on its booked way.
    """
    working, tree = unit.working, unit.planned.tree
    if tree is None or unit.state is None:
        return 0
    root, start = root_of(unit)
    if unit.planned.outdated:
        booked = unit.state == TrackState(1) and unit.schedule.unpinned == Itinerary(working.visits)
        tree = traffic.area.timetable_tree(working) if booked else None
        if tree is None or unit.start.expected is None:
            return 0
        root, start = 0, min(start, unit.start.expected)
    earliest, windows = booked_marks(working, tree)["earliest"].copy(), earliest_windows(unit, tree)
    passed = first_passings(tree, earliest, windows, root, max(start, traffic.open_from))
    cost = 0
    for visit, due in unit.due_times.items():
        arrival = int(passed[list(tree.marks_of(Action.ARRIVE, visit))].min(initial=FOREVER))
        if due < arrival < FOREVER:
            cost += (arrival - due) * working.bookings[visit].arriving.train.priority
    return min(cost, stay_cost(working))
