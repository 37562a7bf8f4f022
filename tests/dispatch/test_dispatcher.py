"""Improving, failing, and long random runs."""

import msgspec
import pytest

from rescheduler.dispatch import Dispatcher, Facts, Settings, plan_timetable, windows
from rescheduler.formats import load_scenario
from rescheduler.formats.ts2 import import_ts2
from rescheduler.railway.errors import InputError
from rescheduler.railway.events import Delay
from rescheduler.solver import Limits
from rescheduler.verify import Checker
from tests.builders import at, line, scenario
from tests.dispatch.railways import LIMITS, Desk, coupled_day, flyer, fork
from tests.dispatch.random_traffic import RandomTraffic


def unsearched(**settings):
    """The junction, with the first plan that the solver comes to."""
    dispatcher = Dispatcher(load_scenario("junction"), Settings(**settings))
    return dispatcher, dispatcher.replan(Limits(work=0))


def test_improving_publishes_a_gain_above_the_threshold():
    dispatcher, first = unsearched()
    assert dispatcher.can_improve
    better = dispatcher.improve(Limits(work=200))
    assert better.cost < first.cost - 10
    assert better.seq == first.seq + 1


def test_improving_keeps_a_smaller_gain_to_itself_and_then_rests():
    dispatcher, first = unsearched(min_gain_s=100_000)
    assert dispatcher.improve(Limits(work=200)) is None
    assert dispatcher.plan is first
    assert not dispatcher.can_improve


def test_the_more_may_be_saved_the_more_searches_are_made_in_vain():
    def searches(priority):
        trains = (flyer(f"T{n}", "W 08:01", "E 08:02", priority=priority) for n in range(4))
        dispatcher = Dispatcher(scenario(line(), *trains))
        dispatcher.replan(Limits(work=0))
        for count in range(100):
            if not dispatcher.can_improve:
                return count
            assert dispatcher.improve(Limits(work=0)) is None
        return None

    assert 10 <= searches(1) < searches(10) < searches(100) == 60


def test_a_train_that_an_event_does_not_touch_keeps_its_very_part():
    desk = Desk(line(), flyer("T", "W 08:05", "E"), flyer("U", "W 08:30", "E"))
    part = desk["U"]
    desk.tell(Delay, 0, train="T", delay_s=60)
    assert desk["U"] is part
    assert desk.replan(LIMITS) is None


def test_facts_of_a_later_version_are_refused():
    with pytest.raises(InputError, match="version 2"):
        Dispatcher(scenario(line()), facts=Facts(version=2, time=at(0)))


def test_under_a_work_limit_the_same_events_give_the_same_bytes():
    def plans():
        return msgspec.json.encode(
            RandomTraffic(load_scenario("terminus"), 1, wildness=0.5).run(30)
        )

    assert plans() == plans()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["junction", "terminus", "single-line", "coupled"])
def test_random_mishaps_give_only_sound_plans_that_lose_no_train(name, seed):
    railway = coupled_day() if name == "coupled" else load_scenario(name)
    plans = RandomTraffic(railway, seed, wildness=0.4).run(50)
    assert len(plans) > 5
    checker = Checker(railway)
    for previous, plan in zip([None, *plans], plans, strict=False):
        assert checker.check(plan, previous) == []


def test_a_long_day_is_planned_in_windows():
    clocks = [f"{8 + n // 30:02}:{2 * (n % 30):02}" for n in range(100)]
    trains = [
        flyer(f"T{n}", f"{'NS'[n % 2]} {c}", "Mid - -", "XY"[n % 2]) for n, c in enumerate(clocks)
    ]
    railway = scenario(fork(), *trains)
    plan = plan_timetable(railway, Limits(work=100))
    assert windows(railway) == 3
    assert (len(plan.trains), plan.held) == (100, ())


@pytest.mark.parametrize("name", ["gretz-armainvilliers", "liverpool-st"])
def test_every_train_of_a_public_layout_is_routed(data, name):
    railway, _ = import_ts2(data / "ts2" / f"{name}.json")
    plan = plan_timetable(railway, Limits(work=100))
    assert (len(plan.trains), plan.held) == (len(railway.trains), ())
    assert sum(part.delay_s for part in plan.trains) < 30 * len(plan.trains)
