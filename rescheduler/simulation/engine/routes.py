"""A unit's path over the track, as the routes that are set for it one by one."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rescheduler.railway.network import Network, Step

TOUCHING_M = 1e-3
OUTSIDE = Step("", True)


class Route(NamedTuple):
    """Track that is locked in one go, up to a signal or a reversal. With no steps, a reversal.

    `visit` is the working's first visit beyond it. `stops` pairs an index in `steps` with the visit
    at which the train stops there. `rank` is its turn among all trains' routes. A train
    that is put on the track stands with its head `short_m` before the route's end. The
    `overlap` is locked with it.
    """

    steps: tuple[Step, ...]
    visit: int
    stops: tuple[tuple[int, int], ...] = ()
    leaves: bool = False
    rank: int = 0
    short_m: float = 0
    overlap: tuple[Step, ...] = ()


class RouteStep(NamedTuple):
    """One step of a path, or None for a reversal. If `stop`, it ends at the visit `visit - 1`."""

    step: Step | None
    visit: int
    stop: bool = False
    rank: int = 0


def into_routes(network: Network, parts: Iterable[RouteStep], *, leaves: bool) -> list[Route]:
    """Cuts a path into routes: at signals, at reversals, and where the rank changes."""
    groups: list[list[RouteStep]] = []
    for part in parts:
        last = groups[-1][-1] if groups else None
        plain = last and last.step and part.step and last.step not in network.signals
        if last and plain and last.rank == part.rank:
            groups[-1].append(part)
        else:
            groups.append([part])
    return [
        Route(
            tuple(part.step for part in group if part.step),
            group[-1].visit,
            tuple((index, part.visit - 1) for index, part in enumerate(group) if part.stop),
            leaves and group is groups[-1],
            group[0].rank,
            overlap=_overlap(network, group[-1].step),
        )
        for group in groups
    ]


def _overlap(network: Network, end: Step | None) -> tuple[Step, ...]:
    return tuple(network.walk(end, network.overlap(end))) if end else ()


def body(network: Network, steps: Sequence[Step], length_m: float) -> tuple[Step, ...]:
    """The last of `steps`, on which a train stands with its head at their end."""
    first = len(steps)
    while first and length_m > TOUCHING_M:
        first -= 1
        length_m -= network.sections[steps[first].section].length_m
    return tuple(steps[first:])


def turned(steps: Sequence[Step]) -> tuple[Step, ...]:
    return tuple(step.reversed() for step in reversed(steps))
