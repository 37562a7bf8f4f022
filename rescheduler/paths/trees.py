"""Path trees: every way of driving an itinerary from one state, in relative time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np

from rescheduler.paths import stands
from rescheduler.paths.exploring import explore
from rescheduler.paths.itinerary import Action, Detail, Itinerary, TrackState, Via, VisitKind
from rescheduler.paths.kernels.growth import CLAIM, EDGE, OPTION, VERTEX, Skeleton, grow
from rescheduler.paths.kernels.motion import PIECE
from rescheduler.paths.legs import Leg
from rescheduler.paths.options import Mark, Option, pack_kept
from rescheduler.paths.steps import section_of, sections_of
from rescheduler.paths.tracks import EPSILON_M, Block
from rescheduler.solver.graph import NO_MARK, Graph, Records

# A track state, with the sections that the train has yet to use. It is None off the track's end.
Vertex = tuple[TrackState | None, frozenset[Via]]
Onward = dict[Vertex, list[tuple[Option, Vertex]]]
_END: Vertex = (None, frozenset())
BLOCKS_KEPT = 4096


@dataclass(frozen=True, eq=False)
class Tree:
    """Node 0 of `graph` is the train in the state `root`, at `speed_mps`.

    `drives` says for each move which of `options` it takes, and how fast. `legs` holds the leg
    that leads to each visit. A tree that is not `through` only brings the train to a stand.
    """

    graph: Graph
    root: TrackState
    speed_mps: float
    legs: Sequence[Leg]
    options: Sequence[Option]
    drives: Records
    marks: Sequence[Mark]
    through: bool

    @cached_property
    def labelled(self) -> dict[tuple[Action, int], dict[int, list[int]]]:
        """The marks of each action at each visit, by section or by connection."""
        marks: dict[tuple[Action, int], dict[int, list[int]]] = {}
        for number, mark in enumerate(self.marks):
            for action, visit, which in mark.labels:
                marks.setdefault((action, visit), {}).setdefault(which, []).append(number)
        return marks

    @cached_property
    def blocks(self) -> dict[Block, list[int]]:
        """The marks that take each block."""
        marks = defaultdict(list)
        for number, mark in enumerate(self.marks):
            for block in mark.blocks:
                marks[block].append(number)
        return dict(marks)

    @cached_property
    def sections(self) -> frozenset[int]:
        """Every section that some path locks."""
        under = frozenset(sections_of(self.root.steps))
        if self.root.overlap:
            under = under.union(self.legs[0].tracks.overlaps[self.root.steps[-1]])
        return under.union(*(own for own, _ in self._locked_sections))

    def marks_of(self, action: Action, visit: int) -> tuple[int, ...]:
        return tuple(m for marks in self.labelled.get((action, visit), {}).values() for m in marks)

    def marks_beyond(self, sections: Set[int]) -> list[int]:
        """The marks of the blocks that do not keep to some sections, once for each such block."""
        return [m for own, marks in self._block_sections if not own <= sections for m in marks]

    def marks_onto(self, sections: Set[int]) -> list[int]:
        """The marks of the moves that take any of some sections."""
        blocks = self._locked_sections if sections else ()
        return [m for own, marks in blocks if not own.isdisjoint(sections) for m in marks]

    @cached_property
    def _block_sections(self) -> list[tuple[frozenset[int], list[int]]]:
        return [(_sections_of(block), marks) for block, marks in self.blocks.items()]

    @cached_property
    def _locked_sections(self) -> list[tuple[frozenset[int], list[int]]]:
        """Those of each block, and those that a train takes as it is made longer at a stop."""
        pairs = zip(self.blocks, self._block_sections, strict=True)
        locked = [(own.union(b.overlap) if b.overlap else own, marks) for b, (own, marks) in pairs]
        for option in self.options:
            if option.takes and option.after and not (option.mark.blocks or option.shape.length_m):
                grown = frozenset(sections_of(option.after.steps))
                grown -= frozenset(sections_of(option.during.steps))
                locked.append((grown, [self.marks.index(option.mark)]))
        return locked

    def count_paths(self) -> int:
        """How many ways there are to the end, leaving aside how long the train waits."""
        heads = self.graph.moves["head"].tolist()
        nodes = self.graph.nodes[["first_move", "end_move", "final"]].tolist()
        counts = [0] * len(nodes)
        for index, (first, end, final) in reversed(list(enumerate(nodes))):
            counts[index] = final + sum(counts[head] for head in heads[first:end])
        return counts[0]


class TreeBuilder:
    """Builds the trees of one itinerary."""

    def __init__(self, itinerary: Itinerary, legs: Sequence[Leg], detail: Detail) -> None:
        self.visits, self.via = itinerary
        self.legs = legs
        self.detail = detail

    def tree(self, root: TrackState, speed_mps: float) -> Tree | None:
        """None if there is no way through. A speed that cannot be handled is taken to be lower."""
        start = (root, self._unmet(self.via, root))
        first = list(self._options(root, remember=False))
        if speed_mps and root.steps and not root.standing:
            first += self.legs[root.visit].while_route_is_set(root, speed_mps)
        onward = explore(start, _END, lambda at: self._steps(at, first if at is start else None))
        tree = self._grown(onward, speed_mps, through=True) if start in onward else None
        return tree if tree and tree.graph.nodes["final"][-1] else None

    def halt(self, root: TrackState, speed_mps: float) -> Tree:
        """The tree of a train that stops within its authority, and stays."""
        options = self.legs[root.visit].halt(root) if speed_mps else []
        steps = [(option, (option.after, _END[1])) for option in options]
        onward: Onward = {vertex: [] for _, vertex in steps}
        onward[root, _END[1]] = steps
        return self._grown(onward, speed_mps, through=False)

    def _options(self, state: TrackState, *, remember: bool) -> Iterator[Option]:
        leg, behind = self.legs[state.visit], self.visits[state.visit - 1]
        if not state.steps:
            come = stands.outside if behind.kind is VisitKind.ENTRY else stands.appearances
            yield from come(state, leg, behind)
        elif state.standing:
            options = leg.options(state._replace(standing=1), remember=remember)
            yield from stands.departures(state, leg, behind, options)
        else:
            options = leg.options(state, remember=remember)
            yield from options
            if not options or not remember:
                after = self.legs[leg.last + 1] if leg.last + 1 < len(self.legs) else None
                yield from stands.arrivals(state, leg, self.visits[leg.last], after)

    def _steps(
        self, vertex: Vertex, options: Iterable[Option] | None
    ) -> list[tuple[Option, Vertex]]:
        state, via = vertex
        if options is None:
            options = self._options(state, remember=True) if state else ()
        return [
            (o, (o.after, via and self._unmet(via, o.during, o.shape.length_m))) for o in options
        ]

    def _unmet(self, via: frozenset[Via], state: TrackState, run_m: float = 0) -> frozenset[Via]:
        """The head has to get there: a route that is set beyond the last stop is never run over."""
        begins = zip(state.steps, (0.0, *self.legs[0].tracks.ends(state.steps)), strict=False)
        reached = {section_of(s) for s, at_m in begins if at_m < state.head_m + run_m - EPSILON_M}
        return frozenset(
            wanted
            for wanted in via
            if not (wanted.section in reached and wanted.first <= state.visit <= wanted.last)
        )

    def _grown(self, onward: Onward, speed_mps: float, *, through: bool) -> Tree:
        vertices = list(reversed(onward))
        root = vertices[0][0]
        assert root is not None
        stretches = [option for option, _ in onward[vertices[0]] if option.shape.length_m]
        within = [option for option in stretches if not (root.steps and option.mark.blocks)]
        speed_mps = min(speed_mps, max((option.shape.entry_mps for option in within), default=0.0))
        numbers = {vertex: number for number, vertex in enumerate(vertices)}
        options = [option for vertex in vertices for option, _ in onward[vertex]]
        marks = {Mark(): NO_MARK}
        edges = np.zeros(len(options), EDGE)
        edges["head"] = [numbers[head] for vertex in vertices for _, head in onward[vertex]]
        edges["mark"] = [marks.setdefault(option.mark, len(marks) - 1) for option in options]
        records = np.frombuffer(bytearray().join([option.record for option in options]), OPTION)
        edges["first_piece"] = np.cumsum(records["pieces"]) - records["pieces"]
        edges["first_claim"] = np.cumsum(records["claims"]) - records["claims"]
        pulls = dict.fromkeys([option.pull for option in options])
        if any(pulls):
            sizes = [len(pull) // np.float64().itemsize for pull in pulls]
            spans = dict(zip(pulls, pairwise(accumulate(sizes, initial=0)), strict=True))
            edges["first_pull"], edges["end_pull"] = np.array([spans[o.pull] for o in options]).T
        kept = [pack_kept(self.legs[root.visit].locked(root))] * len(vertices)
        for option, head in zip(options, edges["head"].tolist(), strict=True):
            kept[head] = option.kept
        table = np.zeros(len(vertices), VERTEX)
        table["end_option"] = np.cumsum([len(onward[vertex]) for vertex in vertices])
        table["end_kept"] = np.cumsum([len(packed) // np.int64().itemsize for packed in kept])
        table["waits"] = [_may_wait(state, onward[state, via]) for state, via in vertices]
        table["final"][-1] = through
        skeleton = Skeleton(
            table,
            np.frombuffer(bytearray().join(kept), np.int64),
            records,
            edges,
            np.frombuffer(bytearray().join([option.pieces for option in options]), PIECE),
            np.frombuffer(bytearray().join([option.claims for option in options]), CLAIM),
            np.frombuffer(bytearray().join(pulls), np.float64),
        )
        graph, drives = grow(
            skeleton, float(speed_mps), float(self.detail.speed_class_mps), self.detail.most_moves
        )
        return Tree(graph, root, speed_mps, self.legs, options, drives, list(marks)[1:], through)


@lru_cache(BLOCKS_KEPT)
def _sections_of(block: Block) -> frozenset[int]:
    """Trees share these sets."""
    return frozenset(sections_of(block.steps))


def _may_wait(state: TrackState | None, steps: list[tuple[Option, Vertex]]) -> bool:
    """A train waits after its arrival, unless that takes track, and not between its connections."""
    if state is None:
        return False
    if state.standing or not state.steps:
        return state.standing <= 1
    return not steps or any(
        option.shape.length_m > EPSILON_M or option.takes for option, _ in steps
    )
