"""Outside feeds and public layouts, through Mosquitto."""

import asyncio
import json
import subprocess
import threading
from datetime import datetime, timedelta

import pytest

from rescheduler.daemon.flow.intake import LARGE_BYTES
from rescheduler.daemon.mqtt.client import connect
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.daemon.runtime.config import Feed
from rescheduler.daemon.store.state_folder import read_recording
from rescheduler.formats import load_scenario, write_scenario
from rescheduler.formats.feeds import ADAPTERS, Adapter
from rescheduler.formats.ts2 import import_ts2
from rescheduler.railway.events import Delay
from rescheduler.simulation.live.subprocesses import serve_process
from tests.brokers import PATIENCE_S, listen, need, reconfigure
from tests.daemon.running import TOPICS, delay, part, plan_for, ready, send, state, until
from tests.formats.feeds import samples
from tests.formats.feeds.samples import occupation


@pytest.fixture
def fed(mosquitto, tmp_path):
    def start(kind, area, table):
        (tmp_path / "names.csv").write_text(table, encoding="utf-8")
        feed = Feed(kind, str(tmp_path / "names.csv"))
        return ready(mosquitto.url, area, feeds=(feed,), state=str(tmp_path / "state"))

    return start


def late_leaving(plan, name, index):
    call = part(plan, name)["calls"][index]
    times = [datetime.fromisoformat(call[field]) for field in ("departure", "planned_departure")]
    return (times[0] - times[1]).total_seconds()


async def test_the_real_digitraffic_run_makes_its_train_late(fed, data):
    async with fed("digitraffic-trains", samples.FINLAND, samples.FINLAND_TABLE) as (_, listener):
        run = json.loads(samples.real_run(data))
        # The run as it stood before Imatra, which it left 312 s late.
        for row in run["timeTableRows"]:
            if row.get("actualTime", "") > "2020-07-15T06:35":
                row["liveEstimateTime"] = row.pop("actualTime")
        await listener.client.publish("trains/2020-07-15/1/IC", json.dumps(run).encode())
        plan = await plan_for(listener, "digitraffic-1-274066206741", samples.FINLAND)
        assert late_leaving(plan, "IC1", 0) == 312


async def test_the_real_digitraffic_run_as_recorded_is_late_from_imatra_on(fed, data):
    table = samples.FINLAND_TABLE.replace("stop,SPL,Mid", "")
    async with fed("digitraffic-trains", samples.FINLAND, table) as (_, listener):
        await listener.client.publish("trains/2020-07-15/1/IC", samples.real_run(data))
        plan = await plan_for(listener, "digitraffic-1-274066206741", samples.FINLAND)
        assert 312 <= late_leaving(plan, "IC1", 0) < 360  # its route is yet to be set


async def test_events_go_past_a_large_feed_message_and_the_feed_keeps_its_order(
    mosquitto, monkeypatch
):
    finish, read = threading.Event(), []

    class Slow(Adapter):
        def translate(self, payload, now):
            if len(payload) > LARGE_BYTES:
                finish.wait(PATIENCE_S)
            read.append(name := payload.decode().strip())
            return [Delay(id=name, time=now, train="T1", delay_s=600 * len(read))]

    monkeypatch.setitem(ADAPTERS, "slow", Slow)
    async with ready(mosquitto.url, feeds=(Feed("slow", topics=("f",)),)) as (daemon, listener):
        await listener.client.publish("f", b"large" + b" " * LARGE_BYTES)
        await listener.client.publish("f", b"small")
        await send(listener, delay("e1"))
        assert (read, daemon.status().settled) == ([], False)
        finish.set()
        assert part(await plan_for(listener, "small"))["reported_delay_s"] == 1200
        assert read == ["large", "small"]


async def test_retained_messages_under_a_feed_on_all_topics_do_not_stop_events(mosquitto):
    """Mosquitto's default is to stop at 20 unacknowledged messages."""
    reconfigure(mosquitto, "max_inflight_messages 20")
    async with connect(mosquitto.url) as client:
        for number in range(50):
            await client.publish(TOPICS.train(f"old{number}"), b"{}", retain=True)
    feeds = (Feed("gtfs-realtime", topics=("#",)),)
    async with ready(mosquitto.url, feeds=feeds) as (_, listener):
        assert part(await send(listener, delay("e1")))["delay_s"] > 150


