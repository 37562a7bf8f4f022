from rescheduler.formats import load_scenario, scenario_folder
from rescheduler.simulation.live.demo import SEED, TRAFFIC_S, verdict
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.scoring import Score, TrainResult
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.replay import load_recording, replay
from tests.builders import DAY, line, scenario


def score(control, express_s, freight_s):
    express = TrainResult("Express", DAY, "finished", express_s, express_s, priority=4)
    return Score.of(control, [express, TrainResult("F", DAY, "finished", freight_s, freight_s)])


def test_the_verdict_is_against_the_better_baseline_by_each_measure_and_tells_of_a_loss():
    scores = [score("dispatcher", 0, 30), score("A", 20, 0), score("B", 0, 40)]
    summary = RunLog(scenario(line())).summary(scores, simulated=True, seed=0)
    assert list(verdict(summary)) == [
        "Knock-on delay, by priority: 10 s (25%) less than the better baseline, B.",
        "Knock-on delay, all trains alike: 10 s (50%) more than the better baseline, A.",
    ]


def test_rescheduling_pays_in_the_demos_story():
    area = load_scenario("junction")
    recording = load_recording(area, scenario_folder("junction") / "events.jsonl")
    summary = replay(recording, SolveBudget(work=300, seed=SEED), RunLog(area), TRAFFIC_S)
    ours, *baselines = (score.weighted_knock_on_s for score in summary.scores)
    assert ours < min(baselines)
