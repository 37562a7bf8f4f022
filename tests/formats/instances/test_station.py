import csv
import random

import pytest

from rescheduler.formats.instances.checkers import answer_faults
from rescheduler.formats.instances.station_reader import read_station
from rescheduler.railway.errors import InputError
from tests.formats.instances.samples import route, solved, station_file

CALL = route((1, 2), (2, 3, True), (3, 2), dwell=4)
END = route((1, 2), (2, 3, True), dwell=4)
LEAVE = route((2, 3, True), (3, 2))
CROSS = route((4, 1), (2, 1))

DELAYS = {
    "alone": (0, [("pass", 5, CALL)]),
    "one platform": (7, [("pass", 0, CALL), ("pass", 0, CALL)]),
    "another platform": (
        2,
        [("pass", 0, CALL), ("pass", 0, CALL, route((1, 2), (5, 3, True), (3, 2), dwell=4))],
    ),
    "an origin has its platform from the opening": (
        22,
        [("origin", 20, LEAVE), ("pass", 0, CROSS)],
    ),
    "a destination keeps its platform": (20, [("dest", 0, END), ("pass", 20, CROSS)]),
    "a vanishing train frees it": (0, [("vanish", 0, END), ("pass", 20, CROSS)]),
    "no overtaking at an entry": (9, [("pass", 0, route((1, 10))), ("pass", 1, route((1, 1)))]),
    "overtaking from another entry": (
        2,
        [("pass", 0, route((4, 1), (1, 10))), ("pass", 1, route((5, 1), (1, 1)))],
    ),
}


@pytest.mark.parametrize(("delay", "trains"), DELAYS.values(), ids=DELAYS)
def test_least_delay(tmp_path, delay, trains):
    solution, _ = solved(station_file(tmp_path, *trains))
    assert (solution.cost, solution.optimal) == (delay, True)


def test_two_trains_cannot_end_at_one_platform(tmp_path):
    solution, answer = solved(station_file(tmp_path, ("dest", 0, END), ("dest", 9, END)))
    assert answer is None
    assert solution.infeasible


def random_train(chance, kind):
    """An origin and a destination have platforms that leave the instance feasible."""
    platforms = {"origin": [3], "dest": [4]}.get(kind) or chance.sample([3, 4, 5], 2)
    entry, routes = chance.randint(1, 2), []
    for platform in platforms:
        way_in = [] if kind == "origin" else [(entry, chance.randint(1, 4))]
        way_out = [] if kind == "dest" else [(chance.randint(6, 7), chance.randint(0, 4))]
        stop = (platform, chance.randint(0, 3), kind != "pass" or chance.random() < 0.7)
        dwell = chance.randint(0, 5) if stop[2] and kind != "origin" else 0
        routes.append(route(*way_in, stop, *way_out, dwell=dwell))
    return kind, chance.randint(0, 10), *routes


@pytest.mark.parametrize("seed", range(40))
def test_random_stations_get_valid_answers(tmp_path, seed):
    chance = random.Random(seed)
    kinds = chance.sample(["origin", "dest", "vanish", "vanish", "pass", "pass", "pass"], 4)
    _, answer = solved(station_file(tmp_path, *(random_train(chance, kind) for kind in kinds)))
    assert answer


@pytest.mark.parametrize(
    ("kind", "change", "fault"),
    [
        ("pass", {"wm_start": [-1, 50]}, "T1 starts before 0"),
        ("pass", {"wm_start": [0, 6]}, "T2 locks edge 2 at 8, while T1 has it"),
        ("pass", {"wm_start": [99, 50]}, "T2 jumps the queue"),
        ("pass", {"wm_dwell": [3, 4]}, "T1 may not dwell for 3"),
        ("pass", {"wm_dwell": [49, 4]}, "locks edge 2"),
        ("pass", {"wm_route": [2, 2]}, "its own routes"),
        ("pass", {"wm_start": [0]}, "each train needs"),
        ("vanish", {"wm_dwell": [5, 4]}, "T1 may not dwell for 5"),
        ("origin", {}, "T1 may not dwell for 4"),
        ("dest", {}, "locks edge 2"),
    ],
)
def test_the_rule_book_refuses(tmp_path, kind, change, fault):
    station = read_station(station_file(tmp_path, (kind, 0, CALL), ("pass", 1, CALL)))
    answer = {"wm_start": [0, 50], "wm_route": [1, 2], "wm_dwell": [4, 4]} | change
    assert fault in "\n".join(answer_faults(station, answer))


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("t_est = [0]", "t_est = [0, 1]", "t_est has 2 items"),
        ("t_est = [0]", "t_est = [soon]", "t_est"),
        ("t_est = [0];", "", "t_est"),
        ("[pass]", "[express]", "t_type"),
        ("[{1}]", "[{2}]", "t_routes[1]"),
        ("b_edge = [1, 2, 3]", "b_edge = [1, 9, 3]", "b_edge[2]"),
        ("r_block_end = [3]", "r_block_end = [4]", "no blocks 1 to 4"),
    ],
)
def test_a_malformed_file_is_refused_with_the_place(tmp_path, old, new, place):
    path = station_file(tmp_path, ("pass", 0, CALL))
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError) as refusal:
        read_station(path)
    assert place in str(refusal.value)
    assert path.name in str(refusal.value)


@pytest.mark.parametrize("name", ["4Trains_2Stop_1Origin_1Destination", "5Trains", "t007-01"])
def test_public_instances_reach_their_proved_optimum(data, name):
    with (data / "station/best_known.csv").open() as file:
        known = next(row for row in csv.DictReader(file) if row["instance"] == name)
    solution, answer = solved(data / f"station/{name}.dzn")
    assert solution.cost == int(known["end_sum"]) - int(known["unhindered_end_sum"])
    assert answer["lower_bound"] <= int(known["end_sum"])
