"""A binary heap of the moves that routing has still to try, the most promising first."""

from rescheduler.jit import inner
from rescheduler.solver.graph import Records
from rescheduler.solver.records import OutOfRoom, Record, record

# Make `move` from `label` at `time`. No path that does so costs less than `bound`. Among equal
# bounds, the one that has lost least time goes first, and then the deepest.
TRY = record(bound="f8", lost="i8", time="i8", label="i4", move="i4")


@inner
def _before(one: Record, other: Record) -> bool:
    if one.bound != other.bound:
        return bool(one.bound < other.bound)
    if one.lost != other.lost:
        return bool(one.lost < other.lost)
    return bool(one.label > other.label)


@inner
def push(heap: Records, size: int, item: Record) -> None:
    """Add an item, which must lie outside the heap, to a heap of `size` items."""
    if size == len(heap):
        raise OutOfRoom
    while size > 0 and _before(item, heap[(size - 1) >> 1]):
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = item


@inner
def drop_first(heap: Records, size: int) -> None:
    """Remove the first of `size` items."""
    last, index = size - 1, 0
    while 2 * index + 1 < last:
        child = 2 * index + 1
        if child + 1 < last and _before(heap[child + 1], heap[child]):
            child += 1
        if not _before(heap[child], heap[last]):
            break
        heap[index] = heap[child]
        index = child
    heap[index] = heap[last]
