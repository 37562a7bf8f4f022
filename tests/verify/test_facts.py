"""A plan is held to what events have told, whatever it says of them itself."""

import pytest
from msgspec.structs import replace

from rescheduler.railway import events
from rescheduler.railway.events import CallDelay, Pin
from rescheduler.railway.plan import Closure, Held, Restriction, Withdrawn
from rescheduler.verify import Allowances, Checker, Violation
from tests.builders import DAY, at, line, loop, scenario, terminus, train
from tests.verify.worked import (
    faults,
    inbound,
    outbound,
    part,
    plan,
    recalled,
    run,
    shifted,
    stopping,
    through,
    told,
)


def flyer(name, *calls, **fields):
    return train(name, *calls, entry_speed_mps=20, **fields)


def about(kind, name="T1", time=-600, **fields):
    return kind(time=at(time), train=name, date=DAY, **fields)


def closed(section="B", time=-600, **times):
    return events.SectionClosed(
        time=at(time), section=section, **{name: at(t) for name, t in times.items()}
    )


def restricted(speed, **times):
    spans = {name: at(t) for name, t in times.items()}
    return events.SpeedRestriction(time=at(-600), section="B", max_speed_mps=speed, **spans)


LINE = scenario(line(), flyer("T1", "W 08:00", "E"))
LOOP = scenario(loop(), *(flyer(name, "W 08:00", "Mid 08:01 08:02", "E") for name in ("T1", "T2")))
TURN = scenario(
    terminus(),
    flyer("T1", "W 08:00", "End", becomes="T2"),
    train("T2", "End 08:00", "W"),
    train("T3", "End 08:01", "W"),
)


def test_a_closure_binds_though_the_plan_leaves_it_out():
    assert faults(LINE, through(), facts=told()) == ""
    assert faults(LINE, through(), facts=told(closed())).splitlines() == [
        "T1 locks B at 08:00:28Z, when it is closed",
        "the plan does not list the closure of B until further notice",
    ]


def test_a_plan_cannot_put_a_closure_off():
    found = faults(LINE, through(), facts=told(closed()), closures=(Closure("B", at(900)),))
    assert found == "T1 locks B at 08:00:28Z, when it is closed"


@pytest.mark.parametrize(
    ("spans", "valid"),
    [
        ([(-300, 28), (83, 200)], True),
        ([(-300, 29), (83, 200)], False),
        ([(-300, 28), (82, 200)], False),
    ],
)
def test_a_train_may_run_between_two_closures(spans, valid):
    facts = told(*(closed(start=start, until=until) for start, until in spans))
    listed = tuple(Closure("B", at(start), at(until)) for start, until in spans)
    found = faults(LINE, through(), facts=facts, closures=listed)
    assert found == "" if valid else found.endswith("when it is closed")


def test_a_closure_that_is_called_off_binds_nothing():
    facts = told(closed(start=0), events.SectionReopened(time=at(-599), section="B", start=at(0)))
    assert faults(LINE, through(), facts=facts) == ""
    found = faults(LINE, through(t=-100), facts=facts, closures=(Closure("B", at(0)),))
    assert "lists the closure of B until further notice, which no event tells of" in found


def test_a_route_that_was_set_before_a_closure_may_be_run():
    listed = (Closure("B", at(30)),)
    assert faults(LINE, through(), time=30, facts=told(closed(time=30)), closures=listed) == ""


@pytest.mark.parametrize(("start", "valid"), [(238, True), (237, False)])
def test_a_unit_clears_a_platform_before_it_closes_though_it_has_become_another(start, valid):
    given = {"facts": told(closed("P1", start=start)), "closures": (Closure("P1", at(start)),)}
    found = faults(TURN, inbound(), outbound(), **given)
    assert found == ("" if valid else "T2 locks P1 at 08:03:57Z, when it is closed")


@pytest.mark.parametrize(
    ("start", "until", "valid"), [(0, 28, True), (0, 29, False), (28, 99, False), (29, 99, True)]
)
def test_a_restriction_binds_the_trains_that_take_the_section_in_its_time(start, until, valid):
    facts = told(restricted(5, start=start, until=until))
    listed = (Restriction("B", at(start), 5, at(until)),)
    for given in {"facts": facts}, {"restrictions": listed}:
        assert ("is given" not in faults(LINE, through(), **given)) == valid
    assert (faults(LINE, through(), facts=facts, restrictions=listed) == "") == valid


