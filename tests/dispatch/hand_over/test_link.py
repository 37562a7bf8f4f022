"""Two dispatchers on the built-in pair of areas, with their hand-overs carried by hand."""

from datetime import date, timedelta

import msgspec
import pytest
from msgspec.structs import replace

from rescheduler.dispatch import (
    Changeover,
    Dispatcher,
    Facts,
    Link,
    Neighbour,
    Settings,
    check_neighbours,
)
from rescheduler.formats import load_scenario
from rescheduler.railway import events
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.facts import ExitHold
from rescheduler.railway.layout import Track
from rescheduler.solver import Limits
from rescheduler.verify import Checker
from tests.builders import at

WEST, EAST = load_scenario("west"), load_scenario("east")
NEIGHBOURS = {"west": Neighbour("east", "East", "West"), "east": Neighbour("west", "West", "East")}
SETTINGS = Settings(expect_positions=False, horizon_s=900)
LIMITS = Limits(work=100)
DAY = date(2026, 3, 2)


class Pair:
    def __init__(self, west=WEST, east=EAST):
        self.areas = {"west": Dispatcher(west, SETTINGS), "east": Dispatcher(east, SETTINGS)}
        self.links = {name: Link(neighbour) for name, neighbour in NEIGHBOURS.items()}
        self.settle()

    def settle(self):
        """How many hand-overs it took."""
        sent = 0
        for _ in range(10):
            before = sent
            for name, dispatcher in self.areas.items():
                if dispatcher.review():
                    dispatcher.replan(LIMITS)
                assert dispatcher.plan.warnings == ()
                if told := self.links[name].update(dispatcher):
                    self.areas[NEIGHBOURS[name].area].apply(told)
                    sent += 1
            if sent == before:
                return sent
        pytest.fail("the hand-overs echo")

    def tell(self, name, kind, time="08:00", **fields):
        for dispatcher in self.areas.values():
            dispatcher.advance(at(time))
        self.areas[name].apply(kind(time=at(time), **fields))
        return self.settle()

    def restart(self, name):
        old = self.areas[name]
        stored = msgspec.json.encode((old.facts, self.links[name].sent))
        facts, sent = msgspec.json.decode(stored, type=tuple[Facts, events.HandOver])
        self.areas[name] = Dispatcher(old.area.scenario, SETTINGS, facts=facts, plan=old.plan)
        self.links[name] = Link(NEIGHBOURS[name], sent)
        return self.settle()

    def part(self, name, train):
        return next(part for part in self.areas[name].plan.trains if part.id == train)

    def exit(self, train):
        return self.part("west", train).calls[-1].arrival

    def entry(self, train):
        return self.part("east", train).calls[0].departure

    def meet(self, train):
        return abs(self.entry(train) - self.exit(train)) <= timedelta(seconds=30)

    def withdrawn(self):
        return {train.id for train in self.areas["east"].plan.withdrawn}


def offer(train="X1", time="08:10", due="08:05:50", told="08:00", **fields):
    leaving = events.Exit(train, fields.pop("date", DAY), at(due), at(time), **fields)
    return events.HandOver(time=at(told), area="west", boundary="West", exits=(leaving,))


def entry_after(*told, area=EAST):
    dispatcher = Dispatcher(area, SETTINGS)
    for event in told:
        dispatcher.apply(event)
    return next(t for t in dispatcher.replan(LIMITS).trains if t.id == "X1").calls[0]


def test_a_planned_exit_is_the_expected_entry_and_follows_a_delay_both_ways():
    pair = Pair()
    assert pair.entry("X1") == pair.exit("X1") < at("08:05:50")
    assert pair.tell("west", events.Delay, train="X1", delay_s=420) <= 4
    assert pair.meet("X1") and pair.entry("X1") > at("08:12")
    assert any("it comes from west" in change for change in pair.part("east", "X1").changes)
    pair.tell("west", events.Delay, "08:00:10", train="X1", delay_s=0)
    assert pair.entry("X1") < at("08:06")


def test_a_direct_report_beats_the_forecast_whichever_is_the_newer():
    report = events.Delay(time=at("08:00"), train="X1", delay_s=60)
    forecast = offer(told="08:00:30")
    assert entry_after(forecast).departure == at("08:10")
    assert entry_after(forecast, report).departure == at("08:06:50")
    assert entry_after(report, forecast).departure == at("08:06:50")
    seen = events.Position(time=at("08:05:55"), train="X1", section="BD1")
    assert entry_after(seen, offer(state="cancelled")).place == "West"


def test_an_older_hand_over_is_ignored_and_none_moves_the_clock():
    assert entry_after(offer(told="08:00:30"), offer(time="08:07")).departure == at("08:10")
    assert entry_after(replace(offer(), seq=2), offer(time="08:07")).departure == at("08:10")
    dispatcher = Dispatcher(EAST, SETTINGS)
    dispatcher.apply(offer(told="08:30"))
    assert dispatcher.now == EAST.start


def test_a_train_is_known_by_its_number_and_time_whatever_its_date():
    assert entry_after(offer("X1@0801", date=DAY - timedelta(1))).departure == at("08:10")


def test_a_train_enters_on_the_track_that_it_leaves_on():
    west, *rest = EAST.layout.places
    places = replace(west, tracks=(*west.tracks, Track("relief", "BN1"))), *rest
    area = replace(EAST, layout=replace(EAST.layout, places=places))
    for track in "relief", "down":
        assert entry_after(offer(track=track), area=area).platform == track


