"""What a replay or a soak found: the content of summary.json."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
from msgspec import Struct, field

from rescheduler.simulation.results.scoring import Score

SUMMARY_VERSION = 1


class Latency(Struct, frozen=True):
    """From the first event that a plan answers to the plan."""

    median_ms: float
    p90_ms: float
    p99_ms: float
    max_ms: float

    @classmethod
    def of(cls, samples_s: Sequence[float]) -> "Latency | None":
        if not samples_s:
            return None
        found = np.percentile(samples_s, [50, 90, 99, 100])
        return cls(*(round(float(value) * 1000, 1) for value in found))


class Memory(Struct, frozen=True):
    """The resident size of the process that plans, after so many simulated hours."""

    hours: float
    megabytes: float


class Regret(Struct, frozen=True):
    """The weighted knock-on delay beyond that of the dispatcher with hindsight, and its parts."""

    hindsight: Score
    weighted_knock_on_s: int
    by_trouble_s: dict[str, int]


class ForecastError(Struct, frozen=True):
    """Of the times forecast at trains' first reports. A positive `bias_s` means too late a time."""

    trains: int
    mean_s: float
    median_s: float
    bias_s: float

    @classmethod
    def of(cls, errors_s: Sequence[float]) -> "ForecastError | None":
        if not errors_s:
            return None
        sizes = np.abs(errors_s)
        figures = sizes.mean(), np.median(sizes), np.mean(errors_s)
        return cls(len(sizes), *(round(float(figure), 1) for figure in figures))


class Summary(Struct, frozen=True, kw_only=True):
    """`scores` begins with the dispatcher's; a simulated run has the two baselines' too.

    `plan_changes` counts each time that a plan told a train of a change, and `actions` the changes
    that need an action, by kind. `rejections` has only the first few causes. `injected` counts what
    a soak did, and `hand_overs` the messages between its areas. Any of `faults` fails the run.
    """

    version: int = SUMMARY_VERSION
    area: str
    simulated: bool
    seed: int
    start: dt.datetime
    end: dt.datetime
    events: int
    rejected: int
    rejections: tuple[str, ...]
    plans: int
    plan_changes: int
    latency: Latency | None
    scores: tuple[Score, ...]
    faults: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    memory: tuple[Memory, ...] = ()
    injected: dict[str, int] = field(default_factory=dict)
    actions: dict[str, int] = field(default_factory=dict)
    regret: Regret | None = None
    forecast_error: ForecastError | None = None
    hand_overs: int = 0
