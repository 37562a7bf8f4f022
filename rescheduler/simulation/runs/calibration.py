"""Calibrates a layout on recordings, and tests its forecasts on other trains."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace as with_changes
from functools import partial
from statistics import median

from msgspec import Struct
from msgspec.structs import replace

from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Layout
from rescheduler.simulation.inputs.workings import ServiceKey
from rescheduler.simulation.recorded.forecasts import Forecast
from rescheduler.simulation.recorded.learning import learnt
from rescheduler.simulation.recorded.movements import Movement, movements
from rescheduler.simulation.recorded.stretches import LEAST_TRAINS
from rescheduler.simulation.results.run_log import Progress, RunLog
from rescheduler.simulation.results.summary import ForecastError
from rescheduler.simulation.runs.closed_loop import InProcessDispatcher, SolveBudget
from rescheduler.simulation.runs.replay import Recording, play

TESTED_SHARE = 0.3
BUDGET = SolveBudget(work=100)


class Trial(Struct, frozen=True):
    """The test recordings, replayed on one layout."""

    forecast_error: ForecastError | None
    rejected: int
    faults: tuple[str, ...]


class Calibration(Struct, frozen=True):
    """The figures under test were learnt from `learnt_from` trains, and those written from `used`.

    `median_of_past_runs` is the error of taking each train to run as those of its kind did.
    """

    learnt_from: int
    used: int
    before: Trial
    after: Trial
    median_of_past_runs: ForecastError | None


def calibrate(
    recordings: Sequence[Recording], tests: Sequence[Recording], progress: Progress
) -> tuple[Layout, Calibration]:
    """Without `tests`, the last days are held back for the test, and then learnt from too."""
    layout = recordings[0].scenario.layout
    for other in (recording.scenario.layout for recording in (*recordings, *tests)):
        if replace(other, start=layout.start, description=layout.description) != layout:
            raise InputError("the scenarios must have one layout, but for its start")
    every = _movements(recordings)
    if len(every) < LEAST_TRAINS:
        raise InputError(
            f"the recordings show {len(every)} trains of the timetable entering two sections, "
            f"and it takes {LEAST_TRAINS} to learn from"
        )
    past, tested = (every, _movements(tests)) if tests else _split(every)
    keys = {movement.key for movement in tested}
    if shared := sorted(keys.intersection(movement.key for movement in past)):
        raise InputError(f"{shared[0].id} of {shared[0].date} would be both learnt from and tested")
    replayed = [r for r in tests or recordings if any(m.key in keys for m in _movements([r]))]
    fitted = learnt(layout, past, partial(progress, "Learning"))
    before, _ = _trial(layout, replayed, keys, partial(progress, "Testing the layout as it is"))
    after, forecasts = _trial(fitted, replayed, keys, partial(progress, "Testing the figures"))
    if not tests:
        fitted = learnt(layout, every, partial(progress, "Learning from all"))
    reference = ForecastError.of(list(_errors_of_medians(past, forecasts)))
    return fitted, Calibration(len(past), len(every), before, after, reference)


def _movements(recordings: Sequence[Recording]) -> list[Movement]:
    found = {m.key: m for r in recordings for m in movements(r.scenario, r.events)}
    return sorted((m for m in found.values() if len(m.entries) > 1), key=lambda m: m.first_report)


def _split(every: list[Movement]) -> tuple[list[Movement], list[Movement]]:
    """By days, or within the day if there is only one."""
    days = sorted({movement.key.date for movement in every})
    if len(days) == 1:
        cut = len(every) - round(TESTED_SHARE * len(every))
        return every[:cut], every[cut:]
    first = days[-round(TESTED_SHARE * len(days))]
    return [m for m in every if m.key.date < first], [m for m in every if m.key.date >= first]


def _trial(
    layout: Layout, recordings: list[Recording], keys: set[ServiceKey], progress: partial[None]
) -> tuple[Trial, list[Forecast]]:
    """A stored plan is of other running times, so each replay begins without one."""
    forecasts: list[Forecast] = []
    rejected, faults = 0, list[str]()
    for number, recording in enumerate(recordings):
        progress(number / len(recordings))
        start = recording.scenario.layout.start
        scenario = replace(recording.scenario, layout=replace(layout, start=start))
        log = RunLog(scenario)
        dispatcher = InProcessDispatcher(log, BUDGET, recording.settings, recording.facts)
        played = play(with_changes(recording, scenario=scenario), dispatcher)
        forecasts += (forecast for forecast in played if forecast.movement.key in keys)
        rejected, faults = rejected + log.refused, faults + log.faults
    error = ForecastError.of([forecast.error_s for forecast in forecasts])
    return Trial(error, rejected, tuple(faults)), forecasts


def _errors_of_medians(past: list[Movement], forecasts: list[Forecast]) -> Iterator[float]:
    """Trains are of a kind if they have one type and the same stops, and start in one section."""

    def kind(movement: Movement, section: str) -> tuple[str, ...]:
        stops = (call.place for call in movement.train.calls if call.stop)
        return movement.train.type, movement.entries[0].section, section, *stops

    times_s = defaultdict(list)
    for movement in past:
        for section, time in movement.entries:
            times_s[kind(movement, section)].append(time - movement.entries[0].time)
    for movement, (section, time), _ in forecasts:
        if own := times_s.get(kind(movement, section)):
            yield movement.entries[0].time + median(own) - time
