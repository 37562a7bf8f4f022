"""Arrays of records, as kernels use them."""

import mmap
from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np

from rescheduler.solver.graph import Records

Record = Any

# A kernel is compiled once more for each literal, or narrower integer, that it is called with.
# Passing arguments through these avoids that.
wide = cast(Callable[[int], int], np.int64)
flag = cast(Callable[[bool], bool], np.bool_)

# An index of this type spares a hot loop the test for one that counts from the end.
unsigned = cast(Callable[[int], int], np.uint64)


class OutOfRoom(Exception):
    """A kernel filled one of its arrays. Its caller starts again with larger ones."""


class Halted(Exception):
    """A kernel was told to stop, by way of the model's `halt`."""


def record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


def scratch(count: int, dtype: np.dtype[Any]) -> Records:
    """Room of which little may be used. It bypasses the heap, which would not give it all back."""
    return np.frombuffer(
        mmap.mmap(-1, max(count * dtype.itemsize, 1), access=mmap.ACCESS_COPY), dtype, count
    )


def join(parts: Iterable[Records], dtype: np.dtype[Any]) -> Records:
    """Concatenate as bytes, which is many times faster than numpy's copying field by field."""
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), dtype)


class Growing:
    """An array that is added to at its end."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.room: Records = np.empty(0, dtype)
        self.count = 0

    @property
    def used(self) -> Records:
        return self.room[: self.count]

    def make_room(self, more: int) -> None:
        if self.count + more > len(self.room):
            old, self.room = self.used, scratch(3 * (self.count + more), self.room.dtype)
            self.used.view(np.uint8)[:] = old.view(np.uint8)

    def reserve(self, more: int) -> int:
        """Add so many items, yet to be written, and return the index of the first."""
        self.make_room(more)
        self.count += more
        return self.count - more

    def extend(self, items: Records) -> int:
        first = self.reserve(len(items))
        self.used[first:].view(np.uint8)[:] = np.ascontiguousarray(items).view(np.uint8)
        return first
