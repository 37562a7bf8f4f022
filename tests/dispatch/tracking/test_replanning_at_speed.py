"""A train that is found off its plan near a signal loses little for a route that is free.

W ─▶ A ─▶ B ─▶ E, each 500 m. From 20 m/s a train stops in 200 m, and a route takes 12 s to set.
"""

import pytest

from rescheduler.railway.events import Position
from tests.builders import layout, train
from tests.dispatch.railways import Desk, flyer, locks, times

LINE = layout("W A B E", signals="W> A> B>", boundaries="W E")


def lost_s(desk, time, offset_m):
    """Against running on at line speed from a report on W."""
    return times(desk["T"], 1)[0] - time - (2000 - offset_m) / 20


@pytest.mark.parametrize("offset_m", range(20, 281, 20))
def test_an_early_train_brakes_only_while_its_next_route_is_set(offset_m):
    desk = Desk(LINE, flyer("T", "W 08:05", "E 08:05:30"))
    assert desk.tell(Position, 100, train="T", section="W", offset_m=offset_m, speed_mps=20)
    assert min(point.speed_mps for point in desk["T"].runs[0].points) >= 5
    assert locks(desk["T"], "A")[0][0] > 100
    assert lost_s(desk, 100, offset_m) <= 15


def test_a_train_that_is_faster_than_its_plan_keeps_the_route_that_is_set_for_it():
    desk = Desk(LINE, train("T", "W 08:05", "E 08:05:30"))
    set_at, _ = locks(desk["T"], "A")[0]
    assert desk.tell(Position, 325, train="T", section="W", offset_m=45, speed_mps=20)
    assert locks(desk["T"], "A")[0][0] == set_at < 325
    assert lost_s(desk, 325, 45) <= 4


def test_a_train_that_overstays_with_its_route_set_leaves_flat_out():
    """Its second signal is so near that the first stretch from the platform needs that too."""
    railway = layout(
        "W P A B E",
        signals="W> P> A> B>",
        boundaries="W E",
        stations={"Mid": "P"},
        A={"length_m": 380},
    )
    desk = Desk(railway, flyer("T", "W 08:01", "Mid 08:02 08:03", "E 08:04"))
    running_s = times(desk["T"], 2)[0] - times(desk["T"], 1)[1]
    for time in 120, 200:
        desk.tell(Position, time, train="T", section="P", offset_m=500, speed_mps=0)
    assert times(desk["T"], 2)[0] == 201 + running_s
