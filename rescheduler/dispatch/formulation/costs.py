"""What each move of a unit's tree costs, and the timetable's windows on it."""

from collections.abc import Iterator
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.trajectory import Times, Trajectory
from rescheduler.dispatch.state.workings import Booking, Working
from rescheduler.paths import Action, Itinerary, TrackState, Tree, VisitKind
from rescheduler.paths.kernels.growth import earliest_starts
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.problem import Lateness, open_marks

# What a held train costs, times its priority. It is far above the cost of any delay.
HELD_COST = 1_000_000


class CostModel:
    """`marks` has the cost of platforms, routes and broken connections. `dues` go by visit."""

    def __init__(self, area: Area, working: Working, tree: Tree, dues: dict[int, int]) -> None:
        self.area, self.working, self.tree, self.dues = area, working, tree, dues
        self.marks = _windows(working, tree)
        self.stay = stay_cost(working)
        self.lateness = tuple(
            Lateness(mark, due, working.bookings[visit].arriving.train.priority)
            for visit, due in dues.items()
            for mark in tree.marks_of(Action.ARRIVE, visit)
        )
        # One more than the marks, so that a move with no mark finds zeros at the end.
        self._due, self._rate, self._cost = np.zeros((3, len(self.marks) + 1), np.int64)
        for mark, due, rate, _ in self.lateness:
            self._due[mark], self._rate[mark] = due, rate
        for marks, cost in self._prices():
            self._cost[marks] += cost
        self.marks["cost"] = self._cost[:-1]
        self._summed: tuple[Trajectory, list[int]] | None = None

    def costs(self, course: Trajectory) -> list[int]:
        """What a course has cost before each of its moves, and at its end."""
        if self._summed is None or self._summed[0] is not course:
            marks = self.tree.graph.moves["mark"][course.moves]
            late = np.maximum(course.starts - self._due[marks], 0)
            each = (late * self._rate[marks] + self._cost[marks]).tolist()
            self._summed = course, list(accumulate(each, initial=0))
        return self._summed[1]

    def past_cost(self, history: Times) -> int:
        """The lateness of the arrivals that were made before the tree's root."""
        return sum(
            max(0, time - self.dues[visit]) * self.working.bookings[visit].arriving.train.priority
            for (act, visit), (time, _) in history.items()
            if act is Action.ARRIVE and visit in self.dues
        )

    def change_costs(self, published: frozenset[int]) -> NDArray[np.int64]:
        """For each mark, the price of its blocks that stray from the published sections."""
        strays = np.array(self.tree.marks_beyond(published) if published else (), np.int64)
        blocks = np.bincount(strays, minlength=len(self.marks))
        return blocks * self.area.layout.costs.route_change_s

    def _prices(self) -> Iterator[tuple[list[int], int]]:
        yield from ((marks, b.cost_s) for b, marks in self.tree.blocks.items() if b.cost_s)
        for (act, visit), choices in self.tree.labelled.items():
            booking = self.working.bookings[visit]
            stops = self.tree.marks_of(Action.ARRIVE, visit) or self._starts_at(visit)
            for which, marks in choices.items():
                if act is Action.BREAK:
                    yield marks, booking.priced[which].break_cost_s or 0
                elif act in (Action.APPEAR, Action.ARRIVE) or (act is Action.DEPART and not stops):
                    yield marks, self._track_cost(booking, which)

    def _starts_at(self, visit: int) -> bool:
        root = self.tree.root
        return visit == root.visit - 1 and self.working.visits[visit].kind is VisitKind.STOP

    def _track_cost(self, booking: Booking, section: int) -> int:
        costs, name = self.area.layout.costs, self.area.tracks.names[section]
        tracks = [track for track in booking.place.tracks if track.section == name]
        other = booking.track is not None and all(t.id != booking.track for t in tracks)
        outside = booking.group is not None and all(t.group != booking.group for t in tracks)
        return other * costs.other_platform_s + outside * costs.other_group_s


def stay_cost(working: Working) -> int:
    return HELD_COST * max(service.train.priority for service in working.services)


def dues_of(area: Area, working: Working) -> dict[int, int]:
    """When each arrival is due. Where the timetable does not say, it is when a lone train comes."""
    visits = [n for n, visit in enumerate(working.visits) if n and visit.kind is not VisitKind.PASS]
    dues = {n: due for n in visits if (due := working.bookings[n].arrival) is not None}
    if len(dues) < len(visits) and (tree := timetable_tree(area, working)):
        earliest = np.ascontiguousarray(_windows(working, tree)["earliest"])
        passed = earliest_starts(tree.graph.nodes, tree.graph.moves, earliest, 0, working.start)
        for visit in visits:
            dues.setdefault(visit, int(passed[list(tree.marks_of(Action.ARRIVE, visit))].min()))
    return dues


def timetable_tree(area: Area, working: Working) -> Tree | None:
    """The working's tree when nothing has happened."""
    itinerary = Itinerary(working.visits)
    enters = working.visits[0].kind is VisitKind.ENTRY
    speed = working.services[0].train.entry_speed_mps if enters else 0.0
    return area.forest.tree(itinerary, area.forest.legs(itinerary, {}), TrackState(1), speed)


def _windows(working: Working, tree: Tree) -> Records:
    """No train leaves a stop early."""
    marks = open_marks(len(tree.marks))
    for visit, booking in enumerate(working.bookings[: len(tree.legs)]):
        stops = tree.legs[min(visit + 1, len(tree.legs) - 1)].first == visit + 1
        if stops and working.visits[visit].kind is VisitKind.STOP:
            departures = list(tree.marks_of(Action.DEPART, visit))
            marks["earliest"][departures] = booking.departure or -FOREVER
    return marks
