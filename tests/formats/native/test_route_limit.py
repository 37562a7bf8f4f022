"""Crossovers multiply the ways between two signals.

W ── I ── a0 ─┬─ a1 ─┬─ a2 ─┬─ ... ── P ── E
              └─ b1 ─┘      └─ ...
"""

import resource
import subprocess
import sys

import pytest

from rescheduler import Rescheduler
from rescheduler.formats import load_scenario, write_scenario
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Route
from rescheduler.railway.network import MAX_DERIVED_ROUTES, Network, Step
from tests.builders import layout, scenario, train

CAP_BYTES, CAP_S = 2_000_000_000, 120


def ladder(loops, signals="W> I> P>", first="W 8:00", **fields):
    """It has 2 ** loops ways from I to P."""
    main = [f"a{number}" for number in range(2 * loops + 1)]
    sides = [f"a{n - 1} b{n} a{n + 1}" for n in range(1, 2 * loops, 2)]
    places = {"boundaries": "W E", "stations": {"Inner": "I", "Mid": "P"}}
    track = layout(f"W I {' '.join(main)} P E", *sides, signals=signals, **places, **fields)
    return scenario(track, train("T", first, "Mid 9:00 9:01", "E 9:05"))


def test_every_way_is_a_route_up_to_the_limit():
    routes = Network(ladder(9).layout).derived_routes(Step("I", True))
    assert len(set(routes)) == 512 < MAX_DERIVED_ROUTES


@pytest.mark.parametrize(
    ("area", "cause"),
    [
        (ladder(10), "signal I>: over 1,000 ways .* list those that may be used under 'routes'"),
        (ladder(10, "P>"), "may start from the forward end of W: over 1,000 ways"),
        (ladder(10, "P>", "Inner 8:00"), "may start from the forward end of I: over 1,000 ways"),
    ],
    ids=["a signal", "a boundary", "a platform"],
)
def test_too_many_ways_are_refused_by_name(tmp_path, area, cause):
    write_scenario(area, tmp_path)
    with pytest.raises(InputError, match=cause):
        load_scenario(tmp_path)


def test_with_its_routes_listed_the_same_track_is_planned(tmp_path):
    straight = Route("straight", "I>", (*(f"a{number}" for number in range(61)), "P"))
    write_scenario(ladder(30, routes=(straight,)), tmp_path)
    [planned] = Rescheduler(load_scenario(tmp_path)).plan().trains
    assert "a59" in {lock.section for lock in planned.locks}


def test_a_billion_ways_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    write_scenario(ladder(30), tmp_path)
    done = subprocess.run(
        [sys.executable, "-m", "rescheduler", "check", tmp_path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES)),
        capture_output=True,
        text=True,
        timeout=CAP_S,
    )
    assert done.returncode == 2
    assert "signal I>: over 1,000 ways" in done.stderr
