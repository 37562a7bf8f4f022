"""What each move of a unit's tree costs."""

from collections.abc import Iterator, Mapping
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from rescheduler.dispatch.state.area import Area, booked_marks
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import Times, Trajectory
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Booking, Working
from rescheduler.paths import Action, Tree, VisitKind
from rescheduler.solver.problem import Lateness

# What a held train costs, times its priority. It is far above the cost of any delay.
HELD_COST = 1_000_000
# Telling a far-off unit to wait or go another way is as unwelcome as this many blocks that stray.
BLOCKS_PER_CHANGE = 4
# Telling any unit so is as unwelcome as so many more blocks, for each so many units in the plan.
CROWDING_BLOCKS, CROWDING_UNITS = 2, 10


class CostModel:
    """`marks` has the cost of platforms, routes and broken connections. `due_times` go by visit."""

    def __init__(
        self, area: Area, working: Working, tree: Tree, due_times: Mapping[int, int]
    ) -> None:
        self.area, self.working, self.tree, self.due_times = area, working, tree, due_times
        self.marks = booked_marks(working, tree)
        self.stay = stay_cost(working)
        self.lateness = tuple(
            Lateness(mark, due, working.bookings[visit].arriving.train.priority)
            for visit, due in due_times.items()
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

    def costs(self, trajectory: Trajectory) -> list[int]:
        """What a trajectory has cost before each of its moves, and at its end."""
        if self._summed is None or self._summed[0] is not trajectory:
            marks = self.tree.graph.moves["mark"][trajectory.moves]
            late = np.maximum(trajectory.starts - self._due[marks], 0)
            each = (late * self._rate[marks] + self._cost[marks]).tolist()
            self._summed = trajectory, list(accumulate(each, initial=0))
        return self._summed[1]

    def past_cost(self, history: Times) -> int:
        """The lateness of the arrivals that were made before the tree's root."""
        return sum(
            max(0, time - self.due_times[visit])
            * self.working.bookings[visit].arriving.train.priority
            for (action, visit), (time, _) in history.items()
            if action is Action.ARRIVE and visit in self.due_times
        )

    def change_costs(self, published: frozenset[int], price_s: int) -> NDArray[np.int64]:
        """For each mark, the price of its blocks that stray from the published sections."""
        strays = np.array(self.tree.marks_beyond(published) if published else (), np.int64)
        blocks = np.bincount(strays, minlength=len(self.marks))
        return blocks * price_s

    def least_gain_s(self, price_s: int) -> int:
        """What it must gain to upset the unit's path. That is nothing once it is about to start."""
        return BLOCKS_PER_CHANGE * (price_s - self.area.layout.costs.route_change_s)

    def _prices(self) -> Iterator[tuple[list[int], int]]:
        yield from ((marks, b.cost_s) for b, marks in self.tree.blocks.items() if b.cost_s)
        for (action, visit), choices in self.tree.labelled.items():
            booking = self.working.bookings[visit]
            stops = self.tree.marks_of(Action.ARRIVE, visit) or self._starts_at(visit)
            for which, marks in choices.items():
                if action is Action.BREAK:
                    yield marks, booking.priced[which].break_cost_s or 0
                elif action in (Action.APPEAR, Action.ARRIVE) or (
                    action is Action.DEPART and not stops
                ):
                    yield marks, self._track_cost(booking, which)

    def _starts_at(self, visit: int) -> bool:
        """Whether the tree begins at a stop there, or beyond it. A skipped stop is passed."""
        leaves = self.tree.root.visit == visit + 1 == self.tree.legs[self.tree.root.visit].first
        return leaves and self.working.visits[visit].kind is VisitKind.STOP

    def _track_cost(self, booking: Booking, section: int) -> int:
        costs, name = self.area.layout.costs, self.area.tracks.names[section]
        tracks = [track for track in booking.place.tracks if track.section == name]
        other = booking.track is not None and all(t.id != booking.track for t in tracks)
        outside = booking.group is not None and all(t.group != booking.group for t in tracks)
        return other * costs.other_platform_s + outside * costs.other_group_s


def stay_cost(working: Working) -> int:
    return HELD_COST * max(service.train.priority for service in working.services)


def change_price_s(unit: Unit, traffic: Traffic) -> int:
    published = unit.published.trajectory
    return traffic.area.layout.costs.change_price_s(
        published.begin - traffic.now if published else 0
    )


def crowding_gain_s(traffic: Traffic) -> int:
    """What it must gain to upset any unit's path. In a busy area, a controller has little time."""
    blocks = CROWDING_BLOCKS * (len(traffic.in_plan()) // CROWDING_UNITS)
    return blocks * traffic.area.layout.costs.route_change_s
