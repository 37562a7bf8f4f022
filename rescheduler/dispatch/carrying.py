"""Carries the last plan over a small slip: the same routes in the same order, a little later.

Left to itself, the solver would put a train that is ten seconds late into the next free gap,
which at a busy place is minutes away. What is carried is only a hint, which it checks and improves.
"""

import heapq
import time
from bisect import bisect_left
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rescheduler.dispatch.course import Hold
from rescheduler.dispatch.driving import adopt
from rescheduler.dispatch.jobs import Jobs, Window
from rescheduler.dispatch.unit import Unit
from rescheduler.paths.kernels.following import earliest_path
from rescheduler.solver import FOREVER, Path

# A train that would take a lock more than this much later loses its turn, and then its route.
LONGEST_SLIP_S = 90
LONGEST_QUEUE_S = 400
MOST_RETIMINGS = 80
# Only so many turns on either side of a lock are looked at.
NEIGHBOURS = 3
_SINCE = attrgetter("since")


class Turn(NamedTuple):
    """A unit's lock on a resource in the last plan. `nth` counts its locks there from the last."""

    since: int
    unit: Unit
    nth: int


class Carrier:
    """Gives the disturbed units of one draft a course, and pushes back those behind them."""

    def __init__(self, jobs: Jobs, windows: dict[Unit, list[Window]]) -> None:
        self.jobs, self.windows, self.board = jobs, windows, jobs.board
        self.old = {u: u.course for u in jobs.units if u.tree and u.course and u.course.finished}
        self._turns: dict[int, list[Turn]] = {}
        self._requeued: set[Unit] = set()

    def carry(self, deadline: float, most: int | None) -> int:
        """Returns how many units were retimed. What is left at a limit is the solver's."""
        units = list(self.old)
        numbers = {unit: number for number, unit in enumerate(units)}
        waiting = [(-FOREVER, numbers[unit]) for unit in units if unit.loose or unit.note]
        lost: set[Unit] = set()
        count, most = 0, min(most or MOST_RETIMINGS, MOST_RETIMINGS)
        while waiting and count < most and time.monotonic() < deadline:
            self.board.give_way()
            count += 1
            unit = units[heapq.heappop(waiting)[1]]
            if not (self._retime(unit, lost) or self._requeue(unit, lost)):
                lost.add(unit)
                continue
            queued = {number for _, number in waiting}
            for since, other in self._pushed(unit):
                if other not in lost and numbers[other] not in queued:
                    queued.add(numbers[other])
                    heapq.heappush(waiting, (since, numbers[other]))
        return count

    def _requeue(self, unit: Unit, lost: set[Unit]) -> bool:
        """A unit that has lost its turn takes a new one on each resource, by when it can come."""
        before = unit.course, unit.loose
        if unit in self._requeued or not self._drive(unit, set(self.old), FOREVER):
            return False
        assert unit.course is not None
        self._requeued.add(unit)
        gone, self.old[unit] = self.old[unit], unit.course
        for resource in self._turns.keys() & (gone.holds_on.keys() | unit.course.holds_on.keys()):
            others = [turn for turn in self._turns[resource] if turn.unit is not unit]
            self._turns[resource] = sorted(others + self._turns_of(unit, resource), key=_SINCE)
        if self._drive(unit, lost, LONGEST_QUEUE_S):
            return True
        unit.course, unit.loose = before
        return False

    def _retime(self, unit: Unit, lost: set[Unit]) -> bool:
        return self._drive(
            unit, lost, LONGEST_QUEUE_S if unit in self._requeued else LONGEST_SLIP_S
        )

    def _drive(self, unit: Unit, lost: set[Unit], longest_s: int) -> bool:
        """Keep the unit's moves if they can be put off, or else its route. `lost` units yield."""
        tree, old, before = unit.tree, self.old[unit], (unit.course, unit.loose)
        if tree is None or unit.state is None:
            return False
        job = self.jobs.job(unit, self.windows.get(unit, ()))
        earliest = np.where(job.marks["latest"] > -FOREVER, job.marks["earliest"], FOREVER)
        earliest[tree.marks_beyond(old.sections)] = FOREVER
        choices = [tree.move_legs]
        if unit.course and not unit.loose:
            choices.insert(0, np.full_like(tree.move_legs, -1))
            choices[0][unit.course.moves] = tree.move_legs[unit.course.moves]
        graph = tree.graph.nodes, tree.graph.moves, tree.graph.locks
        origin, free_from = (job.root, job.start, self.board.open_from), self._free_from(unit, lost)
        for legs in choices:
            moves, starts = earliest_path(graph, origin, earliest, legs, free_from)
            if len(moves):
                adopt(unit, Path(moves, starts))
                if self._slip(unit) <= longest_s:
                    return True
                unit.course, unit.loose = before
        return False

    def _free_from(self, unit: Unit, lost: set[Unit]) -> NDArray[np.int64]:
        """For each leg and resource, when those that have their turn before the unit are done."""
        assert unit.tree is not None
        legs, resources = unit.tree.legs, len(self.board.area.tracks.resource_names)
        free_from = np.full((len(legs), resources), -FOREVER)
        for hold in self.old[unit].holds:
            latest = -FOREVER
            for turn, theirs in self._near(unit, hold):
                first = turn.since < hold.since and turn.unit not in lost
                if first or theirs.taken < turn.unit.committed:
                    latest = max(latest, theirs.until)
            free_from[legs[min(hold.visits[0], len(legs) - 1)].last, hold.resource] = latest
        return free_from

    def _pushed(self, unit: Unit) -> Iterator[tuple[int, Unit]]:
        """The units whose locks now overlap this one's, and when."""
        for hold in unit.course.holds if unit.course else ():
            for turn, theirs in self._near(unit, hold):
                if theirs.since < hold.until and hold.since < theirs.until:
                    yield theirs.since, turn.unit

    def _near(self, unit: Unit, hold: Hold) -> Iterator[tuple[Turn, Hold]]:
        """The other units' turns around a lock, each with the lock in its present course."""
        resource = hold.resource
        if (turns := self._turns.get(resource)) is None:
            every = (
                t
                for u in self.old
                if resource in self.old[u].holds_on
                for t in self._turns_of(u, resource)
            )
            turns = self._turns[resource] = sorted(every, key=_SINCE)
        at = bisect_left(turns, hold.since, key=_SINCE)
        for turn in turns[max(at - NEIGHBOURS, 0) : at + NEIGHBOURS]:
            other = turn.unit
            if other is not unit and other.course and not other.loose:
                holds = other.course.holds_on.get(resource, ())
                if turn.nth <= len(holds):
                    yield turn, holds[-turn.nth]

    def _slip(self, unit: Unit) -> int:
        """How much later than in the last plan the unit takes any lock."""
        assert unit.course is not None
        old = self.old[unit].holds_on
        pairs = (
            pair
            for resource, holds in unit.course.holds_on.items()
            for pair in zip(holds[::-1], old.get(resource, [])[::-1], strict=False)
        )
        return max((new.since - was.since for new, was in pairs if new.taken >= 0), default=0)

    def _turns_of(self, unit: Unit, resource: int) -> list[Turn]:
        holds = self.old[unit].holds_on.get(resource, ())
        return [Turn(hold.since, unit, nth) for nth, hold in enumerate(reversed(holds), start=1)]
