"""The dispatcher with hindsight, and entry delays that nobody announces."""

import pytest

from rescheduler.formats import load_scenario
from rescheduler.railway.events import Delay, SectionClosed, SectionReopened
from rescheduler.simulation.feed.hindsight import Hindsight, Trouble
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.replay import Recording, replay
from rescheduler.simulation.runs.soak import Soak, soak
from tests.builders import at, line, loop, scenario, train
from tests.simulation.shortcuts import references

BUDGET = SolveBudget(work=40, seed=1)


def replayed(area, *events, **options):
    recording = Recording(area, [(event, None) for event in events])
    summary = replay(recording, BUDGET, RunLog(area), 1800, **options)
    assert (summary.faults, summary.warnings) == ((), ())
    return summary


def test_hindsight_lets_a_train_go_ahead_of_one_that_will_fail_on_the_only_platform():
    area = scenario(
        loop(),
        train("Failing", "W 08:01", "Mid/1 08:03 08:04", "E 08:05:10"),
        train("Next", "E 08:06", "Mid/1 08:08 08:09", "W 08:10:30"),
    )
    failure = Delay(time=at("08:04"), train="Failing", delay_s=900, place="Mid")
    closure = SectionClosed(time=at(0), section="P2")
    summary = replayed(area, failure, closure, regret="split")
    ours, regret = summary.scores[0], summary.regret
    assert regret.hindsight.knock_on_s < 120 < 500 < ours.knock_on_s
    assert regret.weighted_knock_on_s == ours.knock_on_s - regret.hindsight.knock_on_s
    assert regret.by_trouble_s["failures"] > 400


def test_hindsight_is_told_at_the_start_of_the_kinds_that_it_knows_and_of_others_as_they_come():
    delay = Delay(time=at(200), train="T1", delay_s=60)
    events = [SectionClosed(time=at(600), section="B"), SectionReopened(time=at(900), section="B")]
    script = references(line(), train("T1", "W 08:05", "E"), events=[delay, *events]).script
    closure, late = Hindsight(script, [Trouble.CLOSURES], {}).events
    assert closure == SectionClosed(time=at(0), section="B", start=at(600), until=at(900))
    assert (late.time, late.delay_s) == (at(200), 60)


def test_the_parts_of_a_soaks_regret_add_up_to_the_total_and_change_no_score():
    area = load_scenario("junction")
    plain, total, split = (
        soak(RunLog(area), 3600, BUDGET, regret=detail) for detail in ("none", "total", "split")
    )
    assert (plain.regret, total.regret.by_trouble_s, split.warnings) == (None, {}, ())
    assert plain.scores == total.scores == split.scores
    assert total.regret.hindsight == split.regret.hindsight
    assert {"bad feed", "entry delays", "long dwells"} <= split.regret.by_trouble_s.keys()
    assert sum(split.regret.by_trouble_s.values()) == total.regret.weighted_knock_on_s


def test_unannounced_entry_delays_are_the_same_delays_untold():
    told, untold = (
        Soak(RunLog(load_scenario("junction")), 3600, 1, unannounced=mode).script
        for mode in (False, True)
    )
    assert list(told.perturbations.values()) == list(untold.perturbations.values())
    entries = {(w.services[0].key.id, w.visits[0].place) for w in told.workings}
    entry_delays = [
        e for e in told.events if isinstance(e, Delay) and (e.train, e.place) in entries
    ]
    assert entry_delays
    assert untold.events == [event for event in told.events if event not in entry_delays]


def test_a_train_that_comes_late_unannounced_still_runs_and_the_baselines_fare_the_same():
    area = scenario(line(), train("T1", "W 08:01", "E 08:03:15"), train("T2", "W 08:04", "E 08:07"))
    delay = Delay(time=at(0), train="T1", delay_s=600)
    told, untold = (replayed(area, delay, unannounced=mode) for mode in (False, True))
    late, following = untold.scores[0].trains
    assert (late.delay_s, following.delay_s) == (pytest.approx(600, abs=60), 0)
    assert told.scores[1:] == untold.scores[1:]
    assert told.plans < untold.plans
