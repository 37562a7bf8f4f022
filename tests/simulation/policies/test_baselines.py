import random

import pytest

from rescheduler.formats import load_scenario
from rescheduler.formats.native.scenario import built_in_scenarios
from rescheduler.formats.ts2 import import_ts2
from rescheduler.railway.events import Delay, SectionClosed, TrainCancelled
from rescheduler.railway.layout import Signalling
from rescheduler.simulation.feed.incidents import incidents
from rescheduler.simulation.inputs.script import build_script
from rescheduler.simulation.results.scoring import ReferenceRuns, knock_on
from tests.builders import at, line, loop, scenario, terminus, train
from tests.simulation.shortcuts import ends, references, two_loops

FIRST = train("T1", "W 08:01", "E 08:03:30")
SECOND = train("T2", "W 08:04", "E 08:06:30")
FIRST_IS_LATE = Delay(time=at(0), train="T1", delay_s=600)


def both(references):
    outcomes = {
        "order": references.timetable_order(),
        "first": references.first_come_first_served(),
    }
    return references.scores(outcomes)


def test_only_timetable_order_makes_a_train_wait_for_a_late_one():
    order, first = both(references(line(), FIRST, SECOND, events=[FIRST_IS_LATE]))
    assert [train.knock_on_s > 400 for train in order.trains] == [False, True]
    assert first.knock_on_s == 0
    assert first.trains[0].delay_s == order.trains[0].delay_s == pytest.approx(585, abs=2)


def test_timetable_order_does_not_wait_for_a_cancelled_train():
    events = [FIRST_IS_LATE, TrainCancelled(time=at(30), train="T1")]
    order, _ = both(references(line(), FIRST, SECOND, events=events))
    assert (order.cancelled, order.finished, order.delay_s) == (1, 1, 0)


def test_knock_on_leaves_out_a_trains_own_delay_and_any_slack():
    assert knock_on(delay_s=100, own_delay_s=30) == 70
    assert knock_on(delay_s=100, own_delay_s=-50) == 100
    assert knock_on(delay_s=20, own_delay_s=30) == 0


def test_first_come_lets_opposing_trains_run_up_to_one_loop_together():
    east = train("East", "W 08:01", "P/1", "Q/1", "E")
    west = train("West", "E 08:01", "Q/2", "P/2", "W")
    track = two_loops(A={"length_m": 3000}, C={"length_m": 3000})
    run = references(track, east, west)
    alone, shared = ends(run.alone), ends(run.first_come_first_served())
    assert all(shared[name] < alone[name] + 100 for name in alone)


def test_first_come_crosses_trains_that_are_booked_for_the_same_loop_track():
    opposing = train("East", "W 08:01", "Mid/1", "E"), train("West", "E 08:01", "Mid/1", "W")
    assert len(ends(references(loop(), *opposing).first_come_first_served())) == 2


def test_first_come_takes_another_platform_if_its_own_is_taken():
    sitting = train("Sitting", "End/1 08:00 08:30", "W")
    coming = train("Coming", "W 08:05", "End/1 08:07 -")
    assert ends(references(terminus(), sitting, coming).first_come_first_served())["Coming"] < 400


def test_first_come_goes_round_a_closure_and_timetable_order_waits():
    closure = SectionClosed(time=at(0), section="P1", until=at(900))
    run = references(loop(), train("T1", "W 08:01", "Mid/1", "E"), events=[closure])
    assert ends(run.first_come_first_served())["T1"] < 200
    assert ends(run.timetable_order())["T1"] > 900


def test_a_trains_luck_does_not_depend_on_the_other_trains():
    stopping = train("T1", "W 08:10", "Mid/1 08:12 08:13", "E")
    others = [
        train(f"X{minute}", f"W 08:0{minute}", "Mid/1 08:09 08:09", "E") for minute in range(5)
    ]

    def perturbations(seed, *trains):
        script = build_script(scenario(loop(), *trains), 3600, seed=seed, entry_delays=True)
        return script.perturbations[script.workings[-1]]

    assert all(
        perturbations(seed, stopping) == perturbations(seed, *others, stopping) for seed in range(5)
    )
    assert perturbations(1, stopping) != perturbations(2, stopping)


def crowd(rng):
    """Trains both ways over a single line, some too long for its loops, some turning back."""
    for number in range(rng.randint(4, 9)):
        start, near, far, end = rng.choice(["WPQE", "EQPW"])
        time = f"08:{rng.randrange(12):02}"
        stops = [f"{place}/{rng.randint(1, 2)} {time} {time}" for place in (near, far)]
        kind, end = rng.choice(["unit", "unit", "long"]), rng.choice([end, end, start])
        yield train(f"T{number}", f"{start} {time}", *stops, end, type=kind)


@pytest.mark.parametrize("seed", range(25))
def test_neither_baseline_deadlocks_on_a_crowded_single_line(seed):
    rng = random.Random(seed)
    trains = list(crowd(rng))
    track = two_loops(signalling=Signalling(locking=rng.choice(["route", "block"])))
    for score in both(references(track, *trains, seed=seed, entry_delays=True)):
        assert (score.faults, score.finished) == ((), len(trains))


def troubled(area, hours, seed):
    events = incidents(build_script(area, hours * 3600), seed)
    return ReferenceRuns(build_script(area, hours * 3600, events, seed=seed, entry_delays=True))


@pytest.mark.parametrize("name", built_in_scenarios())
def test_the_baselines_account_for_every_train_through_days_of_trouble(name):
    run = troubled(load_scenario(name), 72, seed=1)
    services = sum(len(working.services) for working in run.script.measured)
    for score in both(run):
        assert (score.faults, score.finished + score.cancelled) == ((), services)


@pytest.mark.parametrize(("name", "hours"), [("gretz-armainvilliers", 6), ("liverpool-st", 1)])
def test_the_baselines_run_the_public_layouts(data, name, hours):
    area, _ = import_ts2(data / "ts2" / f"{name}.json")
    for score in both(troubled(area, hours, seed=1)):
        assert (score.faults, score.held) == ((), 0)
        assert score.finished > 30
