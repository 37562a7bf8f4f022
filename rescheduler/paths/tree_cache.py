"""Keeps legs and trees warm, so that trains share them and events seldom rebuild them."""

from functools import cache, lru_cache, partial
from itertools import pairwise

from rescheduler.paths.goals import Goal
from rescheduler.paths.itinerary import Detail, Dynamics, Itinerary, TrackState, Visit, VisitKind
from rescheduler.paths.legs import Leg, Shared
from rescheduler.paths.tracks import Restrictions, SpeedLimits, Tracks
from rescheduler.paths.trees import Tree, TreeBuilder

# What the timetable needs comes back every day. What a disruption needs is kept for a while.
LASTING = 512
PASSING = 24


class TreeCache:
    """All the trees of one layout."""

    def __init__(self, tracks: Tracks, detail: Detail = Detail()) -> None:  # noqa: B008
        self.tracks = tracks
        self.detail = detail
        self._goal = cache(partial(Goal, tracks))
        self._barred = cache(tracks.barred)
        self._targets = lru_cache(LASTING)(self._target_steps)
        self._usual_leg = lru_cache(LASTING)(self._leg)
        self._restricted_leg = lru_cache(2 * PASSING)(self._leg)
        self._usual_tree = lru_cache(LASTING)(self._tree)
        self._passing_tree = lru_cache(PASSING)(self._tree)

    def legs(self, itinerary: Itinerary, restrictions: Restrictions) -> tuple[Leg, ...]:
        """The leg that leads to each visit. The first visit has the leg that leads from it."""
        visits = itinerary.visits
        stops = [index for index, visit in enumerate(visits) if visit.kind is not VisitKind.PASS]
        legs: list[Leg] = []
        for start, end in pairwise(stops):
            origin, target = visits[start], visits[end]
            passes = tuple(visit.sections for visit in visits[start + 1 : end])
            goal = self._goal(passes, self._targets(target), self._barred(origin.dynamics))
            limits = tuple(
                sorted(item for item in restrictions.items() if item[0] in goal.sections)
            )
            shared = Shared(*(visit.sections if visit.guest else () for visit in (origin, target)))
            build = self._restricted_leg if limits else self._usual_leg
            leg = build(
                goal, origin.dynamics, limits, start + 1, target.kind is VisitKind.EXIT, shared
            )
            legs += [leg] * (end + 1 - len(legs))
        return tuple(legs)

    def tree(
        self, itinerary: Itinerary, legs: tuple[Leg, ...], root: TrackState, speed_mps: float
    ) -> Tree | None:
        """Every way of driving the rest of an itinerary, or None if there is none."""
        if root.steps and speed_mps:
            return self._tree(itinerary, legs, root, speed_mps)
        passing = root.steps or itinerary.via or any(leg.limits.restrictions for leg in legs)
        build = self._passing_tree if passing else self._usual_tree
        return build(itinerary, legs, root, speed_mps)

    def halt(
        self, itinerary: Itinerary, restrictions: Restrictions, root: TrackState, speed_mps: float
    ) -> Tree:
        """The tree of a train that goes no further than its authority, wherever that leads."""
        legs = list(self.legs(itinerary, {}))
        leg, limits = legs[root.visit], tuple(restrictions.items())
        legs[root.visit] = self._leg(leg.goal, leg.dynamics, limits, leg.first, leg.exits, leg.ends)
        return TreeBuilder(itinerary, legs, self.detail).halt(root, speed_mps)

    def _target_steps(self, visit: Visit) -> frozenset[int]:
        steps = self.tracks.steps_on(visit.sections)
        return frozenset(
            s for s in steps if visit.kind is VisitKind.STOP or not self.tracks.linked[s]
        )

    def _leg(
        self,
        goal: Goal,
        dynamics: Dynamics,
        restrictions: tuple[tuple[int, float], ...],
        first: int,
        exits: bool,
        shared: Shared,
    ) -> Leg:
        limits = SpeedLimits(self.tracks, dynamics, dict(restrictions))
        usual = self._usual_leg(goal, dynamics, (), first, exits, shared) if restrictions else None
        merge_m = self.detail.merge_m
        return Leg(goal, limits, first, exits=exits, ends=shared, merge_m=merge_m, usual=usual)

    def _tree(
        self, itinerary: Itinerary, legs: tuple[Leg, ...], root: TrackState, speed_mps: float
    ) -> Tree | None:
        return TreeBuilder(itinerary, legs, self.detail).tree(root, speed_mps)
