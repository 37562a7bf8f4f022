"""Arrays of records, as kernels use them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rescheduler.solver.graph import Records

Record = Any


class OutOfRoom(Exception):
    """A kernel filled one of its arrays. Its caller starts again with larger ones."""


def record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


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

    def extend(self, items: Records) -> int:
        """Append the items, and return the index of the first."""
        first, end = self.count, self.count + len(items)
        if end > len(self.room):
            old, self.room = self.used, np.empty(2 * end, self.room.dtype)
            self.room[:first].view(np.uint8)[:] = old.view(np.uint8)
        self.room[first:end].view(np.uint8)[:] = np.ascontiguousarray(items).view(np.uint8)
        self.count = end
        return first
