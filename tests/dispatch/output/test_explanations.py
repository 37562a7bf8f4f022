"""Reasons are true, stay true, and speak of places and signals."""

import pytest
from msgspec.structs import replace

from rescheduler.formats import load_scenario
from rescheduler.railway.events import Delay, Pin, SectionClosed, TrainCancelled
from rescheduler.railway.network import Network
from rescheduler.railway.track_names import TrackNames
from tests.builders import at, layout, line, loop, terminus, train
from tests.dispatch.output.reasons import Reasons
from tests.dispatch.railways import Desk, coupled_day, flyer
from tests.dispatch.random_traffic import RandomTraffic


@pytest.mark.parametrize("name", ["junction", "terminus", "single-line", "coupled"])
def test_each_train_that_a_reason_names_holds_what_is_named(name):
    railway = coupled_day() if name == "coupled" else load_scenario(name)
    reasons = Reasons(railway)
    for seed in (11, 12):
        plans = RandomTraffic(railway, seed, wildness=0.5).run(50)
        for previous, plan in zip([None, *plans], plans, strict=False):
            assert reasons.false(plan, previous) == []
    assert reasons.checked > 10


def test_a_reason_that_names_other_track_or_another_train_is_found_out():
    desk = Desk(line(), flyer("T", "W 08:05", "E"), flyer("U", "W 08:05:10", "E"))
    [wait] = desk["U"].waits
    assert wait.reason == "T holds the line at W"
    for reason in ("V holds the line at W", "T holds the line (Z)", "T holds W", "W is closed"):
        forged = replace(desk["U"], waits=(replace(wait, reason=reason),))
        assert Reasons(desk.scenario).false(replace(desk.plan, trains=(desk["T"], forged)))


def test_track_is_named_by_its_place_or_by_the_nearest_signal_and_place():
    names = TrackNames(Network(loop()), [train("T", "W 8:00", "Mid 8:02 8:03", "E")])
    assert names.section("P2") == "platform 2 at Mid"
    assert names.section("W") == "the line at W"
    assert names.section("A") == "the points beyond signal W> near W (A)"
    assert names.crossing("A", "B") == "the crossing beyond signal W> near W (A x B)"
    assert TrackNames(Network(loop()), []).section("P2") == "track 2 at Mid"
    assert TrackNames(Network(layout("A B")), []).section("A") == "the line (A)"


def turning(name, arrival, departure, track):
    return (
        train(f"{name}in", f"W {arrival}", f"End/{track} {departure} -", becomes=f"{name}out"),
        train(f"{name}out", f"End/{track} - 08:40", "W"),
    )


def test_a_platform_change_names_the_platform_given_up_and_then_the_stock():
    desk = Desk(terminus(), *turning("T", "08:10", "08:12", 1))
    desk.tell(SectionClosed, 0, section="P1")
    closed = "platform 1 at End is closed"
    assert desk["Tin"].changes == (f"Tin takes platform 2 at End, not 1: {closed}",)
    stock = "its stock arrives there as Tin"
    assert desk["Tout"].changes == (f"Tout takes platform 2 at End, not 1: {stock}",)


def test_a_delay_is_the_reason_only_of_the_service_that_it_is_reported_of():
    desk = Desk(terminus(), *turning("T", "08:10", "08:12", 1))
    desk.tell(Delay, 0, train="Tin", delay_s=1800)
    assert desk["Tin"].changes[0].endswith(": it is reported 30 min late")
    assert desk["Tout"].changes[0].endswith(": its stock arrives late as Tin")


def test_a_pin_at_another_place_is_not_the_reason_for_a_platform():
    desk = Desk(loop(), train("T", "W 08:10", "Mid/1 08:12 08:13", "E"))
    desk.tell(Pin, 0, pin="p", train="T", via=("B",))
    desk.tell(SectionClosed, 1, section="P1")
    assert desk["T"].changes == ("T takes platform 2 at Mid, not 1: platform 1 at Mid is closed",)


def test_a_train_whose_plan_stands_stops_naming_one_that_is_gone():
    """A closure keeps U out for just as long as T would have."""
    desk = Desk(line(), flyer("T", "W 08:05", "E"), flyer("U", "W 08:05:10", "E"))
    before = desk["U"]
    assert before.changes[0].endswith("T holds the line at W")
    desk.apply(SectionClosed(time=at(0), section="W", until=before.locks[0].since))
    desk.tell(TrainCancelled, 0, train="T")
    assert (desk["U"].locks, desk["U"].changes) == (before.locks, ())
    assert [wait.reason for wait in desk["U"].waits] == ["the line at W is closed until 08:05:33"]
