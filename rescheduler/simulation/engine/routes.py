"""A unit's way over the track, as the hops in which its routes are set."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rescheduler.railway.network import Network, Step

TOUCHING_M = 1e-3
OUTSIDE = Step("", True)


class Hop(NamedTuple):
    """Track that is locked in one go, up to a signal or a reversal. With no steps, a reversal.

    `point` is the first of the duty's points that lies beyond it. `stops` pairs an index in `steps`
    with the point at which the train stops there. `rank` is its turn among all trains' hops. A
    train that is put on the track stands with its head `short_m` before the hop's end.
    """

    steps: tuple[Step, ...]
    point: int
    stops: tuple[tuple[int, int], ...] = ()
    leaves: bool = False
    rank: int = 0
    short_m: float = 0


class Pace(NamedTuple):
    """One step of a way, or None for a reversal. If `stop`, it ends at the point before `point`."""

    step: Step | None
    point: int
    stop: bool = False
    rank: int = 0


def cut(network: Network, paces: Iterable[Pace], *, leaves: bool) -> list[Hop]:
    """Cuts a way into hops: at signals, at reversals, and where the rank changes."""
    groups: list[list[Pace]] = []
    for pace in paces:
        last = groups[-1][-1] if groups else None
        plain = last and last.step and pace.step and last.step not in network.signals
        if last and plain and last.rank == pace.rank:
            groups[-1].append(pace)
        else:
            groups.append([pace])
    return [
        Hop(
            tuple(pace.step for pace in group if pace.step),
            group[-1].point,
            tuple((index, pace.point - 1) for index, pace in enumerate(group) if pace.stop),
            leaves and group is groups[-1],
            group[0].rank,
        )
        for group in groups
    ]


def body(network: Network, steps: Sequence[Step], length_m: float) -> tuple[Step, ...]:
    """The last of `steps`, on which a train stands with its head at their end."""
    first = len(steps)
    while first and length_m > TOUCHING_M:
        first -= 1
        length_m -= network.sections[steps[first].section].length_m
    return tuple(steps[first:])


def turned(steps: Sequence[Step]) -> tuple[Step, ...]:
    return tuple(step.reversed() for step in reversed(steps))
