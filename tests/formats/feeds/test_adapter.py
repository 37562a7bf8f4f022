"""What the guide tells the author of an adapter."""

import importlib
import re
import textwrap
from pathlib import Path

import pytest

from rescheduler import InputError
from rescheduler.daemon.runtime.config import load_config
from rescheduler.formats.feeds import ADAPTERS, make_adapter, read_names
from tests.daemon.running import TOPICS, part, ready
from tests.formats.feeds.samples import AREA

GUIDE = (Path(__file__).parents[3] / "docs/feeds.md").read_text()
EXAMPLE = textwrap.dedent(re.search(r"```python\n(.*?)```", GUIDE, re.DOTALL)[1])


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("rescheduler.formats.feeds.adapter", {"Adapter"}),
        ("rescheduler.railway.errors", {"EventError"}),
        ("rescheduler.railway.events", {"Delay", "Event"}),
    ],
)
def test_the_imports_that_users_adapters_rely_on_still_work(module, names):
    assert names <= set(vars(importlib.import_module(module)))


def test_the_adapter_in_the_guide_works():
    written = {}
    exec(EXAMPLE, written)
    feed = written["Minutes"](AREA, read_names(AREA))
    assert [event.delay_s for event in feed.read(b"1;Mid;4", AREA.start)] == [240]
    assert feed.read(b"2;Mid;4", AREA.start) == []
    assert "expected TRAIN" in str(feed.read(b"\xff", AREA.start)[0])


def test_the_guide_lists_every_kind_with_its_topics():
    for kind, adapter in ADAPTERS.items():
        assert f"| `{kind}` | `{adapter.topics[0]}` |" in GUIDE


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The guide's adapter as the module `minutes`, in a package with an entry point."""
    (tmp_path / "minutes.py").write_text(EXAMPLE)
    (metadata := tmp_path / "minutes-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: minutes\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[rescheduler.adapters]\nminutes = minutes:Minutes")
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("kind", ["minutes", "minutes:Minutes"])
async def test_a_users_adapter_feeds_the_daemon(installed, mosquitto, tmp_path, kind):
    (tmp_path / "c.toml").write_text(f"[[feeds]]\nkind = '{kind}'\noptions = {{ unit_s = 30 }}")
    config = load_config(tmp_path / "c.toml", {})
    assert not config.dispatch.expect_positions
    async with ready(mosquitto.url, AREA, feeds=config.feeds) as (_, listener):
        await listener.client.publish("minutes/x", b"1;Mid;4")
        await listener.next(TOPICS.plan, lambda plan: part(plan, "1")["reported_delay_s"] == 120)


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("minute", {}, "did you mean 'minutes'"),
        ("minutes:Hours", {}, "cannot be imported.*Hours"),
        ("pathlib:Path", {}, "not a subclass"),
        ("rescheduler:Adapter", {}, "lacks translate"),
        ("minutes", {"static": "x"}, "wrong settings for minutes.*'static'"),
    ],
)
def test_an_adapter_that_cannot_be_made_is_refused(installed, kind, options, cause):
    with pytest.raises(InputError, match=cause):
        make_adapter(kind, AREA, None, options)
