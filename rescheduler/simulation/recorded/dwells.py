"""The dwells that, with the timetable's departures, best foretell recorded journeys.

A plan holds an early train for its time, and that carries on to its later stops. So the dwells of
a journey are fitted together, on its whole time first and on the time about each stop second.
"""

from collections import Counter
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rescheduler.simulation.recorded.stretches import LEAST_TRAINS, Journey

# The weight of the errors about a journey's stops, together, against that of its whole time.
PARTS_WEIGHT = 0.1
# A train that has waited for its time leaves a little after it, which must not pass for a dwell.
LAGS_S = np.arange(0, 61, 10)
# Seconds of error that each second of dwell must save. Where trains always wait, none is learnt.
PRICE = 0.002
STEPS_S = (64, 32, 16, 8, 4, 2, 1)

Dwells = NDArray[np.int64]


class _Errors:
    """The stretches with stops, as rows. The last place stands for those with too few trains."""

    def __init__(self, journeys: list[Journey], places: list[str]) -> None:
        rows = [(journey.whole, 1.0) for journey in journeys if journey.whole.stops]
        rows += [
            (part, PARTS_WEIGHT * len(part.stops) / len(journey.whole.stops))
            for journey in journeys
            for part in journey.parts
            if part.stops
        ]
        shape = max(len(stretch.stops) for stretch, _ in rows), len(rows)
        self.weights = np.array([weight for _, weight in rows])
        self.stood_s = np.array([stretch.taken_s - stretch.running_s for stretch, _ in rows])
        self.places = np.full(shape, len(places))
        self.least_s, self.booked_s = np.zeros(shape), np.full(shape, -np.inf)
        numbers = {place: number for number, place in enumerate(places)}
        for row, (stretch, _) in enumerate(rows):
            for at, stop in enumerate(stretch.stops):
                self.places[at, row] = numbers.get(stop.place, len(places))
                self.least_s[at, row], self.booked_s[at, row] = stop.least_s, stop.booked_s

    def total(self, dwells_s: Dwells) -> float:
        stood_s, given_s = np.zeros((len(LAGS_S), 1)), np.append(dwells_s, 0)[self.places]
        for dwell_s, booked_s in zip(np.maximum(given_s, self.least_s), self.booked_s, strict=True):
            stood_s = np.maximum(stood_s + dwell_s, booked_s + LAGS_S[:, None])
        errors_s = abs(stood_s - self.stood_s) + PRICE * given_s.sum(axis=0)
        return float((errors_s @ self.weights).min())


def likely_dwells(journeys: list[Journey]) -> tuple[dict[str, int], float]:
    """Each dwell that is above its place's least one, and the mean error that is left."""
    stops = [stop for journey in journeys for stop in journey.whole.stops]
    counts = Counter(stop.place for stop in stops)
    if not (places := [place for place, count in counts.items() if count >= LEAST_TRAINS]):
        return {}, 0
    least_s = np.array([min(s.least_s for s in stops if s.place == p) for p in places], np.int64)
    errors, one = _Errors(journeys, places), np.eye(len(places), dtype=np.int64)
    # A move lengthens or shortens a dwell, or shifts time between two that follow each other.
    neighbours = {(a.place, b.place) for j in journeys for a, b in pairwise(j.whole.stops)}
    pairs = sorted((places.index(a), places.index(b)) for a, b in neighbours if {a, b} <= {*places})
    moves = [*one, *(one[a] - one[b] for a, b in pairs)]
    changes = []
    # A dwell that is short of the usual wait changes nothing, so small steps would not find it.
    parts = [part for journey in journeys for part in journey.parts if len(part.stops) == 1]
    for place, move, least in zip(places, one, least_s, strict=True):
        if stood_s := [p.taken_s - p.running_s for p in parts if p.stops[0].place == place]:
            changes += [round(s - least) * move for s in np.percentile(stood_s, (5, 25, 50))]
    changes += [sign * step_s * move for step_s in STEPS_S for move in moves for sign in (1, -1)]
    best, lowest, before = least_s, errors.total(least_s), np.inf
    while lowest < before:
        before = lowest
        for change in changes:
            if (total := errors.total(tried := np.maximum(best + change, least_s))) < lowest:
                best, lowest = tried, total
    dwells_s = {p: int(s) for p, s, least in zip(places, best, least_s, strict=True) if s > least}
    return dwells_s, lowest / errors.weights.sum()
