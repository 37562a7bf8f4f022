"""The same dispatcher with hindsight, and how far short of it the dispatcher falls."""

from collections.abc import Collection
from dataclasses import replace as with_changes
from typing import Literal

from msgspec.structs import replace

from rescheduler.dispatch.state.times import seconds
from rescheduler.railway.events import Event
from rescheduler.railway.plan import Plan
from rescheduler.railway.timetable import HOUR_S
from rescheduler.simulation.engine.simulator import Outcome
from rescheduler.simulation.feed.hindsight import Hindsight, Trouble
from rescheduler.simulation.results.run_log import Progress, RunLog
from rescheduler.simulation.results.scoring import HINDSIGHT, ReferenceRuns, Score
from rescheduler.simulation.results.summary import Regret, Summary
from rescheduler.simulation.runs.closed_loop import (
    InProcessDispatcher,
    SolveBudget,
    run_closed_loop,
)

RegretDetail = Literal["none", "total", "split"]
BAD_FEED = "bad feed"
# The timetable is renewed before a run that it lacks comes within the horizon.
RENEWAL_NOTICE_S = 2 * HOUR_S


def run_with_hindsight(
    references: ReferenceRuns,
    outcome: Outcome,
    budget: SolveBudget,
    known: Collection[Trouble] = tuple(Trouble),
    progress: Progress | None = None,
) -> Score:
    """The script under a dispatcher that has a clean feed, and is told of `known` in advance.

    `outcome` is that of the dispatcher without hindsight.
    """
    script = references.script
    hindsight = Hindsight(script, known, references.alone.cleared | outcome.cleared)
    timetable, outdated_at = hindsight.timetable(script.start)
    log = RunLog(timetable, progress=progress)
    runner = InProcessDispatcher(log, budget)
    renewed_at = script.start

    def exchange(batch: list[Event]) -> Plan | None:
        nonlocal outdated_at, renewed_at
        now = seconds(batch[0].time)
        if now >= max(outdated_at - RENEWAL_NOTICE_S, renewed_at + HOUR_S):
            (timetable, outdated_at), renewed_at = hindsight.timetable(now), now
            runner.restart(timetable)
        for event in batch:
            refusal = runner.take(event)
            if refusal and replace(event, id=None) in hindsight.forecasts:
                log.faults.append(f"a forecast was refused ({refusal}): {event}")
        return runner.plan_if_due()

    told = with_changes(script, events=hindsight.events)
    (score,) = references.scores({HINDSIGHT: run_closed_loop(told, runner, exchange)})
    return replace(score, faults=(*log.faults, *score.faults))


def with_regret(
    summary: Summary,
    references: ReferenceRuns,
    outcome: Outcome,
    budget: SolveBudget,
    detail: RegretDetail,
    progress: Progress | None = None,
) -> Summary:
    """Adds the regret to the summary of a run that had no fault.

    To split it, the kinds of trouble are made known one after another, with a run for each. A
    kind's part is what knowing it gains, so the parts add up to the regret.
    """
    if detail == "none" or summary.faults:
        return summary
    present = Hindsight(references.script, (), {}).troubles
    kinds = [kind for kind in Trouble if kind in present]
    steps = {str(kind): kinds[: index + 1] for index, kind in enumerate(kinds)}
    if summary.injected:
        steps = {BAD_FEED: [], **steps}
    if detail == "total" or not steps:
        steps = {"": kinds}
    ours = score = summary.scores[0]
    parts = {}
    for name, known in steps.items():
        task = f"Simulating with hindsight{name and ': '}{name}"
        before = score
        score = run_with_hindsight(references, outcome, budget, known, _renamed(progress, task))
        if score.faults:
            spoilt = (f"{HINDSIGHT}: {fault}" for fault in score.faults)
            return replace(summary, warnings=(*summary.warnings, *spoilt))
        if name:
            parts[name] = before.weighted_knock_on_s - score.weighted_knock_on_s
    regret_s = ours.weighted_knock_on_s - score.weighted_knock_on_s
    return replace(summary, regret=Regret(score, regret_s, parts))


def _renamed(progress: Progress | None, task: str) -> Progress | None:
    return progress and (lambda _, share: progress(task, share))
