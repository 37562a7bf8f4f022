"""Which ways lead through the places to be passed and on to the next stop or exit."""

from collections.abc import Sequence

from rescheduler.paths.steps import section_of, sections_of
from rescheduler.paths.tracks import Block, Tracks


class Goal:
    """`passes` holds the sections of each place on the way. `targets` are the steps to end on.

    `passed` counts the places that lie behind. No block with a `barred` section is used.
    """

    def __init__(
        self,
        tracks: Tracks,
        passes: tuple[tuple[int, ...], ...],
        targets: frozenset[int],
        barred: frozenset[int] = frozenset(),
    ) -> None:
        self.tracks = tracks
        self.passes = passes
        self.targets = targets
        self.barred = barred
        self.sections = {section_of(step) for step in tracks.reach(targets, backward=True)}
        self._leads: dict[tuple[int, int], bool] = {}

    def scan(self, steps: Sequence[int], passed: int) -> tuple[list[int], int]:
        """The targets that lie along the steps, and the count of places passed at their end."""
        targets = []
        for step in steps:
            while passed < len(self.passes) and section_of(step) in self.passes[passed]:
                passed += 1
            if passed == len(self.passes) and step in self.targets:
                targets.append(step)
        return targets, passed

    def served_by(self, steps: Sequence[int], passed: int) -> bool:
        """Whether a train that takes the steps can still get there."""
        targets, passed = self.scan(steps, passed)
        return bool(targets) or self.leads(steps[-1], passed)

    def leads(self, step: int, passed: int) -> bool:
        """Whether there is a way from the end of a step."""
        if (step, passed) not in self._leads:
            self._leads[step, passed] = self._search(step, passed)
        return self._leads[step, passed]

    def _search(self, step: int, passed: int) -> bool:
        seen = {(step, passed)}
        waiting = [(step, passed)]
        while waiting:
            step, passed = waiting.pop()
            for block in self._blocks(step):
                targets, count = self.scan(block.steps, passed)
                end = (block.steps[-1], count)
                if targets or self._leads.get(end):
                    return True
                if end not in seen and end not in self._leads:
                    seen.add(end)
                    waiting.append(end)
        self._leads.update(dict.fromkeys(seen, False))
        return False

    def _blocks(self, step: int) -> list[Block]:
        return self.usable(self.tracks.blocks(step)) if section_of(step) in self.sections else []

    def usable(self, blocks: list[Block]) -> list[Block]:
        if not self.barred:
            return blocks
        return [block for block in blocks if self.barred.isdisjoint(sections_of(block.steps))]
