"""Random events with hand-overs. `random_neighbours.py` says what must hold."""

import pytest

from tests.dispatch.hand_over.random_neighbours import Neighboured, RandomPair

# Seeds on which the dispatcher was once wrong, each for another cause.
FOUND = [106, 251]


@pytest.mark.parametrize("seed", [*range(4), *FOUND])
def test_a_verified_plan_always_comes_whatever_a_neighbour_says(seed):
    Neighboured(seed).play()


def test_two_neighbours_settle_after_any_mishap():
    RandomPair(0).play()
