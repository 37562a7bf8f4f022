"""An option is one way onward from a track state, before any speed is chosen."""

import math
import struct
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from rescheduler.paths.itinerary import Dynamics, Label, TrackState
from rescheduler.paths.kernels.growth import KEPT, LOCKED
from rescheduler.paths.tracks import Block
from rescheduler.railway.layout import SPEED_BAND_MPS, Traction

_OPTION = struct.Struct("=dqddqddddqq")
_PIECE = struct.Struct("=ddd")
_CLAIM = struct.Struct("=qdqdq")


class Claim(NamedTuple):
    """See `growth.CLAIM`."""

    resource: int
    take_m: float = LOCKED
    lead_s: int = 0
    free_m: float = KEPT
    margin_s: int = 0


class Mark(NamedTuple):
    """All that a job can price or time on a move. `blocks` are taken for the visit `towards`."""

    labels: tuple[Label, ...] = ()
    blocks: tuple[Block, ...] = ()
    towards: int = 0


class Shape(NamedTuple):
    """The leading fields of `growth.OPTION`."""

    length_m: float = 0.0
    duration_s: int = 0
    entry_mps: float = 0.0
    exit_mps: float = 0.0
    clear: bool = False
    needs_m: float = -math.inf
    min_speed_mps: float = 0.0


class Option:
    """Leads from `during`, which is the state with any new authority, to `after`.

    `after` is None once the train has left the track. `takes` and `frees` give the place among
    the move's locks of each resource that is locked or freed. The rest is packed for the kernel.
    """

    __slots__ = (
        "after",
        "claims",
        "during",
        "frees",
        "kept",
        "mark",
        "pieces",
        "pull",
        "record",
        "shape",
        "takes",
    )

    def __init__(
        self,
        states: tuple[TrackState, TrackState | None],
        mark: Mark,
        shape: Shape,
        dynamics: Dynamics,
        claims: Sequence[Claim] = (),
        pieces: Sequence[tuple[float, float, float]] = (),
    ) -> None:
        self.during, self.after = states
        self.mark = mark
        self.shape = shape
        self.takes = tuple(at for at, claim in enumerate(claims) if claim.take_m != LOCKED)
        self.frees = tuple(at for at, claim in enumerate(claims) if claim.free_m != KEPT)
        self.kept = pack_kept(claim.resource for claim in claims if claim.free_m == KEPT)
        rates = dynamics.acceleration_mps2, dynamics.braking_mps2
        self.record = _OPTION.pack(*shape, *rates, len(pieces), len(claims))
        self.pull = pull_of(dynamics) if pieces else b""
        self.pieces = b"".join([_PIECE.pack(*piece) for piece in pieces])
        self.claims = b"".join([_CLAIM.pack(*claim) for claim in claims])


def pull_of(dynamics: Dynamics) -> bytes:
    """For `kernels.traction`, packed. With constant rates it is empty."""
    return _pull(dynamics.traction, dynamics.max_speed_mps) if dynamics.traction else b""


@cache
def _pull(traction: Traction, top_mps: float) -> bytes:
    bands = range(math.ceil(top_mps / SPEED_BAND_MPS) + 1)
    rates = [traction.level_mps2((band + 0.5) * SPEED_BAND_MPS) for band in bands]
    return struct.pack(f"={len(rates)}d", *rates)


def pack_kept(resources: Iterable[int]) -> bytes:
    numbers = list(resources)
    return struct.pack(f"={len(numbers)}q", *numbers)


def once_each(claims: Iterable[Claim]) -> list[Claim]:
    """Join the claims, in running order, of a train that crosses its own way on the flat."""
    joined: dict[int, Claim] = {}
    for claim in claims:
        if first := joined.get(claim.resource):
            claim = claim._replace(take_m=first.take_m, lead_s=first.lead_s)
        joined[claim.resource] = claim
    return list(joined.values())
