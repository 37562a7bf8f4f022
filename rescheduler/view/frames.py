"""How one plan differs from an earlier one: all that the page is ever sent or a report stores."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec import Raw, Struct
from msgspec.structs import replace

from rescheduler.railway.plan import Plan, TrainPlan
from rescheduler.view.sketches import Time, unix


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


def heading(plan: Plan) -> Plan:
    """A plan without what is sent apart or not shown."""
    return replace(plan, trains=(), cause=(), withdrawn=(), added=())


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


def advice(before: Plan | None, plan: Plan) -> list[Advice]:
    """What a plan has to say that the one before did not: first of the track, then of trains."""
    time = unix(plan.time)
    known = set(_conditions(before)) if before else set()
    lines = [Advice(time, None, text) for text in _conditions(plan) if text not in known]
    lines += [Advice(time, None, text) for text in (_liftings(before, plan) if before else ())]
    for key, train in changed_trains(before, plan).items():
        lines += [Advice(time, key, text) for text in (train.changes if train else ())]
    return lines


def _key(train: TrainPlan) -> str:
    return f"{train.date}/{train.id}"


def _conditions(plan: Plan) -> Iterator[str]:
    for closure in plan.closures:
        yield f"{closure.section} is closed"
    for restriction in plan.restrictions:
        yield f"{restriction.section} is restricted to {restriction.max_speed_mps:g} m/s"
    for held in plan.held:
        yield f"{held.id} is held: {held.reason}"
    for withdrawn in plan.withdrawn:
        yield f"{withdrawn.id} needs no plan: {withdrawn.reason}"
    yield from plan.warnings


def _liftings(before: Plan, plan: Plan) -> Iterator[str]:
    for section in sorted(
        {c.section for c in before.closures} - {c.section for c in plan.closures}
    ):
        yield f"{section} is open again"
    restricted = {restriction.section for restriction in plan.restrictions}
    for restriction in before.restrictions:
        if restriction.section not in restricted:
            yield f"{restriction.section} is no longer restricted"
