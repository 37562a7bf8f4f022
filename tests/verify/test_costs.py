"""A plan's cost is worked out again. `stopping` is at Mid at 85 s, and at E at 180 s."""

import pytest
from msgspec.structs import replace

from rescheduler.railway.layout import Costs, Route
from rescheduler.railway.plan import BrokenConnection, Held, Withdrawn
from rescheduler.railway.timetable import Connection
from rescheduler.verify import Checker
from tests.builders import DAY, call, loop, scenario, train
from tests.verify.worked import inbound, plan, stopping

ON_TIME = "Mid 08:01:25 08:02"


def stopper(stop=ON_TIME, end="E 08:03", **fields):
    return train("T1", "W 08:00", stop, end, entry_speed_mps=20, **fields)


def assert_costs(cost, railway, *parts, **fields):
    def checked(given):
        return Checker(railway).check(plan(*parts, cost=given, optimal=False, **fields))

    assert checked(cost) == []
    for wrong in {0, max(cost - 1, 0), cost + 1} - {cost}:
        assert checked(wrong) == [f"the cost is given as {wrong}, and comes to {cost}"]


@pytest.mark.parametrize(
    ("timetabled", "delay_s", "cost"),
    [
        (stopper(), 0, 0),
        (stopper("Mid 08:01 08:02"), 0, 25),
        (stopper(end="E 08:02:50"), 10, 10),
        (stopper("Mid 08:01 08:02", "E 08:02:50", priority=3), 10, 105),
        (stopper("Mid 08:02 08:02", "E 08:02:50"), 10, 10),
    ],
)
def test_lateness_counts_by_priority(timetabled, delay_s, cost):
    assert_costs(cost, scenario(loop(), timetabled), replace(stopping(), delay_s=delay_s))


def test_another_platform_has_its_price():
    railway = scenario(loop(costs=Costs(other_platform_s=45)), stopper("Mid/1 08:01:25 08:02"))
    assert_costs(0, railway, stopping())
    assert_costs(45, railway, stopping(track="2"))


def test_a_route_has_its_price():
    routes = Route("main", "W>", ("A", "P1")), Route("loop", "W>", ("A", "P2"), cost_s=20)
    assert_costs(20, scenario(loop(routes=routes), stopper()), stopping(track="2"))


def test_a_broken_connection_has_its_price():
    waiting = stopper(call(ON_TIME, connections=(Connection("T2", 120, break_cost_s=300),)))
    railway = scenario(loop(), waiting, train("T2", "W 08:00", "Mid 08:05", entry_speed_mps=20))
    broken = (BrokenConnection("T1", DAY, "T2", "Mid"),)
    assert_costs(300, railway, stopping(), inbound("T2", 60, "Mid", "2"), broken_connections=broken)


def test_only_a_train_that_had_a_route_may_pay_for_a_change_of_route():
    checker, paying = Checker(scenario(loop(), stopper())), plan(stopping(), cost=5, optimal=False)
    cancelled = plan(seq=0, withdrawn=(Withdrawn("T1", DAY, "it is cancelled"),))
    assert checker.check(paying, plan(stopping(track="2"), seq=0)) == []
    assert checker.check(paying, cancelled) == []
    for before in plan(seq=0), plan(stopping(), seq=0):
        assert checker.check(paying, before) == ["the cost is given as 5, and comes to 0"]


def test_a_held_train_costs_more_than_any_delay():
    railway = scenario(loop(), stopper(priority=2))
    assert_costs(2_000_000, railway, held=(Held("T1", DAY, "no way"),))
