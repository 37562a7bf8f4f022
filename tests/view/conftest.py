import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from rescheduler.view import write_report
from tests.brokers import PATIENCE_S, mosquitto  # noqa: F401
from tests.view.plans import AREA, FINDINGS

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    """For one module only: while it is open, no test can run an event loop of its own."""
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        pytest.skip("chromium is not on PATH")
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=OFFLINE)


@pytest.fixture
def page(browser):
    """A tab in a zone that is no area's. An error in its scripts fails the test."""
    tab = browser.new_page(viewport={"width": 1400, "height": 900}, timezone_id="America/Lima")
    tab.set_default_timeout(1000 * PATIENCE_S)
    errors = []
    tab.on("pageerror", lambda error: errors.append(error.stack))
    yield tab
    tab.close()
    assert errors == []


@pytest.fixture
def opened(page, tmp_path):
    def open_report(plans, area=AREA, findings=FINDINGS, **limit):
        write_report(path := tmp_path / "report.html", area, iter(plans), findings, **limit)
        page.goto(path.as_uri())
        expect(page.locator("#player")).to_be_visible()
        return path

    return open_report
