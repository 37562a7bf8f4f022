import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple, replace

from rescheduler.verify.driving.motion import Limit, ceilings, run_phases
from tests.builders import UNIT

LENGTH_M = 3000
STEP_M = 0.05
limits = st.builds(
    lambda start, length, speed: Limit(start, start + length, speed),
    st.integers(-200, LENGTH_M),
    st.integers(1, 900),
    st.integers(3, 30),
)
rates = st.floats(0.2, 1.5)


def stepwise_time(limits, kind):
    """The slow, obvious way: the highest speed at each of many points, from a stand to a stand."""
    x = np.linspace(0, LENGTH_M, round(LENGTH_M / STEP_M) + 1)
    squares = np.full_like(x, kind.max_speed_mps**2)
    for start, end, speed in map(astuple, limits):
        inside = (x >= start) & (x <= end)
        squares[inside] = np.minimum(squares[inside], speed**2)
    squares[[0, -1]] = 0
    up, down = 2 * kind.acceleration_mps2 * x, 2 * kind.braking_mps2 * x
    squares = np.minimum.accumulate(squares - up) + up
    squares = np.minimum.accumulate((squares + down)[::-1])[::-1] - down
    speeds = np.sqrt(squares.clip(0))
    return np.sum(2 * STEP_M / (speeds[1:] + speeds[:-1]))


@given(st.lists(limits, max_size=6), rates, rates)
def test_running_times_agree_with_small_steps(limits, up, down):
    kind = replace(UNIT, acceleration_mps2=up, braking_mps2=down)
    phases = run_phases(ceilings(limits, 0, LENGTH_M, kind.max_speed_mps), 0, 0, kind)
    assert phases[-1].time_at(LENGTH_M) == pytest.approx(stepwise_time(limits, kind), abs=0.1)
