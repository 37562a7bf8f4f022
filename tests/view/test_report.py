"""The report, opened from its file in a real browser."""

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from rescheduler.railway.errors import InputError
from rescheduler.railway.events import Delay, SectionClosed
from rescheduler.view import write_report
from rescheduler.view.report import Result, Score
from tests.builders import DAY, at, layout, scenario, train
from tests.cli.commands import rescheduler
from tests.view.plans import AREA, FINDINGS, plans_for, slide


@pytest.fixture(scope="module")
def plans():
    return plans_for()


def rail(page, section):
    return page.locator("#track .rail", has_text=f"({section})").bounding_box()


def score(control, knock_on_s):
    result = Result("T1", DAY, "finished", 300 + knock_on_s, knock_on_s)
    return Score(control, result.delay_s, knock_on_s, knock_on_s, 1, 0, 0, (result,))


def test_the_slider_shows_the_plan_that_stood_at_a_time(page, opened, plans):
    opened(plans)
    slide(page, "08:26")
    expect(page.locator("#clock")).to_have_text("08:26:00")
    expect(page.locator("#advice li").first).to_contain_text("platform 1 at Mid is open again")
    expect(page.locator("#track .closure")).to_have_count(0)
    slide(page, "08:03")
    expect(page.locator("#advice li").first).to_contain_text("platform 1 at Mid is closed")
    expect(page.locator("#track .closure")).to_have_count(1)
    expect(page.locator("#platforms rect.moved")).to_contain_text("instead of platform 1")
    page.get_by_label("Previous advice").click()
    expect(page.locator("#clock")).to_have_text("08:02:00")
    expect(page.locator("#thinned")).to_be_hidden()
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#clock")).not_to_have_text("08:02:00")


@pytest.mark.parametrize("name", ["T1", "T2"])
def test_a_standing_train_is_drawn_on_its_platform(page, opened, plans, name):
    opened(plans)
    call = next(part for part in plans[2].trains if part.id == name).calls[1]
    slide(page, f"{call.arrival:%H:%M:%S}")
    body, platform = page.locator("#track .body").bounding_box(), rail(page, "P2")
    assert platform["x"] <= body["x"] + body["width"] / 2 <= platform["x"] + platform["width"]
    assert platform["y"] <= body["y"] + body["height"] / 2 <= platform["y"] + platform["height"]
    expect(page.locator("#track .train text")).to_contain_text(name)


def test_choosing_a_train_shows_its_blocking_times(page, opened, plans):
    opened(plans)
    page.get_by_label("Train", exact=True).select_option(label="T2")
    locks = plans[0].trains[1].locks
    expect(page.locator("#blocking rect.own")).to_have_text(
        [f"T2: {it.section}, {it.since:%H:%M:%S} until {it.until:%H:%M:%S}" for it in locks]
    )
    page.locator("#platforms rect.other", has_text="T1").click()
    expect(page.locator("#blocking rect.own").first).to_contain_text("T1: W")


def test_the_track_diagram_zooms_and_pans(page, opened, plans):
    opened(plans)
    drawn = page.locator("#track .rail", has_text="(P1)")
    whole = drawn.get_attribute("d")
    page.get_by_label("Zoom in").click()
    expect(drawn).not_to_have_attribute("d", whole)
    zoomed, before = drawn.get_attribute("d"), rail(page, "P1")
    page.mouse.move(700, before["y"] + 40)
    page.mouse.down()
    page.mouse.move(600, before["y"] + 40)
    page.mouse.up()
    expect(drawn).not_to_have_attribute("d", zoomed)
    assert rail(page, "P1")["x"] == pytest.approx(before["x"] - 100, abs=1)
    page.get_by_role("button", name="Fit").click()
    expect(drawn).to_have_attribute("d", whole)


def test_times_are_told_in_the_zone_of_the_area(page, opened, plans):
    opened(plans, replace(AREA, layout=replace(AREA.layout, time_zone="Asia/Kolkata")))
    slide(page, "08:03")
    expect(page.locator("#clock")).to_have_text("13:33:00")
    expect(page.locator("#advice li").first).to_contain_text("13:32:00")


def test_markup_in_any_name_stays_text_and_nothing_is_loaded(page, opened):
    markup = "x</script><img>{data}&amp;"
    track = layout(
        f"W {markup} E", signals=f"W> {markup}>", boundaries="W E", stations={"__proto__": markup}
    )
    area = scenario(
        replace(track, area=markup), train(markup, "W 08:10", "__proto__/1 08:12 08:13", "E 08:15")
    )
    plans = plans_for(area, [SectionClosed(time=at("08:01"), section=markup)])
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    path = opened(plans, area, replace(FINDINGS, faults=(markup,), scores=(score(markup, 0),)))
    expect(page.locator("#station")).to_have_text("__proto__")
    slide(page, "08:02")
    for part in ("#area", "#alarm", "#comparison"):
        expect(page.locator(part)).to_contain_text(markup)
    expect(page.locator("#attention")).to_contain_text(f"Held{markup}platform 1 at __proto__ is")
    assert page.locator("img").count() == 0
    assert requests == [path.as_uri()]


@pytest.mark.parametrize(("ours_s", "words"), [(30, "1 min 30 s less"), (180, "1 min more")])
def test_the_run_is_compared_with_the_better_baseline(page, opened, plans, ours_s, words):
    scores = score("dispatcher", ours_s), score("timetable order", 600), score("first come", 120)
    opened(plans, findings=replace(FINDINGS, scores=scores))
    expect(page.locator("#comparison h1")).to_have_text(
        f"Knock-on delay is {words} than under the better baseline, first come."
    )
    expect(page.locator("#comparison tr", has_text="T1")).to_contain_text("15 min7 min")


def test_a_long_run_is_thinned_and_says_so(page, opened):
    delays = [Delay(time=at(5 * n), train="T1", delay_s=60 * (n % 7 + 1)) for n in range(1, 100)]
    plans = plans_for(events=[*delays, Delay(time=at(500), train="T1", delay_s=900)])
    whole = opened(plans).stat().st_size
    slide(page, "08:09")
    last = page.locator("#blocking").inner_html()
    assert opened(plans, most_bytes=10_000).stat().st_size < whole
    expect(page.locator("#thinned")).to_contain_text(f"of {len(plans)} plans")
    expect(page.locator("#figures")).to_contain_text("plan 1optimal")
    slide(page, "08:09")
    assert page.locator("#blocking").inner_html() == last


def test_replay_leaves_a_report_with_both_baselines(page, tmp_path):
    result = rescheduler("replay", "junction", "--work", 200, "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    page.goto((tmp_path / "report.html").as_uri())
    slide(page, "08:05")
    expect(page.locator("#attention")).to_contain_text("platform 4 at Central (S28)")
    names = page.locator("#comparison table").first.locator("td:first-child")
    expect(names).to_have_text(["dispatcher", "timetable order", "first come first served"])


def test_a_run_with_no_plan_still_opens(page, opened):
    opened([])
    expect(page.locator("#orders")).to_have_text("There is no plan yet.")


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        write_report(tmp_path, AREA, [], FINDINGS)
