"""Random events on generated railways. `sequences.py` says what must hold, and has a long mode."""

import pytest

from tests.dispatch.random_railways import DETAILED
from tests.dispatch.sequences import Sequence

# Seeds on which the dispatcher or the checker was once wrong, each for another cause.
FOUND = [10, 11, 40, 47, 73, 75, 92, 142, 165, 218, 256, 277, 313, 335, 339, 341, 356, 389, 709]
FOUND += [935, 969, 1056, 1137, 1201, 1247, 1344, 1358, 1387, 1439, 1670, 1684, 1749, 1775, 2024]
FOUND += [2243, 2275, 2333, 2351, 2373, 2386, 2475, 2922, 2935, 3086, 3145, 3239, 3303, 3428]
FOUND += [3857, 4000, 4077, 4275, 4508, 4518, 4757, 5116, 5471, 6199, 6589, 7300, 8483, 8514]
FOUND += [8833, 9258, 10041, 10320, 10375, 10633, 10665, 10959, 12010, 12087, 12488, 12521, 12522]
FOUND += [13994, 14651, 15261, 15263, 17026, 17129, 17331, 17471, 18484, 18609, 19477, 21021]
FOUND += [21550, 21576, 21582, 21830, 22311, 22820, 22852, 22932, 101102, 101243, 111326]
FOUND += [110429, 111634, 111720, 120049, 121002, 121365, 121385, 121456, 122266, 123984]
FOUND += [127117, 128588, 129383, 130082, 130093, 134483, 136296, 136317, 136799, 139092]
FOUND += [139903, 142637, 142758, 143024, 143899, 145275, 147648]


@pytest.mark.parametrize("seed", [*range(10), *range(DETAILED, DETAILED + 6), *FOUND])
def test_a_verified_plan_always_comes_and_no_train_is_lost_or_held_without_cause(seed):
    Sequence(seed).play()
