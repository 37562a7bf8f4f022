"""Locks, routes and driving. Each test breaks a valid plan in one way."""

import pytest
from msgspec.structs import replace

from rescheduler.railway.layout import Route, Signalling
from rescheduler.railway.plan import Closure, Held, Restriction
from tests.builders import DAY, UNIT, at, layout, line, loop, scenario, train
from tests.verify.worked import (
    faults,
    part,
    relocked,
    repointed,
    rerun,
    run,
    shifted,
    stopping,
    through,
)

TRAINS = [train(name, "W 08:00", "E", entry_speed_mps=20) for name in ("T1", "T2")]
STOPPER = train("T1", "W 08:00", "Mid 08:01 08:02", "E", entry_speed_mps=20)
LINE = scenario(line(), *TRAINS)


def test_a_train_may_follow_at_the_blocking_time_and_no_sooner():
    assert faults(LINE, through("T1"), through("T2", 55)) == ""
    assert "T1 and T2 both lock A at 08:00:57Z" in faults(LINE, through("T1"), through("T2", 54))


def test_a_lock_with_no_end_bars_every_later_train():
    first = relocked(through("T1"), "B", (28, None))
    assert "both lock B" in faults(LINE, first, through("T2", 80_000))


def test_trains_that_share_only_a_flat_crossing_conflict():
    def crossing(**fields):
        signals = "W> A> B> C> N> F> G> H>"
        track = layout("W A B C E", "N F G H S", signals=signals, boundaries="W E N S", **fields)
        return scenario(track, TRAINS[0], train("T2", "N 08:00", "S", entry_speed_mps=20))

    across = part(
        "T2",
        [("N", "1", None, 0), ("S", "1", 125, None)],
        [replace(through().runs[0], sections=tuple("NFGHS"))],
        shifted(0, N=(-12, 33), F=(3, 58), G=(28, 83), H=(53, 108), S=(78, 133)),
    )
    assert faults(crossing(), through(), across) == ""
    assert "the crossing of B and G" in faults(crossing(B={"crosses": ("G",)}), through(), across)


@pytest.mark.parametrize("span", [None, (29, 83), (28, 82)])
def test_a_lock_must_run_from_route_setting_until_release(span):
    found = faults(LINE, relocked(through(), "B", span))
    assert found == "T1 must lock B from 08:00:28Z until 08:01:23Z"


def test_the_way_in_is_set_before_the_entry_unless_the_train_was_found_there():
    sudden = relocked(through(), "W", (0, 33))
    assert faults(LINE, sudden) == "T1 must lock W from 07:59:48Z until 08:00:33Z"
    assert faults(LINE, sudden, time=0) == ""


@pytest.mark.parametrize(("speed", "valid"), [(0.1, True), (0.2, False)])
def test_a_train_stops_on_the_spot_only_from_a_crawl(speed, valid):
    calls = [("W", "1", None, 0), ("Mid", "1", 85, 120), ("E", "1", 180, None)]
    points = (500, 84, 84, speed), (500, 85, 120, 0), (1500, 180, 180, 20), (1600, 185, 185, 20)
    locks = shifted(0, P1=(3, 138), B=(108, 163), E=(108, 188))
    found = faults(scenario(loop(), STOPPER), part("T1", calls, [run("P1 B E", *points)], locks))
    assert found == "" if valid else "changes speed on the spot" in found


def test_a_route_is_locked_as_a_whole():
    late = relocked(stopping(), "P1", (28, 138))
    assert faults(scenario(loop(), STOPPER), stopping()) == ""
    assert "must lock P1 from 08:00:03Z" in faults(scenario(loop(), STOPPER), late)


def test_a_block_is_freed_as_a_whole_after_the_clearing_time():
    blocks = scenario(line(signals="W> B>", signalling=Signalling("block")), *TRAINS)
    held = through()
    for section, span in shifted(
        0, W=(-12, 36), A=(3, 86), B=(3, 86), C=(53, 136), E=(53, 136)
    ).items():
        held = relocked(held, section, span)
    assert faults(blocks, held) == ""
    assert faults(blocks, relocked(held, "A", (3, 85))).startswith("T1 must lock A")


