"""Simulated steps on this track, and real ones at Liverpool Street.

W ─10─ A ─20─ B ─┬─ 31 P1 ┤
                 └─ 32 P2 ┤
"""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.daemon.runtime.config import Feed
from rescheduler.dispatch import Settings
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.events import Heartbeat, Position, TrainLeft
from rescheduler.railway.layout import Signal
from tests.builders import DAY, at, layout, scenario, train
from tests.daemon.running import part, ready, until
from tests.formats.feeds import samples
from tests.formats.feeds.samples import Fed, adapter

SIGNALS = (
    Signal("10", "W"),
    Signal("20", "A"),
    Signal("31", "P1", "backward"),
    Signal("32", "P2", "backward"),
    Signal("9", "W", "backward"),
)
TRACK = layout("W A B P1", "B P2", boundaries="W", stations={"End": "P1 P2"})
AREA = scenario(
    replace(TRACK, signals=SIGNALS),
    train("1A01", "W 08:10", "End/1 08:13 -"),
    train("1A01B", "W 18:10", "End/1 18:13 -"),
)
TABLE = "kind,feed,ours\nberth,Q4/R031,31\nberth,Q4/R032,32\nberth,Q4/F032,32\ntrain,0Z00,\n"


def message(kind="CA", time="08:11", origin="0010", to="0020", descr="1A01", **fields):
    stamp = str(1000 * samples.seconds(time))
    body = {"time": stamp, "area_id": "Q4", "from": origin, "to": to, "descr": descr} | fields
    return json.dumps([{f"{kind}_MSG": body}]).encode()


@pytest.fixture
def read(tmp_path):
    feed = adapter("network-rail-td", tmp_path, AREA, TABLE)
    return lambda *args, **fields: feed.read(message(*args, **fields), at(0))


def test_a_step_puts_the_train_just_past_the_signal(read):
    [report] = read()
    assert (type(report), report.train, report.date) == (Position, "1A01", DAY)
    assert (report.section, report.time) == ("A", at("08:11"))


def test_a_step_from_outside_puts_it_at_the_start_of_the_berth(read):
    assert [report.section for report in read(origin="0008", to="0010")] == ["W"]


def test_a_step_past_a_signal_on_the_boundary_leaves_the_area(read):
    assert [type(event) for event in read(origin="0009", to="0007")] == [TrainLeft]


@pytest.mark.parametrize(
    "fields",
    [
        {"kind": "CB"},
        {"kind": "CC"},
        {"kind": "SF"},
        {"area_id": "Q5"},
        {"descr": "0Z00"},
        {"origin": "0500", "to": "0502"},
        {"origin": "R032", "to": "F032"},
        {"origin": "B032", "to": "F032"},
    ],
)
def test_what_moves_no_train_of_ours_is_passed_over(read, fields):
    assert read(**fields) == []


@pytest.mark.parametrize(
    ("time", "descr", "name"),
    [("18:20", "1A01", "1A01B"), ("13:10", "1A01", "1A01*"), ("08:11", "5X99", "5X99")],
)
def test_a_headcode_means_the_run_that_is_near(read, time, descr, name):
    assert [report.train for report in read(time=time, descr=descr)] == [name]


def test_a_train_is_presumed_to_stop_in_the_platform_that_it_stepped_to(tmp_path):
    fed = Fed(adapter("network-rail-td", tmp_path, AREA, TABLE))
    fed.take(message(), message(time="08:11:30", origin="0020", to="R032"))
    fed.take(message("CT", "08:12"), message("CT", "08:13"))
    assert [type(event) for event in fed.journal[2:]] == [Heartbeat, Position, Heartbeat]
    assert fed.call("1A01", "End").platform == "2"


def test_a_stranger_is_gone_when_another_description_leaves_its_platform(read):
    read(origin="0020", to="R032", descr="5X99")
    stop, left, _ = read(time="08:30", origin="F032", to="0009", descr="2X00")
    assert (stop.section, type(left), left.train) == ("P2", TrainLeft, "5X99")


def test_a_describer_needs_an_area(tmp_path):
    with pytest.raises(InputError, match="needs its areas"):
        adapter("network-rail-td", tmp_path, AREA, "kind,feed,ours")


@given(st.sampled_from(["time", "area_id", "from", "to", "descr"]), samples.ODD)
def test_a_bad_item_costs_only_itself(tmp_path_factory, field, value):
    [good], [bad] = json.loads(message()), json.loads(message(descr="2B02"))
    bad["CA_MSG"][field] = value
    feed = adapter("network-rail-td", tmp_path_factory.getbasetemp(), AREA, TABLE)
    *others, last = feed.read(json.dumps([bad, good]).encode(), at(0))
    assert last.train == "1A01"
    assert all(isinstance(other, EventError | Position) for other in others)


def test_the_real_batch_is_read_by_area(data, tmp_path):
    batch = (data / "feeds/network-rail/td-batch.json").read_bytes()
    assert adapter("network-rail-td", tmp_path, AREA, TABLE).read(batch, at(0)) == []
    feed = adapter("network-rail-td", tmp_path, AREA, "kind,feed,ours\nberth,CL/0244,10")
    assert [(report.train, report.section) for report in feed.read(batch, at(0))] == [("1M97", "A")]


async def test_the_real_q4_steps_move_trains_at_liverpool_street(data, mosquitto, tmp_path):
    area = samples.liverpool_street(data, "21:24")
    (tmp_path / "names.csv").write_text(samples.Q4_TABLE)
    feeds = (Feed("network-rail-td", str(tmp_path / "names.csv")),)
    settings = {"dispatch": Settings(horizon_s=600), "budget_s": 1, "improve_s": 0}
    topics = Topics(area.layout.area)
    async with ready(mosquitto.url, area, feeds=feeds, **settings) as (daemon, listener):
        messages = list(samples.q4_messages(data, 21))
        for payload in messages:
            await listener.client.publish("network-rail/td/TD_ANG_SIG_AREA", payload)
        await until(lambda: f"{daemon.status().clock:%X}" == "21:26:51" and daemon.status().settled)
        after = json.loads(daemon.published.payload)
        refused = [rejection["reason"] for rejection in listener.all(topics.rejected)]
    assert refused == []
    # 1K39 passed signal 72 some minutes after its time in the model's older timetable.
    assert part(after, "1K39A")["delay_s"] > 120
    now = "2026-03-17T21:26:53Z"
    held = {
        name: {lock["section"] for lock in locks if lock["from"] <= now < (lock["until"] or "9")}
        for name in ("2O11A", "2H64")
        for locks in [part(after, name)["locks"]]
    }
    # 2O11 has just passed signal 90. 2H64, which the timetable lacks, has passed signal 81.
    assert ("457" in held["2O11A"], "445" in held["2H64"]) == (True, True)
