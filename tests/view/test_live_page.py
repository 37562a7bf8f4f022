"""A real daemon, a real Mosquitto and a real browser."""

import json
import signal
import subprocess
import time
import urllib.request
from contextlib import contextmanager, suppress

import pytest
from playwright.sync_api import expect

from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.dispatch import compile_kernels
from rescheduler.formats import write_scenario
from rescheduler.simulation.live.brokers import free_port
from rescheduler.simulation.live.subprocesses import serve_process
from tests.brokers import PATIENCE_S, need
from tests.builders import at, loop, scenario
from tests.view.plans import AREA

MARKUP = '<img src=x onerror="window.broken=1">'


@pytest.fixture
def watching(page, mosquitto, tmp_path):
    """Starts a daemon with some settings, and opens its page."""
    compile_kernels()
    write_scenario(AREA, tmp_path / "area")

    @contextmanager
    def start(**settings):
        port = free_port()
        usual = {"clock": "feed", "budget_s": 30, "dispatch_expect_positions": "false"}
        chosen = usual | {"http_port": port, "feed_silence_s": 0} | settings
        with serve_process(tmp_path / "area", mosquitto.url, tmp_path / "log", **chosen) as daemon:
            wait_for(f"http://127.0.0.1:{port}/plan")
            page.goto(f"http://127.0.0.1:{port}/")
            yield daemon

    return start


def wait_for(url):
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(OSError), urllib.request.urlopen(url, timeout=PATIENCE_S):
            return
        time.sleep(0.1)
    pytest.fail(f"{url} did not answer")


def send(broker, kind, clock="08:01", **fields):
    payload = json.dumps({"type": kind, "time": at(clock).isoformat(), **fields})
    address = f"{broker.url}/{Topics(AREA.layout.area).events}"
    subprocess.run([need("mosquitto_pub"), "-L", address, "-q", "1", "-m", payload], check=True)


def test_events_show_up_without_a_reload_and_names_stay_text(page, watching, mosquitto):
    with watching():
        expect(page.locator("#state")).to_have_text("Live")
        page.evaluate("window.sameDocument = true")
        send(mosquitto, "section_closed", section="P1")
        expect(page.locator("#attention")).to_contain_text("platform 1 at Mid (P1)")
        expect(page.locator("#orders")).to_contain_text("T1 takes platform 2 at Mid, not 1")
        expect(page.locator("#orders")).to_contain_text("platform 1 at Mid is closed")
        expect(page.locator("#track .closure")).to_have_count(1)

        send(mosquitto, "train_added", train=MARKUP, like="T1", shift_s=600)
        expect(page.locator("#advice")).to_contain_text(f"{MARKUP} takes platform 2")
        send(mosquitto, "heartbeat", "08:22:30")
        expect(page.locator("#clock")).to_have_text("08:22:30")
        expect(page.locator("#track .train text")).to_contain_text("<img src=x")
        assert page.locator("img").count() == 0
        assert page.evaluate("[window.sameDocument, window.broken]") == [True, None]


def test_a_quiet_feed_and_a_quiet_daemon_are_plain_to_see(page, watching):
    alarm = page.get_by_role("alert")
    with watching(feed_silence_s=1) as daemon:
        expect(alarm).to_contain_text("the feed has been silent")
        daemon.send(signal.SIGSTOP)
        expect(alarm).to_contain_text("The daemon has not answered for")
        expect(alarm).to_contain_text("Do not rely on this picture.")
        expect(page.locator("body")).to_have_class("stale")
        daemon.send(signal.SIGCONT)
        expect(alarm).not_to_contain_text("has not answered")
        expect(page.locator("body")).not_to_have_class("stale")


def test_a_refused_reload_is_told_and_a_new_layout_is_drawn(page, watching, tmp_path):
    with watching() as daemon:
        (tmp_path / "area/layout.json").write_text("{")
        daemon.send(signal.SIGHUP)
        expect(page.get_by_role("alert")).to_contain_text("The reload was refused: ")
        write_scenario(scenario(loop(A={"length_m": 777}), *AREA.trains), tmp_path / "area")
        daemon.send(signal.SIGHUP)
        expect(page.locator("#track .rail", has_text="(A)")).to_contain_text("777 m")
        expect(page.locator("#figures")).to_contain_text("0 of 2")
        expect(page.get_by_role("alert")).to_be_hidden()


def test_the_page_follows_a_daemon_that_is_started_anew(page, watching, mosquitto):
    with watching() as daemon:
        send(mosquitto, "section_closed", section="P1")
        expect(page.locator("#attention")).to_contain_text("P1")
        daemon.stop()
        expect(page.locator("#state")).to_have_text("No contact")
        daemon.start()
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.locator("#attention")).to_contain_text("No closure")
