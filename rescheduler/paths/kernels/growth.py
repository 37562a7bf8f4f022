"""Grows a graph of timed moves from a graph of track states, by giving each state its speeds."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rescheduler.jit import kernel, leaf
from rescheduler.paths.kernels import traction
from rescheduler.paths.kernels.motion import (
    KNOT,
    TINY,
    needing,
    passing,
    top_speed,
    trace,
)
from rescheduler.solver.graph import FOREVER, LOCK, MOVE, NO_MARK, NODE, Graph, Records

# One way onward from a track state: a stretch of `length_m`, or else a stand of `duration_s`.
# It may be begun at `entry_mps` and ended at `exit_mps` at most, and is `clear` if the latter is
# a speed limit rather than a braking curve. It is only taken if it needs the track beyond
# `needs_m`. Below `min_speed_mps` the train runs only if it must.
OPTION = np.dtype(
    [
        ("length_m", "f8"),
        ("duration_s", "i8"),
        ("entry_mps", "f8"),
        ("exit_mps", "f8"),
        ("clear", "i8"),
        ("needs_m", "f8"),
        ("min_speed_mps", "f8"),
        ("acceleration", "f8"),
        ("braking", "f8"),
        ("pieces", "i8"),
        ("claims", "i8"),
    ]
)

# A resource is locked `lead_s` before the train needs the track beyond `take_m`, and freed
# `margin_s` after the head passes `free_m`.
CLAIM = np.dtype(
    [("resource", "i8"), ("take_m", "f8"), ("lead_s", "i8"), ("free_m", "f8"), ("margin_s", "i8")]
)
LOCKED = -math.inf
KEPT = math.inf

# Where an option leads, and where its pieces and claims begin. With constant rates it has no pull.
EDGE = np.dtype(
    [
        ("head", "i8"),
        ("mark", "i8"),
        ("first_piece", "i8"),
        ("first_claim", "i8"),
        ("first_pull", "i8"),
        ("end_pull", "i8"),
    ]
)
VERTEX = np.dtype([("end_option", "i8"), ("end_kept", "i8"), ("waits", "?"), ("final", "?")])

# How a move is driven.
DRIVE = np.dtype([("option", "i4"), ("cruise_mps", "f8"), ("speed_mps", "f8")], align=True)

# A node before it has its number. It is `exact` if the train has run flat out to it.
_UNNUMBERED = np.dtype(
    [("speed", "f8"), ("sibling", "i4"), ("number", "i4"), ("phase", "i1"), ("exact", "?")],
    align=True,
)
CRUISE, ACCELERATE, BRAKE = 0, 1, 2
CRAWL_MPS = 3.0
AT_THE_SIGNAL_M = 1.0
NO_NODE = -1


class Skeleton(NamedTuple):
    """Track states (`vertices`) in an order in which each option leads to a later one."""

    vertices: Records
    kept: NDArray[np.int64]
    options: Records
    edges: Records
    pieces: Records
    claims: Records
    pulls: NDArray[np.float64]


class _Buffers(NamedTuple):
    """What is being written. `used` counts nodes, moves and locks."""

    unnumbered: Records
    first_node: NDArray[np.int32]
    nodes: Records
    moves: Records
    drives: Records
    locks: Records
    knots: Records
    used: NDArray[np.int64]


_NODES, _MOVES, _LOCKS = 0, 1, 2
_FIRST_GUESS = 16
_UNMERGED_GUESS = 1 << 22  # Room that is never written takes no memory.
_GROWTH = 8


class TreeTooLarge(Exception):
    """The tree would have more moves than were allowed."""


def grow(
    skeleton: Skeleton, speed_mps: float, speed_class_mps: float, most_moves: int
) -> tuple[Graph, Records]:
    """The graph from the first vertex at a speed, and how each of its moves is driven."""
    options = skeleton.options
    moves = _FIRST_GUESS * (len(options) + 1) if speed_class_mps else _UNMERGED_GUESS
    widest = int(options["claims"].max(initial=0)) + 1
    knots = traction.most_knots(int(options["pieces"].max(initial=0)), len(skeleton.pulls))
    while True:
        moves = min(moves, most_moves or moves)
        out = _Buffers(
            np.empty(moves + 1, _UNNUMBERED),
            np.full(len(skeleton.vertices), NO_NODE, np.int32),
            np.empty(moves + 1, NODE),
            np.empty(moves, MOVE),
            np.empty(moves, DRIVE),
            np.empty(moves * widest + len(skeleton.kept), LOCK),
            np.empty(knots, KNOT),
            np.zeros(3, np.int64),
        )
        if _grow(skeleton, out, speed_mps, speed_class_mps):
            break
        if moves == most_moves:
            raise TreeTooLarge(f"the tree has more than {most_moves} moves")
        moves *= _GROWTH
    sizes = out.used[[_NODES, _MOVES, _MOVES, _LOCKS]]
    for array, size in zip((out.nodes, out.moves, out.drives, out.locks), sizes, strict=True):
        array.resize(size, refcheck=False)
    return Graph(out.nodes, out.moves, out.locks), out.drives


@leaf
def _grow(skeleton: Skeleton, out: _Buffers, speed: float, speed_class: float) -> bool:
    """Returns false if the buffers are too small."""
    used = out.used
    _add_node(out, 0, speed, CRUISE, True)
    count = first_option = first_resource = 0
    for index in range(len(skeleton.vertices)):
        vertex = skeleton.vertices[index]
        first_kept = used[_LOCKS]
        for resource in skeleton.kept[first_resource : vertex["end_kept"]]:
            _lock(out, resource, 0, 0)
        end_kept = used[_LOCKS]
        at = out.first_node[index]
        while at != NO_NODE:
            origin, node = out.unnumbered[at], out.nodes[count]
            origin["number"] = count
            node["waits"] = vertex["waits"] and origin["speed"] == 0
            node["final"] = vertex["final"]
            node["first_kept"], node["end_kept"] = first_kept, end_kept
            node["first_move"] = used[_MOVES]
            for option in range(first_option, vertex["end_option"]):
                if used[_MOVES] + 3 > len(out.moves):
                    return False
                _branch(skeleton, out, at, option, speed_class)
            node["end_move"] = used[_MOVES]
            count, at = count + 1, origin["sibling"]
        first_option, first_resource = vertex["end_option"], vertex["end_kept"]
    for move in out.moves[: used[_MOVES]]:
        move["head"] = out.unnumbered[move["head"]]["number"]
    return True


@leaf
def _branch(skeleton: Skeleton, out: _Buffers, tail: int, index: int, speed_class: float) -> None:
    """Add the moves that accelerate, cruise and brake along one option."""
    option, origin = skeleton.options[index], out.unnumbered[tail]
    speed, head = origin["speed"], skeleton.edges[index]["head"]
    if speed > option["entry_mps"] + TINY:
        return
    if option["length_m"] == 0:
        _move(skeleton, out, index, _merged(out, head, 0.0, 0.0, CRUISE, True, speed_class), 0, 0.0)
        return
    first = skeleton.edges[index]["first_piece"]
    pieces = skeleton.pieces[first : first + option["pieces"]]
    pull = skeleton.pulls[skeleton.edges[index]["first_pull"] : skeleton.edges[index]["end_pull"]]
    if len(pull):
        rates = option["acceleration"], option["braking"]
        fastest = traction.top_speed(pieces, speed, math.inf, rates, pull)
        steady = traction.top_speed(pieces, speed, speed, rates, pull)
    else:
        fastest = top_speed(pieces, speed, math.inf, option["acceleration"])
        steady = top_speed(pieces, speed, speed, option["acceleration"])
    fastest, steady = min(fastest, option["exit_mps"]), min(steady, option["exit_mps"])
    slowest = math.sqrt(max(speed * speed - 2 * option["braking"] * option["length_m"], 0.0))
    least = max(option["min_speed_mps"], CRAWL_MPS)
    gains = fastest > speed + TINY
    for choice in (ACCELERATE, CRUISE, BRAKE):
        cruise, last, phase, exact = speed, steady, CRUISE, False
        if choice == ACCELERATE:
            if origin["phase"] == BRAKE and gains and speed >= least:
                continue
            cruise, last, phase = math.inf, fastest, ACCELERATE if gains else CRUISE
            exact = origin["exact"] if last < option["exit_mps"] else option["clear"] == 1
        elif choice == CRUISE:
            if not gains or speed < least:
                continue
        else:
            last, phase = max(slowest, speed / 2, least), BRAKE
            if origin["phase"] == ACCELERATE or last > steady - max(speed_class / 2, TINY):
                continue
        # Rounding down must leave the speed within reach, and the authority needed.
        wanted = 2 * option["braking"] * (option["needs_m"] + TINY - option["length_m"])
        if last * last <= wanted:
            continue
        lowest = max(last - speed_class, slowest, min(last, least), math.sqrt(max(wanted, 0.0)))
        if phase == ACCELERATE:
            lowest = max(lowest, (speed + last) / 2)
        if len(pull) and choice == ACCELERATE and last == option["exit_mps"]:
            lowest = last  # A hill may have made a slower node first, and the curve needs its own.
        onward = _merged(out, head, last if exact else lowest, last, phase, exact, speed_class)
        _move(skeleton, out, index, onward, speed, cruise)


@leaf
def _merged(
    out: _Buffers,
    vertex: int,
    lowest: float,
    speed: float,
    phase: int,
    exact: bool,
    speed_class: float,
) -> int:
    """The vertex's fastest node from `lowest` up to `speed`, or else a new one."""
    if speed == 0:
        phase, exact = CRUISE, True
    best = NO_NODE
    at = out.first_node[vertex] if speed_class > 0 else NO_NODE
    while at != NO_NODE:
        node = out.unnumbered[at]
        fits = node["phase"] == phase and lowest - 1e-9 <= node["speed"] <= speed + 1e-9
        if fits and (best == NO_NODE or node["speed"] > out.unnumbered[best]["speed"]):
            best = at
        at = node["sibling"]
    if best == NO_NODE:
        return _add_node(out, vertex, speed, phase, exact)
    out.unnumbered[best]["exact"] |= exact
    return best


