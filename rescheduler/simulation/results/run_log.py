"""The account of a run, kept as events and plans go by. It keeps no plan but the last."""

from array import array
from collections.abc import Callable, Iterable
from datetime import datetime

from rescheduler.railway.events import Event
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.simulation.inputs.workings import ServiceKey
from rescheduler.simulation.results.actions import ACTION_KINDS, actions
from rescheduler.simulation.results.run_folder import RunFolder
from rescheduler.simulation.results.scoring import Score
from rescheduler.simulation.results.summary import Latency, Summary

REJECTIONS_KEPT = 20

# Is told what is being done, and the share of it that is done.
Progress = Callable[[str, float], None]


class RunLog:
    """`delays` has each train's lateness in the last plan that held it.

    Each of the `watchers` is shown every plan.
    """

    def __init__(
        self, scenario: Scenario, folder: RunFolder | None = None, progress: Progress | None = None
    ) -> None:
        self.scenario = scenario
        self.folder = folder
        self.progress: Progress = progress or (lambda task, share: None)
        self.last: Plan | None = None
        self.delays: dict[ServiceKey, int] = {}
        self.faults: list[str] = []
        self.watchers: list[Callable[[Plan], None]] = []
        self._end: datetime = scenario.start
        self._events = self.refused = self._plans = self._changes = 0
        self._actions: dict[str, int] = dict.fromkeys(ACTION_KINDS, 0)
        self._rejections: list[str] = []
        self._latencies_s = array("f")

    def accepted(self, event: Event) -> None:
        self._events += 1
        self._end = max(self._end, event.time)
        if self.folder:
            self.folder.event(event)

    def rejected(self, cause: str) -> None:
        self.refused += 1
        if len(self._rejections) < REJECTIONS_KEPT:
            self._rejections.append(cause)

    def published(self, plan: Plan, latency_s: float | None) -> None:
        if self.last and plan.seq <= self.last.seq:
            self.faults.append(f"plan {plan.seq} came after plan {self.last.seq}")
        self._plans += 1
        self._changes += len(self.news(plan))
        for kind in actions(self.last, plan).values():
            self._actions[kind] += 1
        self.delays.update(
            (ServiceKey(train.id, train.date), train.delay_s) for train in plan.trains
        )
        if latency_s is not None:
            self._latencies_s.append(latency_s)
        self.last = plan
        for watch in self.watchers:
            watch(plan)
        if self.folder:
            self.folder.plan(plan)

    def news(self, plan: Plan) -> list[tuple[str, ...]]:
        """For each train that a plan tells of a change, what it says that the last plan did not."""
        told = {(t.id, t.date): t.changes for t in self.last.trains} if self.last else {}
        return [
            t.changes for t in plan.trains if t.changes and t.changes != told.get((t.id, t.date))
        ]

    def summary(
        self, scores: list[Score], *, simulated: bool, seed: int, warnings: Iterable[str] = ()
    ) -> Summary:
        """A baseline that goes wrong spoils the comparison, but is no fault of the dispatcher."""
        ours, *baselines = scores
        spoilt = (f"{score.control}: {fault}" for score in baselines for fault in score.faults)
        return Summary(
            area=self.scenario.layout.area,
            simulated=simulated,
            seed=seed,
            start=self.scenario.start,
            end=self._end,
            events=self._events,
            rejected=self.refused,
            rejections=tuple(self._rejections),
            plans=self._plans,
            plan_changes=self._changes,
            actions=dict(self._actions),
            latency=Latency.of(self._latencies_s),
            scores=tuple(scores),
            faults=(*self.faults, *ours.faults),
            warnings=(*warnings, *spoilt),
        )
