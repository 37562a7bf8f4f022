"""The changes between two plans that a signaller or a driver must act on."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cached_property
from typing import Literal

from rescheduler.railway.plan import Plan, TrainPlan, Wait
from rescheduler.simulation.inputs.workings import ServiceKey

ActionKind = Literal["platform", "route", "order", "hold"]
ACTION_KINDS: tuple[ActionKind, ...] = ("platform", "route", "order", "hold")
# A wait that is no longer than this is not worth telling anyone.
SHORTEST_HOLD = timedelta(seconds=10)


def actions(before: Plan | None, plan: Plan) -> dict[ServiceKey, ActionKind]:
    """The trains for which a plan needs an action, each with the first kind that applies.

    A train's first plan is compared with its timetable. Times that only move need no action.
    """
    return dict(_Comparison(before, plan).actions())


class _Comparison:
    def __init__(self, before: Plan | None, plan: Plan) -> None:
        self.now = plan.time
        self.old = {ServiceKey(t.id, t.date): t for t in before.trains} if before else {}
        self.new = {ServiceKey(t.id, t.date): t for t in plan.trains}
        self.changed = {key: t for key, t in self.new.items() if t != self.old.get(key)}

    def actions(self) -> Iterator[tuple[ServiceKey, ActionKind]]:
        for key, new in self.changed.items():
            old = self.old.get(key)
            if _has_other_platform(old, new):
                yield key, "platform"
            elif old and self._has_other_route(old, new):
                yield key, "route"
            elif key in self._overtaken:
                yield key, "order"
            elif self._holds(new) - (self._waits(old) if old else set()):
                yield key, "hold"
        yield from ((key, "order") for key in self._overtaken if key not in self.changed)

    def _has_other_route(self, old: TrainPlan, new: TrainPlan) -> bool:
        """A path that is only cut short, or carried on, is the same route."""
        return self._strays(old, new) and self._strays(new, old)

    def _strays(self, train: TrainPlan, other: TrainPlan) -> bool:
        return not self._coming(train).keys() <= {lock.section for lock in other.locks}

    def _coming(self, train: TrainPlan) -> dict[str, datetime]:
        """When the train next locks each section."""
        return {lock.section: lock.since for lock in train.locks[::-1] if lock.since > self.now}

    @cached_property
    def _overtaken(self) -> dict[ServiceKey, None]:
        """The trains that now follow, on some section, a train that they were to precede."""
        turns: dict[str, list[tuple[datetime, datetime, ServiceKey]]] = {}
        for key, train in self.new.items():
            if old := self.old.get(key):
                was = self._coming(old)
                for section, since in (self._coming(train) if key in self.changed else was).items():
                    if section in was:
                        turns.setdefault(section, []).append((since, was[section], key))
        overtaken: dict[ServiceKey, None] = {}
        for queue in turns.values():
            latest = self.now
            for _, was_due, key in sorted(queue):
                if was_due < latest:
                    overtaken[key] = None
                latest = max(latest, was_due)
        return overtaken

    def _holds(self, train: TrainPlan) -> set[str]:
        """Where the train is to wait, other than for its own reported delay."""
        late = timedelta(seconds=train.reported_delay_s)
        ready = {c.place: c.planned_departure + late for c in train.calls if c.planned_departure}
        return {w.at for w in train.waits if self._is_long(w, ready.get(w.at, w.since))}

    def _waits(self, train: TrainPlan) -> set[str]:
        return {wait.at for wait in train.waits if _lasts(wait, wait.since)}

    def _is_long(self, wait: Wait, ready: datetime) -> bool:
        return _lasts(wait, max(wait.since, ready, self.now))


def _lasts(wait: Wait, since: datetime) -> bool:
    return wait.until is None or wait.until - since > SHORTEST_HOLD


def _has_other_platform(old: TrainPlan | None, new: TrainPlan) -> bool:
    told = {n: call.platform for n, call in enumerate(old.calls)} if old else {}
    return any(
        call.platform != was
        for n, call in enumerate(new.calls)
        if (was := told.get(n) or call.planned_platform)
        and call.platform
        and (call.arrival or call.departure)
    )
