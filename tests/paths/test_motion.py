"""The profile kernels, held against driving a train a few centimetres at a time."""

import numpy as np
import pytest

from rescheduler.paths.kernels.motion import KNOT, PIECE, needing, passing, top_speed, trace


@pytest.mark.parametrize("seed", range(25))
def test_a_profile_is_the_fastest_drive_within_the_limits(seed):
    chance = np.random.default_rng(seed)
    ends = np.cumsum(chance.integers(20, 400, chance.integers(1, 5))).astype(float)
    pieces = np.array([(end, chance.uniform(5, 35), 0) for end in ends], PIECE)
    up, down, cruise = chance.uniform(0.2, 1.2), chance.uniform(0.3, 1), chance.uniform(8, 40)

    places = np.linspace(0, ends[-1], int(ends[-1]) * 20 + 1)
    limits = pieces["limit_mps"][np.searchsorted(ends, places - 1e-9)]
    ceiling = np.minimum(limits, cruise) ** 2
    ceiling[-1] *= chance.uniform(0.1, 1)
    ceiling = np.minimum.accumulate((ceiling + 2 * down * places)[::-1])[::-1] - 2 * down * places
    ceiling[0] *= chance.uniform(0.1, 1)
    speeds = np.sqrt(np.minimum.accumulate(ceiling - 2 * up * places) + 2 * up * places)
    clock = np.append(0, np.cumsum(2 * np.diff(places) / (speeds[1:] + speeds[:-1])))

    knots = np.empty(3 * len(pieces) + 1, KNOT)
    count = trace(pieces, (speeds[0], cruise, speeds[-1]), up, down, knots)
    assert top_speed(pieces, speeds[0], cruise, up) >= speeds[-1] - 0.01
    for index in chance.integers(0, len(places), 10):
        expected = clock[index], speeds[index]
        assert passing(knots, count, places[index]) == pytest.approx(expected, abs=0.03)
    reach = places + speeds**2 / (2 * down)
    signal_m = chance.uniform(reach[0], max(reach[0], reach[-1] - 1)) + 0.5
    if signal_m < reach[-1]:
        crossing = clock[np.argmax(reach > signal_m)]
        assert needing(knots, count, signal_m, down) == pytest.approx(crossing, abs=0.05)