async def test_a_feed_may_lie_below_events_and_no_wildcard_takes_our_own_topics(mosquitto):
    feeds = (
        Feed("gtfs-realtime", topics=(f"{TOPICS.events}/gtfs",)),
        Feed("gtfs-realtime", topics=("#",)),
    )
    async with ready(mosquitto.url, samples.AREA, feeds=feeds) as (daemon, listener):
        await listener.client.publish(f"{TOPICS.events}/gtfs", samples.trip(delay=300))
        await plan_for(listener, f"gtfs-1-{samples.seconds('08:05')}", samples.AREA)
        await listener.client.publish(TOPICS.events, delay("own", 600, "08:06", "1"))
        await plan_for(listener, "own", samples.AREA)
        assert daemon.status().counts.rejected == 0


async def test_the_real_subway_snapshots_make_one_train_late(fed, data, tmp_path):
    async with fed("gtfs-realtime", samples.NEW_YORK, samples.NEW_YORK_TABLE) as (daemon, listener):
        for name in ("b_division", "2_delay"):
            snapshot = (data / f"feeds/gtfs-rt/{name}.nyct.gtfsrt").read_bytes()
            await listener.client.publish("gtfs-realtime/nyct", snapshot)
        plan = await plan_for(listener, "gtfs-126050_1..S03R-1637981311", samples.NEW_YORK)
        counts = daemon.status().counts
    assert late_leaving(plan, "South", 0) == pytest.approx(120, abs=15)
    assert (counts.accepted, counts.passed_over, counts.rejected) == (1, 1, 0)
    assert len(read_recording(tmp_path / "state", samples.NEW_YORK).events) == 1


async def test_simulated_tracking_with_repeats_strangers_and_other_areas(fed, tmp_path):
    async with fed("digitraffic-tracking", samples.AREA, samples.TABLE) as (daemon, listener):
        report = {"where": "LÄN/01", "time": "08:13"}
        elsewhere = [occupation("HKI/01", trainNumber=number) for number in range(50)]
        for payload in (*elsewhere, occupation("KES/77"), occupation(**report)):
            await listener.client.publish("train-tracking/x", payload)
        plan = await plan_for(listener, "digitraffic-7", samples.AREA)
        assert part(plan, "1")["delay_s"] > 60
        assert (await listener.next(TOPICS.rejected))["reason"] == "unknown section 'KES/77'"
        for again in ({"id": 8}, {"id": 9, "trainNumber": 1, "departureDate": ""}):
            await listener.client.publish("train-tracking/x", occupation(**report, **again))
        await until(lambda: daemon.status().counts.accepted == 3 and daemon.status().settled)
        status = daemon.status()
    assert (status.seq, status.counts.passed_over, status.counts.rejected) == (plan["seq"], 50, 1)
    assert len(read_recording(tmp_path / "state", samples.AREA).events) == 3


async def test_gretz_answers_delays_positions_and_a_closure_from_mosquitto_pub(
    mosquitto, data, tmp_path
):
    write_scenario(import_ts2(data / "ts2/gretz-armainvilliers.json")[0], tmp_path / "gretz")
    area = load_scenario(tmp_path / "gretz")
    topics = Topics(area.layout.area)

    async def tell(name, kind, time, **fields):
        message = json.dumps({"type": kind, "id": name, "time": time.isoformat(), **fields})
        command = [need("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(mosquitto.port), "-q", "1"]
        command += ["-t", topics.events, "-m", message]
        await asyncio.to_thread(subprocess.run, command, check=True)
        return await plan_for(listener, name, area)

    with serve_process(tmp_path / "gretz", mosquitto.url, tmp_path / "log", "--clock", "feed"):
        async with listen(mosquitto.url) as listener:
            await state(listener, "ready", topics)
            trains = (await listener.next(topics.plan))["trains"]
            first, *_, last = sorted(trains, key=lambda train: train["locks"][0]["from"])
            plan = await tell("late", "delay", area.start, train=last["id"], delay_s=900)
            assert part(plan, last["id"])["delay_s"] > last["delay_s"]

            run = part(plan, first["id"])["runs"][0]
            late = datetime.fromisoformat(run["points"][0]["departure"]) + timedelta(minutes=4)
            seen = {"train": first["id"], "section": run["sections"][0]}
            plan = await tell("seen", "position", late, **seen)
            assert part(plan, first["id"])["runs"] != first["runs"]

            section = part(plan, last["id"])["locks"][-1]["section"]
            plan = await tell("closed", "section_closed", late, section=section)
            assert [closure["section"] for closure in plan["closures"]] == [section]
            assert listener.all(topics.rejected) == []
