"""A change of stock that would have a unit wait for itself."""

import pytest

from rescheduler.railway.errors import EventError
from rescheduler.railway.events import StockChanged
from rescheduler.railway.timetable import Connection
from tests.builders import call, layout, train
from tests.dispatch.railways import Desk, times


def desk_with(connection):
    """Up waits at Mid for Down, which starts where Up ends."""
    railway = layout(
        "W P1 A T",
        "W P2 A",
        signals="W> P1<> P2<> <T",
        boundaries="W",
        stations={"Mid": "P1 P2", "End": "T"},
    )
    waiting = call("Mid 08:03 08:08", connections=(connection,))
    up = train("Up", "W 08:01", waiting, "End 08:11 -")
    return Desk(railway, up, train("Down", "End - 08:04", "Mid 08:06 08:07", "W 08:09"))


def test_a_train_cannot_form_the_one_that_it_must_wait_for():
    with pytest.raises(EventError, match="Up waits for Down, so one unit cannot work both"):
        desk_with(Connection("Down", 30)).tell(StockChanged, 10, train="Down", formed_by="Up")


def test_it_can_if_the_connection_may_be_broken():
    desk = desk_with(Connection("Down", 30, 100))
    plan = desk.tell(StockChanged, 10, train="Down", formed_by="Up")
    assert [(broken.train, broken.feeder) for broken in plan.broken_connections] == [("Up", "Down")]
    assert not plan.warnings


@pytest.mark.parametrize("break_cost_s", [None, 100])
def test_passengers_need_no_time_to_change_to_the_train_that_they_are_on(break_cost_s):
    railway = layout("W P E", signals="W> P>", boundaries="W E", stations={"Mid": "P"})
    waiting = call("Mid - 08:03", connections=(Connection("In", 300, break_cost_s),))
    desk = Desk(railway, train("In", "W 08:01", "Mid 08:03 -"), train("On", waiting, "E 08:05"))
    plan = desk.tell(StockChanged, 10, train="On", formed_by="In")
    assert (plan.broken_connections, plan.warnings) == ((), ())
    assert times(desk["On"], 0)[1] < times(desk["In"], 1)[0] + 300
