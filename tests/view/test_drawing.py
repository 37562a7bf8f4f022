"""`rescheduler draw`."""

import random
from itertools import pairwise

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from rescheduler.formats import load_scenario, write_scenario
from rescheduler.railway.network import Network
from rescheduler.view.drawing import drawing_page, intersections
from rescheduler.view.track_diagram import track_diagram
from tests.builders import layout, loop, scenario, train
from tests.cli.commands import ROOT, rescheduler

WRONG_LINE = ROOT / "tests" / "cases" / "wrong-line"


def crossings(area):
    undrawn = replace(area, sections=tuple(replace(s, drawing=()) for s in area.sections))
    return [
        {one, other} for one, other, *_ in intersections(track_diagram(Network(undrawn)).sections)
    ]


@pytest.mark.parametrize("source", [WRONG_LINE, "terminus", "single-line"])
def test_no_crossing_is_drawn_that_does_not_exist(source):
    area = load_scenario(source).layout
    real = [{s.id, other} for s in area.sections for other in s.crosses]
    assert [pair for pair in crossings(area) if pair not in real] == []


def parallel_lines(rng):
    """Lines with crossovers between neighbours, loops and sidings, listed in any order."""
    count, length = rng.randint(2, 5), rng.randint(3, 9)
    runs = [f"{n}.{x} {n}.{x + 1}" for n in range(count) for x in range(length)]
    for upper, lower in pairwise(range(count)):
        for x in range(length):
            one, other = rng.sample([upper, lower], 2)
            new = f"n{upper}.{x}"
            choices = [
                f"{one}.{x} {new} {other}.{x + 1}",
                f"{one}.{x} {new} {one}.{x + 1}",
                f"{one}.{x} {new}",
                f"{new} {one}.{x + 1}",
            ]
            runs += rng.sample(choices, rng.randint(0, 1))
    rng.shuffle(runs)
    return layout(*runs)


def test_track_that_lies_flat_is_drawn_with_no_crossing():
    assert [seed for seed in range(300) if crossings(parallel_lines(random.Random(seed)))] == []


def test_a_flat_crossing_is_drawn_as_one_and_a_flyover_as_a_bridge():
    flat = layout("A X B", "C Y D", X={"crosses": ("Y",)})
    assert crossings(flat) == [{"X", "Y"}]
    assert 'class="bridge"' not in drawing_page(Network(flat), [])
    scissors = layout("A B C", "D E F", "A X F", "D Y C")
    assert drawing_page(Network(scissors), []).count('class="bridge"') == 1


def test_the_page_shows_warnings_in_place_and_a_signals_routes(page, tmp_path):
    assert rescheduler("draw", WRONG_LINE, "--out", tmp_path / "page.html").returncode == 0
    page.goto((tmp_path / "page.html").as_uri())
    expect(page.locator(".marker")).to_have_count(4)
    page.get_by_role("button", name="trains may run from UE1 to UE3").click()
    expect(page.locator(".lit.warned .name")).to_have_text(["UE1", "UE2", "UE3"])
    page.locator(".signal", has_text="A9").locator("path").click()
    page.get_by_role("button", name="to BR3: 102 101B 103 BR1 BR2 BR3").click()
    expect(page.locator(".lit")).to_have_count(6)


def test_a_large_area_shows_its_places_from_afar_and_its_sections_from_near(page, tmp_path):
    run = " ".join(f"S{n}" for n in range(80))
    write_scenario(scenario(layout(run, stations={"Mid": "S40"})), tmp_path)
    assert rescheduler("draw", tmp_path, "--out", tmp_path / "page.html").returncode == 0
    page.goto((tmp_path / "page.html").as_uri())
    expect(page.locator("#s40 .name")).to_be_hidden()
    assert page.locator(".place").bounding_box()["height"] > 10
    page.get_by_role("button", name="Mid (tracks 1)").click()
    expect(page.locator("#s40 .name")).to_be_in_viewport()


def test_it_needs_no_timetable_and_names_stay_text(page, tmp_path):
    name = "<img/src=x>"
    write_scenario(scenario(layout(f"W {name} E", boundaries="W E", area=name)), tmp_path)
    (tmp_path / "timetable.csv").unlink()
    assert rescheduler("draw", tmp_path, "--out", tmp_path / "page.html").returncode == 0
    page.goto((tmp_path / "page.html").as_uri())
    expect(page.locator(".name")).to_have_text(["W", name, "E"])
    expect(page.locator("img")).to_have_count(0)


def test_a_fault_of_the_timetable_is_listed_on_the_page(tmp_path):
    write_scenario(scenario(loop(), train("T", "W 8:00", "Mid", "W")), tmp_path)
    assert rescheduler("draw", tmp_path, "--out", tmp_path / "page.html").returncode == 0
    assert "no track leads from Mid to W" in (tmp_path / "page.html").read_text("utf-8")
