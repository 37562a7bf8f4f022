import json
import random

import pytest

from rescheduler.formats.instances.checkers import answer_faults
from rescheduler.formats.instances.displib import read_displib
from rescheduler.railway.errors import InputError
from tests.formats.instances.samples import (
    START,
    chain,
    displib_file,
    facing_trains,
    operation,
    random_train,
    solved,
)

SHORT = chain(START, operation("a", 5))
CHOOSER = chain(operation(successors=[1, 2]), operation("a", 5, successors=[3]), operation("b", 7))

COSTS = {
    "taken in the second it is freed": (15, [SHORT, SHORT], {}),
    "release time": (18, [chain(START, operation("a", 5, release=3))] * 2, {}),
    "own release time": (2, [chain(operation("a", 1, release=9), operation("a", 1))], {}),
    "another way": (12, [SHORT, CHOOSER], {}),
    "earliest start": (12, [chain(START, operation("a", 5, start_lb=7))], {}),
    "latest start": (45, [SHORT, chain(START, operation("a", 20, start_ub=4))], {}),
    "step at the threshold": (7, [SHORT] * 2, {"coeff": 0, "increment": 7, "threshold": 10}),
    "no step before it": (0, [SHORT] * 2, {"coeff": 0, "increment": 7, "threshold": 11}),
    "step and rate": (13, [SHORT] * 2, {"coeff": 3, "increment": 7, "threshold": 8}),
}


@pytest.mark.parametrize(("cost", "trains", "term"), COSTS.values(), ids=COSTS)
def test_least_cost(tmp_path, cost, trains, term):
    solution, _ = solved(displib_file(tmp_path, *trains, **term))
    assert (solution.cost, solution.optimal) == (cost, True)


def test_trains_do_not_swap_places(tmp_path):
    trains = [chain(START, operation(a, 5), operation(b, 5)) for a, b in ("ab", "ba")]
    assert solved(displib_file(tmp_path, *trains), work=500)[0].cost == 10 + 20


@pytest.mark.parametrize(
    "trains",
    [
        facing_trains(),
        [chain(START, operation("a", 5, start_ub=4))] * 2,
        [chain(operation("a", 5), operation(start_ub=4))],
    ],
    ids=["deadlock", "windows of two", "window of one"],
)
def test_proved_infeasible(tmp_path, trains):
    solution, _ = solved(displib_file(tmp_path, *trains))
    assert (solution.paths, solution.infeasible) == (None, True)


@pytest.mark.parametrize("seed", range(40))
def test_random_problems_get_valid_answers(tmp_path, seed):
    chance = random.Random(seed)
    trains = [random_train(chance) for _ in range(3)]
    term = {"threshold": chance.randint(0, 9), "increment": chance.choice([0, 5])}
    _, answer = solved(displib_file(tmp_path, *trains, **term), work=500)
    assert answer


def answer_of(events, objective):
    """Events are words of the form time:train:operation."""
    keys = "time", "train", "operation"
    listed = [dict(zip(keys, map(int, e.split(":")), strict=True)) for e in events.split()]
    return {"objective_value": objective, "events": listed}


@pytest.mark.parametrize(
    ("fields", "events", "fault"),
    [
        ({}, "0:0:1 5:1:1 5:0:2 10:1:2", "train 1 takes a at 5"),
        ({"release": 1}, "0:0:1 5:0:2 5:1:1 10:1:2", "train 1 takes a at 5"),
        ({}, "0:0:1 4:0:2 5:1:1 10:1:2", "operation 2 too early"),
        ({"start_lb": 1}, "0:0:1 5:0:2 5:1:1 10:1:2", "operation 1 too early"),
        ({"start_ub": 4}, "0:0:1 5:0:2 5:1:1 10:1:2", "operation 1 too late"),
        ({}, "5:0:2 5:1:1 10:1:2", "no way to operation 2"),
        ({}, "0:0:1 5:0:2 5:1:1", "stops short"),
        ({}, "5:1:1 10:1:2 0:0:1 5:0:2", "time order"),
        ({}, "0:0:1 5:0:2 5:1:1 10:1:2 10:2:0", "problem's trains"),
        ({}, "0:0:1 5:0:2 5:1:1 11:1:2", "objective is 16"),
    ],
)
def test_the_rule_book_refuses(tmp_path, fields, events, fault):
    train = chain(START, operation("a", 5, **fields))
    instance = read_displib(displib_file(tmp_path, train, train))
    found, *_ = answer_faults(instance, answer_of(f"0:0:0 0:1:0 {events}", 15))
    assert fault in found


def test_the_rule_book_refuses_a_swap(tmp_path):
    instance = read_displib(displib_file(tmp_path, *facing_trains()))
    swap = answer_of("0:0:0 0:1:0 5:0:1 5:1:1 10:0:2 10:1:2", 20)
    assert answer_faults(instance, swap) == ["train 0 takes b at 5, while train 1 has it"]


@pytest.mark.parametrize(
    ("train", "term", "place"),
    [
        (chain(operation(successors=[0])), {}, "trains[0][0].successors"),
        (chain(operation(successors=[])), {}, "trains[0][0].successors"),
        (chain(operation(seconds=-1)), {}, "trains[0][0].min_duration"),
        (chain(operation(colour="red")), {}, "colour"),
        ([], {}, "trains[0]"),
        (SHORT, {"train": 3}, "objective[0]"),
        (SHORT, {"operation": 3}, "objective[0]"),
    ],
)
def test_a_malformed_file_is_refused_with_the_place(tmp_path, train, term, place):
    with pytest.raises(InputError) as refusal:
        read_displib(displib_file(tmp_path, train, **term))
    assert place in str(refusal.value)


@pytest.mark.parametrize("name", ["headway1", "swapping1", "swapping2"])
def test_toy_cases_match_their_published_solutions(data, name):
    path = data / f"displib/small/displib_testinstances_{name}.json"
    published = json.loads(path.with_stem(f"displib_solution_testinstances_{name}").read_text())
    assert answer_faults(read_displib(path), published) == []
    assert solved(path)[0].cost == published["objective_value"]


@pytest.mark.parametrize("name", ["infeasible1", "infeasible2"])
def test_infeasible_toy_cases_are_proved_so(data, name):
    assert solved(data / f"displib/small/displib_testinstances_{name}.json")[0].infeasible


@pytest.mark.parametrize(
    ("name", "best"), [("smi_close_4", 24225), ("smi_headway_4", 24797), ("nor1_critical_4", 1506)]
)
def test_small_public_problems_reach_the_best_known_value(data, name, best):
    assert solved(data / f"displib/{name}.json")[0].cost == best
