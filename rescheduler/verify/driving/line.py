"""A run's sections laid end to end: all that holds of them at whatever time they are run."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate, pairwise

from msgspec import Struct

from rescheduler.railway.layout import Direction, Route, TrainType
from rescheduler.railway.network import Network, Step
from rescheduler.verify.driving.motion import (
    TOLERANCE_M,
    TOLERANCE_MPS,
    Impossible,
    Limit,
    Phase,
    ceilings,
    run_phases,
)
from rescheduler.verify.driving.traction import pulled_phases

# Plan after plan has trains of the same types on the same routes.
LINES_KEPT = 512
MOVES_KEPT = 8192

# Pairs of a section and a speed limit.
Restricted = tuple[tuple[str, float], ...]


class Move(Struct, frozen=True, gc=False):
    """From one waypoint to the next, in phases that are timed from its start.

    For each phase, `ends` has where it ends, and `reaches` where the train could then stop.
    """

    duration_s: float = 0.0
    phases: tuple[Phase, ...] = ()
    ends: tuple[float, ...] = ()
    reaches: tuple[float, ...] = ()


class Line:
    """Section `i` lies from `edges[i]` to `edges[i + 1]`. Raises Impossible if they do not join.

    `blocks` has the sections from each signal to the next. `releases` has, for each section, where
    the head is when the tail frees it, and how long it stays locked after that. The `unlisted`
    blocks are not among the routes that are listed for their signals. `route_prices` has the first
    section of each block that may be a route with a price, and the prices of those that it may be.
    """

    def __init__(
        self,
        network: Network,
        names: tuple[str, ...],
        direction: Direction,
        kind: TrainType,
        restricted: Restricted,
    ) -> None:
        self.network, self.kind = network, kind
        self.steps = steps = _steps(network, names, direction)
        self.sections = [network.sections[name] for name in names]
        self.edges = list(accumulate((section.length_m for section in self.sections), initial=0.0))
        self.limits = self._speed_limits(restricted)
        cuts = [index for index, step in enumerate(steps[:-1], start=1) if step in network.signals]
        self.blocks = [range(*pair) for pair in pairwise([0, *cuts, len(steps)])]
        routes = {block: self._routes(names, block) for block in self.blocks[1:]}
        self.unlisted = [block for block, listed in routes.items() if listed == []]
        self.route_prices = [
            (names[block.start], [route.cost_s for route in listed])
            for block, listed in routes.items()
            if listed and any(route.cost_s for route in listed)
        ]
        self.releases = list(self._releases())
        self.wrong_way = [index for index, step in enumerate(steps) if not network.allowed(step)]
        self.barred = [n for n, section in enumerate(self.sections) if not section.takes(kind)]

    def _speed_limits(self, restricted: Restricted) -> list[Limit]:
        """Each binds from when the head meets it until the tail has cleared it."""
        limits: list[Limit] = []
        spans = zip(self.steps, self.sections, pairwise(self.edges), strict=True)
        for step, section, (start_m, end_m) in spans:
            usual = section.limit_mps(self.kind, forward=step.forward)
            lower = (limit for name, limit in restricted if name == section.id)
            speed = min([usual, self.kind.likely_mps(section), *lower])
            if limits and limits[-1].speed_mps == speed:
                start_m = limits.pop().start_m
            limits.append(Limit(start_m, end_m + self.kind.length_m, speed))
        return limits

    def gradients(self, start_m: float, end_m: float) -> list[tuple[float, float]]:
        """Where each gradient of a stretch begins, and its rise. Outside the area it is level."""
        first = max(bisect_right(self.edges, start_m) - 1, 0)
        return [
            (self.edges[n], self.sections[n].rise_permille(forward=self.steps[n].forward))
            if n < len(self.steps)
            else (self.edges[n], 0.0)
            for n in range(first, bisect_left(self.edges, end_m))
        ]

    def _routes(self, names: tuple[str, ...], block: range) -> list[Route] | None:
        """The listed routes that a block may be. None if its signal has no list."""
        listed = self.network.routes.get(self.network.signals[self.steps[block.start - 1]].id)
        taken = names[block.start : block.stop]
        return [r for r in listed if r.sections[: len(taken)] == taken] if listed else None

    def _releases(self) -> Iterator[tuple[float, int]]:
        network, signalling = self.network, self.network.layout.signalling
        for block in self.blocks:
            together = [i for i in block if network.locking(self.steps[i].section) == "block"]
            for index in block:
                last = together[-1] if index in together else index
                margin_s = signalling.clearing_s if index in together else signalling.release_s
                yield self.edges[last + 1] + self.kind.length_m, margin_s


cached_line = lru_cache(LINES_KEPT)(Line)


@lru_cache(MOVES_KEPT)
def fastest_move(
    line: Line, start_m: float, end_m: float, first_mps: float, cruise_mps: float, last_mps: float
) -> Move:
    """Raises Impossible if no train of the line's type can move so."""
    if end_m < start_m:
        raise Impossible("moves backwards")
    if end_m == start_m:
        braking_m = (first_mps**2 - last_mps**2) / (2 * line.kind.braking_mps2)
        if abs(first_mps - last_mps) > TOLERANCE_MPS and not 0 < braking_m < TOLERANCE_M:
            raise Impossible("changes speed on the spot")
        return Move()
    if cruise_mps <= 0:
        raise Impossible("moves with no speed")
    pieces = ceilings(line.limits, start_m, end_m, min(cruise_mps, line.kind.max_speed_mps))
    if line.kind.traction:
        phases = pulled_phases(
            pieces, line.gradients(start_m, end_m), first_mps, last_mps, line.kind
        )
    else:
        phases = run_phases(pieces, first_mps, last_mps, line.kind)
    return Move(
        phases[-1].time_at(end_m) if phases else 0.0,
        tuple(phases),
        tuple(phase.end_m for phase in phases),
        tuple(phase.reach_at(phase.end_m, line.kind.braking_mps2) for phase in phases),
    )


def _steps(network: Network, names: tuple[str, ...], direction: Direction) -> list[Step]:
    if missing := [name for name in names if name not in network.sections]:
        raise Impossible(f"runs over {missing[0]}, which the layout lacks")
    first = Step(names[0], direction == "forward")
    steps = [first, *network.walk(first, names[1:])]
    if len(steps) < len(names):
        raise Impossible(f"cannot run from {steps[-1].section} to {names[len(steps)]}")
    return steps