@leaf
def _add_node(out: _Buffers, vertex: int, speed: float, phase: int, exact: bool) -> int:
    index = out.used[_NODES]
    node = out.unnumbered[index]
    node["speed"], node["phase"], node["exact"] = speed, phase, exact
    node["sibling"] = out.first_node[vertex]
    out.first_node[vertex] = index
    out.used[_NODES] += 1
    return int(index)


@leaf
def _move(
    skeleton: Skeleton, out: _Buffers, index: int, head: int, speed: float, cruise: float
) -> None:
    """Time a move and its locks. Every rounding lengthens them."""
    option, edge, knots = skeleton.options[index], skeleton.edges[index], out.knots
    last = out.unnumbered[head]["speed"]
    duration, slack, count, peak = option["duration_s"], 0.0, 1, 0.0
    knots[0]["at_m"] = knots[0]["speed_mps"] = knots[0]["time_s"] = 0.0
    if option["length_m"] > 0:
        pieces = skeleton.pieces[edge["first_piece"] : edge["first_piece"] + option["pieces"]]
        speeds = (float(speed), cruise, last)
        if edge["end_pull"] > edge["first_pull"]:
            pull = skeleton.pulls[edge["first_pull"] : edge["end_pull"]]
            rates = option["acceleration"], option["braking"]
            count = traction.trace(pieces, speeds, rates, pull, knots)
        else:
            count = trace(pieces, speeds, option["acceleration"], option["braking"], knots)
        duration = max(math.ceil(knots[count - 1]["time_s"] - TINY), 1)
        slack = duration - knots[count - 1]["time_s"]
        for piece in pieces:
            peak = max(peak, min(piece["limit_mps"], cruise))
    move, drive = out.moves[out.used[_MOVES]], out.drives[out.used[_MOVES]]
    out.used[_MOVES] += 1
    drive["option"], drive["cruise_mps"], drive["speed_mps"] = index, peak, last
    move["head"], move["mark"], move["duration"], move["lead"] = head, edge["mark"], duration, 0
    move["first_lock"] = out.used[_LOCKS]
    for claim in skeleton.claims[edge["first_claim"] : edge["first_claim"] + option["claims"]]:
        begin, end = 0, duration
        if claim["take_m"] != LOCKED:
            begin = _taking(knots, count, claim["take_m"], option["braking"]) - claim["lead_s"]
            move["lead"] = max(move["lead"], -begin)
        if claim["free_m"] != KEPT:
            cleared = passing(knots, count, claim["free_m"])[0] + slack
            end = math.ceil(cleared - TINY) + claim["margin_s"]
        _lock(out, claim["resource"], begin, end)
    move["end_lock"] = out.used[_LOCKS]


