"""A unit's life cycle, and drafts that cannot reach the live state."""

import pytest

from rescheduler.dispatch import Area, Settings, Traffic
from rescheduler.dispatch.pipeline import Pipeline
from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.unit import Stage
from rescheduler.railway.events import Position, SectionClosed, TrainCancelled
from tests.builders import START, at, scenario
from tests.dispatch.railways import LIMITS, flyer, fork


def area():
    trains = flyer("T", "N 08:01", "Mid/1 08:03 08:05", "X 08:07"), flyer("U", "S 08:02", "Y 08:06")
    return Area(scenario(fork(), *trains), Settings(expect_positions=False))


def planned(traffic, pipeline):
    pipeline.admit(traffic, {})
    pipeline.follow(traffic)
    return pipeline.solve(traffic, LIMITS)


def contents(traffic):
    return traffic.facts.in_order(), {key: dict(vars(u)) for key, u in traffic.units.items()}


def test_an_undisturbed_unit_goes_through_its_stages_in_order():
    traffic = Traffic.starting(area(), seconds(START))
    pipeline = Pipeline(traffic.area)
    pipeline.admit(traffic, {})
    unit = next(iter(traffic.units.values()))
    stages = [unit.stage]
    pipeline.follow(traffic)
    stages.append(unit.stage)
    pipeline.solve(traffic, LIMITS)
    stages.append(unit.stage)
    traffic.now = unit.end
    pipeline.follow(traffic)
    assert [*stages, unit.stage] == [Stage.ADMITTED, Stage.UNROUTED, Stage.ROUTED, Stage.FINISHED]


def test_a_withdrawn_unit_cannot_be_given_a_path_without_a_new_start():
    traffic = Traffic.starting(area(), seconds(START))
    planned(traffic, Pipeline(traffic.area))
    unit = traffic.in_plan()[0]
    trajectory = unit.current
    unit.take_off(Stage.WITHDRAWN, "it has left", traffic.now)
    with pytest.raises(RuntimeError, match="cannot go from WITHDRAWN to ROUTED"):
        unit.follow(trajectory)


def test_planning_a_draft_and_writing_a_plan_change_nothing_in_the_live_state():
    live = Traffic.starting(area(), seconds(START))
    pipeline = Pipeline(live.area)
    outcome = planned(live, pipeline)
    before = contents(live)
    plan = pipeline.write(live, outcome).plan
    draft = live.draft()
    draft.now += 90
    train = {"time": at(90), "date": START.date()}
    draft.facts.record(Position(**train, train="T", section="A"))
    draft.facts.record(TrainCancelled(**train, train="U"))
    draft.facts.record(SectionClosed(time=at(90), section="B"))
    assert pipeline.write(draft, planned(draft, pipeline)).plan.held
    assert contents(live) == before
    assert pipeline.write(live, outcome).plan == plan
