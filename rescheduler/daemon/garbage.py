"""Keeps Python's garbage collector out of an event's time.

Left to itself, it walks every plan and tree just as a large plan is being written, which takes a
tenth of a second. Planning makes next to no cycles, so nothing is lost by choosing the moment.
"""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

NEW_EVERY_S = 5.0
ALL_EVERY_S = 600.0
LONGEST_PUT_OFF_S = 30.0


@contextmanager
def collected_on_call(busy: Callable[[], bool]) -> Iterator[Callable[[], None]]:
    """Only the function that it gives collects, when that is due and the caller is not `busy`."""
    was_enabled, began = gc.isenabled(), time.monotonic()
    new_at, all_at = began + NEW_EVERY_S, began + ALL_EVERY_S

    def collect() -> None:
        nonlocal new_at, all_at
        now = time.monotonic()
        if now < new_at or (now < new_at + LONGEST_PUT_OFF_S and busy()):
            return
        new_at = now + NEW_EVERY_S
        if now < all_at:
            gc.collect(0)
        else:
            all_at = now + ALL_EVERY_S
            gc.collect()

    gc.collect()
    gc.freeze()  # What is there by now lasts, and need never be walked.
    gc.disable()
    try:
        yield collect
    finally:
        if was_enabled:
            gc.enable()
