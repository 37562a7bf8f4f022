"""Seeded days of trouble through a bad feed, with the invariants checked throughout."""

import os
from collections import Counter
from pathlib import Path

from msgspec.structs import replace

from rescheduler.dispatch.state.times import seconds
from rescheduler.formats import decode_event
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event
from rescheduler.railway.plan import INTERNAL_FAULT, Plan
from rescheduler.railway.timetable import DAY_S, HOUR_S
from rescheduler.simulation.engine.simulator import Outcome
from rescheduler.simulation.feed.incidents import incidents
from rescheduler.simulation.feed.noise import FeedMessage, Noise
from rescheduler.simulation.inputs.script import build_script
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.scoring import ReferenceRuns
from rescheduler.simulation.results.summary import Memory, Summary
from rescheduler.simulation.runs.closed_loop import (
    InProcessDispatcher,
    SolveBudget,
    run_closed_loop,
)
from rescheduler.simulation.runs.regret import RegretDetail, with_regret
from rescheduler.verify import Checker

MEMORY_EVERY_S = 6 * HOUR_S
MEMORY_GROWTH = 0.10  # from the end of the first day


class PlanWatch:
    """Checks each plan of an area as a reader would, without the facts."""

    def __init__(self, log: RunLog) -> None:
        self._log, self._checker = log, Checker(log.scenario)
        self._checked: Plan | None = None

    def check(self, plan: Plan) -> None:
        faults = self._checker.check(plan, self._checked)
        faults += [warning for warning in plan.warnings if warning.startswith(INTERNAL_FAULT)]
        self._log.faults += [f"plan {plan.seq}: {fault}" for fault in faults]
        self._checked = plan


class Soak:
    """What all kinds of soak share: the script, the noise, and the watch on plans and memory."""

    def __init__(
        self, log: RunLog, duration_s: int, seed: int, *, unannounced: bool = False
    ) -> None:
        self.log, self.seed, scenario = log, seed, log.scenario
        trouble = incidents(build_script(scenario, duration_s), seed)
        self.script = build_script(
            scenario, duration_s, trouble, seed=seed, entry_delays=True, unannounced=unannounced
        )
        self.references = ReferenceRuns(self.script)
        self.noise = Noise(seed)
        self.injected = Counter(str(event.__struct_config__.tag) for event in self.script.events)
        self.check = PlanWatch(log).check
        self._memory: list[Memory] = []

    def sample_memory(self, process: int, now: int, *, last: bool = False) -> None:
        """Notes a process's memory now and then, where the system tells it."""
        if last or now - self.script.start >= len(self._memory) * MEMORY_EVERY_S:
            pages = Path(f"/proc/{process}/statm")
            if pages.exists():
                size = int(pages.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
                self.note_memory(now, size / 1e6)

    def note_memory(self, now: int, megabytes: float) -> None:
        hours = (now - self.script.start) / HOUR_S
        self._memory.append(Memory(round(hours, 2), round(megabytes, 1)))

    def check_memory(self) -> None:
        later = [memory for memory in self._memory if memory.hours * HOUR_S >= DAY_S]
        if later and later[-1].megabytes > later[0].megabytes * (1 + MEMORY_GROWTH):
            self.log.faults.append(
                f"memory grew from {later[0].megabytes:g} MB after the first day to "
                f"{later[-1].megabytes:g} MB at the end"
            )

    def summary(self, outcome: Outcome) -> Summary:
        self.log.progress("Running the baselines", 1)
        scores = self.references.with_baselines(outcome)
        summary = self.log.summary(
            scores, simulated=True, seed=self.seed, warnings=self.script.warnings
        )
        injected = dict(sorted((self.injected + self.noise.counts).items()))
        return replace(summary, memory=tuple(self._memory), injected=injected)


def soak(
    log: RunLog,
    duration_s: int,
    budget: SolveBudget,
    *,
    unannounced: bool = False,
    regret: RegretDetail = "none",
) -> Summary:
    """Stops at the first breach, so that the recording ends with what caused it."""
    log.progress("Preparing", 0)
    trial = Soak(log, duration_s, budget.seed, unannounced=unannounced)
    dispatcher = InProcessDispatcher(log, budget)

    def exchange(batch: list[Event]) -> Plan | None:
        for message in trial.noise.corrupt(batch):
            deliver(message, dispatcher)
        if plan := dispatcher.plan_if_due():
            trial.check(plan)
        trial.sample_memory(os.getpid(), seconds(batch[0].time))
        return plan

    outcome = run_closed_loop(trial.script, dispatcher, exchange)
    trial.sample_memory(os.getpid(), outcome.stopped, last=True)
    trial.check_memory()
    summary = trial.summary(outcome)
    return with_regret(summary, trial.references, outcome, budget, regret, log.progress)


def deliver(message: FeedMessage, runner: InProcessDispatcher) -> None:
    """A true report must be taken. A malformed one must be refused, and leave no trace."""
    dispatcher, log = runner.dispatcher, runner.log
    before = None if message.id else (dispatcher.now, dispatcher.facts)
    try:
        refusal = runner.take(decode_event(message.payload))
    except EventError as error:
        log.rejected(refusal := str(error))
    text = message.payload[:300].decode(errors="replace")
    if message.id and refusal:
        log.faults.append(f"a true report was refused ({refusal}): {text}")
    elif before and (not refusal or before != (dispatcher.now, dispatcher.facts)):
        log.faults.append(f"a malformed report was taken, or changed the facts: {text}")
