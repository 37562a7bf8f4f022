import pytest
from msgspec.structs import replace

from rescheduler.dispatch import Link, Neighbour
from rescheduler.formats import load_scenario, write_scenario
from rescheduler.railway.errors import InputError
from rescheduler.simulation.inputs.areas import Areas
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.linked_soak import LinkedSoak

WEST, EAST = load_scenario("west"), load_scenario("east")
BUDGET = SolveBudget(work=20, seed=1)


def test_the_pair_makes_one_sound_scenario(tmp_path):
    areas = Areas([WEST, EAST])
    assert areas.neighbours["west"] == [Neighbour("east", "East", "West")]
    write_scenario(areas.joined, tmp_path)
    express = next(train for train in load_scenario(tmp_path).trains if train.id == "X1")
    assert [call.place for call in express.calls] == ["West", "Aston", "Brook", "East"]


@pytest.mark.parametrize("linked", [True, False])
def test_trains_run_through_both_areas_though_their_dispatchers_are_killed(linked):
    soak = LinkedSoak(Areas([WEST, EAST]), 600, BUDGET, linked=linked, kills=2)
    summary = soak.summary(soak.run())
    assert (summary.faults, summary.injected["kills"], summary.scores[0].held) == ((), 2, 0)
    assert {t.fate for t in summary.scores[0].trains if t.id in ("X1", "X2")} == {"finished"}
    assert bool(summary.hand_overs) == linked


def test_an_echo_is_a_breach(monkeypatch):
    update = Link.update
    monkeypatch.setattr(Link, "update", lambda link, area: update(link, area) or link.sent)
    soak = LinkedSoak(Areas([WEST, EAST]), 600, BUDGET)
    soak.run()
    assert "do not settle" in soak.log.faults[0]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (WEST, "their own area 'west'"),
        (replace(WEST, layout=replace(WEST.layout, area="twin")), "their own section"),
        (replace(EAST, trains=()), "no train runs between west and"),
        (replace(EAST, trains=(EAST.trains[0].shifted(7200),)), "does not run through"),
    ],
)
def test_areas_that_cannot_be_joined_are_refused(other, cause):
    with pytest.raises(InputError, match=cause):
        Areas([WEST, other])
