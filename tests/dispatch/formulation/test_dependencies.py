"""Connections, joins, splits and platforms, in cases that can be worked out on paper."""

import msgspec
import pytest

from rescheduler.dispatch import Dispatcher, Settings
from rescheduler.formats import load_scenario
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import (
    Delay,
    Position,
    SectionClosed,
    StopSkipped,
    TrainAdded,
    TrainCancelled,
)
from rescheduler.railway.layout import Place, Track
from rescheduler.railway.plan import BrokenConnection
from rescheduler.railway.timetable import Connection
from rescheduler.solver import Limits
from tests.builders import DAY, call, layout, train
from tests.dispatch.railways import LIMITS, Desk, changing, flyer, fork, locks, times

HOST = flyer("Host", "N 08:01", "Mid/1 08:03 08:08", "X")
JOINER = flyer("Guest", "S 08:03", "Mid/1 08:05 -", joins="Host", coupling_s=120)
SPLITTER = train("Guest", "Mid/1 - 08:04", "Y", splits_from="Host", coupling_s=120)


def interchange(break_cost_s):
    """Two separate lines. From its entry, a train takes 60 s to stand at the station."""
    railway = layout(
        "N P1 X", "S P2 Y", signals="N> S> P1> P2>", boundaries="N S X Y", stations={"Mid": "P1 P2"}
    )
    feeder = flyer("Feeder", "N 08:02", "Mid/1 08:03 -")
    waiter = flyer("Waiter", "S 08:03", changing(Connection("Feeder", 90, break_cost_s)), "Y")
    return Desk(railway, feeder, waiter)


@pytest.mark.parametrize(("price", "kept"), [(None, True), (171, True), (169, False)])
def test_a_connection_is_kept_at_a_high_price_and_broken_at_a_low_one(price, kept):
    """The feeder arrives at 380 s. Its passengers are across at 470 s, which is 170 s too late."""
    desk = interchange(price)
    assert desk.plan.cost == 0
    plan = desk.tell(Delay, 0, train="Feeder", delay_s=200)
    assert times(desk["Waiter"], 1)[1] == (470 if kept else 300)
    assert (plan.cost, plan.optimal) == (200 + (170 if kept else price), True)
    broken = (BrokenConnection("Waiter", DAY, "Feeder", "Mid"),)
    assert plan.broken_connections == (() if kept else broken)
    if kept:
        assert desk["Waiter"].waits[0].reason == "it waits for the passengers of Feeder"


def test_a_connection_still_binds_once_the_feeder_has_arrived_and_gone():
    desk = interchange(None)
    desk.tell(Delay, 0, train="Feeder", delay_s=200)
    desk.tell(SectionClosed, 440, section="X")
    assert times(desk["Waiter"], 1)[1] == 470


@pytest.mark.parametrize(("price", "held"), [(None, {"Feeder", "Waiter"}), (50, {"Feeder"})])
def test_a_held_feeder_holds_only_a_firm_connection(price, held):
    desk = interchange(price)
    plan = desk.tell(SectionClosed, 0, section="P1")
    assert desk.held.keys() == held
    assert len(plan.broken_connections) == (price is not None)


def test_nobody_waits_for_a_cancelled_feeder():
    desk = interchange(None)
    plan = desk.tell(TrainCancelled, 0, train="Feeder")
    assert (plan.held, desk["Waiter"].delay_s, len(plan.broken_connections)) == ((), 0, 1)


def test_a_join():
    """From its entry the guest takes 85 s to stand, and coupling takes 120 s."""
    desk = Desk(fork(), HOST, JOINER)
    assert (times(desk["Guest"], 1)[0], times(desk["Host"], 1)[1]) == (265, 480)
    assert locks(desk["Guest"], "P1") == []
    desk.tell(Delay, 0, train="Guest", delay_s=200)
    assert (times(desk["Guest"], 1)[0], times(desk["Host"], 1)[1]) == (465, 585)


def test_a_guest_waits_for_its_host_and_follows_it_to_another_platform():
    desk = Desk(fork(), HOST, JOINER)
    desk.tell(Delay, 0, train="Host", delay_s=300)
    desk.tell(SectionClosed, 1, section="P1")
    assert desk["Guest"].calls[1].platform == desk["Host"].calls[1].platform == "2"
    assert times(desk["Host"], 1)[0] < times(desk["Guest"], 1)[0]
    assert not desk.held


