"""Keeps Python's garbage collector out of an event's time.

Left to itself, it walks every plan and tree just as a large plan is being written, which takes a
tenth of a second.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

YOUNG_PER_FULL = 1000  # collections; Python's own number is 10


def freeze() -> None:
    """What is there by now lasts, and need never be walked. Later things are walked seldom."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    gc.set_threshold(*gc.get_threshold()[:2], YOUNG_PER_FULL)


def release() -> None:
    """Free what is no longer used, unless it was frozen. A dispatcher is full of cycles."""
    gc.collect()


@contextmanager
def paused() -> Iterator[None]:
    """For short spells only, since a busy feed leaves much garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
