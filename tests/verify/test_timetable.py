"""Calls, links between trains, pins and lost trains. Each test breaks a valid plan in one way."""

import pytest
from msgspec.structs import replace

from rescheduler.railway.events import Pin
from rescheduler.railway.plan import BrokenConnection, Held, Restriction, Withdrawn
from rescheduler.railway.timetable import Connection
from rescheduler.verify import Checker
from tests.builders import DAY, at, call, loop, scenario, terminus, train
from tests.verify.worked import (
    faults,
    inbound,
    outbound,
    part,
    plan,
    recalled,
    relocked,
    run,
    stopping,
    uncosted,
)


def stopper(name="T1", stop="Mid 08:01 08:02", entry="W 08:00", end="E", **fields):
    return train(name, entry, stop, end, **{"entry_speed_mps": 20} | fields)


LOOP = scenario(loop(), stopper("T1"), stopper("T2"))


@pytest.mark.parametrize(
    ("timetabled", "cause"),
    [
        (stopper(stop=call("Mid - 08:02", min_dwell_s=36)), "stands 35 s at Mid, and needs 36 s"),
        (stopper(stop="Mid - 08:02:01"), "leaves Mid at 08:02:00Z, and is not due until 08:02:01Z"),
        (stopper(entry="W 08:00:01"), "enters at 08:00:00Z, and is not due until 08:00:01Z"),
        (stopper(entry_speed_mps=15), "enters at 20 m/s, above its entry speed"),
        (stopper(end="E 08:02"), "is 60 s late at E, not 0 s"),
        (stopper(stop=call("Mid - 08:02", reverse=True)), "does not reverse at Mid"),
        (stopper(type="long"), "is not a train of the timetable, with that type and calls"),
    ],
)
def test_the_timetable_is_kept(timetabled, cause):
    assert faults(scenario(loop(), timetabled), stopping()) == f"T1 {cause}"


def test_what_has_already_happened_is_no_fault():
    assert faults(scenario(loop(), stopper(stop="Mid - 08:03")), stopping(), time=121) == ""


def test_a_train_reported_early_may_enter_early():
    early = replace(stopping(), reported_delay_s=-60)
    assert faults(scenario(loop(), stopper(entry="W 08:01")), early) == ""


@pytest.mark.parametrize(
    ("index", "change", "cause"),
    [
        (1, {"platform": "2"}, "does not stand at Mid track 2"),
        (1, {"platform": "9"}, "calls at Mid on no track of that place"),
        (1, {"arrival": at(80)}, "does not stand at Mid track 1 from 08:01:20Z"),
        (1, {"departure": at(125)}, "does not stand at Mid track 1"),
        (1, {"arrival": None, "departure": None}, "misses its call at Mid"),
        (1, {"stop": False, "platform": "2"}, "does not pass Mid on track 2"),
        (2, {"arrival": at(170)}, "does not leave by E at 08:02:50Z"),
        (2, {"arrival": None}, "does not reach E, and is not held"),
    ],
)
def test_the_calls_are_those_that_the_run_makes(index, change, cause):
    assert cause in faults(LOOP, recalled(stopping(), index, **change))


def test_a_train_must_fit_its_platform():
    short = scenario(loop(stations={"Mid": "P1:99 P2:100"}), stopper())
    assert faults(short, stopping(track="2")) == ""
    assert faults(short, stopping(track="1")) == "T1 is too long for Mid track 1"


TURN = scenario(
    terminus(),
    train("T1", "W 08:00", "End", entry_speed_mps=20, becomes="T2"),
    train("T2", "End 08:00", "W"),
)


def test_a_turnaround_keeps_its_platform_and_takes_its_time():
    assert faults(TURN, inbound(), outbound(go=145)) == ""
    assert "becomes T2 in 59 s, and needs 60 s" in faults(TURN, inbound(), outbound(go=144))
    assert "does not hand over to T2" in faults(TURN, inbound(), outbound(track="2"))
    assert "does not hand over to T2" in faults(TURN, inbound(), outbound(ready=86))
    assert "T2 of 2026-03-02 is neither planned" in faults(TURN, inbound())


def test_the_stock_of_a_held_service_still_stands_somewhere():
    nowhere = part("T2", [("End", None, None, None), ("W", None, None, None)], [], {})
    found = faults(TURN, inbound(), nowhere, held=(Held("T2", DAY, "A is closed"),))
    assert found == "T1 vanishes on arrival, as T2 does not take over its track"


def test_a_train_that_reverses_is_not_in_its_own_way():
    def there_and_back(**fields):
        first, second = inbound(), outbound("T1", **fields)
        calls = [
            ("W", "1", None, 0),
            ("End", "1", 85, fields["go"]),
            ("W", "1", fields["go"] + 80, None),
        ]
        return replace(
            part("T1", calls, first.runs + second.runs, {}), locks=first.locks + second.locks
        )

    shuttle = scenario(terminus(), stopper(stop="End - 08:02", end="W"))
    assert faults(shuttle, there_and_back(go=145)) == ""
    assert "changes ends at 08:01:25Z in too little time" in faults(shuttle, there_and_back(go=144))
    assert "does not go on" in faults(shuttle, there_and_back(go=200, ready=90))


def connecting(price):
    feeder = Connection("T2", transfer_s=120, break_cost_s=price)
    waiting = stopper("T1", call("Mid - 08:02", connections=(feeder,)))
    return scenario(loop(), waiting, train("T2", "W 08:00", "Mid", entry_speed_mps=20))