def test_only_a_lower_restriction_stands_in_for_another():
    facts = told(restricted(30), restricted(25, start=-700))
    assert (
        faults(LINE, through(), facts=facts, restrictions=(Restriction("B", at(-700), 25),)) == ""
    )
    found = faults(LINE, through(), facts=facts, restrictions=(Restriction("B", at(-700), 30),))
    assert found == "the plan does not list the restriction to 25 m/s of B until further notice"


def test_a_pin_binds_though_the_plan_leaves_it_out():
    pin = about(Pin, pin="p", place="Mid", platform="2")
    assert faults(LOOP, stopping(track="2"), facts=told(pin), pins=(pin,)) == ""
    assert faults(LOOP, stopping(), facts=told(pin)).splitlines() == [
        "the plan neither lists pin p nor warns of it",
        "T1 uses Mid track 1, against pin p",
    ]
    assert "pin p, which no event" in faults(LOOP, stopping(track="2"), facts=told(), pins=(pin,))


def test_a_warning_excuses_a_pin_only_once_the_train_is_under_way():
    facts = told(about(Pin, pin="p", place="Mid", platform="2"))
    warnings = ("pin p cannot be obeyed by T1",)
    assert faults(LOOP, stopping(), time=10, facts=facts, warnings=warnings) == ""
    assert "against pin p" in faults(LOOP, stopping(), facts=facts, warnings=warnings)


def test_a_pin_means_the_call_that_it_counts():
    shuttle = scenario(terminus(), flyer("T1", "W 08:00", "End - 08:02", "W"))
    first, second = inbound(), outbound("T1")
    calls = [("W", "1", None, 0), ("End", "1", 85, 200), ("W", "1", 280, None)]
    both = replace(
        part("T1", calls, first.runs + second.runs, {}), locks=first.locks + second.locks
    )
    pin = about(Pin, pin="p", place="W", hold_until=at(100), call=2)
    assert faults(shuttle, both, pins=(pin,)) == ""
    assert "leaves W at 08:00:00Z" in faults(shuttle, both, pins=(replace(pin, call=1),))


def test_an_order_with_no_place_holds_on_the_section_that_it_names():
    parts, pin = (
        (stopping("T1"), stopping("T2", 100, 300, "2")),
        about(Pin, pin="p", before="T2", via=("A",)),
    )
    assert faults(LOOP, *parts, pins=(pin,)) == ""
    turned = (replace(pin, train="T2", before="T1"),)
    assert faults(LOOP, *parts, pins=turned) == "T2 takes A after T1, against pin p"
    assert faults(LOOP, *parts, pins=turned, time=110) == ""


@pytest.mark.parametrize(("held", "valid"), [("T2", True), ("T1", False)])
def test_an_order_lapses_only_if_the_train_that_was_to_go_first_is_held(held, valid):
    parts = stopping("T1"), stopping("T2", 100, 300, "2")
    pin = about(Pin, "T2", pin="p", before="T1", via=("A",))
    given = {"warnings": ("pin p cannot be obeyed by T2",), "held": (Held(held, DAY, "cut off"),)}
    assert ("against pin p" not in faults(LOOP, *parts, facts=told(pin), **given)) == valid


def test_an_added_train_is_missed_though_the_plan_never_names_it():
    extra = flyer("X", "W 08:10", "E")
    given = {"facts": told(added=[extra]), "horizon": at(600)}
    assert faults(LINE, through(), through("X", 600), added=(extra,), **given) == ""
    assert faults(LINE, through(), **given).startswith("X of 2026-03-02 is neither planned")
    assert faults(LINE, through(), **given | {"horizon": at(599)}) == ""
    assert "no event tells of" in faults(LINE, through("X", 600), added=(extra,), facts=told())


def test_a_train_is_withdrawn_only_for_a_cause():
    gone = {"withdrawn": (Withdrawn("T1", DAY, "it is cancelled"),), "horizon": at(0)}
    cancelled, reinstated = about(events.TrainCancelled), about(events.TrainReinstated, time=-599)
    assert faults(LINE, facts=told(cancelled), **gone) == ""
    for facts in told(), told(cancelled, reinstated):
        assert faults(LINE, facts=facts, **gone) == "T1 is withdrawn, and no event gives cause"


def test_a_cancelled_train_does_not_run_until_it_is_reinstated():
    cancelled, reinstated = about(events.TrainCancelled), about(events.TrainReinstated, time=-599)
    assert faults(LINE, through(), facts=told(cancelled, reinstated)) == ""
    assert "though T1 is cancelled" in faults(LINE, through(), facts=told(cancelled))


