"""Compile every kernel, or load it from the cache, before the first real plan needs it."""

import functools
from datetime import datetime

from rescheduler import solver
from rescheduler.dispatch.dispatcher import Dispatcher
from rescheduler.railway.events import Position
from rescheduler.railway.layout import (
    LAYOUT_VERSION,
    Layout,
    Place,
    Section,
    Track,
    Traction,
    TrainType,
)
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Call, Train


@functools.cache
def compile_kernels() -> None:
    """Plan one train over two sections, and find it on the way: with traction, and without."""
    solver.compile_kernels()
    for traction in (None, Traction(100, ((0, 100),))):
        _plan(TrainType("unit", 100, 20, 1, 1, traction=traction))


def _plan(kind: TrainType) -> None:
    sections = (Section("A", 500, 20, next=("B",)), Section("B", 500, 20))
    places = tuple(Place(name, (Track("1", name),), boundary=True) for name in "AB")
    start = datetime.fromisoformat("2000-01-01")
    layout = Layout(LAYOUT_VERSION, "warm-up", "UTC", start, sections, places, (kind,))
    scenario = Scenario(layout, (Train("1", "unit", (Call("A", departure_s=0), Call("B"))),))
    dispatcher = Dispatcher(scenario)
    dispatcher.replan(solver.Limits(work=10))
    dispatcher.apply(Position(time=scenario.start, train="1", section="B", offset_m=50))
    dispatcher.replan(solver.Limits(work=10))
