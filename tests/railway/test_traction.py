"""Gradients and tractive effort: in the trees, the checker and the simulator."""

import random

import pytest
from msgspec import to_builtins
from msgspec.structs import replace

from benchmarks import running_times
from rescheduler.formats.io.json_files import convert
from rescheduler.formats.native.layout import layout_faults
from rescheduler.formats.native.warnings import scenario_warnings
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Traction, TrainType
from rescheduler.verify import Checker
from tests.builders import UNIT, layout, scenario, train
from tests.dispatch.railways import Desk, times
from tests.railway.described import LOCOMOTIVE
from tests.simulation.shortcuts import ends, references

HAULED = replace(UNIT, id="hauled", max_speed_mps=30, traction=LOCOMOTIVE)


def hill(*gradients, kind=HAULED, length_m=800):
    """From the platform West, over sections with these gradients, to the platform East."""
    names = [f"S{n}" for n in range(len(gradients))]
    return layout(
        " ".join(["P", *names, "Q"]),
        signals=" ".join(f"{name}<>" for name in ("P", *names[1::2], "Q")),
        stations={"West": "P", "East": "Q"},
        train_types=(UNIT, kind),
        length_m=length_m,
        speed_mps=30,
        **{name: {"gradient_permille": own} for name, own in zip(names, gradients, strict=True)},
    )


def run(kind="hauled", ends=("West", "East")):
    return train("T", f"{ends[0]} 8:01", ends[1], type=kind)


def planned_s(track, one):
    return times(Desk(track, one)["T"], 1)[0] - 60


def stepped_s(gradients, length_m=800):
    """Newton's law, a metre at a time, with none of the product's code."""
    rises = [own for own in (*gradients, 0) for _ in range(length_m)]
    speed, time_s = 0.0, 0.0
    for at_m, rise in enumerate(rises, start=1):
        effort = 240 if speed < 10 else 360 - 12 * speed if speed < 20 else 180 - 3 * speed
        force = effort - 5 - 0.1 * speed - 0.01 * speed**2 - 400 * 9.81 * rise / 1000
        onward = min((speed**2 + 2 * force / 424) ** 0.5, 30, (2 * (len(rises) - at_m)) ** 0.5)
        speed, time_s = onward, time_s + 2 / (speed + onward)
    return time_s


@pytest.mark.parametrize("seed", range(8))
def test_the_plan_and_the_simulator_agree_with_newton(seed):
    gradients = random.Random(seed).choices([-20, -5, 0, 10, 30, 50], k=5)
    track, expected_s = hill(*gradients), stepped_s(gradients)
    assert -1 < planned_s(track, run()) - expected_s < 8  # Each move is rounded up to a second.
    assert ends(references(track, run()).alone)["T"] - 60 == pytest.approx(expected_s, rel=0.02)


def test_a_hill_slows_one_way_and_helps_the_other():
    level, steep = hill(0, 0, 0), hill(25, 25, 25)
    down = run(ends=("East", "West"))
    assert planned_s(steep, down) < planned_s(level, run()) < planned_s(steep, run())


def test_constant_rates_ignore_gradients():
    assert planned_s(hill(25, 25), run("unit")) == planned_s(hill(0, 0), run("unit"))
    [warning] = scenario_warnings(
        scenario(replace(hill(25), signals=hill(25).signals[1:-1], train_types=(UNIT,)))
    )[:1]
    assert warning.text.startswith("gradients slow only train types that have 'traction'")


def test_the_checker_refuses_a_plan_that_ignores_the_hill():
    plan = Desk(hill(0, 0, 0), run()).plan
    [fault] = Checker(scenario(hill(25, 25, 25), run())).check(plan)
    assert "T cannot reach" in fault


def test_a_train_that_would_stall_creeps_and_is_warned_of():
    track = hill(0, 90, 0, length_m=600)
    assert planned_s(track, run()) > planned_s(hill(0, 50, 0, length_m=600), run())
    track = hill(90, 0, length_m=100)
    assert planned_s(track, run()) > 200
    assert ends(references(track, run()).alone)["T"] > 200
    found = [warning.text for warning in scenario_warnings(scenario(track))]
    assert "train type hauled cannot start uphill on S0, and is taken to creep" in found


def test_an_effort_curve_must_be_in_order():
    kind = replace(HAULED, traction=Traction(400, ((10, 100), (0, 200))))
    assert layout_faults(hill(0, kind=kind)) == [
        "train type hauled: the speeds of effort_kn must rise"
    ]


def test_numbers_in_quotes_are_read_within_optional_parts():
    given = {
        "traction": {"mass_t": "400.5", "effort_kn": [["0", "240"]]},
        "likely": {"dwells_s": {"Mid": "30"}},
    }
    kind = convert(to_builtins(UNIT) | given, TrainType, typed_by_hand=True)
    assert (kind.traction, kind.likely.dwells_s) == (Traction(400.5, ((0, 240),)), {"Mid": 30})
    with pytest.raises(InputError, match=r"traction\.effort_kn: .* length >= 1"):
        convert(to_builtins(UNIT) | {"traction": {"mass_t": 1, "effort_kn": []}}, TrainType)


@pytest.mark.parametrize("name", ["freight", "local", "longdistance"])
def test_running_times_are_those_of_another_program(data, name):
    for path in ("const", "slope", "speed", "realworld"):
        area = running_times.scenario(data, name, path)
        theirs_s = running_times.references(data)[name, path]
        assert running_times.running_s(area) == pytest.approx(theirs_s, rel=0.02)
        assert running_times.running_s(area, one_move=True) == pytest.approx(theirs_s, rel=0.01)