def test_all_under_a_standing_train_stays_locked():
    long = scenario(line(train_types=(replace(UNIT, length_m=700),)), *TRAINS)
    calls = [("W", "1", None, 0), ("E", None, None, None)]
    runs = [run("W A B", (0, 0, 0, 20), (1500, 85, None, 0))]
    standing = part("T1", calls, runs, {"W": (-12, 63), "A": (3, None), "B": (28, None)})
    held = (Held("T1", DAY, "C is closed"),)
    assert faults(long, standing, held=held) == ""
    found = faults(long, relocked(standing, "A", (3, 900)), held=held)
    assert found == "T1 must lock A from 08:00:03Z until further notice"


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ("W B C E", "cannot run from W to B"),
        ("W A Z", "runs over Z, which the layout lacks"),
        ("W A B C", "runs off the end of C"),
        ("A B C E", "has its tail behind A"),
        ("", "has a run with no sections"),
    ],
)
def test_a_run_must_follow_the_track(sections, cause):
    assert cause in faults(LINE, rerun(through(), sections=tuple(sections.split())))


def test_only_listed_routes_lead_past_a_signal_that_has_any():
    listed = scenario(loop(routes=(Route("in", "W>", ("A", "P1")),)), STOPPER)
    assert faults(listed, stopping(track="1")) == ""
    assert "no such route is listed" in faults(listed, stopping(track="2"))


def test_one_way_track_is_run_one_way():
    backwards = layout("E C B A W", signals="<W <A <B <C", boundaries="W E", B={"one_way": True})
    found = faults(scenario(backwards, *TRAINS), rerun(through(), direction="backward"))
    assert found == "T1 runs against one-way B"


@pytest.mark.parametrize(
    ("index", "change", "cause"),
    [
        (1, {"arrival": at(84)}, "is given 84 s for a move that takes 85.0 s"),
        (1, {"arrival": at(87)}, "is given 87 s for a move that takes 85.0 s"),
        (1, {"distance_m": 150}, "cannot brake in time from 20 m/s"),
        (2, {"distance_m": 1600}, "cannot reach 20 m/s"),
        (2, {"distance_m": 1400}, "moves backwards"),
        (2, {"speed_mps": 21}, "runs at 21 m/s where it may do 20"),
        (1, {"speed_mps": 5}, "waits at 5 m/s"),
        (1, {"departure": at(80)}, "leaves a waypoint before it gets there"),
        (1, {"cruise_mps": 0}, "moves with no speed"),
        (3, {"distance_m": 2550}, "leaves its tail on E"),
    ],
)
def test_the_train_must_be_able_to_drive_so(index, change, cause):
    assert cause in faults(scenario(loop(), STOPPER), repointed(stopping(), index, **change))


def test_a_limit_binds_until_the_tail_has_cleared_it():
    # Down to 10 m/s in 150 m, then 600 m at that speed, then up again: 35 s are lost.
    slow = scenario(line(B={"max_speed_mps": 10}), *TRAINS)
    assert "a move that takes 160.0 s" in faults(slow, through())


def test_a_least_speed_is_kept():
    crawling = part(
        "T1",
        [("W", "1", None, 0), ("E", "1", 250, None)],
        [run("W A B C E", (0, 0, 0, 10), (2500, 250, 250, 10), (2600, 260, 260, 10))],
        dict.fromkeys("WABCE", (-12, 300)),
    )
    crawling = repointed(repointed(crawling, 0, cruise_mps=10), 1, cruise_mps=10)
    assert faults(LINE, crawling) == ""
    found = faults(scenario(line(B={"min_speed_mps": 15}), *TRAINS), crawling)
    assert found == "T1 runs below the least speed of B"


def test_a_restriction_binds_those_who_lock_the_section_after_it():
    assert faults(LINE, through(), restrictions=(Restriction("B", at(29), 10),)) == ""
    assert "takes 160.0 s" in faults(LINE, through(), restrictions=(Restriction("B", at(28), 10),))


@pytest.mark.parametrize(
    ("since", "until", "broken"), [(0, None, 1), (0, 29, 1), (0, 28, 0), (29, None, 0)]
)
def test_a_closed_section_may_not_be_taken(since, until, broken):
    found = faults(LINE, through(), closures=(Closure("B", at(since), until and at(until)),))
    assert found == "T1 locks B at 08:00:28Z, when it is closed" * broken