@leaf
def _taking(knots: Records, count: int, signal_m: float, braking: float) -> int:
    """When the track beyond a signal is needed. At an entry, that is before the move starts."""
    speed = knots[0]["speed_mps"]
    if speed == 0 and signal_m <= AT_THE_SIGNAL_M:
        return 0
    overrun = speed * speed / (2 * braking) - signal_m
    if speed > 0 and overrun > TINY:
        return math.floor(float(TINY - overrun / speed))
    return math.floor(needing(knots, count, signal_m, braking) + TINY)


@leaf
def _lock(out: _Buffers, resource: int, begin: int, end: int) -> None:
    lock = out.locks[out.used[_LOCKS]]
    lock["resource"], lock["priced"], lock["begin"], lock["end"] = resource, True, begin, end
    out.used[_LOCKS] += 1


@kernel
def earliest_starts(
    nodes: Records, moves: Records, earliest: NDArray[np.int64], root: int, start: int
) -> NDArray[np.int64]:
    """When a train that is alone, and obeys each mark's `earliest`, can first pass each mark."""
    never = FOREVER
    reached = np.full(len(nodes), never)
    passed = np.full(len(earliest), never)
    reached[root] = start
    for index in range(len(nodes)):
        if reached[index] == never:
            continue
        for move in moves[nodes[index]["first_move"] : nodes[index]["end_move"]]:
            time = reached[index]
            if move["mark"] != NO_MARK:
                time = max(time, earliest[move["mark"]])
                passed[move["mark"]] = min(passed[move["mark"]], time)
            reached[move["head"]] = min(reached[move["head"]], time + move["duration"])
    return passed
