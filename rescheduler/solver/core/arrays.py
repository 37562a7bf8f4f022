"""Arrays of records as kernels use them, and the special values in them."""

import mmap
from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np

from rescheduler.solver.graph import Records

# A kernel is compiled once more for each narrower integer that it is called with. Passing an
# argument through this avoids that.
int64 = cast(Callable[[int], int], np.int64)

# An index of this type spares a hot loop the test for one that counts from the end.
unsigned = cast(Callable[[int], int], np.uint64)

NONE = int64(-1)  # as an index
MUST_FINISH = np.inf  # as a job's `stay`: it has no null path
UNFINISHED = 1e12  # the cost, to the search, of a null path that the problem does not allow

# A lock's `priced`. A period is paid for by the piece that covers its first instant, or else by
# the piece that opens the lock in it.
UNPRICED, CONTINUES, OPENS = 0, 1, 2


class Full(Exception):
    """A kernel filled one of its arrays. Its caller starts again with larger ones."""


class Halted(Exception):
    """A kernel was told to stop, by way of the model's `halt`."""


def record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


def scratch(count: int, dtype: np.dtype[Any]) -> Records:
    """An array that may be little used. It bypasses the heap, which would not give it all back."""
    return np.frombuffer(
        mmap.mmap(-1, max(count * dtype.itemsize, 1), access=mmap.ACCESS_COPY), dtype, count
    )


def concatenate(parts: Iterable[Records], dtype: np.dtype[Any]) -> Records:
    """Concatenate as bytes, which is many times faster than numpy's copying field by field."""
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), dtype)


class GrowableArray:
    """An array that is added to at its end."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.buffer: Records = np.empty(0, dtype)
        self.count = 0

    @property
    def used(self) -> Records:
        return self.buffer[: self.count]

    def ensure_capacity(self, more: int) -> None:
        if self.count + more > len(self.buffer):
            old, self.buffer = self.used, scratch(3 * (self.count + more), self.buffer.dtype)
            self.used.view(np.uint8)[:] = old.view(np.uint8)

    def reserve(self, more: int) -> int:
        """Add so many items, yet to be written, and return the index of the first."""
        self.ensure_capacity(more)
        self.count += more
        return self.count - more

    def extend(self, items: Records) -> int:
        first = self.reserve(len(items))
        self.used[first:].view(np.uint8)[:] = np.ascontiguousarray(items).view(np.uint8)
        return first
