"""A unit of stock and its life cycle. Its stage and its plan change here and nowhere else."""

from collections.abc import Mapping, Set
from enum import Enum, auto

from rescheduler.dispatch.state.trajectory import InitialState, Times, Trajectory
from rescheduler.dispatch.state.unit_records import (
    AmendedSchedule,
    Observed,
    Planned,
    Published,
    Start,
)
from rescheduler.dispatch.state.workings import Working
from rescheduler.paths import Action, Itinerary, TrackState, Tree
from rescheduler.solver.graph import FOREVER


class Stage(Enum):
    ADMITTED = auto()  # in the horizon, and not yet looked at
    UNROUTED = auto()  # has a new initial state, and needs a path from it
    ROUTED = auto()  # has a trajectory, which ends short only if something is in its way
    HALTING = auto()  # may not run on, and needs a path to a stand
    HALTED = auto()  # has that path
    MISSING = auto()  # has no track: it is long overdue and unreported, or left out of a study
    DISPLACED = auto()  # was reported where a newer report puts another unit
    SET_ASIDE = auto()  # could not be planned, by a fault of ours, and keeps its track
    WITHDRAWN = auto()  # cancelled, gone or given up
    FINISHED = auto()  # has run its trajectory to the end


# News can send a unit from any stage to one that is not listed here.
REACHED_ONLY_FROM = {
    Stage.ROUTED: (Stage.UNROUTED, Stage.ROUTED),
    Stage.HALTED: (Stage.HALTING, Stage.HALTED),
    Stage.MISSING: (Stage.UNROUTED, Stage.HALTING),
    Stage.DISPLACED: (Stage.UNROUTED, Stage.ROUTED, Stage.HALTING, Stage.HALTED),
    Stage.SET_ASIDE: (Stage.ADMITTED,),
    Stage.FINISHED: (Stage.ADMITTED, Stage.ROUTED, Stage.HALTED),
}


