"""Runs a recording through the dispatcher as fast as it can."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from rescheduler.daemon.store.scenarios import ScenarioVersion
from rescheduler.daemon.store.state_folder import is_state_folder, read_recording
from rescheduler.dispatch import Facts, Settings
from rescheduler.dispatch.state.times import seconds
from rescheduler.formats import read_events
from rescheduler.railway.events import Event, Position, SectionEvent, TrainLeft
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import DAY_S
from rescheduler.simulation.engine.simulator import Outcome
from rescheduler.simulation.inputs.script import RUN_ON_S, Script, build_script, starting_at
from rescheduler.simulation.inputs.workings import ServiceKey
from rescheduler.simulation.recorded.forecasts import Forecast, Forecasts
from rescheduler.simulation.recorded.hindrance import Hindrance
from rescheduler.simulation.recorded.movements import movements
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.scoring import (
    DISPATCHER,
    Fate,
    ReferenceRuns,
    Score,
    TrainResult,
    knock_on,
)
from rescheduler.simulation.results.summary import ForecastError, Summary
from rescheduler.simulation.runs.closed_loop import (
    InProcessDispatcher,
    SolveBudget,
    run_closed_loop,
)
from rescheduler.simulation.runs.regret import RegretDetail, with_regret
from rescheduler.simulation.runs.remedies import workable_script

AFTERMATH_S = 3600  # trains that start this long after the last disturbance are still simulated


@dataclass(frozen=True)
class Recording:
    """Events, each with the wall clock's time if a daemon went by that, and the state before.

    `scenario` starts when the recording does. Each of `reloads` comes after so many entries.
    """

    scenario: Scenario
    entries: list[tuple[Event, datetime | None]]
    from_daemon: bool = False
    settings: Settings = field(default_factory=Settings)
    facts: Facts | None = None
    plan: Plan | None = None
    reloads: list[ScenarioVersion] = field(default_factory=list)

    @property
    def events(self) -> list[Event]:
        return [event for event, _ in self.entries]

    @property
    def needs_simulator(self) -> bool:
        """Whether it holds only disturbances, and says nothing of where the trains were."""
        return not (self.from_daemon or any(isinstance(e, Position) for e, _ in self.entries))


def load_recording(scenario: Scenario, path: Path | None) -> Recording:
    """A file of events, a daemon's state folder, or with None an undisturbed day."""
    if path and is_state_folder(path):
        kept = read_recording(path, scenario)
        scenario = starting_at(kept.scenario, kept.start)
        before = kept.settings, kept.facts, kept.plan
        return Recording(scenario, list(kept.entries), True, *before, kept.reloads)
    events = read_events(path) if path else []
    return Recording(_on_the_day(scenario, events), [(event, None) for event in events])


def _on_the_day(scenario: Scenario, events: list[Event]) -> Scenario:
    """The scenario, starting at its usual time on the day of the first event, or earlier."""
    if not events:
        return scenario
    first = events[0].time.astimezone(scenario.zone)
    usual = datetime.combine(first.date(), scenario.layout.start.time(), scenario.zone)
    same_run = timedelta() <= first - scenario.start < timedelta(days=1)
    return scenario if same_run else starting_at(scenario, min(usual, first))


def replay(
    recording: Recording,
    budget: SolveBudget,
    log: RunLog,
    duration_s: int | None = None,
    *,
    unannounced: bool = False,
    regret: RegretDetail = "none",
) -> Summary:
    """The options apply to simulated trains. `duration_s` is for how long they keep starting."""
    log.progress("Preparing", 0)
    dispatcher = InProcessDispatcher(
        log, budget, recording.settings, recording.facts, recording.plan
    )
    if recording.needs_simulator:
        references = ReferenceRuns(_script(recording, duration_s, budget.seed, unannounced))
        outcome = run_closed_loop(references.script, dispatcher)
        summary = _scored(references, outcome, log, budget.seed)
        return with_regret(summary, references, outcome, budget, regret, log.progress)
    hindrance = Hindrance(recording.scenario)
    log.watchers.append(hindrance.watch)
    error = ForecastError.of([forecast.error_s for forecast in play(recording, dispatcher)])
    score = as_planned(log, recording.events, hindrance)
    return replace(log.summary([score], simulated=False, seed=budget.seed), forecast_error=error)


