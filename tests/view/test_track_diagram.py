from itertools import combinations, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from rescheduler.formats import load_scenario
from rescheduler.formats.ts2 import import_ts2
from rescheduler.railway.network import Network, Step
from rescheduler.view.schematic import schematic
from rescheduler.view.track_diagram import track_diagram, ways
from tests.builders import layout, loop


def assert_readable(area):
    """Linked sections meet, and no two sections lie on top of each other."""
    network = Network(area)
    drawn = schematic(network)

    def tips(step):
        return {line[-1 if step.forward else 0] for line in drawn[step.section]}

    for step in (Step(name, forward) for name in network.sections for forward in (True, False)):
        for onward in network.linked(step):
            assert tips(step) & tips(onward.reversed())
    level = {
        (a[1], *sorted((a[0], b[0])), name)
        for name, lines in drawn.items()
        for line in lines
        for a, b in pairwise(line)
        if a[1] == b[1]
    }
    assert all(len(line) > 1 for name in network.sections for line in drawn[name])
    for (row, _, right, name), (other_row, start, _, other) in combinations(sorted(level), 2):
        assert row != other_row or name == other or right <= start


@pytest.mark.parametrize("name", ["junction", "terminus", "single-line"])
def test_a_built_in_layout_can_be_drawn_from_its_links(name):
    assert_readable(load_scenario(name).layout)


@pytest.mark.parametrize("name", ["liverpool-st", "gretz-armainvilliers"])
def test_an_imported_layout_can_be_drawn_from_its_links(data, name):
    assert_readable(import_ts2(data / "ts2" / f"{name}.json")[0].layout)


@given(st.lists(st.lists(st.sampled_from("ABCDEFGH"), min_size=1, unique=True), min_size=1))
def test_any_track_can_be_drawn_even_with_rings_and_separate_parts(runs):
    assert_readable(layout(*map(" ".join, runs)))


def test_a_layout_keeps_its_own_coordinates():
    area = load_scenario("junction").layout
    drawn = track_diagram(Network(area))
    assert not drawn.schematic
    assert [section.lines for section in drawn.sections] == [s.drawing for s in area.sections]


def test_a_layout_that_is_hardly_drawn_is_drawn_from_its_links():
    first, *rest = loop().sections
    area = replace(loop(), sections=(replace(first, drawing=(((0, 0), (9, 0)),)), *rest))
    drawn = track_diagram(Network(area))
    assert drawn.schematic
    assert all(section.ways for section in drawn.sections)


def test_a_stub_of_a_switch_is_joined_to_the_line_that_it_leaves():
    through, stub = ((0, 0), (5, 0), (9, 0)), ((5, 0), (9, 4))
    assert set(ways((through, stub))) == {through, ((0, 0), (5, 0), (9, 4))}
