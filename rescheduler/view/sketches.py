"""A train's plan in the compact form that the page draws. Times are Unix seconds."""

import datetime as dt

import msgspec
from msgspec import Raw, Struct

from rescheduler.railway.network import Network, Step
from rescheduler.railway.plan import PlannedCall, Run, TrainPlan

Time = int | None


class CallSketch(Struct, frozen=True):
    """`booked` and `expected` are each an arrival and a departure."""

    place: str
    platform: str | None
    booked_platform: str | None
    stop: bool
    booked: tuple[Time, Time]
    expected: tuple[Time, Time]


class RunSketch(Struct, frozen=True):
    """`steps` are a section and whether it is run forward; `points` are a plan's waypoints."""

    steps: list[tuple[int, bool]]
    points: list[tuple[int, Time, Time, float]]


class Sketch(Struct, frozen=True):
    id: str
    type: str
    delay_s: int
    locks: list[tuple[int, Time, Time]]
    waits: list[tuple[str, Time, Time, str]]
    calls: list[CallSketch]
    runs: list[RunSketch]


def unix(time: dt.datetime | None) -> Time:
    return None if time is None else int(time.timestamp())


class Sketcher:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._numbers = {name: number for number, name in enumerate(network.sections)}

    def sketch(self, train: TrainPlan) -> Raw:
        """The JSON of a train's `Sketch`."""
        sketch = Sketch(
            train.id,
            train.type,
            train.delay_s,
            [(self._numbers[it.section], unix(it.since), unix(it.until)) for it in train.locks],
            [(wait.at, unix(wait.since), unix(wait.until), wait.reason) for wait in train.waits],
            [_call(call) for call in train.calls],
            [self._run(run) for run in train.runs],
        )
        return Raw(msgspec.json.encode(sketch))

    def _run(self, run: Run) -> RunSketch:
        first = Step(run.sections[0], run.direction == "forward")
        steps = [first, *self._network.walk(first, run.sections[1:])]
        return RunSketch(
            [(self._numbers[step.section], step.forward) for step in steps],
            [
                (round(it.distance_m), unix(it.arrival), unix(it.departure), round(it.speed_mps, 1))
                for it in run.points
            ],
        )


def _call(call: PlannedCall) -> CallSketch:
    booked = unix(call.planned_arrival), unix(call.planned_departure)
    expected = unix(call.arrival), unix(call.departure)
    return CallSketch(call.place, call.platform, call.planned_platform, call.stop, booked, expected)
