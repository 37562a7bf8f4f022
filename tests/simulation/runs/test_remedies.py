"""The controller's remedies, under the dispatcher and both baselines."""

import pytest

from rescheduler.railway.events import (
    Delay,
    SectionClosed,
    StockChanged,
    StopReinstated,
    StopSkipped,
    TrainCancelled,
    TrainReinstated,
    TrainShortened,
)
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.replay import Recording, replay
from tests.builders import at, layout, line, loop, scenario, terminus, train

# W ── A ── P1 or P2, at Mid ── B ── Q1 or Q2, the dead ends of End
BRANCH = layout(
    "W A P1 B Q1",
    "A P2 B Q2",
    signals="W> P1<> P2<> <Q1 <Q2",
    boundaries="W",
    stations={"Mid": "P1 P2", "End": "Q1 Q2"},
)
DOWN = train("Down", "W 08:01", "Mid/1 08:03 08:06", "End/1 08:08 -", becomes="Up")
UP = train("Up", "End/1 - 08:14", "Mid/1 08:16 08:19", "W 08:21")
TWO_UNITS = (
    train("In1", "W 08:01", "End/1 08:03 -", becomes="Out1"),
    train("Out1", "End/1 - 08:25", "W 08:27"),
    train("In2", "W 08:06", "End/2 08:08 -", becomes="Out2"),
    train("Out2", "End/2 - 08:15", "W 08:17"),
)


def replayed(track, trains, *events, warnings=0):
    """Each train's delay or fate, which must be much the same in all runs, and any warnings."""
    area = scenario(track, *trains)
    recording = Recording(area, [(event, None) for event in events])
    summary = replay(recording, SolveBudget(work=40), RunLog(area), 3600, regret="total")
    assert (summary.faults, summary.rejections) == ((), ())
    assert len(summary.warnings) == warnings, summary.warnings
    ours, *others = (
        {t.id: t.delay_s if t.fate == "finished" else t.fate for t in score.trains}
        for score in (summary.scores[0], summary.scores[2], summary.regret.hindsight)
    )
    assert others == [pytest.approx(ours, abs=45)] * 2
    assert [t.fate for t in summary.scores[1].trains] == [t.fate for t in summary.scores[0].trains]
    return (ours, summary.warnings) if warnings else ours


def late(seconds):
    return pytest.approx(seconds, abs=60)


def turn_back(time):
    return (
        TrainShortened(time=at(time), train="Down", ends_at="Mid"),
        TrainShortened(time=at(time), train="Up", starts_at="Mid"),
    )


@pytest.mark.parametrize("told", ["08:00:10", "08:02", "08:05"])
def test_a_train_ends_short_of_a_closure_and_its_stock_turns_back(told):
    closure = SectionClosed(time=at(0), section="B")
    delays = replayed(BRANCH, (DOWN, UP), closure, *turn_back(told))
    assert delays == {"Down": late(0), "Up": late(0)}


def test_a_train_that_is_held_by_a_closure_can_be_turned_back_long_after_it_was_due():
    closure = SectionClosed(time=at(0), section="B")
    delays = replayed(BRANCH, (DOWN, UP), closure, *turn_back("08:29"))
    assert delays == {"Down": late(0), "Up": late(600)}


def test_a_train_whose_stock_ends_short_does_not_run():
    delays, (warning,) = replayed(BRANCH, (DOWN, UP), turn_back("08:02")[0], warnings=1)
    assert delays == {"Down": late(0), "Up": "cancelled"}
    assert warning == "Up does not run: its stock, Down, ends at Mid"


def test_a_train_starts_from_a_place_on_its_way():
    stopping = train("T1", "W 08:05", "Mid/1 08:07 08:08", "E 08:09:10")
    events = (
        SectionClosed(time=at(0), section="A"),
        TrainShortened(time=at(60), train="T1", starts_at="Mid"),
    )
    assert replayed(loop(), [stopping], *events) == {"T1": late(0)}


