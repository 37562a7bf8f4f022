"""The earliest path through a tree for a train that only has to let others go first.

Nothing has a latest time, so a train that has been at a waiting node can be anywhere later from
some time on: it waits longer there. Before its first waiting node, its times are rigid.
"""

import numpy as np
from numpy.typing import NDArray

from rescheduler.jit import kernel
from rescheduler.solver.graph import FOREVER, NO_MARK, Records

RIGID, FLEXIBLE = 0, 1
Integers = NDArray[np.int64]


@kernel
def earliest_path(
    graph: tuple[Records, Records, Records],
    origin: tuple[int, int, int],
    earliest: Integers,
    legs: Integers,
    free_from: Integers,
) -> tuple[NDArray[np.int32], Integers]:
    """The moves to a final node and their starts, or nothing if there is no way.

    `origin` is the root, the time there, and the time from which locks may be taken. `earliest`
    goes by mark. `legs` has each move's row in `free_from`, of shape (legs, resources), which says
    when each resource may be taken. A move whose leg is negative is not used.
    """
    nodes, moves, locks = graph
    root, start, now = origin
    reached = np.full((len(nodes), 2), FOREVER)
    came = np.zeros((len(nodes), 2, 3), np.int64)  # move, and the node and kind that it left
    holder = np.full(free_from.shape[1], -1)
    reached[root, int(nodes[root]["waits"])] = start
    last, kind, finish = root, RIGID, FOREVER
    for index in range(root, len(nodes)):
        node = nodes[index]
        if min(reached[index, RIGID], reached[index, FLEXIBLE]) == FOREVER:
            continue
        for own in (RIGID, FLEXIBLE):
            if node["final"] and reached[index, own] < finish:
                last, kind, finish = index, own, reached[index, own]
        for at in range(node["first_hold"], node["end_hold"]):
            holder[locks[at]["resource"]] = index
        for number in range(node["first_move"], node["end_move"]):
            move = moves[number]
            if legs[number] < 0:
                continue
            opens = now + move["lead"]
            if move["mark"] != NO_MARK:
                opens = max(opens, earliest[move["mark"]])
            for at in range(move["first_lock"], move["end_lock"]):
                resource = locks[at]["resource"]
                if holder[resource] != index:
                    opens = max(opens, free_from[legs[number], resource] - locks[at]["begin"])
            for own in (RIGID, FLEXIBLE):
                time, head = max(reached[index, own], opens), move["head"]
                onward = max(own, int(nodes[head]["waits"]))
                in_time = own == FLEXIBLE or time == reached[index, own]
                if in_time and time + move["duration"] < reached[head, onward]:
                    reached[head, onward] = time + move["duration"]
                    came[head, onward, 0], came[head, onward, 1] = number, index
                    came[head, onward, 2] = own
    path, starts = np.empty(len(nodes), np.int32), np.empty(len(nodes), np.int64)
    first, time = len(nodes), reached[last, kind]
    while last != root:
        first -= 1
        path[first] = came[last, kind, 0]
        time = reached[last, kind] if nodes[last]["waits"] else time
        time = starts[first] = time - moves[path[first]]["duration"]
        last, kind = came[last, kind, 1], came[last, kind, 2]
    return path[first:].copy(), starts[first:].copy()
