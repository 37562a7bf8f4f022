"""Learns likely speeds and dwells, and the simulator's disturbances, from recorded movements.

Speeds are fitted against the planner itself, since it rounds each stretch of its driving up.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rescheduler.railway.layout import Band, Layout, Likely, TrainType
from rescheduler.railway.scenario import Scenario
from rescheduler.simulation.recorded.dwells import likely_dwells
from rescheduler.simulation.recorded.movements import Movement
from rescheduler.simulation.recorded.stretches import LEAST_TRAINS, Journey, Stretch, journeys

ROUNDS = 6
# A time this far from the usual one is a disturbance, and counts as if it were no further.
OUTLIER_S = 15
ACCELERATION_SHARES = 0.7, 1.25, 1.6
HIGHEST_MPS2 = 1.3
LEAST_GAIN = 0.01
# Fewer stretches than this say nothing of the speed elsewhere.
LEAST_STRETCHES = 3
SLOWEST_SHARE = 0.1
BAND_PERCENTILES = (0, 10, 25, 50, 75, 90, 97, 100)

Runs = dict[tuple[str, ...], list[Stretch]]


class _Fit(NamedTuple):
    """`error_s` is that of the journeys with stops, or 0 if there are too few."""

    kind: TrainType
    journeys: list[Journey]
    error_s: float


def learnt(layout: Layout, movements: list[Movement], progress: Callable[[float], None]) -> Layout:
    """A type with too few movements keeps the figures that it has."""
    kinds, extra_s = [], []
    for number, kind in enumerate(layout.train_types):
        progress(number / len(layout.train_types))
        fit = _best_fit(layout, kind, [m for m in movements if m.train.type == kind.id])
        found = fit.journeys
        kinds.append(kind := fit.kind if len(found) >= LEAST_TRAINS else kind)
        for part in (part for journey in found for part in journey.parts if len(part.stops) == 1):
            [(place, least_s, booked_s)] = part.stops
            planned_s = part.running_s + max(kind.likely_dwell_s(place), least_s, booked_s)
            extra_s.append(max(part.taken_s - planned_s, 0))
    known = layout.disturbances
    disturbances = replace(
        known,
        entry_delay=_bands(_entry_delays(layout, movements)) or known.entry_delay,
        extra_dwell=_bands(extra_s) or known.extra_dwell,
    )
    return replace(layout, train_types=tuple(kinds), disturbances=disturbances)


def _best_fit(layout: Layout, kind: TrainType, movements: list[Movement]) -> _Fit:
    """Another acceleration is taken only if it clearly foretells the journeys with stops better."""
    given = _fit(layout, kind, movements)
    rates = [round(share * kind.acceleration_mps2, 3) for share in ACCELERATION_SHARES]
    others = (
        _fit(layout, replace(kind, acceleration_mps2=rate), movements)
        for rate in rates
        if given.error_s and 0 < rate <= max(HIGHEST_MPS2, kind.acceleration_mps2)
    )
    better = [fit for fit in others if 0 < fit.error_s < (1 - LEAST_GAIN) * given.error_s]
    return min(better, key=lambda fit: fit.error_s, default=given)


def _fit(layout: Layout, kind: TrainType, movements: list[Movement]) -> _Fit:
    likely, found = _speeds(layout, kind, movements)
    dwells_s, error_s = likely_dwells(found)
    return _Fit(replace(kind, likely=replace(likely, dwells_s=dwells_s)), found, error_s)


def _speeds(
    layout: Layout, kind: TrainType, movements: list[Movement]
) -> tuple[Likely, list[Journey]]:
    """The round that came nearest, since rounding keeps the speeds from settling."""
    likely, rounds = Likely(), []
    for _ in range(ROUNDS):
        trial = replace(layout, train_types=(replace(kind, likely=likely),))
        found = list(journeys(trial, movements))
        runs: Runs = defaultdict(list)
        for part in (part for journey in found for part in journey.parts if not part.stops):
            runs[part.sections].append(part)
        runs = {sections: own for sections, own in runs.items() if len(own) >= LEAST_TRAINS}
        rounds.append((fmean([abs(_excess_s(own)) for own in runs.values()] or [0]), likely, found))
        if not runs:
            break
        likely = _nearer(likely, runs, layout, kind)
    return min(rounds, key=lambda round_: round_[0])[1:]


def _excess_s(runs: list[Stretch]) -> float:
    """How much longer than planned they usually take. Unlike medians, such means add up."""
    excess = np.array([run.taken_s - run.running_s for run in runs])
    median = np.median(excess)
    return float(np.clip(excess, median - OUTLIER_S, median + OUTLIER_S).mean())


def _nearer(likely: Likely, runs: Runs, layout: Layout, kind: TrainType) -> Likely:
    """A section's first speed is the mean one recorded, and each round scales it by its error."""
    sections = {section.id: section for section in layout.sections}
    limits = {name: min(s.max_speed_mps, kind.max_speed_mps) for name, s in sections.items()}
    wanted: dict[str, list[tuple[float, int]]] = defaultdict(list)
    for names, own in runs.items():
        planned_s = fmean(run.running_s for run in own)
        usual_s = max(planned_s + _excess_s(own), 1)
        mean_mps = sum(sections[name].length_m for name in names) / usual_s
        for name in names:
            speed = likely.speeds_mps.get(name)
            first = mean_mps if usual_s > planned_s else limits[name]
            wanted[name].append((speed * planned_s / usual_s if speed else first, len(own)))
    speeds = {}
    for name in (name for name in sections if name in wanted):
        speed = max(fmean(*zip(*wanted[name], strict=True)), SLOWEST_SHARE * limits[name])
        speeds[name] = min(round(speed, 2), limits[name])
    lengths = [sections[name].length_m + 1 for name in speeds]
    share = fmean([speed / limits[name] for name, speed in speeds.items()], lengths)
    return Likely(speeds, min(round(share, 3), 1) if len(runs) >= LEAST_STRETCHES else 1)


def _entry_delays(layout: Layout, movements: Iterable[Movement]) -> list[float]:
    zone = Scenario(layout, ()).zone
    ways_in = {(p.id, track.section) for p in layout.places if p.boundary for track in p.tracks}
    return [
        entry.time - movement.train.instant(movement.key.date, call.departure_s or 0, zone)
        for movement in movements
        for call, entry in zip(movement.train.calls[:1], movement.entries, strict=False)
        if (call.place, entry.section) in ways_in
    ]


def _bands(samples_s: Sequence[float]) -> tuple[Band, ...]:
    if len(samples_s) < LEAST_TRAINS:
        return ()
    edges = zip(BAND_PERCENTILES, np.percentile(samples_s, BAND_PERCENTILES), strict=True)
    return tuple(Band(round(low), round(high), b - a) for (a, low), (b, high) in pairwise(edges))