def test_a_cancellation_is_handed_over_and_taken_back_but_not_the_next_areas_own():
    pair = Pair()
    pair.tell("west", events.TrainCancelled, train="X1")
    pair.tell("west", events.TrainShortened, train="L3", ends_at="Aston")
    assert pair.withdrawn() == {"X1", "L3"}
    pair.tell("east", events.TrainCancelled, "08:00:05", train="L3")
    pair.tell("west", events.TrainReinstated, "08:00:10", train="X1")
    pair.tell("west", events.TrainShortened, "08:00:10", train="L3")
    assert pair.withdrawn() == {"L3"}
    assert pair.meet("X1") and pair.exit("L3") > at("08:30")
    pair.tell("east", events.TrainReinstated, "08:00:20", train="L3")
    assert pair.meet("L3") and pair.exit("L3") < at("08:10")


@pytest.mark.parametrize("until", [at("08:18"), None])
def test_a_train_that_cannot_be_taken_waits_in_the_first_area_until_it_can(until):
    pair = Pair()
    pair.tell("east", events.SectionClosed, section="BD1", until=until)
    assert pair.exit("X1") >= at("08:18") and (until is None or pair.meet("X1"))
    waits = pair.part("west", "X1").waits
    assert any(
        "east cannot take it yet (track down at West is closed" in wait.reason for wait in waits
    )
    holds = pair.links["east"].sent.holds
    pair.restart("east")
    pair.restart("west")
    assert pair.links["east"].sent.holds == holds and pair.exit("X1") >= at("08:18")
    pair.tell("east", events.SectionReopened, "08:00:30", section="BD1")
    assert pair.meet("X1") and pair.meet("L3")
    assert pair.exit("X1") < at("08:07") and pair.exit("L3") < at("08:11")


def test_a_train_that_is_kept_back_lets_the_next_one_pass():
    pair = Pair()
    pair.tell("east", events.Pin, pin="p", train="X1", hold_until=at("08:12"))
    assert pair.exit("L3") < at("08:09") < at("08:12") <= pair.exit("X1")
    pair.tell("east", events.PinLifted, "08:00:10", pin="p")
    assert pair.exit("X1") < at("08:06")


def test_a_train_that_is_too_near_to_be_kept_back_blocks_the_boundary():
    pair = Pair()
    report = {"train": "X1", "section": "AD6"}
    pair.tell("west", events.Position, "08:04:00", **report, offset_m=50, speed_mps=30)
    pair.tell("east", events.SectionClosed, "08:04:00", section="BD1", until=at("08:15"))
    assert pair.exit("X1") < at("08:05")
    pair.tell("west", events.Heartbeat, "08:04:45")
    assert pair.exit("L3") > pair.entry("X1") >= at("08:15")
    pair.tell("west", events.Position, "08:05:00", **report, offset_m=1200, speed_mps=0)
    (lock,) = (lock for lock in pair.part("west", "X1").locks if lock.section == "AD6")
    assert lock.until > pair.exit("X1") >= at("08:15")


def test_a_train_that_is_held_is_not_expected_and_a_stranger_is_named():
    pair = Pair()
    pair.tell("west", events.SectionClosed, section="AD5")
    assert pair.entry("X1") > at("08:30")
    pair.tell("west", events.SectionReopened, "08:00:10", section="AD5")
    assert pair.meet("X1") and pair.entry("X1") < at("08:07")
    pair.tell("west", events.TrainAdded, "08:00:10", train="Z", like="X1", shift_s=600)
    assert pair.links["east"].warnings == ["west sends Z, which is not booked to enter at West"]
    pair.tell("east", events.TrainAdded, "08:00:30", train="Z", like="X1", shift_s=300)
    assert pair.meet("Z") and pair.links["east"].warnings == []


def test_a_forecast_keeps_its_time_when_the_timetable_is_changed():
    old = Dispatcher(EAST, SETTINGS)
    old.apply(offer())
    trains = tuple(t.shifted(60) if t.id == "X1" else t for t in EAST.trains)
    changeover = Changeover(replace(EAST, trains=trains), SETTINGS, old.now, old.area)
    plan = changeover.carry(EAST, old.facts, old.replan(LIMITS)).dispatcher.plan
    assert next(t for t in plan.trains if t.id == "X1").calls[0].departure == at("08:10")


def test_the_checker_finds_a_train_that_leaves_before_it_can_be_taken():
    dispatcher = Dispatcher(WEST, SETTINGS)
    plan, facts = dispatcher.replan(LIMITS), dispatcher.facts
    hold = ExitHold("east", "East", at("08:10"), "")
    facts.trains[f"{DAY}/X1"] = replace(facts.of("X1", DAY), exit_hold=hold)
    (fault,) = Checker(WEST).check(plan, None, facts)
    assert "east cannot take it until 08:10" in fault


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (replace(offer(), boundary="Brook"), "unknown boundary 'Brook'"),
        (offer(date=date(9999, 12, 31)), "a time of X1 is over 7 days"),
    ],
)
def test_a_hand_over_that_cannot_be_meant_is_refused(event, cause):
    dispatcher = Dispatcher(EAST, SETTINGS)
    before = dispatcher.facts
    with pytest.raises(EventError, match=cause):
        dispatcher.apply(event)
    assert dispatcher.facts == before


@pytest.mark.parametrize(
    ("name", "neighbours", "cause"),
    [
        ("single-line", [NEIGHBOURS["west"]], "boundary 'East' is run both ways.*'east'"),
        ("west", [Neighbour("east", "Eastt", "West")], "did you mean 'East'"),
        ("west", [NEIGHBOURS["west"]] * 2, "'East' is listed twice"),
        ("west", [NEIGHBOURS["east"]], "'west' is this area itself"),
    ],
)
def test_a_boundary_that_cannot_be_shared_is_refused_by_name(name, neighbours, cause):
    with pytest.raises(InputError, match=cause):
        check_neighbours(neighbours, load_scenario(name).layout)