def test_a_connection_is_kept_or_listed_as_broken():
    feeder = inbound("T2", 60, "Mid", "2")
    listed = (BrokenConnection("T1", DAY, "T2", "Mid"),)
    assert faults(connecting(None), stopping(leaves=265), feeder) == ""
    assert "the plan does not say so" in faults(connecting(300), stopping(leaves=264), feeder)
    assert faults(connecting(300), stopping(leaves=264), feeder, broken_connections=listed) == ""
    firm = faults(connecting(None), stopping(leaves=264), feeder, broken_connections=listed)
    assert "a firm connection" in firm


def test_a_train_joins_one_that_holds_the_platform_for_both():
    joining = train("T2", "W 08:00", "Mid", entry_speed_mps=20, joins="T1")
    pair = scenario(loop(), stopper(), joining)
    guest = relocked(inbound("T2", 60, "Mid"), "P1", None)
    assert faults(pair, stopping(leaves=265), guest) == ""
    assert "cannot couple before T1 leaves" in faults(pair, stopping(leaves=264), guest)
    assert "different platforms" in faults(pair, stopping(leaves=265, track="2"), guest)
    assert "T1 does not hold it" in faults(pair, stopping(t=300, leaves=500), guest)


def test_a_train_splits_from_one_that_holds_the_platform_for_both():
    pair = scenario(loop(), stopper(), train("T2", "Mid 08:00", "W", splits_from="T1"))

    def guest(go):
        return relocked(outbound("T2", go, go, "Mid"), "P1", None)

    assert faults(pair, stopping(leaves=300), guest(205)) == ""
    assert "before it can be uncoupled from T1" in faults(pair, stopping(leaves=300), guest(204))
    assert "T1 does not hold it" in faults(pair, stopping(leaves=150), guest(205))


@pytest.mark.parametrize(
    ("kept", "broken", "cause"),
    [
        ({"platform": "1"}, {"platform": "2"}, "T1 uses Mid track 1"),
        ({"via": ("P1",)}, {"via": ("P2",)}, "T1 does not run over P2"),
        ({"hold_until": at(120)}, {"hold_until": at(121)}, "T1 leaves Mid at 08:02:00Z"),
        ({"before": "T2"}, {"train": "T2", "before": "T1"}, "T2 leaves Mid after T1"),
    ],
)
def test_pins_are_obeyed(kept, broken, cause):
    parts = stopping("T1"), stopping("T2", 100, 300, "2")
    pin = Pin(time=at(-600), train="T1", pin="p", place="Mid")
    assert faults(LOOP, *parts, pins=(replace(pin, **kept),)) == ""
    assert faults(LOOP, *parts, pins=(replace(pin, **broken),)) == f"{cause}, against pin p"


def test_every_train_that_is_due_is_accounted_for():
    lost = "T2 of 2026-03-02 is neither planned, held nor withdrawn"
    assert faults(LOOP, stopping(), horizon=at(0)) == lost
    assert faults(LOOP, stopping(), horizon=at(-1)) == ""
    assert faults(LOOP, stopping(), horizon=at(0), held=(Held("T2", DAY, "no way"),)) == ""
    gone = (Withdrawn("T2", DAY, "cancelled"),)
    assert faults(LOOP, stopping(), horizon=at(0), withdrawn=gone) == ""


def test_a_running_train_may_not_vanish_between_plans():
    before = plan(stopping())
    assert (
        "T1 of 2026-03-02 is neither" in uncosted(Checker(LOOP), plan(seq=2, time=100), before)[0]
    )
    assert uncosted(Checker(LOOP), plan(seq=2, time=200), before) == []
    assert uncosted(Checker(LOOP), plan(stopping()), before) == ["seq does not rise from 1"]


def test_an_added_train_is_accounted_for_too():
    added = (replace(LOOP.trains[0], id="X"),)
    assert faults(LOOP, added=added) == "the added train X is neither planned, held nor withdrawn"
    assert faults(LOOP, stopping("X"), added=added) == ""
    assert faults(LOOP, added=added, held=(Held("X", DAY, "no way"),)) == ""
    before = plan(stopping("X"), added=added)
    assert "X of 2026-03-02 is neither" in uncosted(Checker(LOOP), plan(seq=2, time=100), before)[0]
    assert uncosted(Checker(LOOP), plan(seq=2, time=200), before) == []


def test_a_held_train_keeps_its_track():
    calls = [("W", "1", None, 0), ("Mid", None, None, None), ("E", None, None, None)]
    gone = part("T1", calls, [run("W", (0, 0, 0, 20), (500, 35, 60, 0))], {"W": (-12, 60)})
    assert "vanishes at 08:01:00Z" in faults(LOOP, gone, held=(Held("T1", DAY, "A is closed"),))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"area": "other"}, "the plan is for area other, not test"),
        ({"lower_bound": 1}, "the lower bound 1 is above the cost 0"),
        ({"cost": 1}, "called optimal"),
    ],
)
def test_the_plan_claims_nothing_false(fields, cause):
    assert cause in faults(LOOP, stopping(), **fields)


def test_a_train_is_planned_once():
    assert "T1 of 2026-03-02 is in the plan twice" in faults(LOOP, stopping(), stopping(t=900))


def test_what_a_checker_remembers_hides_no_new_fault():
    checker, same = Checker(LOOP), stopping()
    assert uncosted(checker, plan(same)) == []
    assert uncosted(checker, plan(same, restrictions=(Restriction("B", at(0), 5),))) != []
    assert uncosted(checker, plan(same)) == []
    assert uncosted(checker, plan(same, stopping("T2", 10))) != []
    assert uncosted(checker, plan(relocked(same, "A", None))) != []
