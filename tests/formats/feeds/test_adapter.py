"""What the guide tells the author of an adapter."""

import importlib
import re
import textwrap
from pathlib import Path

import pytest

from rescheduler.formats.feeds import read_names
from tests.formats.feeds.samples import AREA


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
    guide = (Path(__file__).parents[3] / "docs/feeds.md").read_text()
    written = {}
    exec(textwrap.dedent(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1]), written)
    feed = written["Minutes"](AREA, read_names(AREA))
    assert [event.delay_s for event in feed.read(b"1;Mid;4", AREA.start)] == [240]
    assert feed.read(b"2;Mid;4", AREA.start) == []
    assert "expected TRAIN" in str(feed.read(b"\xff", AREA.start)[0])