def test_a_held_train_is_not_forgotten():
    before = plan(held=(Held("T1", DAY, "no way"),), time=10)
    given = {"previous": before, "facts": told(), "seq": 2, "time": 20, "horizon": at(600)}
    assert faults(LINE, held=before.held, **given) == ""
    assert faults(LINE, **given).startswith("T1 of 2026-03-02 is neither planned")


@pytest.mark.parametrize(
    ("fields", "entry"),
    [
        ({"delay_s": 60}, 60),
        ({"delay_s": 60, "place": "E"}, 0),
        ({"delay_s": 60, "calls": (CallDelay("W", 30), CallDelay("E", 60))}, 30),
    ],
)
def test_a_late_train_does_not_enter_before_it_is_expected(fields, entry):
    facts = told(about(events.Delay, **fields))
    assert faults(LINE, through(t=entry), facts=facts) == ""
    assert "is not expected until" in faults(LINE, through(t=entry - 1), facts=facts)


def test_a_plan_cannot_make_up_that_a_train_is_early():
    early = replace(through(t=-60), reported_delay_s=-60)
    assert faults(LINE, early, facts=told(about(events.Delay, delay_s=-60))) == ""
    assert "is not expected until 08:00:00Z" in faults(LINE, early, facts=told())


def test_a_stop_is_skipped_only_while_an_event_says_so():
    points = (0, 0, 0, 20), (2500, 125, 125, 20), (2600, 130, 130, 20)
    passing = part(
        "T1",
        [("W", "1", None, 0), ("Mid", "1", 75, 75), ("E", "1", 125, None)],
        [run("W A P1 B E", *points)],
        shifted(0, W=(-12, 33), A=(3, 58), P1=(3, 83), B=(53, 108), E=(53, 133)),
    )
    passing = recalled(passing, 1, stop=False)
    skipped = about(events.StopSkipped, place="Mid")
    assert faults(LOOP, passing, facts=told(skipped)) == ""
    for facts in told(), told(skipped, about(events.StopReinstated, time=-599, place="Mid")):
        assert "does not stop at Mid" in faults(LOOP, passing, facts=facts)


def test_a_shortened_train_ends_where_it_is_told_to():
    cut = about(events.TrainShortened, ends_at="Mid")
    short = replace(inbound(place="Mid"), delay_s=25)
    assert faults(LOOP, short, facts=told(cut), shortened=(cut,)) == ""
    assert faults(LOOP, short, shortened=(cut,)) == ""
    assert faults(LOOP, short, facts=told(cut)) == "the plan does not list the change to T1"
    assert "with that type and calls" in faults(LOOP, stopping(), facts=told(cut), shortened=(cut,))
    assert "no event tells of" in faults(LOOP, short, facts=told(), shortened=(cut,))


def test_a_shortened_train_is_due_at_its_new_start():
    cut = (about(events.TrainShortened, starts_at="Mid"),)
    assert faults(LOOP, stopping("T2"), shortened=cut, horizon=at(119)) == ""
    assert "T1 of 2026-03-02 is" in faults(LOOP, stopping("T2"), shortened=cut, horizon=at(120))


def test_stock_forms_the_train_that_it_was_last_given():
    change = about(events.StockChanged, "T3", formed_by="T1")
    given = {"facts": told(change), "stock": (change,), "horizon": at(600)}
    gone = (Withdrawn("T2", DAY, "its stock, T1, forms T3"),)
    assert faults(TURN, inbound(), outbound("T3"), withdrawn=gone, **given) == ""
    late = outbound("T3", ready=86)
    assert "does not hand over to T3" in faults(TURN, inbound(), late, withdrawn=gone, **given)
    spare = outbound("T2", 400, 500, track="2")
    found = faults(TURN, inbound(), outbound("T3"), spare, **given)
    assert found == "T2 is planned to run, though no stock is left for it"


def test_a_violation_names_the_trains_concerned():
    found = Checker(LOOP, Allowances(1)).violations(plan(stopping(), stopping("T2", 10), cost=60))
    assert {
        frozenset(violation.trains) for violation in found if "both lock" in violation.text
    } == {frozenset({("T1", DAY), ("T2", DAY)})}
    assert Violation("the plan is called optimal, but its bound 0 is below its cost") in found
