"""Where weighted paths share a resource at the same time."""

import numpy as np

from rescheduler.jit import kernel
from rescheduler.solver.core.arrays import record
from rescheduler.solver.graph import FOREVER, NEVER, Records

LAST_INSTANT = FOREVER // 4 * 3  # Only locks that never end cover it.

# A lock of a job's path, which has this weight in a fractional answer.
USE = record(begin="i8", end="i8", resource="i8", job="i8", path="i8", weight="f8")

# Paths of two or more jobs, with the weight `load` in all, cover one instant. The job `leader`
# has the largest `share` of it. `length` is how long all of them overlap.
CLASH = record(resource="i8", time="i8", length="i8", load="f8", leader="i8", share="f8")


@kernel
def _sorted(uses: Records) -> Records:
    """By resource, and then by beginning."""
    order = np.argsort(uses["begin"].copy(), kind="mergesort")
    return uses[order[np.argsort(uses["resource"][order], kind="mergesort")]]


@kernel
def find_clashes(uses: Records, least_load: float) -> Records:
    """The clashes of more than `least_load`, one for each largest set of overlapping paths.

    Each is put at the last instant of its overlap. To dodge a price there, a path has to let
    another go first, and cannot get away with starting one instant later.
    """
    clashes, count = np.empty(len(uses), CLASH), 0
    uses = _sorted(uses)
    active, size = np.empty(len(uses), np.int64), 0
    seen = {np.int64(0)}
    for index in range(len(uses)):
        use, kept = uses[index], 0
        for other in active[:size]:
            if uses[other].resource == use.resource and uses[other].end > use.begin:
                active[kept] = other
                kept += 1
        active[kept], size = index, kept + 1
        end, load, signature = FOREVER, 0.0, np.int64(0)
        for other in active[:size]:
            end, load = min(end, uses[other].end), load + uses[other].weight
            mixed = (uses[other].path + 1) * 0x2545F4914F6CDD1D
            signature += (mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D
        grows = index + 1 < len(uses) and uses[index + 1].resource == use.resource
        if load <= least_load or (grows and uses[index + 1].begin < end) or signature in seen:
            continue
        clash = clashes[count]
        clash.leader, clash.share = _leader(uses, active[:size])
        if load - clash.share > 1e-7:
            seen.add(signature)
            clash.resource, clash.load, clash.length = use.resource, load, end - use.begin
            clash.time = LAST_INSTANT if end >= NEVER else end - 1
            count += 1
    return clashes[:count]


@kernel
def _leader(uses: Records, active: Records) -> tuple[int, float]:
    leader, most = 0, -1.0
    for one in active:
        share = 0.0
        for other in active:
            share += uses[other].weight if uses[other].job == uses[one].job else 0.0
        if share > most:
            leader, most = uses[one].job, share
    return leader, most


@kernel
def join_clashing(uses: Records, cluster_of: Records, max_size: int) -> tuple[Records, bool]:
    """Given each job's cluster, return its new one once clusters whose paths clash are joined.

    The longest clashes go first, and no cluster grows beyond `max_size`. Also returns whether that
    has kept any apart.
    """
    uses, pairs, lengths = _sorted(uses), [], []
    for index in range(len(uses)):
        use = uses[index]
        for later in uses[index + 1 :]:
            if later.resource != use.resource or later.begin >= use.end:
                break
            if cluster_of[use.job] != cluster_of[later.job]:
                pairs.append((cluster_of[use.job], cluster_of[later.job]))
                lengths.append((min(use.end, later.end) - later.begin) * use.weight * later.weight)
    parent, sizes, apart = np.arange(len(cluster_of)), np.zeros_like(cluster_of), False
    for cluster in cluster_of:
        sizes[cluster] += 1
    for index in np.argsort(np.array(lengths))[::-1]:
        one, other = _root(parent, pairs[index][0]), _root(parent, pairs[index][1])
        if one != other and sizes[one] + sizes[other] > max_size:
            apart = True
        elif one != other:
            parent[max(one, other)] = min(one, other)
            sizes[min(one, other)] = sizes[one] + sizes[other]
    joined = np.empty_like(cluster_of)
    for job in range(len(cluster_of)):
        joined[job] = _root(parent, cluster_of[job])
    return joined, apart


@kernel
def _root(parent: Records, cluster: int) -> int:
    while parent[cluster] != cluster:
        cluster = parent[cluster]
    return cluster
