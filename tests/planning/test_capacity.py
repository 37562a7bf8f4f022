import math
import random

import pytest

from rescheduler.planning import Budget, Window, capacity, compare, usual_patterns
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Signalling
from rescheduler.verify import Checker
from tests.builders import at, layout, loop, scenario, terminus, train

NINE = 9 * 3600
TEN_MINUTES = Window(NINE, NINE + 600)


def one_block(locking, sections="W A E", length_m=600):
    """W ── A ── E, with no signal: one block of three sections, run at a steady 20 m/s."""
    steady = {name: {"min_speed_mps": 20} for name in sections.split()}
    rules = Signalling(locking, route_setting_s=6, sighting_s=6, release_s=3, clearing_s=8)
    track = layout(sections, boundaries="W E", length_m=length_m, signalling=rules, **steady)
    return scenario(track, train("T", "W 08:00", "E 08:01:30", entry_speed_mps=20))


def fill(area, window=TEN_MINUTES, names=("T",), work=20_000, **options):
    answer = capacity(area, window, names, Budget(work=work), **options)
    assert Checker(area).check(answer.plan) == []
    return answer


# The block is locked 6 + 6 s before the train is a braking distance (200 m, 10 s) from it, and the
# tail is out 1900 m, or 95 s, after the head came in. Then comes the clearing or the release time.
# A train that starts from rest needs no braking distance, but loses those 10 s in gaining speed.
@pytest.mark.parametrize(
    ("locking", "headway_s"), [("block", 12 + 10 + 95 + 8), ("route", 12 + 10 + 95 + 3)]
)
def test_one_block_takes_a_train_each_headway(locking, headway_s):
    for window_s in (4 * headway_s, 4 * headway_s + 1):
        answer = fill(one_block(locking), Window(NINE, NINE + window_s))
        assert answer.added == answer.upper_bound == math.ceil(window_s / headway_s)
        assert answer.proved
    entries = sorted(part.calls[0].departure for part in answer.plan.trains)
    assert entries == [at(3600 + number * headway_s) for number in range(5)]


def test_the_limiting_section_is_the_shared_one():
    """Two lines, each with signals every 200 m, cross the slow section X."""
    track = layout(
        "W A X B E",
        "N C X D S",
        signals="W> A> X> B> N> C> D>",
        boundaries="W E N S",
        length_m=200,
        X={"length_m": 3000},
    )
    area = scenario(track, train("T", "W 08:00", "E"), train("U", "N 08:10", "S"))
    answer = fill(area, names=["T", "U"], work=3000)
    assert answer.bottlenecks[0].section == "X"
    assert answer.bottlenecks[0].locked > 0.8
    assert 3 <= answer.added <= answer.upper_bound < sum(c.offered for c in answer.patterns) / 2


def test_the_timetable_keeps_its_place():
    area = one_block("block")
    window = Window(8 * 3600 - 200, 8 * 3600 + 200)
    answer = fill(area, window, slack_s=0)
    booked = next(part for part in answer.plan.trains if part.id == "T")
    assert (answer.timetabled, booked.delay_s, answer.added) == (1, 0, 2)


def test_a_longer_period_leaves_less_room():
    answer = fill(one_block("block"), period_s=60, work=3000)
    assert answer.added == 4 < fill(one_block("block"), work=3000).added


@pytest.mark.parametrize("seed", range(5))
def test_no_verified_plan_beats_the_bound(seed):
    """A single line with a loop, of random lengths and under a random locking rule."""
    chance = random.Random(seed)
    lengths = {name: {"length_m": chance.randint(150, 1200)} for name in ("A", "P1", "P2", "B")}
    track = loop(signalling=Signalling(chance.choice(["route", "block"])), **lengths)
    east = train("T", "W 09:00", f"Mid 09:02 09:0{chance.randint(3, 8)}", "E", entry_speed_mps=20)
    area = scenario(track, east, train("U", f"E 09:0{chance.randint(0, 9)}", "W"))
    answer = fill(area, names=["T", "U"], work=500, slack_s=chance.choice([0, 60, 300]))
    assert answer.added <= answer.upper_bound < sum(copies.offered for copies in answer.patterns)
    assert answer.left_out == []


def turning(track):
    inward = train("In", "W 08:00", "End/1 08:02", becomes="Out")
    return scenario(track, inward, train("Out", "End/1 - 08:22", "W 08:24"))


def test_a_copy_turns_round_and_a_second_platform_doubles_the_room():
    two = turning(terminus())
    one = turning(terminus(stations={"End": "P1"}))
    assert usual_patterns(two, TEN_MINUTES) == ["In"]
    both = compare(*(fill(area, names=["Out"], work=3000) for area in (one, two)))
    assert (both.first.added, both.second.added, both.gain, both.gain_bounds) == (1, 2, 1, (1, 1))
    assert len(both.second.plan.added) == 4
    assert {limit.section for limit in both.second.bottlenecks} >= {"P1", "P2"}


@pytest.mark.parametrize(
    ("names", "cause"),
    [(["Inn"], "did you mean 'In'"), (["In", "Out"], "one unit"), ([], "no train")],
)
def test_a_bad_pattern_is_named(names, cause):
    with pytest.raises(InputError, match=cause):
        fill(turning(terminus()), names=names)
