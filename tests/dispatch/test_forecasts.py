"""A delay with `calls`, on the line W ── Mid ── E."""

from datetime import timedelta
from itertools import permutations

import pytest

from rescheduler.railway.errors import EventError
from rescheduler.railway.events import CallDelay, Delay, TrainCancelled, TrainShortened
from rescheduler.railway.facts import Facts
from tests.builders import DAY, START, at, loop
from tests.dispatch.railways import Desk, flyer, times


@pytest.fixture
def desk():
    return Desk(loop(), flyer("T", "W 08:10", "Mid/1 08:12 08:13", "E 08:15"))


def test_each_call_keeps_its_own_figure(desk):
    calls = CallDelay("W", 60), CallDelay("Mid", 300)
    desk.tell(Delay, 10, train="T", delay_s=60, calls=calls)
    assert (times(desk["T"], 0)[1], times(desk["T"], 1)[1]) == (660, 1080)


def test_a_call_on_time_overrides_the_delay_of_the_whole(desk):
    calls = CallDelay("W", 0), CallDelay("Mid", 300)
    desk.tell(Delay, 10, train="T", delay_s=300, calls=calls)
    assert (times(desk["T"], 0)[1], times(desk["T"], 1)[1]) == (600, 1080)


def test_it_replaces_every_earlier_delay_and_a_later_one_amends_it(desk):
    desk.tell(Delay, 10, train="T", delay_s=900, place="Mid")
    desk.tell(Delay, 20, train="T", delay_s=0, calls=(CallDelay("W", 30),))
    assert (times(desk["T"], 0)[1], times(desk["T"], 1)[1]) == (630, 780)
    desk.tell(Delay, 30, train="T", delay_s=120, place="Mid")
    assert (times(desk["T"], 0)[1], times(desk["T"], 1)[1]) == (630, 900)


def test_a_shortened_train_takes_the_figures_of_the_calls_that_it_keeps(desk):
    desk.tell(TrainShortened, 5, train="T", starts_at="Mid")
    desk.tell(Delay, 10, train="T", delay_s=0, calls=(CallDelay("W", 900), CallDelay("Mid", 120)))
    assert times(desk["T"], 0)[1] == 900


def test_the_order_of_arrival_does_not_matter():
    extras = {"place": "Mid"}, {"calls": (CallDelay("W"),)}, {}, {"calls": (CallDelay("E", 5),)}
    events = [Delay(time=at(n), train="T", date=DAY, delay_s=n, **e) for n, e in enumerate(extras)]
    for order in permutations(events):
        facts = Facts(time=START)
        for event in order:
            facts.record(event)
        assert facts.of("T", DAY).delays == (events[0], *events[2:])


@pytest.mark.parametrize(("places", "cause"), [("E W", "out of order"), ("X", "does not call")])
def test_calls_that_are_not_the_trains_are_refused(desk, places, cause):
    with pytest.raises(EventError, match=cause):
        desk.tell(Delay, 10, train="T", delay_s=0, calls=tuple(map(CallDelay, places.split())))


def test_a_cancellation_may_be_weeks_ahead_and_a_delay_may_not(desk):
    desk.tell(TrainCancelled, 10, train="T", date=DAY + timedelta(30))
    assert desk.facts.of("T", DAY + timedelta(30)).cancelled
    with pytest.raises(EventError, match="over 7 days"):
        desk.tell(Delay, 10, train="T", date=DAY + timedelta(30), delay_s=60)
