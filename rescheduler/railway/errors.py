"""Faults in what users give us."""


class InputError(ValueError):
    """A file or setting is wrong. Each fault names the file, the place in it and the cause."""

    def __init__(self, *faults: str) -> None:
        super().__init__("\n".join(faults))
        self.faults = faults


class EventError(ValueError):
    """An event was refused, and changed nothing. The message gives the cause."""
