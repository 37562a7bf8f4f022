import pytest

from rescheduler.formats import load_scenario
from rescheduler.planning import Budget, robustness, whole_day
from rescheduler.planning.robustness import Spread, Trial
from rescheduler.railway.timetable import Connection
from tests.builders import call, layout, loop, scenario, terminus, train


def shake(area, work=2000, **options):
    return robustness(area, whole_day(area), Budget(work=work), **options)


def crossing():
    """T and V run on a line that U's cuts on the flat. Each locks its line for 55 s."""
    ends = {name: {"length_m": 10} for name in "WENS"}
    track = layout(
        "W A E", "N B S", boundaries="W E N S", length_m=480, A={"crosses": ("B",)}, **ends
    )
    times = ("T", "W 08:00", "E"), ("U", "N 08:02", "S"), ("V", "W 09:00", "E")
    return scenario(track, *(train(*words, entry_speed_mps=20) for words in times))


def test_a_delay_passes_on_less_the_buffer_unless_the_order_is_changed():
    answer = shake(crossing(), delay_s=300)
    knock_on_s = 300 - (120 - 55)
    assert answer.trains[0] == Trial("T", knock_on_s, 1, 0, 0, True)
    assert answer.trains[1:] == [Trial(name, 0, 0, 0, 0, True) for name in "UV"]
    assert answer.sections == [Spread("A x B", knock_on_s, 0)]
    assert answer.proved


def test_a_delay_within_the_buffer_harms_nobody():
    assert [shake(crossing(), delay_s=delay_s).without_s for delay_s in (65, 66)] == [0, 1]


def test_only_trains_that_can_meet_are_a_pair():
    pairs = shake(crossing()).encounters
    assert [(pair.trains, pair.sections) for pair in pairs] == [(("T", "U"), ["A x B"])]
    assert shake(crossing(), delay_s=30).encounters == []


def test_stock_passes_a_delay_on_at_no_section():
    inward = train("In", "W 08:00", "End/1 08:02", becomes="Out")
    answer = shake(scenario(terminus(), inward, train("Out", "End/1 - 08:04", "W")))
    worst = answer.trains[0]
    assert (worst.train, worst.trains_without, answer.sections) == ("In", 1, [])
    assert 120 < worst.rescheduled_s == worst.without_s < 300


def test_rescheduling_breaks_a_cheap_connection():
    feeder = train("F", "W 08:00", "Mid/1 08:02 08:08", "E")
    waits = call("Mid/2 - 08:05", connections=(Connection("F", 120, break_cost_s=5),))
    answer = shake(scenario(loop(), feeder, train("T", waits, "E")), delay_s=200)
    trial = next(trial for trial in answer.trains if trial.train == "F")
    assert trial.without_s > 60
    assert trial.rescheduled_s == 0


@pytest.mark.parametrize("name", ["junction", "terminus", "single-line"])
def test_every_train_of_a_built_in_scenario_is_tried(name):
    area = load_scenario(name)
    answer = shake(area, work=200)
    assert {trial.train for trial in answer.trains} == {each.id for each in area.trains}
    assert answer.rescheduled_s < answer.without_s


def test_trains_that_the_budget_does_not_reach_are_named():
    answer = robustness(crossing(), whole_day(crossing()), Budget(1e-9))
    assert (answer.untried, answer.trains, answer.proved) == (["T", "U", "V"], [], False)