@pytest.mark.parametrize("late", ["M1", "C1"])
def test_units_that_wait_for_each_other_are_not_held_for_want_of_solving_time(late):
    dispatcher = Dispatcher(load_scenario("terminus"))
    assert not dispatcher.replan(Limits(work=0)).held
    dispatcher.apply(Delay(time=dispatcher.now, train=late, delay_s=600))
    assert not dispatcher.replan(Limits(work=0)).held


def test_a_host_goes_on_without_a_cancelled_guest():
    desk = Desk(fork(), HOST, JOINER)
    desk.tell(TrainCancelled, 0, train="Guest")
    assert (desk.held, desk["Host"].delay_s) == ({}, 0)


def test_a_guest_that_is_found_on_another_platform_does_not_couple():
    desk = Desk(fork(), HOST, JOINER)
    plan = desk.tell(Position, 235, train="Guest", section="P2", offset_m=100, speed_mps=15)
    assert plan.broken_connections == (BrokenConnection("Host", DAY, "Guest", "Mid"),)
    assert locks(desk["Guest"], "P2")


def test_a_split():
    """The host stands at 145 s. Uncoupling takes 120 s, and the guest leaves first."""
    desk = Desk(fork(), HOST, SPLITTER)
    assert (times(desk["Host"], 1), times(desk["Guest"], 0)[1]) == ((145, 480), 265)
    desk.tell(Delay, 0, train="Host", delay_s=300)
    assert times(desk["Guest"], 0)[1] == 565
    assert locks(desk["Host"], "B")[0][0] >= locks(desk["Guest"], "B")[0][1]


def test_a_split_from_a_cancelled_host_is_withdrawn():
    desk = Desk(fork(), HOST, SPLITTER)
    desk.tell(TrainCancelled, 0, train="Host")
    assert desk.withdrawn["Guest"] == "its stock was to come from Host, which is cancelled"


def test_a_stop_for_coupling_cannot_be_skipped():
    with pytest.raises(EventError, match="Host joins or splits at Mid"):
        Desk(fork(), HOST, JOINER).tell(StopSkipped, 0, train="Host", place="Mid")


def test_a_train_never_stops_at_a_platform_that_is_too_short():
    desk = Desk(fork(stations={"Mid": "P1 P2:90"}), HOST)
    desk.tell(SectionClosed, 0, section="P1")
    assert desk.held == {"Host": "platform 1 at Mid is closed"}


def test_a_platform_of_the_preferred_group_is_taken_before_another():
    railway = layout("W A P1", "A P2", "A P3", signals="W>", boundaries="W")
    tracks = tuple(Track(n, f"P{n}", group=g) for n, g in zip("123", "aba", strict=True))
    railway = msgspec.structs.replace(railway, places=(*railway.places, Place("End", tracks)))
    desk = Desk(railway, flyer("T", "W 08:05", call("End/1 08:07 -", group="a")))
    for section, platform, cost in (("P1", "3", 30), ("P3", "2", 90)):
        plan = desk.tell(SectionClosed, 0, section=section)
        assert desk["T"].calls[1].platform == platform
        assert plan.cost == cost + railway.costs.route_change_s


def test_a_host_comes_after_a_train_that_stands_between_it_and_its_guest():
    """Extra gets ahead of C3 on the branch, and needs the platform at which M3 would wait."""
    terminus = load_scenario("terminus")
    dispatcher = Dispatcher(terminus, Settings(expect_positions=False))
    dispatcher.apply(TrainAdded(time=terminus.start, train="Extra", like="C3", shift_s=160))
    dispatcher.replan(LIMITS)
    dispatcher.apply(Delay(time=terminus.start, train="C3", delay_s=230))
    parts = {part.id: part for part in dispatcher.replan(Limits(work=0)).trains}
    extra, host, guest = (times(parts[name], 1)[0] for name in ("Extra", "M3", "C3"))
    assert extra < host < guest
    assert parts["M3"].delay_s < 1200
