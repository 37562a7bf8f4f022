"""What a dispatcher reads on the page, in a real browser."""

import re
from datetime import timedelta
from itertools import combinations

from msgspec.structs import replace
from playwright.sync_api import expect

from rescheduler.dispatch import Dispatcher, Settings
from rescheduler.formats.ts2 import import_ts2
from rescheduler.railway.events import (
    Heartbeat,
    Pin,
    SectionClosed,
    SectionReopened,
    SpeedRestriction,
    TrainCancelled,
    TrainShortened,
)
from rescheduler.solver import Limits
from tests.builders import at, scenario, terminus, train
from tests.view.plans import FINDINGS, plans_for, slide

CLOSED = SectionClosed(time=at("08:01"), section="P2")


def hold(until):
    return Pin(time=at("08:01"), pin="p", train="T1", place="Mid", hold_until=at(until))


def test_a_platform_change_ranks_above_a_short_hold_but_not_a_long_one_that_is_sooner(page, opened):
    moved = "T2 takes platform 1 at Mid, not 2"
    opened(plans_for(events=[hold("08:13:12"), CLOSED]))
    slide(page, "08:02")
    expect(page.locator("#orders b")).to_have_text([moved, "Hold T1 at Mid until 08:13:12"])
    expect(page.locator("#orders small").first).to_have_text("platform 2 at Mid is closed")
    opened(plans_for(events=[hold("08:16"), CLOSED]))
    slide(page, "08:02")
    expect(page.locator("#orders b")).to_have_text(["Hold T1 at Mid until 08:16:00", moved])


def test_a_hold_that_has_moved_is_shown_with_one_time(page, opened):
    plans = plans_for(events=[hold("08:16"), replace(hold("08:18"), time=at("08:02"))])
    assert "until 08:16" in plans[1].trains[0].changes[0]
    opened(plans)
    slide(page, "08:03")
    expect(page.locator("#orders li")).to_have_text(
        "in 10 minHold T1 at Mid until 08:18:00pin p holds it"
    )
    assert re.findall(r"until [\d:]+", page.locator("aside").inner_text()) == ["until 08:18:00"]


def test_a_unit_that_turns_is_moved_once_and_for_the_train_on_its_booked_platform(page, opened):
    area = scenario(
        terminus(),
        train("In", "W 08:10", "End/1 08:12 -", becomes="Out"),
        train("Out", "End/1 - 08:20", "W"),
        train("Other", "W 08:14", "End/2 08:16 -", becomes="Back"),
        train("Back", "End/2 - 08:30", "W"),
    )
    pin = Pin(time=at("08:01"), pin="p", train="Other", place="End", platform="1")
    opened(plans_for(area, [pin]), area)
    slide(page, "08:02")
    expect(page.locator("#orders span")).to_have_text(
        [
            "In takes platform 2 at End, not 1Other holds platform 1 at End; In leaves as Out",
            "Other takes platform 1 at End, not 2pin p; Other leaves as Back",
        ]
    )
    slide(page, "08:17")
    expect(page.locator("#orders b").first).to_have_text("Out takes platform 2 at End, not 1")


def test_a_train_is_found_by_part_of_its_id_even_if_it_has_no_plan(page, opened):
    cancelled = TrainCancelled(time=at("08:05"), train="T2")
    opened(plans_for(events=[hold("08:16"), CLOSED, cancelled]))
    slide(page, "08:02")
    page.keyboard.press("/")
    page.keyboard.type("t2")
    expect(page.locator("#found")).to_contain_text("T2, on timeE 08:30:00 to W 08:3")
    expect(page.locator("#orders b")).to_have_text(["T2 takes platform 1 at Mid, not 2"])
    expect(page.locator("#advice")).not_to_contain_text("T1")
    expect(page.locator("#blocking rect.own").first).to_contain_text("T2: E")
    slide(page, "08:06")
    expect(page.locator("#found")).to_contain_text("T2 has no planit is cancelled")
    page.get_by_label("Find a train").fill("T9")
    expect(page.locator("#found")).to_contain_text("No such train is in the plan")
    page.get_by_label("Find a train").fill("")
    expect(page.locator("#found")).to_be_hidden()
    expect(page.locator("#orders")).to_contain_text("Hold T1")