def play(recording: Recording, dispatcher: InProcessDispatcher) -> list[Forecast]:
    """Hands over a recording with positions, and gives what was forecast at first reports."""
    scenario, heard = recording.scenario, recording.scenario.start
    forecasts = Forecasts(scenario.layout, movements(scenario, recording.events))
    for index, (event, now) in enumerate(recording.entries):
        _reload(dispatcher, recording, index)
        # Events of one instant are taken together, as the daemon takes those that queue up.
        if seconds(now or event.time) > seconds(dispatcher.dispatcher.now):
            dispatcher.plan_if_due()
            forecasts.layout = dispatcher.dispatcher.area.layout  # A reload may have changed it.
            forecasts.note(dispatcher.dispatcher.plan, heard)
        if dispatcher.take(event, now) is None:
            heard = max(heard, event.time)
        dispatcher.log.progress("Replaying", index / len(recording.entries))
    _reload(dispatcher, recording, len(recording.entries))
    dispatcher.plan_if_due()
    return forecasts


def _reload(dispatcher: InProcessDispatcher, recording: Recording, entries: int) -> None:
    for version in recording.reloads:
        if version.after == entries:
            dispatcher.plan_if_due()
            dispatcher.reload(version.scenario, version.now)


def _script(recording: Recording, duration_s: int | None, seed: int, unannounced: bool) -> Script:
    scenario, events = recording.scenario, recording.events
    duration_s = duration_s or (_span_s(scenario, events) + AFTERMATH_S if events else DAY_S)
    build = partial(build_script, scenario, duration_s, seed=seed, unannounced=unannounced)
    return workable_script(events, build)


def _scored(references: ReferenceRuns, outcome: Outcome, log: RunLog, seed: int) -> Summary:
    log.progress("Running the baselines", 1)
    scores = references.with_baselines(outcome)
    events, warnings = references.script.events, list(references.script.warnings)
    if untold := [event for event in events if seconds(event.time) > outcome.stopped]:
        first = min(event.time for event in untold).isoformat()
        warnings.append(f"the run ended before {len(untold)} of the events, the first at {first}")
    return log.summary(scores, simulated=True, seed=seed, warnings=warnings)


def _span_s(scenario: Scenario, events: list[Event]) -> int:
    """Up to the last event, or to when it applies. A time days after all others does not count."""
    start = end = seconds(scenario.start)
    starts = (event.start for event in events if isinstance(event, SectionEvent) and event.start)
    for time in sorted(map(seconds, (*starts, *(event.time for event in events)))):
        if time < end + 2 * DAY_S:
            end = max(end, time)
    return end - start


def as_planned(log: RunLog, events: list[Event], hindrance: Hindrance) -> Score:
    """Each train's delay in the last plan that held it.

    Its knock-on part is what it lost while it was held up, and no disturbance of its own explains.
    """
    earlier = starting_at(log.scenario, log.scenario.start - timedelta(seconds=RUN_ON_S))
    disturbances = [event for event in events if not isinstance(event, Position | TrainLeft)]
    script = build_script(earlier, _span_s(earlier, events) + RUN_ON_S, disturbances)
    references = ReferenceRuns(script)
    cancelled = script.cancelled
    held = {ServiceKey(t.id, t.date): t.reason for t in log.last.held} if log.last else {}

    def result(key: ServiceKey) -> TrainResult:
        if key in cancelled:
            return TrainResult(*key, "cancelled", 0, 0)
        delay_s = max(log.delays.get(key, 0), 0)
        due, alone = references.due.get(key), references.alone.ends.get(key)
        knock_on_s = knock_on(delay_s, alone - due) if due and alone else 0
        knock_on_s = min(knock_on_s, hindrance.lost_s[key])
        fate: Fate = "held" if key in held else "finished"
        return TrainResult(
            *key, fate, delay_s, knock_on_s, held.get(key, ""), references.priorities.get(key, 1)
        )

    return Score.of(DISPATCHER, [result(key) for key in {**log.delays, **held}])