def test_a_shortened_train_is_restored_to_its_full_run():
    restored = (TrainShortened(time=at("08:02"), train=name) for name in ("Down", "Up"))
    delay = Delay(time=at("08:04"), train="Down", delay_s=300, place="Mid")
    delays = replayed(BRANCH, (DOWN, UP), *turn_back(10), *restored, delay)
    assert delays == {"Down": late(280), "Up": late(0)}


def test_another_unit_works_a_service_whose_own_is_late():
    delay = Delay(time=at("08:02"), train="In2", delay_s=900)
    assert replayed(terminus(), TWO_UNITS, delay)["Out2"] > 400
    swap = (
        StockChanged(time=at("08:10"), train="Out2", formed_by="In1"),
        StockChanged(time=at("08:10"), train="Out1", formed_by="In2"),
    )
    delays = replayed(terminus(), TWO_UNITS, delay, *swap)
    assert (delays["Out2"], delays["Out1"]) == (late(0), late(0))


@pytest.mark.parametrize(("told", "delay_s"), [("08:10", 0), ("08:18", 200)])
def test_a_spare_unit_works_a_service_but_not_before_it_is_asked_for(told, delay_s):
    events = Delay(time=at(0), train="In2", delay_s=1200), StockChanged(time=at(told), train="Out2")
    assert replayed(terminus(), TWO_UNITS[2:], *events) == {
        "In2": late(1180),
        "Out2": late(delay_s),
    }


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (TrainShortened(time=at("08:07:30"), train="Down", ends_at="Mid"), "have left Mid"),
        (StockChanged(time=at("08:15"), train="Up"), "have left End"),
        (StockChanged(time=at(0), train="Down", formed_by="Up"), "leaves the area"),
        (TrainShortened(time=at(0), train="Down", ends_at="Moon"), "does not call at"),
    ],
)
def test_a_remedy_that_cannot_be_worked_is_left_out_with_a_warning(event, cause):
    delays, (warning,) = replayed(BRANCH, (DOWN, UP), event, warnings=1)
    assert delays == {"Down": late(0), "Up": late(0)}
    assert cause in warning


@pytest.mark.parametrize(
    ("name", "cancelled", "reinstated", "delays"),
    [
        ("In2", "08:01", "08:03", (0, 0)),
        ("In2", "08:01", "08:20", (840, 480)),
        ("In2", "08:05:52", "08:20", (800, 440)),
        ("Out2", "08:01", "08:20", (0, 340)),
        ("Out2", "08:12", "08:20", (0, 360)),
    ],
)
def test_a_cancelled_train_waits_until_it_is_reinstated(name, cancelled, reinstated, delays):
    events = (
        TrainCancelled(time=at(cancelled), train=name),
        TrainReinstated(time=at(reinstated), train=name),
    )
    found = replayed(terminus(), TWO_UNITS[2:], *events)
    assert (found["In2"], found["Out2"]) == tuple(map(late, delays))


def test_a_train_that_is_cancelled_outside_holds_up_no_other_until_it_is_reinstated():
    trains = train("T1", "W 08:02", "E 08:04:15"), train("T2", "W 08:05", "E 08:07:15")
    events = TrainCancelled(time=at(0), train="T1"), TrainReinstated(time=at("08:12"), train="T1")
    assert replayed(line(), trains, *events) == {"T1": late(600), "T2": late(0)}


def test_a_skipped_stop_is_reinstated_unless_the_train_has_passed():
    stopping = [train("T1", "W 08:01", "Mid/1 08:03 08:10", "E 08:04")]
    skip = StopSkipped(time=at(0), train="T1", place="Mid")
    in_time, too_late = (StopReinstated(time=at(s), train="T1", place="Mid") for s in (70, 240))
    assert replayed(loop(), stopping, skip, in_time) == {"T1": late(420)}
    delays, (warning,) = replayed(loop(), stopping, skip, too_late, warnings=1)
    assert (delays, "would have left Mid" in warning) == ({"T1": late(0)}, True)
