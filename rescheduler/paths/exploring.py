"""Finds the part of a graph that leads from a start to an end, with no loops in it."""

import heapq
from collections.abc import Callable, Hashable
from itertools import count
from typing import TypeVar

from rescheduler.paths.options import Option

Node = TypeVar("Node", bound=Hashable)
Steps = list[tuple[Option, Node]]


def explore(
    start: Node, end: Node, steps: Callable[[Node], Steps[Node]]
) -> dict[Node, Steps[Node]]:
    """The nodes from which the end can be reached, each after all those that it leads to.

    Where the track forms a ring, only the stretches that lead further from the start are kept.
    """
    useful, everything, loops = _walk(start, end, steps)
    if not loops:
        return useful
    far = _distances(start, everything)

    def outward(node: Node) -> Steps[Node]:
        return [
            (option, head)
            for option, head in everything[node]
            if head == end or not option.shape.length_m or far[head] > far[node]
        ]

    return _walk(start, end, outward)[0]


def _walk(
    start: Node, end: Node, steps: Callable[[Node], Steps[Node]]
) -> tuple[dict[Node, Steps[Node]], dict[Node, Steps[Node]], bool]:
    """Depth first. Returns the useful steps, all steps, and whether any closes a loop."""
    useful: dict[Node, Steps[Node]] = {end: []}
    everything = {end: [], start: steps(start)}
    stack = {start: iter(everything[start])}
    loops = False
    while stack:
        node, untried = next(reversed(stack.items()))
        for _, head in untried:
            if head not in everything:
                everything[head] = onward = steps(head)
                stack[head] = iter(onward)
                break
            loops = loops or head in stack
        else:
            stack.popitem()
            if leading := [step for step in everything[node] if step[1] in useful]:
                useful[node] = leading
    return useful, everything, loops


def _distances(start: Node, steps: dict[Node, Steps[Node]]) -> dict[Node, float]:
    """The length of the shortest way to each node."""
    far: dict[Node, float] = {}
    order = count(1)
    waiting = [(0.0, 0, start)]
    while waiting:
        distance_m, _, node = heapq.heappop(waiting)
        if node not in far:
            far[node] = distance_m
            for option, head in steps[node]:
                heapq.heappush(waiting, (distance_m + option.shape.length_m, next(order), head))
    return far
