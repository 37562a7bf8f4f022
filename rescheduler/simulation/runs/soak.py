"""Seeded days of trouble through a bad feed, with the invariants checked throughout."""

import os
from collections import Counter
from pathlib import Path

from msgspec.structs import replace

from rescheduler.formats import decode_event
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import DAY_S, HOUR_S
from rescheduler.simulation.engine.outcome import Outcome
from rescheduler.simulation.feed.incidents import incidents
from rescheduler.simulation.feed.noise import Noise, Report
from rescheduler.simulation.results.reference_runs import ReferenceRuns
from rescheduler.simulation.results.run_folder import RunFolder
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.scoring import with_baselines
from rescheduler.simulation.results.summary import Memory, Summary
from rescheduler.simulation.runs.closed_loop import Progress, close_loop, unwatched
from rescheduler.simulation.runs.in_process import InProcessDispatcher, SolveBudget
from rescheduler.simulation.script.script import write_script
from rescheduler.simulation.script.workings import seconds
from rescheduler.verify import Checker

MEMORY_EVERY_S = 6 * HOUR_S
MEMORY_GROWTH = 0.10  # from the end of the first day


class Trial:
    """What both kinds of soak share: the script, the noise, and the watch on plans and memory."""

    def __init__(
        self, scenario: Scenario, duration_s: int, seed: int, records: RunFolder | None
    ) -> None:
        self.seed = seed
        trouble = incidents(write_script(scenario, duration_s), seed)
        self.script = write_script(scenario, duration_s, trouble, seed=seed, entry_delays=True)
        self.noise = Noise(seed)
        self.ledger = RunLog(scenario, records)
        self.injected = Counter(str(event.__struct_config__.tag) for event in self.script.events)
        self._checker = Checker(scenario)
        self._checked: Plan | None = None
        self._memory: list[Memory] = []

    def check(self, plan: Plan) -> None:
        faults = self._checker.check(plan, self._checked)
        self.ledger.faults += [f"plan {plan.seq}: {fault}" for fault in faults]
        self._checked = plan

    def weigh(self, process: int, now: int, *, last: bool = False) -> None:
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
            self.ledger.faults.append(
                f"memory grew from {later[0].megabytes:g} MB after the first day to "
                f"{later[-1].megabytes:g} MB at the end"
            )

    def summary(self, outcome: Outcome, progress: Progress) -> Summary:
        progress("Running the baselines", 1)
        scores = with_baselines(ReferenceRuns(self.script), outcome)
        summary = self.ledger.summary(
            scores, simulated=True, seed=self.seed, warnings=self.script.warnings
        )
        injected = dict(sorted((self.injected + self.noise.counts).items()))
        return replace(summary, memory=tuple(self._memory), injected=injected)


def soak(
    scenario: Scenario,
    duration_s: int,
    thinking: SolveBudget,
    records: RunFolder | None = None,
    progress: Progress = unwatched,
) -> Summary:
    """Stops at the first breach, so that the recording ends with what caused it."""
    progress("Preparing", 0)
    trial = Trial(scenario, duration_s, thinking.seed, records)
    desk = InProcessDispatcher(trial.ledger, thinking)

    def exchange(batch: list[Event]) -> Plan | None:
        for report in trial.noise.spoil(batch):
            _deliver(report, desk)
        if plan := desk.settle():
            trial.check(plan)
        trial.weigh(os.getpid(), seconds(batch[0].time))
        return plan

    outcome = close_loop(trial.script, desk, progress, exchange)
    trial.weigh(os.getpid(), outcome.stopped, last=True)
    trial.check_memory()
    return trial.summary(outcome, progress)


def _deliver(report: Report, desk: InProcessDispatcher) -> None:
    """A true report must be taken. Rubbish must be refused, and leave no trace."""
    dispatcher, ledger = desk.dispatcher, desk.ledger
    before = None if report.id else (dispatcher.now, dispatcher.facts)
    try:
        refusal = desk.take(decode_event(report.payload))
    except EventError as error:
        ledger.rejected(refusal := str(error))
    text = report.payload[:300].decode(errors="replace")
    if report.id and refusal:
        ledger.faults.append(f"a true report was refused ({refusal}): {text}")
    elif before and (not refusal or before != (dispatcher.now, dispatcher.facts)):
        ledger.faults.append(f"a malformed report was taken, or changed the facts: {text}")
