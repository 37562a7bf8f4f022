"""The map has no routes. The quickest way from each signal to each next one is taken as one."""

import heapq
from collections import Counter
from collections.abc import Container, Iterator
from itertools import chain

from rescheduler.railway.layout import Route
from rescheduler.railway.network import Network, Step

# Running against the usual direction counts as this many times as long, and the rest is its price.
AGAINST_FACTOR = 2


def main_routes(network: Network, against: Container[Step]) -> Iterator[Route]:
    """Where the quickest way has no wires, the quickest that has is a route too."""
    bars = [network.barred(kind) for kind in network.layout.train_types]
    for start, signal in network.signals.items():
        ways = list(_quickest(network, start, against, ()))
        others = (_quickest(network, start, against, barred) for barred in bars if barred)
        names: Counter[str] = Counter()
        for way in dict.fromkeys(chain(ways, *others)):
            end = network.signals.get(way[-1])
            name = f"{signal.id} to {end.id if end else way[-1].section}"
            names[name] += 1
            name += f" ({names[name]})" * (names[name] > 1)
            wrong_s = sum(_running_s(network, step) for step in way if step in against)
            sections = tuple(step.section for step in way)
            yield Route(name, signal.id, sections, round((AGAINST_FACTOR - 1) * wrong_s))


def _running_s(network: Network, step: Step) -> float:
    section = network.sections[step.section]
    return section.length_m / section.max_speed_mps


def _quickest(
    network: Network, start: Step, against: Container[Step], barred: Container[str]
) -> Iterator[tuple[Step, ...]]:
    waiting: list[tuple[float, tuple[Step, ...]]] = [(0.0, (start,))]
    settled = set()
    while waiting:
        time_s, way = heapq.heappop(waiting)
        if way[-1] in settled:
            continue
        settled.add(way[-1])
        if len(way) > 1 and (way[-1] in network.signals or not network.linked(way[-1])):
            yield way[1:]
            continue
        for step in network.following(way[-1]):
            if step.reversed() not in way and step.section not in barred:
                more_s = _running_s(network, step) * (AGAINST_FACTOR if step in against else 1)
                heapq.heappush(waiting, (time_s + more_s, (*way, step)))
