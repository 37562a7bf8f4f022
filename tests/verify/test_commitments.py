"""A plan against the one before it."""

import pytest
from msgspec.structs import replace

from rescheduler.railway.events import Position
from rescheduler.railway.plan import ROUTE_GIVEN_BACK, Held
from rescheduler.verify import Allowances
from tests.builders import DAY, at, loop, scenario, train
from tests.railway.described import changed
from tests.verify.worked import faults, part, plan, relocked, run, shifted, stopping, told

LOOP = scenario(
    loop(),
    *(train(name, "W 08:00", "Mid 08:01 08:02", "E", entry_speed_mps=20) for name in ("T1", "T2")),
)


def following(time, *parts, seen=None, before=None, area=LOOP, **fields):
    """The faults of the plan after one with `stopping`. T1 may be `seen` on a section."""
    reports = [Position(time=at(time), train="T1", date=DAY, section=seen)] if seen else []
    allowances = Allowances(freeze_s=1, silence_s=1800, expect_positions=bool(seen))
    given = {"previous": plan(before or stopping()), "facts": told(*reports), "seq": 2}
    return faults(area, *parts, time=time, allowances=allowances, **given | fields)


def standing(since, leaves):
    """T1, planned afresh at its stop. Its route out was first set at 108."""
    points = (500, since, leaves, 0), (1500, leaves + 60, leaves + 60, 20)
    return part(
        "T1",
        [("W", "1", None, 0), ("Mid", "1", 85, leaves), ("E", "1", leaves + 60, None)],
        [run("P1 B E", *points, (1600, leaves + 65, leaves + 65, 20))],
        {"P1": (3, leaves + 18)} | shifted(leaves, B=(-12, 43), E=(-12, 68)),
    )


def with_its_route(train):
    ends = {lock.section: (lock.until - at(0)).total_seconds() for lock in train.locks}
    return relocked(relocked(train, "B", (108, ends["B"])), "E", (108, ends["E"]))


def test_a_route_is_changed_only_until_it_is_set():
    assert following(2, stopping(track="2")) == ""
    assert following(3, stopping(track="2")).splitlines() == [
        "T1 gives up the lock on P1 that it took at 08:00:03Z",
        "T1 locks P2 from 08:00:03Z, which is too soon to change",
    ]


def test_a_departure_is_not_put_off_or_brought_forward_after_the_event():
    assert following(107, stopping(leaves=200)) == ""
    assert "gives up the lock on B" in following(108, stopping(leaves=200))
    assert "too soon to change" in following(110, stopping(), before=stopping(leaves=200))
    kept = with_its_route(stopping(leaves=200))
    assert following(119, kept) == ""
    assert following(120, kept) == "T1 changes the stretch that it began at 08:02:00Z"


def onward(track, locked=3):
    """T1, planned afresh as it runs in to its stop."""
    whole, platform = stopping(track=track), f"P{track}"
    points = (700, 35, 35, 20), (1500, 85, 120, 0), (2500, 180, 180, 20), (2600, 185, 185, 20)
    fresh = replace(whole, runs=(run(f"W A {platform} B E", *points),))
    return relocked(fresh, platform, (locked, 138))


def test_a_moving_train_that_is_planned_afresh_keeps_its_route():
    assert following(34, onward("1"), seen="A") == ""
    assert following(34, onward("2", 35), seen="A") == "T1 gives up its route over P1"


@pytest.mark.parametrize(("track", "valid"), [("2", True), ("1", False)])
def test_a_moving_train_runs_onto_barred_track_only_by_a_route_that_was_set(track, valid):
    area, before = changed(LOOP, P2={"barred_to": ("unit",)}), stopping(track=track)
    found = following(34, onward("2"), seen="A", before=before, area=area)
    assert ("T1 takes P2, which its type may not use" not in found) == valid


@pytest.mark.parametrize(("reported", "valid"), [(115, True), (114, False)])
def test_a_route_yields_to_a_report_of_that_second_though_it_shows_no_lock(reported, valid):
    sightings = ("T1", "P1", 115), ("T2", "B", reported)
    facts = told(*(Position(time=at(t), train=n, date=DAY, section=s) for n, s, t in sightings))
    found = following(115, standing(116, 400), seen="P1", facts=facts)
    assert ("gives up its route" not in found) == valid


@pytest.mark.parametrize(("time", "valid"), [(239, False), (240, True)])
def test_a_train_that_overstays_may_give_its_route_back(time, valid):
    before = with_its_route(standing(200, 250))
    kept = with_its_route(standing(time + 1, 400))
    assert following(time, kept, seen="P1", before=before) == ""
    found = following(time, standing(time + 1, 400), seen="P1", before=before)
    assert found == ("" if valid else "T1 gives up its route over B")


@pytest.mark.parametrize(("name", "valid"), [("T1", True), ("T2", False)])
def test_a_route_is_given_back_for_a_deadlock_only_with_a_warning_of_that_train(name, valid):
    given = {"seen": "P1", "before": with_its_route(standing(200, 250))}
    found = following(239, standing(240, 400), warnings=(f"{name} {ROUTE_GIVEN_BACK}",), **given)
    assert found == ("" if valid else "T1 gives up its route over B")


def test_a_route_yields_to_a_train_that_is_found_on_it():
    nowhere = [(place, None, None, None) for place in ("W", "Mid", "E")]
    found = part("T2", nowhere, [], {"B": (115, 300)})
    held = (Held("T2", DAY, "reports conflict"),)
    assert following(115, standing(116, 400), found, seen="P1", held=held) == ""
    assert "gives up its route" in following(115, standing(116, 400), seen="P1")


def test_a_train_that_is_planned_afresh_has_no_route_that_it_was_not_given():
    before = stopping(leaves=400)
    assert following(115, standing(116, 400), before=before) == ""
    found = following(115, with_its_route(standing(116, 400)), before=before)
    assert found == "T1 locks B before 08:01:56Z, which is too soon to change"
