from collections import Counter

from msgspec.structs import replace

from rescheduler.formats import load_scenario
from rescheduler.planning import Budget, feasibility, whole_day
from rescheduler.planning.feasibility import NULL_COST
from rescheduler.railway.timetable import Connection
from rescheduler.verify import Checker
from tests.builders import call, layout, loop, scenario, train

EIGHT = 8 * 3600


def fit(area, **options):
    answer = feasibility(area, whole_day(area), Budget(work=20_000), **options)
    assert Checker(area).check(answer.plan) == []
    return answer


def triangle(priorities=(1, 1, 1)):
    r"""Three lines, each of which cuts the other two on the flat, and a train on each at once.

         \ /
          X
     ────X─X────
        /   \

    Each train locks its line for 12 + 10 + 30 + 3 s, and has no time to lose.
    """
    lines = {name: {"crosses": (other,)} for name, other in ("AB", "BC", "CA")}
    ends = {f"{name}{end}": {"length_m": 10} for name in "ABC" for end in "01"}
    runs = (f"{name}0 {name} {name}1" for name in "ABC")
    track = layout(*runs, boundaries=" ".join(ends), length_m=480, **lines, **ends)
    tight = {"entry_speed_mps": 20, "max_stay_s": 30}
    trains = (
        train(name, f"{name}0 08:00", f"{name}1", priority=priority, **tight)
        for name, priority in zip("ABC", priorities, strict=True)
    )
    return scenario(track, *trains)


def test_an_odd_cycle_is_fractional_and_branching_finds_the_optimum():
    answer = fit(triangle())
    assert answer.relaxation.bound == 1.5 * NULL_COST
    assert answer.relaxation.branches >= 1
    halves = {(clash.section, *sorted(clash.trains.items())) for clash in answer.relaxation.clashes}
    assert halves == {(f"{a} x {b}", (a, 0.5), (b, 0.5)) for a, b in ("AB", "AC", "BC")}
    assert (answer.routed, answer.cost, answer.proved) == (1, 2 * NULL_COST, True)
    assert sorted(held.id for held in answer.plan.held) == answer.left_out


def test_priority_decides_who_is_left_out():
    assert fit(triangle((1, 2, 1))).left_out == ["A", "C"]


def test_the_least_delay_fits_them_all():
    """Each follows a headway of 55 s after the last, and had 5 s to spare."""
    delay = fit(triangle(), period_s=1).least_delay
    assert sorted(delay.trains.values()) == [50, 105]
    assert (delay.total_s, delay.lower_bound_s, delay.proved) == (155, 155, True)
    assert len(delay.plan.trains) == 3
    assert Checker(triangle()).check(delay.plan) == []


def test_a_period_is_locked_once():
    """The first train frees the line 33 s after it came, and the second needs it 22 s before."""
    area = triangle()
    first, second, _ = area.trains
    later = train("B", "B0 08:00:55", "B1", entry_speed_mps=20, max_stay_s=second.max_stay_s - 5)
    area = replace(area, trains=(first, later))
    assert [fit(area, period_s=period_s).routed for period_s in (1, 15)] == [2, 1]


def test_the_booked_platform_is_preferred():
    stands = train("T", "W 08:00", "Mid/1 08:02 08:20", "E")
    answer = fit(scenario(loop(), stands, train("U", "W 08:04", "Mid/1 08:06 08:07", "E")))
    assert (answer.routed, answer.cost, answer.proved) == (2, loop().costs.other_platform_s, True)


def test_a_train_is_left_out_with_its_firm_feeder():
    feeder = train("F", "W 08:00", "Mid/1 08:02 08:03", "E", leave_by_s=EIGHT + 10)
    waits = call("Mid/2 08:05 08:06", connections=(Connection("F"),))
    answer = fit(scenario(loop(), feeder, train("T", "W 08:03", waits, "E")))
    assert answer.left_out == ["F", "T"]
    assert list(answer.least_delay.trains) == ["F"]


def test_trains_that_couple_are_routed_together():
    answer = feasibility(area := load_scenario("terminus"), whole_day(area), Budget(work=500))
    assert (answer.left_out, answer.plan.broken_connections) == ([], ())


def test_the_junction_fits_with_the_routes_of_the_report():
    area = load_scenario("junction")
    answer = fit(area)
    assert (answer.routed, answer.proved, answer.least_delay) == (9, True, None)
    assert [size.merged.routes for size in answer.trees] == [2, 3, 3, 2, 1, 3, 1, 2, 2]
    cells = Counter(
        (section, period)
        for part in answer.plan.trains
        for section, period in {
            (lock.section, period)
            for lock in part.locks
            for period in range(
                int(lock.since.timestamp()) // 15, -(-int(lock.until.timestamp()) // 15)
            )
        }
    )
    assert max(cells.values()) == 1
