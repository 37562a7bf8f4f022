"""A binary heap of the moves that routing has still to try, the most promising first."""

from rescheduler.jit import inlined, inner
from rescheduler.solver.graph import Records
from rescheduler.solver.records import OutOfRoom, Record, record, unsigned

# Make `move` from `label` at `time`. No path that does so costs less than `bound`. Among equal
# bounds, the one that has lost least time goes first, and then the deepest.
TRY = record(bound="f8", lost="i8", time="i8", label="i4", move="i4")


@inlined
def _before(one: Record, other: Record) -> bool:
    deeper = (one.lost == other.lost) & (one.label > other.label)
    tie_won = (one.bound == other.bound) & ((one.lost < other.lost) | deeper)
    return bool((one.bound < other.bound) | tie_won)


@inner
def push(heap: Records, size: int, item: Record) -> None:
    """Add an item, which must lie outside the heap, to a heap of `size` items."""
    if size == len(heap):
        raise OutOfRoom
    while size > 0 and _before(item, heap[unsigned((size - 1) >> 1)]):
        heap[unsigned(size)] = heap[unsigned((size - 1) >> 1)]
        size = (size - 1) >> 1
    heap[unsigned(size)] = item


@inner
def drop_first(heap: Records, size: int) -> None:
    """Remove the first of `size` items."""
    last, index = size - 1, 0
    while 2 * index + 1 < last:
        child = 2 * index + 1
        child += (child + 1 < last) & _before(heap[unsigned(child + 1)], heap[unsigned(child)])
        if not _before(heap[unsigned(child)], heap[last]):
            break
        heap[unsigned(index)] = heap[unsigned(child)]
        index = child
    heap[index] = heap[last]
