"""The time or work that a question may take, shared among its steps."""

import time
from collections.abc import Callable

from rescheduler.solver import Limits

# The share of the time that is kept back for writing and checking the answer.
RESERVE = 0.05


class Budget:
    """`seconds` run from now. With `work` alone, each solve gets that much, and answers repeat.

    `progress` is told of each step as it begins.
    """

    def __init__(
        self,
        seconds: float | None = None,
        *,
        work: int | None = None,
        progress: Callable[[str], None] = lambda step: None,
    ) -> None:
        if seconds is None and work is None:
            raise ValueError("a budget needs seconds or work")
        self.deadline = None if seconds is None else time.monotonic() + seconds * (1 - RESERVE)
        self.work = work
        self.progress = progress

    @property
    def spent(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def step(self, what: str, share: float) -> Limits:
        """Begin a step that may take a share of the time that is left."""
        self.progress(what)
        return self.share(share)

    def share(self, share: float) -> Limits:
        if self.deadline is None:
            return Limits(work=self.work)
        now = time.monotonic()
        return Limits(now + share * max(self.deadline - now, 0), self.work)
