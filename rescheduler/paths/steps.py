"""A step is a section in one direction: section n is step 2n forward, and 2n + 1 backward."""

from collections.abc import Iterable


def step_of(section: int, *, forward: bool) -> int:
    return 2 * section + (not forward)


def section_of(step: int) -> int:
    return step >> 1


def sections_of(steps: Iterable[int]) -> list[int]:
    return [step >> 1 for step in steps]


def is_backward(step: int) -> bool:
    return bool(step & 1)


def opposite(step: int) -> int:
    return step ^ 1
