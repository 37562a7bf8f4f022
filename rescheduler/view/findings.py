"""What a report says of a whole run. The fields are a subset of those in its summary.json."""

import datetime as dt

from msgspec import Struct
from msgspec.structs import replace

LATEST_TRAINS = 12


class Result(Struct, frozen=True):
    id: str
    date: dt.date
    fate: str
    delay_s: int
    knock_on_s: int


class Score(Struct, frozen=True):
    control: str
    delay_s: int
    knock_on_s: int
    weighted_knock_on_s: int
    finished: int
    cancelled: int
    held: int
    trains: tuple[Result, ...] = ()


class Latency(Struct, frozen=True):
    median_ms: float
    p99_ms: float


class Findings(Struct, frozen=True, kw_only=True):
    """`scores` begins with the dispatcher's. Any others are the baselines'."""

    simulated: bool
    start: dt.datetime
    end: dt.datetime
    seed: int = 0
    events: int = 0
    rejected: int = 0
    latency: Latency | None = None
    scores: tuple[Score, ...] = ()
    faults: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def abridged(self) -> "Findings":
        """With only the trains that fared worst under the dispatcher, the worst first."""
        ours = self.scores[0].trains if self.scores else ()
        worst = sorted(ours, key=lambda train: (train.fate != "held", -train.delay_s))
        names = [(train.id, train.date) for train in worst[:LATEST_TRAINS]]
        scores = []
        for score in self.scores:
            results = {(train.id, train.date): train for train in score.trains}
            scores.append(replace(score, trains=tuple(results[n] for n in names if n in results)))
        return replace(self, scores=tuple(scores))
