"""How one plan differs from an earlier one: all that the page is ever sent or a report stores."""

import datetime as dt
from typing import NamedTuple

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from rescheduler.railway.network import Network, Step
from rescheduler.railway.plan import Plan, PlannedCall, Run, TrainPlan

Time = int | None


class Advice(NamedTuple):
    """A line in a dispatcher's words. `train` is the key of the train that it concerns, if any."""

    time: Time
    train: str | None
    text: str


class Frame(Struct, frozen=True):
    """`plan` is without its trains. `trains` has those that changed, and null for those gone."""

    plan: Plan
    trains: dict[str, Raw | None]
    advice: list[Advice]


def header(plan: Plan) -> Plan:
    """A plan without what is sent apart or not shown."""
    return replace(plan, trains=(), cause=(), added=())


def changed_trains(before: Plan | None, plan: Plan) -> dict[str, TrainPlan | None]:
    """By key. An unchanged train is the same object, so that finding it costs nothing."""
    old = {id(train): train for train in before.trains} if before else {}
    new = [train for train in plan.trains if old.pop(id(train), None) is None]
    replaced = {_key(train): train for train in old.values()}
    changed: dict[str, TrainPlan | None] = dict.fromkeys(replaced)
    for train in new:
        changed[key := _key(train)] = train
        if replaced.get(key) == train:
            del changed[key]
    return changed


def _key(train: TrainPlan) -> str:
    return f"{train.date}/{train.id}"


class CompactCall(Struct, frozen=True):
    """`booked` and `expected` are each an arrival and a departure."""

    place: str
    platform: str | None
    booked_platform: str | None
    stop: bool
    booked: tuple[Time, Time]
    expected: tuple[Time, Time]


class CompactRun(Struct, frozen=True):
    """`steps` are a section and whether it is run forward; `points` are a plan's waypoints."""

    steps: list[tuple[int, bool]]
    points: list[tuple[int, Time, Time, float]]


class CompactTrain(Struct, frozen=True):
    id: str
    type: str
    delay_s: int
    locks: list[tuple[int, Time, Time]]
    waits: list[tuple[str, Time, Time, str]]
    calls: list[CompactCall]
    runs: list[CompactRun]


def unix(time: dt.datetime | None) -> Time:
    return None if time is None else int(time.timestamp())


class TrainEncoder:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._numbers = {name: number for number, name in enumerate(network.sections)}

    def knows(self, train: TrainPlan) -> bool:
        """Whether all that the train uses is in the layout."""
        network = self._network
        return (
            train.type in network.train_types
            and all(call.place in network.places for call in train.calls)
            and all(lock.section in self._numbers for lock in train.locks)
            and all(name in self._numbers for run in train.runs for name in run.sections)
        )

    def encode(self, train: TrainPlan) -> Raw:
        """The JSON of a train's `CompactTrain`, in which times are Unix seconds."""
        compact = CompactTrain(
            train.id,
            train.type,
            train.delay_s,
            [(self._numbers[it.section], unix(it.since), unix(it.until)) for it in train.locks],
            [(wait.at, unix(wait.since), unix(wait.until), wait.reason) for wait in train.waits],
            [_call(call) for call in train.calls],
            [self._run(run) for run in train.runs],
        )
        return Raw(msgspec.json.encode(compact))

    def _run(self, run: Run) -> CompactRun:
        first = Step(run.sections[0], run.direction == "forward")
        steps = [first, *self._network.walk(first, run.sections[1:])]
        return CompactRun(
            [(self._numbers[step.section], step.forward) for step in steps],
            [
                (round(it.distance_m), unix(it.arrival), unix(it.departure), round(it.speed_mps, 1))
                for it in run.points
            ],
        )


def _call(call: PlannedCall) -> CompactCall:
    booked = unix(call.planned_arrival), unix(call.planned_departure)
    expected = unix(call.arrival), unix(call.departure)
    return CompactCall(
        call.place, call.platform, call.planned_platform, call.stop, booked, expected
    )
