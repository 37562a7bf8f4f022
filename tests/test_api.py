import datetime as dt
import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

import rescheduler
from rescheduler import Delay, EventError, InputError, Rescheduler, SpeedRestriction, load_scenario

ROOT = Path(__file__).parents[1]
MANUAL = (ROOT / "docs/python.md").read_text()
JUNCTION = load_scenario("junction")
SOON = JUNCTION.start + dt.timedelta(seconds=20)


@pytest.fixture
def area():
    return Rescheduler(JUNCTION, budget_s=0.05, expect_positions=False)


def test_the_manuals_example_gives_a_revised_plan(capsys):
    names = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], names)
    assert names["plan"].seq > names["before"].seq
    assert {t.id: t.reported_delay_s for t in names["plan"].trains}["IC2"] == 180
    assert len(capsys.readouterr().out.splitlines()) == len(JUNCTION.trains)


def test_every_public_name_exists_and_is_in_the_manual():
    for name in rescheduler.__all__:
        assert getattr(rescheduler, name)
        assert re.search(rf"`{name}[`(]", MANUAL), name
    assert set(rescheduler.__all__) <= set(dir(rescheduler))
    assert not hasattr(rescheduler, "Dispatcher")


def test_importing_the_package_or_its_types_does_not_load_the_solver():
    code = "import sys; from rescheduler import Delay, Plan; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0


@pytest.mark.parametrize("spelt", [str, str.encode])
def test_an_event_may_be_json(area, spelt):
    area.apply(spelt(f'{{"type": "section_closed", "time": "{SOON}", "section": "S28"}}'))
    assert area.now == SOON
    assert [closure.section for closure in area.plan().closures] == ["S28"]


def test_the_clock_only_goes_on(area):
    area.advance(SOON)
    area.advance(JUNCTION.start)
    assert area.plan().time == SOON
    with pytest.raises(InputError, match="time zone"):
        area.advance(SOON.replace(tzinfo=None))


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (Delay(time=SOON, train="IC22", delay_s=60), "IC22"),
        (Delay(time=SOON.replace(tzinfo=None), train="IC2", delay_s=60), "time"),
        (Delay(time=SOON, train="IC2", delay_s=1e9), "delay_s"),
        (SpeedRestriction(time=SOON, section="S28", max_speed_mps=math.nan), "NaN"),
        ("{", "not JSON"),
        (object(), "not an event"),
    ],
)
def test_a_bad_event_is_refused_with_its_cause(area, event, cause):
    with pytest.raises(EventError, match=cause):
        area.apply(event)
    assert area.now == JUNCTION.start


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("scenario", "junction"),
        ("budget_s", 0),
        ("budget_s", math.nan),
        ("horizon_s", "1h"),
        ("start", SOON.replace(tzinfo=None)),
        ("start", SOON.replace(year=9999)),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(InputError, match=name):
        Rescheduler(**{"scenario": JUNCTION, name: value})
