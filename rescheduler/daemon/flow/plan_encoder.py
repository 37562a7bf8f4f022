"""Plans as the bytes that are stored and published."""

from typing import NamedTuple

import msgspec
from msgspec import Raw

from rescheduler.railway.plan import Plan, TrainPlan


class EncodedPlan(NamedTuple):
    """A plan, and each train's part by id. `arrival` is that of the oldest event it answers."""

    plan: Plan
    payload: bytes
    trains: dict[str, bytes]
    arrival: float | None


class PlanEncoder:
    """Encodes plans, and each train only once while it stays the same object."""

    def __init__(self) -> None:
        self._encoder = msgspec.json.Encoder()
        self._known: dict[int, tuple[TrainPlan, bytes]] = {}  # holding a train keeps its id() ours

    def edition(self, plan: Plan, arrival: float | None = None) -> EncodedPlan:
        self._known = {
            id(train): self._known.get(id(train)) or (train, self._encoder.encode(train))
            for train in plan.trains
        }
        parts = [Raw(self._known[id(train)][1]) for train in plan.trains]
        payload = self._encoder.encode(msgspec.structs.replace(plan, trains=parts))
        # Where two days' runs of a train are in one plan, its topic has the earlier.
        latest_first = sorted(self._known.values(), key=lambda known: known[0].date, reverse=True)
        return EncodedPlan(plan, payload, {train.id: part for train, part in latest_first}, arrival)
