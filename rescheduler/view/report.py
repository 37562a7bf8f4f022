"""A finished run as one HTML file. A long one is thinned until it fits."""

import datetime as dt
from collections.abc import Iterable
from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from rescheduler.formats.io.text import write_text
from rescheduler.railway.network import Network
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.view.advice import Adviser
from rescheduler.view.frames import Frame, TrainEncoder, changed_trains, header
from rescheduler.view.page import build_page
from rescheduler.view.track_diagram import track_diagram

WORST_TRAINS = 12
# Of frames before they are compressed, which is what the browser has to hold.
MAX_BYTES = 60_000_000
FIRST_INTERVAL_S = 15
ADVICE_A_THINNED_FRAME = 50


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
    """A subset of a run's summary.json. `scores` has the dispatcher's, then any baselines'."""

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
        names = [(train.id, train.date) for train in worst[:WORST_TRAINS]]
        scores = []
        for score in self.scores:
            results = {(train.id, train.date): train for train in score.trains}
            scores.append(replace(score, trains=tuple(results[n] for n in names if n in results)))
        return replace(self, scores=tuple(scores))


def write_report(
    path: Path,
    scenario: Scenario,
    plans: Iterable[Plan],
    findings: Findings,
    most_bytes: int = MAX_BYTES,
) -> None:
    """Reads the plans once, in order, and in bounded memory. Raises InputError.

    After a reload of the layout, what lies on track that the scenario lacks is left out.
    """
    network = Network(scenario.layout)
    timeline = _Timeline(TrainEncoder(network), Adviser(scenario, network), most_bytes)
    for plan in plans:
        closures = tuple(c for c in plan.closures if c.section in network.sections)
        restrictions = tuple(r for r in plan.restrictions if r.section in network.sections)
        timeline.add(replace(plan, closures=closures, restrictions=restrictions))
    timeline.flush()
    data = {
        "diagram": track_diagram(network, scenario.trains),
        "findings": findings.abridged(),
        "frames": timeline.frames,
        "plans": timeline.plans,
        "interval_s": timeline.interval_s,
    }
    write_text(path, build_page("report", data).html)


class _Timeline:
    """Keeps every plan while there is room, and then the very first and each interval's last."""

    def __init__(self, encoder: TrainEncoder, adviser: Adviser, most_bytes: int) -> None:
        self.frames: list[Frame] = []
        self.plans = self.interval_s = 0
        self._encoder, self._adviser = encoder, adviser
        self._room = self._most_bytes = most_bytes
        self._framed: Plan | None = None
        self._waiting: Plan | None = None

    def add(self, plan: Plan) -> None:
        if self._waiting and not (self.frames and self._together(self._waiting, plan)):
            self.flush()
        self._waiting = plan
        self.plans += 1

    def flush(self) -> None:
        """Makes a frame of the plan that waits."""
        before, plan = self._framed, self._waiting
        if plan is None:
            return
        trains = {
            key: self._encoder.encode(train) if train and self._encoder.knows(train) else None
            for key, train in changed_trains(before, plan).items()
        }
        self.frames.append(frame := Frame(header(plan), trains, self._adviser.advice(before, plan)))
        self._framed, self._waiting = plan, None
        self._room -= len(msgspec.json.encode(frame))
        while self._room < 0 and len(self.frames) > 2:
            self._thin()

    def _thin(self) -> None:
        self.interval_s = 2 * self.interval_s or FIRST_INTERVAL_S
        kept = self.frames[:2]
        for frame in self.frames[2:]:
            together = self._together(kept[-1].plan, frame.plan)
            kept.append(_merged(kept.pop(), frame) if together else frame)
        self.frames = kept
        self._room = self._most_bytes - len(msgspec.json.encode(kept))

    def _together(self, earlier: Plan, later: Plan) -> bool:
        if not self.interval_s:
            return False
        first, second = (plan.time.timestamp() // self.interval_s for plan in (earlier, later))
        return first == second


def _merged(earlier: Frame, later: Frame) -> Frame:
    lines = [*earlier.advice, *later.advice]
    return Frame(later.plan, earlier.trains | later.trains, lines[-ADVICE_A_THINNED_FRAME:])
