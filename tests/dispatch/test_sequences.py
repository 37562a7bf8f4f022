"""Random events on generated railways. `sequences.py` says what must hold, and has a long mode."""

import pytest

from tests.dispatch.random_railways import DETAILED
from tests.dispatch.sequences import Sequence

# Seeds on which the dispatcher or the checker was once wrong, each for another cause.
FOUND = [10, 11, 40, 47, 73, 75, 92, 142, 165, 218, 256, 277, 335, 339, 341, 356, 389, 709, 935]
FOUND += [969, 1056, 1137, 1201, 1247, 1344, 1358, 1387, 1670, 1684, 1749, 1775]
FOUND += [10041, 10320, 10375, 10633, 10665]
FOUND += [2024, 2243, 2275, 2333, 2351, 2373, 2386, 2475, 2935, 3086, 3145, 3239, 3303, 3428]
FOUND += [3857, 4000, 4077, 4275, 4757, 5116, 4518, 6589, 7300, 8483, 8514, 8833]
FOUND += [21021, 21550, 21576, 21582, 21830, 22311, 22820, 22852, 22932, 2922, 4508, 6199]
FOUND += [1439, 10959, 12010, 12087, 12488, 12522, 13994, 15263, 17331, 17471, 18484, 19477]
FOUND += [313, 14651, 15261, 17026, 17129, 18609, 5471, 9258, 12521]


@pytest.mark.parametrize("seed", [*range(10), *range(DETAILED, DETAILED + 6), *FOUND])
def test_a_verified_plan_always_comes_and_no_train_is_lost_or_held_without_cause(seed):
    Sequence(seed).play()
