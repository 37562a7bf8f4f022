"""Draws a directed acyclic graph in columns and rows, with few crossings or none.

Two edges between the same columns do not cross if their ends lie in the same order in both. So
each choice of which node lies above another is spread along the edges, and by transitivity, before
the next is made. A crossing is left only where two such consequences meet.
"""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, pairwise, product

import highspy
import numpy as np

Node = Hashable
Edge = tuple[Node, Node]
HEIGHT_WEIGHT = 0.1


def columns(nodes: Iterable[Node], edges: list[Edge], abreast: list[list[Node]]) -> dict[Node, int]:
    """Each edge leads rightwards, and is short. Nodes `abreast` share a column where they can."""
    leader = {node: node for node in nodes}
    for first, *others in abreast:
        for other in others:
            joined = {n: leader[first] if to == leader[other] else to for n, to in leader.items()}
            try:
                _sorted(joined, edges)
            except CycleError:
                continue
            leader = joined
    order, before, after = _sorted(leader, edges)
    column = dict.fromkeys(order, 0)
    for node in order:
        column[node] = max((column[other] + 1 for other in before[node]), default=0)
    for node in reversed(order):
        column[node] = min((column[other] - 1 for other in after[node]), default=column[node])
    for node in order:
        column[node] = max((column[other] + 1 for other in before[node]), default=column[node])
    return {node: column[to] for node, to in leader.items()}


def _sorted(
    leader: dict[Node, Node], edges: list[Edge]
) -> tuple[list[Node], dict[Node, list[Node]], dict[Node, list[Node]]]:
    before: dict[Node, list[Node]] = {node: [] for node in leader.values()}
    after: dict[Node, list[Node]] = {node: [] for node in before}
    for left, right in edges:
        before[leader[right]].append(leader[left])
        after[leader[left]].append(leader[right])
    return list(TopologicalSorter(before).static_order()), before, after


class Order:
    """Which node lies above which in each column. Every edge joins neighbouring columns."""

    def __init__(self, column: Mapping[Node, int], edges: list[Edge]) -> None:
        self.column = column
        self._sides: tuple[dict[Node, list[Node]], ...] = defaultdict(list), defaultdict(list)
        for left, right in edges:
            self._sides[0][right].append(left)
            self._sides[1][left].append(right)
        # Dictionaries stand for sets, so that the result is the same in every process.
        self._above: dict[Node, dict[Node, None]] = {node: {} for node in column}
        self._below: dict[Node, dict[Node, None]] = {node: {} for node in column}

    def choose(self, pairs: Iterable[Edge]) -> None:
        """Puts the first of each pair above the second, unless that has been settled."""
        waiting = deque(pairs)
        while waiting:
            upper, lower = waiting.popleft()
            if upper == lower or lower in self._below[upper] or lower in self._above[upper]:
                continue
            for high, low in product([upper, *self._above[upper]], [lower, *self._below[lower]]):
                if low not in self._below[high]:
                    self._below[high][low] = self._above[low][high] = None
                    for side in self._sides:
                        waiting += product(side[high], side[low])

    def completed(self) -> list[list[Node]]:
        """Each column's nodes from the top."""
        members: dict[int, list[Node]] = defaultdict(list)
        for node, number in self.column.items():
            members[number].append(node)
        for nodes in members.values():
            for pair in combinations(nodes, 2):
                self.choose([pair])
        return [
            sorted(nodes, key=lambda node: len(self._above[node])) for nodes in members.values()
        ]


def rows(stacks: Sequence[Sequence[Node]], weights: Mapping[Edge, float]) -> dict[Node, int]:
    """Rows that keep each stack's order, with the least weighted rise and fall of the edges.

    This linear programme has only differences in its rows, so its vertices are whole numbers.
    """
    number = {node: n for n, node in enumerate(node for stack in stacks for node in stack)}
    costs = [0.0] * len(number)
    lp = highspy.Highs()  # type: ignore[no-untyped-call]
    lp.silent()
    for stack in stacks:
        costs[number[stack[0]]] -= HEIGHT_WEIGHT
        costs[number[stack[-1]]] += HEIGHT_WEIGHT
    costs += [weight for weight in weights.values() for _ in ("rise", "fall")]
    lp.addVars(len(costs), np.zeros(len(costs)), np.full(len(costs), math.inf))
    lp.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), np.array(costs))

    def constrain(low: float, high: float, *terms: int) -> None:
        signs = np.array([1.0, -1.0, 1.0, -1.0][: len(terms)])
        lp.addRow(low, high, len(terms), np.array(terms, np.int32), signs)

    for upper, lower in (pair for stack in stacks for pair in pairwise(stack)):
        constrain(1, math.inf, number[lower], number[upper])
    for index, (left, right) in enumerate(weights):
        rise = len(number) + 2 * index
        constrain(0, 0, number[left], number[right], rise, rise + 1)
    lp.run()
    values = lp.getSolution().col_value
    return {node: round(values[n]) for node, n in number.items()}
