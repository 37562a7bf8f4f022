"""A fault of our own costs only the trains concerned their plans."""

import pytest

from rescheduler.dispatch import Dispatcher, PlanError
from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.tracking import initial_states, monitoring
from rescheduler.railway.events import Delay, Position, TrainCancelled, TrainLeft
from rescheduler.solver import Solver
from tests.builders import at, line, scenario
from tests.dispatch.railways import LIMITS, Desk, flyer, fork, locks, restarted


def two_lines(**settings):
    trains = [
        flyer(f"T{n}", f"{'NS'[n % 2]} 08:{1 + 4 * n:02}", f"Mid/{1 + n % 2} - -", "XY"[n % 2])
        for n in range(8)
    ]
    return Desk(fork(), *trains, **settings)


def break_for(monkeypatch, name, owner, function):
    """The function raises whenever it is given the train's unit or working."""
    real = getattr(owner, function)

    def broken(*given):
        workings = (getattr(each, "working", each) for each in given)
        if any(str(getattr(working, "key", "")).endswith(f"/{name}") for working in workings):
            raise ZeroDivisionError("injected")
        return real(*given)

    monkeypatch.setattr(owner, function, broken)


def assert_only_aside(plan, *names):
    assert [held.id for held in plan.held if held.reason.startswith("Internal fault")] == [*names]
    assert len(plan.warnings) == len(names)
    assert all(warning.startswith("Internal fault") for warning in plan.warnings)


@pytest.mark.parametrize(
    ("owner", "function"), [(initial_states, "build_tree"), (monitoring, "amended")]
)
def test_a_unit_that_raises_is_set_aside_and_comes_back_when_it_no_longer_does(
    monkeypatch, owner, function
):
    desk = two_lines()
    with monkeypatch.context() as patch:
        break_for(patch, "T3", owner, function)
        desk.tell(Delay, 0, train="T3", delay_s=60)
        desk.tell(Delay, 1, train="T4", delay_s=100)
        assert_only_aside(desk.plan, "T3")
        assert "ZeroDivisionError" in desk.held["T3"]
        assert (len(desk.plan.trains), desk["T4"].delay_s) == (7, 100)
        assert desk.wait(40) is None
    desk.wait(80)
    assert (desk.plan.warnings, desk.held, desk["T3"].delay_s) == ((), {}, 60)


def test_units_that_cannot_be_admitted_are_set_aside(monkeypatch):
    break_for(monkeypatch, "T2", Area, "due_times")
    break_for(monkeypatch, "T5", Area, "due_times")
    desk = two_lines()
    assert_only_aside(desk.plan, "T2", "T5")
    assert_only_aside(restarted(desk).replan(LIMITS) or desk.plan, "T2", "T5")


def test_a_unit_that_is_set_aside_keeps_its_track_through_a_restart_until_it_leaves(monkeypatch):
    desk = two_lines(expect_positions=True)
    break_for(monkeypatch, "T0", initial_states, "build_tree")
    desk.tell(Position, 200, train="T0", section="P1", speed_mps=0)
    for plan in desk.plan, restarted(desk, at(210)).replan(LIMITS) or desk.plan:
        assert_only_aside(plan, "T0")
        parts = {part.id: part for part in plan.trains}
        assert locks(parts["T0"], "P1") == [(200, None)]
        assert not any(locks(part, "P1") for name, part in parts.items() if name != "T0")
    desk.tell(TrainLeft, 220, train="T0")
    assert (desk.plan.warnings, desk.withdrawn) == ((), {"T0": "it has left"})


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_unit_that_is_put_back_long_after_its_last_report_keeps_its_track(monkeypatch, cancelled):
    desk = two_lines(expect_positions=not cancelled)
    desk.tell(Position, 200, train="T0", section="P1", speed_mps=0)
    with monkeypatch.context() as patch:
        break_for(patch, "T0", initial_states, "build_tree")
        if cancelled:
            desk.tell(TrainCancelled, 201, train="T0")
        else:
            desk.tell(Position, 300, train="T0", section="P1", speed_mps=0)
        desk.wait(2400)
        assert_only_aside(desk.plan, "T0")
    desk.wait(2500)
    assert desk.held["T0"].startswith("it is cancelled" if cancelled else "it has not been")
    assert locks(desk["T0"], "P1")[-1][1] is None


class Faulty(Solver):
    """Raises for a problem that has one of some trains, without saying which."""

    names = ()

    def solve(self, problem, limits, hints=()):
        if any(job.key.endswith(self.names) for job in problem.jobs if self.names):
            raise IndexError("injected")
        return super().solve(problem, limits, hints)


def with_solver(solver):
    dispatcher = Dispatcher(two_lines().scenario, solver=solver)
    dispatcher.replan(LIMITS)
    return dispatcher


def test_units_that_no_error_names_are_found_by_bisection():
    dispatcher = with_solver(solver := Faulty())
    solver.names = "T2", "T6"
    dispatcher.apply(Delay(time=at(0), train="T4", delay_s=60))
    assert_only_aside(dispatcher.replan(LIMITS), "T2", "T6")


def test_a_fault_in_every_unit_keeps_the_last_plan_and_loses_nothing():
    dispatcher = with_solver(solver := Faulty())
    good, solver.names = dispatcher.plan, tuple("01234567")
    dispatcher.apply(Delay(time=at(0), id="d", train="T4", delay_s=60))
    with pytest.raises((IndexError, PlanError), match="injected"):
        dispatcher.replan(LIMITS)
    assert (dispatcher.plan, dispatcher.review()) == (good, True)
    solver.names = ()
    assert dispatcher.replan(LIMITS).cause == ("d",)


class Careless(Solver):
    """Solves each job as if it were alone."""

    careless = False

    def solve(self, problem, limits, hints=()):
        solution = super().solve(problem, limits, hints)
        for number, job in enumerate(problem.jobs if self.careless else ()):
            alone = type(problem)(problem.resources, [job], now=problem.now)
            solution.paths[number] = Solver().solve(alone, limits).paths[0]
        return solution


def test_of_two_trains_that_fail_the_check_together_the_one_with_news_is_set_aside():
    solver = Careless()
    trains = flyer("U", "W 08:07", "E"), flyer("T", "W 08:05", "E"), flyer("V", "W 08:30", "E")
    dispatcher = Dispatcher(scenario(line(), *trains), solver=solver)
    dispatcher.replan(LIMITS)
    dispatcher.apply(Delay(time=at(0), train="T", delay_s=115))
    solver.careless = True
    plan = dispatcher.replan(LIMITS)
    assert_only_aside(plan, "T")
    assert "both lock" in plan.warnings[0]