def test_a_closure_and_a_restriction_are_in_force_only_between_their_times(page, opened):
    times = {"time": at("08:01"), "start": at("08:20"), "until": at("08:25")}
    closure = SectionClosed(section="P1", **times)
    opened(plans_for(events=[closure, SpeedRestriction(section="B", max_speed_mps=5, **times)]))
    kinds, drawn = page.locator("#attention i"), page.locator("#track :is(.closure, .slow)")
    slide(page, "08:02")
    expect(kinds).to_have_text(["To close", "To restrict"])
    expect(page.locator("#attention")).to_contain_text("to 5 m/s from 08:20:00 until 08:25:00")
    expect(page.locator("#advice")).to_contain_text("at Mid is closed from 08:20 until 08:25")
    expect(drawn).to_have_count(0)
    slide(page, "08:19")
    expect(page.locator("#track .coming")).to_have_count(2)
    slide(page, "08:20")
    expect(kinds).to_have_text(["Closed", "Restricted"])
    expect(drawn).to_have_count(2)
    expect(page.locator("#track .coming")).to_have_count(0)
    slide(page, "08:25")
    expect(page.locator("#attention")).to_contain_text("No closure")
    expect(drawn).to_have_count(0)
    expect(page.locator("#platforms rect.closed")).to_have_count(0)


def test_one_of_a_sections_closures_ends_and_tomorrows_is_called_off(page, opened):
    tomorrow = at("01:00") + timedelta(days=1)
    events = [
        SectionClosed(time=at("08:01"), section="P1", start=tomorrow),
        SectionClosed(time=at("08:02"), section="P1", until=at("08:05")),
        Heartbeat(time=at("08:05")),
        SectionReopened(time=at("08:06"), section="P1", start=tomorrow),
    ]
    opened(plans_for(events=events))
    slide(page, "08:05")
    expect(page.locator("#attention small")).to_have_text(
        re.compile(r"^from Tue,? 3 Mar 01:00:00 until further notice$")
    )
    expect(page.locator("#platforms rect.closed")).to_have_count(0)
    slide(page, "08:06")
    expect(page.locator("#advice b")).to_have_text(
        [
            "the closure of platform 1 at Mid from Tue 3 Mar 01:00 is called off",
            "platform 1 at Mid is open again",
            "platform 1 at Mid is closed until 08:05",
            "platform 1 at Mid is closed from Tue 3 Mar 01:00",
        ]
    )


def test_a_train_that_ends_short_is_shown_so_until_it_runs_in_full(page, opened):
    short = TrainShortened(time=at("08:01"), train="T1", ends_at="Mid")
    opened(plans_for(events=[short, TrainShortened(time=at("08:03"), train="T1")]))
    slide(page, "08:02")
    expect(page.locator("#attention")).to_have_text("Runs shortT1ends at Mid")
    expect(page.locator("#orders b")).to_have_text(["End T1 short at Mid"])
    expect(page.locator("#advice b").first).to_have_text("T1 ends short at Mid")
    expect(page.locator("#blocking text.place")).to_have_text(["W", "Mid 1"])
    slide(page, "08:03")
    expect(page.locator("#attention")).to_contain_text("No closure")
    expect(page.locator("#orders b")).to_have_count(0)
    expect(page.locator("#advice b").first).to_have_text("T1 runs in full")


def test_liverpool_streets_peak_fits_a_small_screen(page, opened, data):
    area, _ = import_ts2(data / "ts2/liverpool-st.json")
    settings = Settings(expect_positions=False, horizon_s=1800)
    plan = Dispatcher(area, settings, start=at("08:00")).replan(Limits(work=0))
    page.set_viewport_size({"width": 1366, "height": 768})
    opened([plan], area, FINDINGS)
    expect(page.locator("#platforms text.place")).to_have_count(18)

    def boxes(selector):
        rects = "all => all.map(one => one.getBoundingClientRect().toJSON())"
        return page.locator(selector).evaluate_all(rects)

    [panel], [orders] = boxes("#platforms-panel"), boxes("#orders-panel")
    assert max(box["bottom"] for box in boxes("#platforms text.place")) <= panel["bottom"] <= 768
    assert sum(box["bottom"] <= orders["bottom"] for box in boxes("#orders b")) >= 7
    numbers = boxes("#track .number rect")
    assert len(numbers) == 18
    for one, other in combinations(numbers, 2):
        assert abs(one["y"] - other["y"]) >= 9 or abs(one["x"] - other["x"]) >= one["width"]