class Unit:
    """A name for immutable records, so that nothing done to a copy can reach the original.

    `cause` says what news, if any, is the reason for its next change of plan. `heeds` has the
    restrictions with a start or an end that it meets, each by service, section and limit.
    """

    def __init__(self, working: Working, due_times: Mapping[int, int], assumed_before: int) -> None:
        itinerary = Itinerary(working.visits)
        self.working, self.due_times = working, due_times
        self.schedule = AmendedSchedule(itinerary, itinerary, {})
        self.start = Start(assumed_before)
        self.observed = Observed()
        self.published = Published()
        self.cause = ""
        self.heeds = frozenset[tuple[str, int, float]]()
        self._planned = Planned()
        self._stage, self._reason, self._ended = Stage.ADMITTED, "", 0

    def copy(self) -> "Unit":
        twin = object.__new__(Unit)
        twin.revert(self)
        return twin

    def revert(self, copy: "Unit") -> None:
        """Be again what a copy still is."""
        vars(self).update(vars(copy))

    # The transitions

    def restart(
        self, initial: InitialState, since: Mapping[int, int], history: Times, halt: str = ""
    ) -> None:
        """Be planned afresh: to its end or, given a reason to `halt`, only to a stand."""
        self._planned = self._planned._replace(
            initial=initial, since=since, history=history, committed=0
        )
        self._enter(Stage.HALTING if halt else Stage.UNROUTED, halt)

    def halt(self, reason: str) -> None:
        """The path that it needs is only to bring it to a stand."""
        assert self.needs_path
        self._enter(Stage.HALTING, reason)

    def follow(self, trajectory: Trajectory, presumed: Trajectory | None = None) -> None:
        self._planned = self._planned._replace(trajectory=trajectory, presumed=presumed)
        self._enter(Stage.HALTED if self.held else Stage.ROUTED, self.held)

    def resume(self, initial: InitialState, trajectory: Trajectory) -> None:
        """Follow a stored plan. With no tree, the unit is restarted when it is next looked at."""
        self.restart(initial, {}, {})
        self.follow(trajectory)

    def take_off(self, stage: Stage, reason: str, now: int) -> None:
        """Lose its place on the track, as MISSING, DISPLACED or WITHDRAWN."""
        history = {key: done for key, done in self.times.items() if done[0] <= now}
        if stage is Stage.DISPLACED and (seen := self.observed.seen):
            history = {key: done for key, done in history.items() if behind(*key, seen.state)}
        self._planned = Planned(None, self._planned.since, history, self._planned.used)
        self.observed = self.observed._replace(deadline=None)
        self._enter(stage, reason)
        self._ended = now

    def set_aside(self, reason: str, kept: Set[int], now: int) -> None:
        """Keep some resources, and have no plan."""
        self._planned = Planned(since=dict.fromkeys(sorted(kept), now))
        self._enter(Stage.SET_ASIDE, reason)
        self._ended = now

    def finish(self, time: int) -> None:
        self._planned = self._planned._replace(tree=None)
        self.published = self.published._replace(parts=())
        self._enter(Stage.FINISHED)
        self._ended = time

    def _enter(self, stage: Stage, reason: str = "") -> None:
        if self._stage not in REACHED_ONLY_FROM.get(stage, (self._stage,)):
            raise RuntimeError(f"{self.name} cannot go from {self._stage.name} to {stage.name}")
        self._stage, self._reason = stage, reason

    # Changes to the plan within a stage

    def take_tree(self, tree: Tree, initial: InitialState) -> None:
        self._planned = self._planned._replace(tree=tree, initial=initial, outdated=frozenset())

    def outdate(self, sections: frozenset[int]) -> None:
        self._planned = self._planned._replace(outdated=sections)

    def commit(self, moves: int) -> None:
        if moves != self._planned.committed:
            self._planned = self._planned._replace(committed=moves)

    def presume(self, trajectory: Trajectory | None) -> None:
        self._planned = self._planned._replace(presumed=trajectory)

    def stand_before(self, taking: tuple[int, int] | None) -> None:
        self._planned = self._planned._replace(stands_before=taking)

    def note_used(self, resources: frozenset[int]) -> None:
        self._planned = self._planned._replace(used=resources)

    # What follows from the records

    @property
    def stage(self) -> Stage:
        return self._stage

    @property
    def planned(self) -> Planned:
        return self._planned

    @property
    def ended(self) -> int:
        """When it last finished, or was taken off."""
        return self._ended

    @property
    def held(self) -> str:
        """Why it is not planned to its end, if that is known before the solve."""
        return "" if self._stage is Stage.WITHDRAWN else self._reason

    @property
    def withdrawn(self) -> str:
        return self._reason if self._stage is Stage.WITHDRAWN else ""

    @property
    def needs_path(self) -> bool:
        return self._stage in _NEEDING_PATHS

    @property
    def in_plan(self) -> bool:
        """Whether it has a trajectory that is not over, or is to get one."""
        return self._stage in _IN_PLAN

    @property
    def current(self) -> Trajectory | None:
        """Its trajectory, unless it has been restarted since."""
        return None if self._stage in _NEEDING_PATHS else self._planned.trajectory

    @property
    def name(self) -> str:
        """The service that the unit forms at the end of what is settled."""
        state = self.state or (self.observed.seen.state if self.observed.seen else None)
        return self.working.running(state.visit if state else self.start.visit + 1).id

    @property
    def state(self) -> TrackState | None:
        """Its state at the end of what is settled. None if it is off the plan, or through."""
        planned = self._planned
        initial, tree, committed = planned.initial, planned.tree, planned.committed
        if initial is None or (tree is None and not self.needs_path):
            return None
        if not committed or tree is None or (trajectory := self.current) is None:
            return initial.state
        return tree.options[int(tree.drives["option"][trajectory.moves[committed - 1]])].after

    @property
    def drawn_in(self) -> bool:
        """Whether it is to stand at its first signal only because it has yet to be reported."""
        awaited = self.observed.seen is None and self.observed.overdue_since is not None
        return self.start.drawn_in and awaited

    @property
    def confirmed(self) -> int:
        """How many visits the unit is known to have left behind."""
        seen = self.observed.seen
        return seen.state.visit - bool(seen.state.standing) if seen else 0

    @property
    def times(self) -> Times:
        """When it has done, or is to do, each thing."""
        history, trajectory = self._planned.history, self.current
        return {**history, **trajectory.times} if trajectory else history

    @property
    def end(self) -> int:
        return trajectory.end if (trajectory := self.current) else FOREVER

    def keeps_off(self, sections: Set[int]) -> bool:
        """Whether its trajectory leads to its end without any of these sections."""
        own = self._planned.presumed or self._planned.trajectory
        return own is not None and own.finished and own.sections.isdisjoint(sections)


_NEEDING_PATHS = Stage.UNROUTED, Stage.HALTING
_IN_PLAN = Stage.ROUTED, Stage.HALTED, *_NEEDING_PATHS


def behind(action: Action, visit: int, state: TrackState) -> bool:
    """Whether a unit in a state has done something already."""
    if not state.steps:
        return visit < state.visit - 1
    if action in (Action.APPEAR, Action.ARRIVE):
        return visit < state.visit
    return visit < state.visit - bool(state.standing)
