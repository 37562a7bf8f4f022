import datetime as dt
import math
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
from msgspec.structs import replace

import rescheduler
from rescheduler import Delay, EventError, InputError, Rescheduler, SpeedRestriction, load_scenario
from tests.builders import layout, scenario, train

ROOT = Path(__file__).parents[1]
MANUAL = (ROOT / "docs/python.md").read_text()
JUNCTION = load_scenario("junction")
SOON = JUNCTION.start + dt.timedelta(seconds=20)
LATE = Delay(time=SOON, train="IC2", delay_s=180)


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


def test_every_kind_of_event_is_public():
    assert {kind.__name__ for kind in get_args(rescheduler.Event)} <= set(rescheduler.__all__)


def test_only_news_that_does_not_fit_needs_a_plan(area):
    assert area.needs_plan
    area.plan()
    area.apply(rescheduler.Heartbeat(time=SOON))
    assert not area.needs_plan
    area.apply(LATE)
    assert area.needs_plan
    area.plan()
    assert not area.needs_plan


def test_a_work_limit_repeats_the_plan_and_a_what_if_leaves_no_trace():
    one, other = (Rescheduler(JUNCTION, work=50, expect_positions=False) for _ in range(2))
    assert one.plan() == other.plan()
    imagined = one.what_if(LATE, rescheduler.TrainCancelled(time=SOON, train="E8"))
    assert {t.id: t.reported_delay_s for t in imagined.trains}["IC2"] == 180
    assert [train.id for train in imagined.withdrawn] == ["E8"]
    with pytest.raises(EventError, match="IC22"):
        one.what_if(replace(LATE, train="IC22"))
    assert (one.now, one.needs_plan) == (JUNCTION.start, False)
    for area in (one, other):
        area.apply(LATE)
    assert one.plan() == other.plan()


def test_a_runs_sections_have_their_own_directions():
    track = layout("W A B E", boundaries="W E")
    turned = {"A": {"next": ("W",), "previous": ("B",)}, "B": {"next": ("E",), "previous": ("A",)}}
    sections = tuple(replace(s, **turned.get(s.id, {})) for s in track.sections)
    area = Rescheduler(scenario(replace(track, sections=sections), train("T", "W 08:10", "E")))
    [run] = area.plan().trains[0].runs
    assert area.sections(run) == [
        (name, "backward" if name == "A" else "forward") for name in "WABE"
    ]
    with pytest.raises(InputError, match="'E' is not of this layout"):
        area.sections(replace(run, sections=("W", "E")))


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
        ("work", -1),
        ("work", 1.5),
        ("start", SOON.replace(tzinfo=None)),
        ("start", SOON.replace(year=9999)),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(InputError, match=name):
        Rescheduler(**{"scenario": JUNCTION, name: value})
