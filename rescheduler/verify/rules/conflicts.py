"""No two trains may lock one section, or two that cross, at the same time."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rescheduler.railway.network import Network
from rescheduler.verify.journey import Journey
from rescheduler.verify.times import clock
from rescheduler.verify.violation import Violation

# Each zone gets a stretch of one long time axis, so that a single sweep serves them all.
ZONE_STRIDE_S = 2**39

Rows = NDArray[np.float64]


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
        """The zone, start and end of each of a train's locks, one after the other."""
        numbers: list[float] = []
        for section, spans in journey.locks.items():
            for zone in self._zones.get(section, ()):
                for span in spans:
                    numbers += zone, span.since, span.until
        return np.array(numbers, float)

    def violations(self, journeys: Sequence[Journey], rows: Sequence[Rows]) -> Iterator[Violation]:
        if not journeys:
            return
        table = np.concatenate(rows).reshape(-1, 3)
        owner = np.repeat(np.arange(len(rows)), [len(own) // 3 for own in rows])
        zones, since, until = table.T.clip(0, ZONE_STRIDE_S - 1).round().astype(np.int64)
        since, until = since + zones * ZONE_STRIDE_S, until + zones * ZONE_STRIDE_S
        lasting = np.flatnonzero(table[:, 1] < table[:, 2])
        order = lasting[np.argsort(since[lasting])]
        since, until, owner = since[order], until[order], owner[order]
        for first in np.flatnonzero(since[1:] < until[:-1]).tolist():
            for second in range(first + 1, int(np.searchsorted(since, until[first]))):
                one, other = journeys[owner[first]], journeys[owner[second]]
                if not (one is other or _forms(one, other) or _forms(other, one)):
                    zone, time = divmod(int(since[second]), ZONE_STRIDE_S)
                    text = f"and {other.plan.id} both lock {self._names[zone]} at {clock(time)}"
                    yield one.violation(text, other.key)


def _forms(one: Journey, other: Journey) -> bool:
    """The same stock cannot be in its own way."""
    return other.key == (one.train.becomes, one.plan.date) and one.finishes
