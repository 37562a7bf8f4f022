"""An overlap is locked long before its route is set, and may be closed in between."""

import pytest
from msgspec.structs import replace

from rescheduler.railway.events import SectionClosed, SpeedRestriction
from rescheduler.railway.layout import Signal
from rescheduler.verify import Allowances, Checker
from tests.builders import layout
from tests.dispatch.railways import Desk, flyer, locks


def railway():
    """Signal A> has the overlap B, and the route from it runs over B and C."""
    plain = layout("W A B C E", signals="W> C>", boundaries="W E", A={"length_m": 90})
    return replace(plain, signals=(*plain.signals, Signal("A>", "A", overlap=("B",))))


@pytest.mark.parametrize("before_s", [1, 5, 20])
def test_no_route_is_set_over_an_overlap_that_has_been_closed(before_s):
    desk = Desk(railway(), flyer("T", "W 08:01", "E"), freeze_s=0)
    desk.tell(SpeedRestriction, 0, section="W", max_speed_mps=2)
    [(route_s, _)], [(overlap_s, _)] = locks(desk["T"], "C"), locks(desk["T"], "B")
    assert overlap_s < route_s - before_s
    desk.tell(SectionClosed, route_s - before_s, section="B")
    assert "T" in desk.held
    assert not locks(desk["T"], "C")


def test_the_checker_refuses_a_route_over_a_closed_overlap():
    desk = Desk(railway(), flyer("T", "W 08:01", "E"))
    before = desk.tell(SpeedRestriction, 0, section="W", max_speed_mps=2)
    [(route_s, _)] = locks(desk["T"], "C")
    plan = desk.tell(SectionClosed, route_s - 5, section="B")
    unheeding = replace(before, seq=plan.seq, time=plan.time, closures=plan.closures)
    checker = Checker(desk.scenario, Allowances(freeze_s=1))
    assert checker.check(plan, before, desk.facts) == []
    [fault] = checker.check(unheeding, before, desk.facts)
    assert fault.startswith("T locks B at") and fault.endswith("when it is closed")
