"""No two trains may lock one section, or two that cross, at the same time."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rescheduler.railway.network import Network
from rescheduler.verify.journey import Journey
from rescheduler.verify.locking import Span, joined
from rescheduler.verify.times import clock

# Each zone gets a stretch of one long time axis, so that a single sweep serves them all.
ZONE_STRIDE_S = 2**39

Rows = NDArray[np.int64]


class Zones:
    """Each section is a zone, and so is each flat crossing, which both its sections lock."""

    def __init__(self, network: Network) -> None:
        crossings = sorted(
            (a, b) for a, others in network.crossings.items() for b in others if a < b
        )
        self._names = [*network.sections, *(f"the crossing of {a} and {b}" for a, b in crossings)]
        self._zones = {name: [zone] for zone, name in enumerate(network.sections)}
        for zone, pair in enumerate(crossings, start=len(network.sections)):
            for name in pair:
                self._zones[name].append(zone)

    def rows(self, journey: Journey) -> Rows:
        """The start and end of each of a train's holds, on the long axis: shape (holds, 2)."""
        spans: dict[int, list[Span]] = {}
        for section, own in journey.locks.items():
            for zone in self._zones.get(section, ()):
                spans[zone] = joined(spans[zone] + own) if zone in spans else own
        holds = [
            number
            for zone, own in spans.items()
            for since, until in own
            if since < until
            for number in (zone, since, until)
        ]
        table = np.array(holds).reshape(-1, 3).clip(0, ZONE_STRIDE_S - 1).round().astype(np.int64)
        return table[:, :1] * ZONE_STRIDE_S + table[:, 1:]

    def faults(self, journeys: Sequence[Journey], rows: Sequence[Rows]) -> Iterator[str]:
        if not journeys:
            return
        holds = np.concatenate(rows)
        order = np.argsort(holds[:, 0])
        since, until = holds[order].T
        owner = np.repeat(np.arange(len(rows)), [len(own) for own in rows])[order]
        for first in np.flatnonzero(since[1:] < until[:-1]).tolist():
            for second in range(first + 1, int(np.searchsorted(since, until[first]))):
                one, other = journeys[owner[first]], journeys[owner[second]]
                if not (_forms(one, other) or _forms(other, one)):
                    zone, time = divmod(int(since[second]), ZONE_STRIDE_S)
                    names = f"{one.plan.id} and {other.plan.id}"
                    yield f"{names} both lock {self._names[zone]} at {clock(time)}"


def _forms(one: Journey, other: Journey) -> bool:
    """The same stock cannot be in its own way."""
    return other.key == (one.train.becomes, one.plan.date) and one.finishes
