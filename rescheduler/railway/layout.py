"""The track, its signalling and the trains that can run on it: the content of layout.json."""

import math
from bisect import bisect_right
from collections.abc import Collection
from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

LAYOUT_VERSION = 1

GRAVITY_MPS2 = 9.80665
# With `Traction`, acceleration is constant within each band of speed, so all who work it out agree.
SPEED_BAND_MPS = 0.1
# No train stalls: up to this speed it always gains so much. No hill slows it as its brakes do.
CREEP_MPS, CREEP_MPS2, STEEPEST_SHARE = 0.5, 0.01, 0.9
CHANGE_STEP_S, CHANGE_HORIZON_S, CHANGE_GROWTH = 300, 1200, 3

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Positive = Annotated[float, Meta(gt=0, le=1e6)]
Amount = Annotated[float, Meta(ge=0, le=1e6)]
Seconds = Annotated[int, Meta(ge=0, le=1_000_000)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]
Direction = Literal["forward", "backward"]
Locking = Literal["route", "block"]


class Part(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A misspelt field is a fault, since its default would silently take its place."""


class SpeedLimit(Part, frozen=True):
    """A lower limit, for one `direction` or for some `trains`, or for both at once."""

    max_speed_mps: Positive
    direction: Direction | None = None
    trains: tuple[Name, ...] = ()


class Section(Part, frozen=True):
    """Track that one train at a time may lock.

    Forward runs from the `previous` end to the `next` end. A switch has two neighbours at one
    end. A link named by only one of two sections joins the opposite end of the other. `crosses`
    names the sections that it cuts on the flat. `drawing` holds lines of (x, y) points, with y
    downwards, each from the previous end to the next. `only_for` and `barred_to` name train
    types, or classes of them.
    """

    id: Name
    length_m: Amount
    max_speed_mps: Positive
    min_speed_mps: Amount = 0
    next: tuple[Name, ...] = ()
    previous: tuple[Name, ...] = ()
    one_way: bool | Direction = False
    crosses: tuple[Name, ...] = ()
    locking: Locking | None = None
    drawing: tuple[tuple[tuple[float, float], ...], ...] = ()
    limits: tuple[SpeedLimit, ...] = ()
    only_for: tuple[Name, ...] = ()
    barred_to: tuple[Name, ...] = ()
    gradient_permille: Annotated[float, Meta(ge=-300, le=300)] = 0

    @property
    def trains_named(self) -> tuple[str, ...]:
        return (*self.only_for, *self.barred_to, *(n for own in self.limits for n in own.trains))

    def rise_permille(self, *, forward: bool) -> float:
        return self.gradient_permille if forward else -self.gradient_permille

    def takes(self, kind: "TrainType") -> bool:
        return (not self.only_for or kind.is_among(self.only_for)) and not kind.is_among(
            self.barred_to
        )

    def limit_mps(self, kind: "TrainType | None", *, forward: bool) -> float:
        """With no `kind`, the limit for trains that no limit names."""
        lower = (
            limit.max_speed_mps
            for limit in self.limits
            if limit.direction in (None, "forward" if forward else "backward")
            if not limit.trains or (kind and kind.is_among(limit.trains))
        )
        return min([self.max_speed_mps, *lower])


class Signal(Part, frozen=True):
    """Stands where trains that run in `direction` leave `section`.

    The sections of its `overlap` lie beyond it, and are locked with each route that ends at it.
    """

    id: Name
    section: Name
    direction: Direction = "forward"
    overlap: tuple[Name, ...] = ()


class Route(Part, frozen=True):
    """The sections from a signal up to the next signal, buffer stop or boundary."""

    id: Name
    signal: Name
    sections: tuple[Name, ...]
    cost_s: Seconds = 0


class Track(Part, frozen=True):
    """A platform or line at a place. A train stops with its head at the section's far end."""

    id: Name
    section: Name
    length_m: Positive | None = None
    group: Name | None = None


class Place(Part, frozen=True):
    """A station or timing point, or a boundary, whose tracks' open ends lead out of the area."""

    id: Name
    tracks: tuple[Track, ...]
    boundary: bool = False
    name: str = ""
    location: tuple[Latitude, Longitude] | None = None


class Likely(Part, frozen=True):
    """How a kind of train really runs: its speeds by section, and its dwells by place.

    On a section that is not listed, it runs at up to `speed_share` of what it may.
    """

    speeds_mps: dict[Name, Positive] = {}
    speed_share: Annotated[float, Meta(ge=0.01, le=1)] = 1
    dwells_s: dict[Name, Seconds] = {}

    def __hash__(self) -> int:
        return hash(self.speed_share)


class Traction(Part, frozen=True):
    """What a train's acceleration follows from.

    `effort_kn` has pairs of a speed in m/s and the tractive effort, and is linear between them.
    `resistance_kn` has A, B and C of the running resistance A + B v + C v², with v in m/s.
    """

    mass_t: Positive
    effort_kn: Annotated[tuple[tuple[Amount, Amount], ...], Meta(min_length=1)]
    resistance_kn: tuple[Amount, Amount, Amount] = (0, 0, 0)
    rotating_mass: Annotated[float, Meta(ge=1, le=2)] = 1.06

    def __hash__(self) -> int:
        return hash(self.mass_t)

    def level_mps2(self, speed_mps: float) -> float:
        after = bisect_right(self.effort_kn, speed_mps, key=lambda pair: pair[0])
        last = len(self.effort_kn) - 1
        (low, effort), (high, then) = (
            self.effort_kn[n] for n in (max(after - 1, 0), min(after, last))
        )
        if high > low:
            effort += (then - effort) * (speed_mps - low) / (high - low)
        resistance = sum(own * speed_mps**power for power, own in enumerate(self.resistance_kn))
        return (effort - resistance) / (self.mass_t * self.rotating_mass)

    def slope_mps2(self, rise_permille: float) -> float:
        return GRAVITY_MPS2 * rise_permille / 1000 / self.rotating_mass


class TrainType(Part, frozen=True):
    """A kind of train. `reversal_s` is the time to change ends.

    Its rates are constant. With `traction`, only its braking is, and it accelerates by at most
    `acceleration_mps2`.
    """

    id: Name
    length_m: Positive
    max_speed_mps: Positive
    acceleration_mps2: Positive
    braking_mps2: Positive
    reversal_s: Seconds = 60
    likely: Likely | None = None
    classes: tuple[Name, ...] = ()
    traction: Traction | None = None

    def rate_mps2(self, speed_mps: float, rise_permille: float) -> float:
        """Its acceleration under full power, with its head on a gradient. It may be negative."""
        if self.traction is None:
            return self.acceleration_mps2
        middle = (math.floor(speed_mps / SPEED_BAND_MPS) + 0.5) * SPEED_BAND_MPS
        rate = self.traction.level_mps2(middle) - self.traction.slope_mps2(rise_permille)
        least = CREEP_MPS2 if middle < CREEP_MPS else -STEEPEST_SHARE * self.braking_mps2
        return min(max(rate, least), self.acceleration_mps2)

    def is_among(self, names: Collection[str]) -> bool:
        """Whether any of the names is this type's, or that of one of its `classes`."""
        return self.id in names or any(name in names for name in self.classes)

    def likely_mps(self, section: Section) -> float:
        """It is planned and simulated as if this were one more speed limit."""
        if self.likely is None:
            return math.inf
        share_mps = self.likely.speed_share * min(section.max_speed_mps, self.max_speed_mps)
        return max(self.likely.speeds_mps.get(section.id, share_mps), section.min_speed_mps)

    def likely_dwell_s(self, place: str) -> int:
        """It binds at the stops between a service's ends."""
        return self.likely.dwells_s.get(place, 0) if self.likely else 0


class Signalling(Part, frozen=True):
    """The locking rule of sections that name none, and the times around each lock."""

    locking: Locking = "route"
    route_setting_s: Seconds = 6
    sighting_s: Seconds = 6
    release_s: Seconds = 3
    clearing_s: Seconds = 6
    route_cancel_s: Seconds = 120


class Costs(Part, frozen=True):
    """Prices, in seconds of lateness of a train of priority 1."""

    other_platform_s: Seconds = 30
    other_group_s: Seconds = 60
    route_change_s: Seconds = 5

    def change_price_s(self, ahead_s: float) -> int:
        """Of a block that strays from the published plan, for a unit that starts so far ahead.

        The further off a gain is, the likelier that later news undoes it.
        """
        steps = int(min(max(ahead_s, 0), CHANGE_HORIZON_S) // CHANGE_STEP_S)
        return self.route_change_s * (1 + CHANGE_GROWTH * steps)


class Band(Part, frozen=True):
    """A range of a distribution, and the share of draws that fall in it."""

    from_s: int
    to_s: int
    percent: Amount


class Disturbances(Part, frozen=True):
    """How trains really run here. Only the simulator uses it.

    `extra_dwell` is beyond a stop's least or likely dwell, and takes the place of `dwell`.
    """

    entry_delay: tuple[Band, ...] = ()
    dwell: tuple[Band, ...] = ()
    extra_dwell: tuple[Band, ...] = ()


class Layout(Part, frozen=True):
    """One area. `start` is the local time at which a feed clock, a replay or a solve begins."""

    version: int
    area: Name
    time_zone: Name
    start: Annotated[datetime, Meta(tz=False)]
    sections: tuple[Section, ...]
    places: tuple[Place, ...]
    train_types: tuple[TrainType, ...]
    signals: tuple[Signal, ...] = ()
    routes: tuple[Route, ...] = ()
    signalling: Signalling = Signalling()
    costs: Costs = Costs()
    disturbances: Disturbances = Disturbances()
    description: str = ""
